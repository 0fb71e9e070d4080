"""Smoothing a surface to what a grid resolves."""

import numpy as np
from scipy.special import ndtr

from gpu_elastic.arrays import Array
from gpu_elastic.model.surfaces import Profile, Surface, cliffs, heights

OVERSAMPLING = 4
GAUSSIAN_WIDTH = 1.5  # the filter's standard deviation, in cells
CLIFF_SLOPE = 1.5  # the steepest slope of the ramp that replaces a vertical step


def smoothed(
    key: str, surface: Surface, x: Array, cell: float, periodic: bool = False
) -> tuple[Array, float, float]:
    """Return smoothed heights at evenly spaced ``x``, the largest change in metres, and its x.

    The filter is 1 - (1 - G)^2 for a Gaussian G. It keeps 97% of an undulation 16 cells long and
    12% of one 4 cells long. Odd reflection at the ends keeps a plane as it is. ``key`` names the
    surface in messages, and ``cell`` is in metres.
    """
    fine_x = np.linspace(x[0], x[-1], OVERSAMPLING * (x.size - 1) + 1)
    fine_z = heights(key, surface, fine_x)
    sigma = GAUSSIAN_WIDTH * cell / (fine_x[1] - fine_x[0])
    reach = int(5 * sigma)
    gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)

    def high_pass(z: Array) -> Array:
        if periodic:
            periods, index = np.divmod(np.arange(-reach, z.size + reach), z.size - 1)
            padded = z[index] + periods * (z[-1] - z[0])
        else:
            padded = np.pad(z, reach, "reflect", reflect_type="odd")
        return z - np.convolve(padded, gaussian / gaussian.sum(), "valid")

    removed = high_pass(high_pass(fine_z - fine_z[0]))
    change = abs(removed)
    return (fine_z - removed)[::OVERSAMPLING], float(change.max()), float(fine_x[change.argmax()])


def ramped(surface: Surface, cell: float) -> Surface:
    """Return a surface with each vertical step made a ramp that cells of this size resolve."""
    if not isinstance(surface, Profile) or not surface.steps.size:
        return surface
    ramps = _ramps(surface, cell)

    def height(x: Array) -> Array:
        steps = sum(rise * ndtr((x - centre) / width) for centre, rise, width in ramps)
        return surface.unstepped(x) + steps

    return height


def cliff_warnings(key: str, surface: Surface, ends: tuple[float, float], cell: float) -> list[str]:
    """Return a warning of what `ramped` does to a surface between two values of x, if anything."""
    left, right = ends
    ramps = [ramp for ramp in _ramps(surface, cell) if left < ramp[0] < right]
    if not ramps:
        return []
    x, rise, width = max(ramps, key=lambda ramp: abs(ramp[1]))
    others = f" (the highest of {len(ramps)})" if len(ramps) > 1 else ""
    return [
        f"{key} has a cliff of {abs(rise):.3g} m at x = {x:g}{others}, which the grid makes a slope"
        f" {4 * width:.3g} m wide: the surface moves by up to {abs(rise) / 2:.3g} m. To keep it "
        "vertical, level the surface and cut the low side out with a void polygon in [[bodies]]"
    ]


def _ramps(surface: Surface, cell: float) -> Array:
    """Return a row for each vertical step: its x, its rise and its ramp's width, in metres.

    The ramp is the step smoothed by a Gaussian, and the width is the standard deviation of that.
    """
    steps = cliffs(surface)
    widths = np.maximum(abs(steps[:, 1]) / (CLIFF_SLOPE * np.sqrt(2 * np.pi)), cell)
    return np.column_stack([steps, widths])
