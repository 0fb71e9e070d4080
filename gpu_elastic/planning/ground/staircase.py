"""Recovering a smooth interface from the staircase that it leaves in a gridded model."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from gpu_elastic.arrays import Array
from gpu_elastic.model.fields import Gridded, derived
from gpu_elastic.model.surfaces import Profile, Surface, heights

SMOOTHING_LENGTH = 0.4  # in mean lengths of a step: it keeps 2% of the steps' own undulation
SMOOTHING_BOUNDS = (1.5, 200.0)  # on that length, in samples
MAX_DEVIATION = 0.52  # how far the surface may stray from midway, in gaps between samples


@dataclass(frozen=True, eq=False)
class Staircase:
    """An interface in a gridded model, known only to lie between two samples of each column.

    Attributes:
        x: The x of the columns, in metres.
        over: The z of the lowest sample above the interface, in metres.
        under: The z of the highest sample below it, in metres.
        bare: Where it has left the layer through the top, so that nothing lies over it.
    """

    x: Array
    over: Array
    under: Array
    bare: Array

    def surface(self, ends: tuple[float, float], periodic: bool = False) -> Surface:
        """Return a smooth surface that stays between the samples, over the range of x ``ends``."""
        middle = (self.over + self.under) / 2
        if np.ptp(middle) == 0:
            return float(middle[0])
        gap = self.over - self.under
        if periodic and (profile := _periodic_profile(self.x, middle, gap, ends)):
            return profile
        z = _smoothed(self.x, middle, gap) if middle.size > 2 else middle
        left, right = ends
        x = np.union1d(self.x, [min(left, self.x[0]), max(right, self.x[-1])])
        return Profile(np.column_stack([x, np.interp(x, self.x, z)]))

    def side(self, model: Gridded, upper: bool) -> Gridded | None:
        """Return a model of the ``upper`` or the lower side alone, or None if that has no samples.

        Each sample of the other side is replaced by the nearest of this side in its column, or in
        the nearest column that has one.
        """
        if model.z.size == 1 or (model.x.size == 1 and np.ptp(self.over) > 0):
            return model  # it cannot hold this interface
        tolerance = 1e-3 * np.diff(model.z).min()
        height = model.z - np.interp(model.x, self.x, self.over if upper else self.under)[:, None]
        if upper:
            kept = height > -tolerance
            kept[np.interp(model.x, self.x, self.bare) > 0] = False
            edge_level = model.z.size - kept.sum(axis=1)
        else:
            kept = height < tolerance
            edge_level = kept.sum(axis=1) - 1
        del height  # it is as large as the model
        (occupied,) = np.nonzero(kept.any(axis=1))
        if not occupied.size:
            return None
        nearest = np.interp(model.x, model.x[occupied], np.arange(occupied.size))
        donor_i = occupied[nearest.round().astype(int)]
        donor_j = edge_level[donor_i]

        def source(i: Array, j: Array) -> tuple[Array, Array]:
            is_kept = kept[i, j]
            return np.where(is_kept, i, donor_i[i]), np.where(is_kept, j, donor_j[i])

        values = np.where(kept, model.values, model.values[donor_i, donor_j][:, None])
        return derived(model, values, source)


def _periodic_profile(
    x: Array, middle: Array, gap: Array, ends: tuple[float, float]
) -> Profile | None:
    """Return a staircase smoothed across periodic sides, or None if its two ends do not meet."""
    left, right = ends
    period = right - left
    largest_gap = gap.max()
    in_period = (x >= left) & (x < right - 1e-6 * period)
    x, middle, gap = (values[in_period] for values in (x, middle, gap))
    largest_step = largest_gap + abs(np.diff(middle)).max(initial=0.0)
    if x.size < 3 or abs(middle[-1] - middle[0]) > largest_step:
        return None
    three_periods = np.concatenate([x - period, x, x + period])
    z = _smoothed(three_periods, np.tile(middle, 3), np.tile(gap, 3))[x.size : -x.size]
    table_x = np.union1d(x, ends)
    return Profile(np.column_stack([table_x, np.interp(table_x, x, z, period=period)]))


def _smoothed(x: Array, middle: Array, gap: Array) -> Array:
    """Return smooth heights z that stay within about half a ``gap`` of ``middle``.

    They minimise sum w (z - middle)^2 + L^4 sum (z'')^2, for a smoothing length L. The weights w
    start at 1, and are raised wherever z strays too far.
    """
    n = middle.size
    spacing = np.diff(x)
    inverse_spacing = 1 / (spacing / spacing.mean())
    before, after = inverse_spacing[:-1], inverse_spacing[1:]
    curvature = sparse.diags([before, -before - after, after], [0, 1, 2], shape=(n - 2, n))
    step_length = n / (np.count_nonzero(np.diff(middle)) + 1)
    length = np.clip(SMOOTHING_LENGTH * step_length, *SMOOTHING_BOUNDS)
    penalty = length**4 * (curvature.T @ curvature)
    *upper_bands, diagonal = (np.pad(penalty.diagonal(k), (k, 0)) for k in (2, 1, 0))

    weights = np.ones(n)
    mean = middle.mean()
    for _ in range(200):
        bands = np.stack([*upper_bands, diagonal + weights])
        z = mean + solveh_banded(bands, weights * (middle - mean))
        strays = abs(z - middle) > MAX_DEVIATION * gap
        if not strays.any():
            break
        weights[strays] *= 1.5
    return z


def confined(surface: Surface, upper: Surface, lower: Surface, x: Array) -> Surface:
    """Return a surface clipped between two others, or itself if it is between them at each x."""
    clipped = partial(_clipped, surface, upper, lower)
    return surface if np.array_equal(clipped(x), heights("a floor", surface, x)) else clipped


def _clipped(surface: Surface, upper: Surface, lower: Surface, x: Array) -> Array:
    z, high, low = (heights("a surface", s, x) for s in (surface, upper, lower))
    return np.clip(z, low, high)
