"""The loop over shots, on worker processes or MPI ranks, and the surveys that use it."""
