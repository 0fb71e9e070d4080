"""Results and checkpoints: what is observed, and how it is stored."""
