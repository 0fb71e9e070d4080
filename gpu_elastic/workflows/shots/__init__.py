"""Many shots on one set-up, shared between worker processes or MPI ranks."""
