"""Case files, model readers, exports and plots."""
