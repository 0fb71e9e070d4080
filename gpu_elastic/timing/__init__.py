"""The choice of the time step, and the time warp that removes its dispersion."""
