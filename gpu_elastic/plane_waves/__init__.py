"""Incident plane waves, as total-field/scattered-field loads on the absorbing layers.

The box holds the total field, and the outer part of the absorbing layers only the scattered field.
Let L(w) be the operator of the time step at frequency w, and u0 the free field, cut off a few cells
outside the box. The force L u0, applied outside the box only, then lets the wave in, as the
effective forces of the domain reduction method do. docs/site-response.md has more.

    wave          the incident wave: its slowness, its half-spaces and its timing
    frame         which nodes are loaded, and which hold the total field
    terms         L(w), as a sum of matrices times functions of w
    stiffness     the entries of K
    profiles      the coefficients on a side of the box
    column        the 1D response of those
    free_field    u0 on the grid's nodes
    patches       the rows of L on small rectangles of the absorbing layers
    compression   L u0 on each patch, reduced to a few spatial patterns
    synthesis     from their spectra to functions of time
    loads         the entry point, which runs these steps on all ranks
"""
