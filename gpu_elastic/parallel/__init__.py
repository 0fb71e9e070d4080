"""The MPI ranks that share a run, and the data that pass between them."""
