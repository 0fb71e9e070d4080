"""Smoothing a surface to what a grid resolves."""

import numpy as np
from scipy.special import ndtr

from gpu_elastic.arrays import Array
from gpu_elastic.model.surfaces import Profile, Surface, cliffs, heights

OVERSAMPLING = 4
WIDTH = 1.5  # the Gaussian's standard deviation, in cells
STEEPEST = 1.5  # the slope that a cliff is given


def smoothed(
    key: str, surface: Surface, x: Array, cell: float, periodic: bool = False
) -> tuple[Array, float, float]:
    """Smoothed heights on a uniform lattice ``x``, the largest change in metres, and its x.

    The filter is 2 G - G^2 for a Gaussian G. It keeps 97% of an undulation 16 cells long and 12%
    of one 4 cells long. Odd reflection at the ends keeps a plane as it is.
    """
    dense = np.linspace(x[0], x[-1], OVERSAMPLING * (x.size - 1) + 1)
    given = heights(key, surface, dense)
    sigma = WIDTH * cell / (dense[1] - dense[0])
    reach = int(5 * sigma)
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)

    def roughness(z: Array) -> Array:
        padded = np.pad(z, reach, "reflect", reflect_type="odd")
        if periodic:
            turns, own = np.divmod(np.arange(-reach, z.size + reach), z.size - 1)
            padded = z[own] + turns * (z[-1] - z[0])
        return z - np.convolve(padded, kernel / kernel.sum(), "valid")

    change = roughness(roughness(given - given[0]))
    worst = np.abs(change).argmax()
    return (given - change)[::OVERSAMPLING], float(abs(change[worst])), float(dense[worst])


def ramp_widths(surface: Surface, cell: float) -> Array:
    """For each vertical step, the standard deviation of the Gaussian that smooths it, in metres."""
    return np.maximum(abs(cliffs(surface)[:, 1]) / (STEEPEST * np.sqrt(2 * np.pi)), cell)


def ramped(surface: Surface, cell: float) -> Surface:
    """With each vertical step made a slope that cells of this size resolve. The rest stays."""
    if not isinstance(surface, Profile) or not surface.steps.size:
        return surface
    ramps = np.column_stack([surface.steps, ramp_widths(surface, cell)])

    def height(x: Array) -> Array:
        return surface.unstepped(x) + sum(
            rise * ndtr((x - at) / width) for at, rise, width in ramps
        )

    return height


def changes(key: str, surface: Surface, ends: tuple[float, float], cell: float) -> list[str]:
    """What `ramped` does to a surface, if anything, as a warning."""
    steps = np.column_stack([cliffs(surface), ramp_widths(surface, cell)])
    steps = steps[(steps[:, 0] > ends[0]) & (steps[:, 0] < ends[1])]
    if not steps.size:
        return []
    x, rise, width = steps[abs(steps[:, 1]).argmax()]
    more = f" (the highest of {len(steps)})" * (len(steps) > 1)
    return [
        f"{key} has a cliff of {abs(rise):.3g} m at x = {x:g}{more}, which the grid makes a slope "
        f"{4 * width:.3g} m wide: the surface moves by up to {abs(rise) / 2:.3g} m. To keep it "
        "vertical, level the surface and cut the low side out with a void polygon in [[bodies]]"
    ]
