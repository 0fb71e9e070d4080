"""Results of runs: what is recorded, how it is stored, and how it is read back."""
