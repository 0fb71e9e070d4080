"""Checkpoints, and the checks that existing output belongs to the case that is being run."""
