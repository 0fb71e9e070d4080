"""How long a step is, and the warp that removes its dispersion."""
