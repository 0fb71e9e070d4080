"""The derivative of a run by its parameters, and its transpose. See docs/inversion.md."""
