"""The time step, the time loop, its observers, and results."""
