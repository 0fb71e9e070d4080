"""The time step, its stability limit and its discrete energy."""
