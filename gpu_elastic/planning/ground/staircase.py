"""The surface that a staircase of samples stands for, and each side's own samples."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

from gpu_elastic.arrays import Array
from gpu_elastic.model.fields import Gridded, derived
from gpu_elastic.model.surfaces import Profile, Surface, heights

REACH = 0.4  # of the smoothing, in mean treads: it keeps 2% of the steps' own undulation
SHORTEST, LONGEST = 1.5, 200.0  # the same in samples
SLACK = 0.52  # how far the surface may stray from midway, in gaps between samples


@dataclass(frozen=True, eq=False)
class Staircase:
    """At each ``x``, the z of the last sample ``over`` a surface and of the first ``under`` it.

    Where it is ``bare``, it has left the layer through the top, and nothing lies over it.
    """

    x: Array
    over: Array
    under: Array
    bare: Array

    def surface(self, ends: tuple[float, float], periodic: bool = False) -> Surface:
        """Midway between the samples, and as smooth as it can be while it stays between them."""
        middle = (self.over + self.under) / 2
        if np.ptp(middle) == 0:
            return float(middle[0])
        if periodic and (endless := self._endless(ends)):
            return endless
        z = self._smoothed(middle) if middle.size > 2 else middle
        x = np.union1d(self.x, [min(ends[0], self.x[0]), max(ends[1], self.x[-1])])
        return Profile(np.column_stack([x, np.interp(x, self.x, z)]))

    def side(self, model: Gridded, upper: bool) -> Gridded | None:
        """A model with one side's nearest samples in place of the other's; None if it has none."""
        if model.z.size == 1 or (model.x.size == 1 and np.ptp(self.over) > 0):
            return model  # it cannot hold this surface
        sign, slack = (1 if upper else -1), 1e-3 * np.diff(model.z).min()
        level = np.interp(model.x, self.x, self.over if upper else self.under)
        level[upper & (np.interp(model.x, self.x, self.bare) > 0)] = np.inf
        own = sign * (model.z - level[:, None]) > -slack
        (held,) = np.nonzero(own.any(axis=1))
        if not held.size:
            return None
        edge = model.z.size - own.sum(axis=1) if upper else own.sum(axis=1) - 1
        columns = held[np.interp(model.x, model.x[held], np.arange(held.size)).round().astype(int)]
        nearest = model.values[columns, edge[columns]]

        def source(i: Array, j: Array) -> tuple[Array, Array]:
            return np.where(own[i, j], i, columns[i]), np.where(own[i, j], j, edge[columns[i]])

        return derived(model, np.where(own, model.values, nearest[:, None]), source)

    def _endless(self, ends: tuple[float, float]) -> Profile | None:
        """The same, smoothed across a periodic seam. None if the samples do not meet there."""
        period = ends[1] - ends[0]
        own = (self.x >= ends[0]) & (self.x < ends[1] - 1e-6 * period)
        x, middle = self.x[own], (self.over + self.under)[own] / 2
        usual = (self.over - self.under).max() + abs(np.diff(middle)).max(initial=0.0)
        if x.size < 3 or abs(middle[-1] - middle[0]) > usual:
            return None
        thrice = Staircase(
            np.concatenate([x - period, x, x + period]),
            *(np.tile(values[own], 3) for values in (self.over, self.under, self.bare)),
        )
        z, at = thrice._smoothed(np.tile(middle, 3))[x.size : -x.size], np.union1d(x, ends)
        return Profile(np.column_stack([at, np.interp(at, x, z, period=period)]))

    def _smoothed(self, middle: Array) -> Array:
        """Least squares with a penalty on curvature. Where it strays, the samples count more."""
        n, gaps = middle.size, np.diff(self.x) / np.diff(self.x).mean()
        tread = n / (np.count_nonzero(np.diff(middle)) + 1)
        slopes = [1 / gaps[:-1], -1 / gaps[:-1] - 1 / gaps[1:], 1 / gaps[1:]]
        bend = sparse.diags(slopes, [0, 1, 2], shape=(n - 2, n))
        penalty = np.clip(REACH * tread, SHORTEST, LONGEST) ** 4 * (bend.T @ bend)
        bands = np.stack([np.pad(penalty.diagonal(k), (k, 0)) for k in (2, 1, 0)])
        weights, mean, room = np.ones(n), middle.mean(), SLACK * (self.over - self.under)
        for _ in range(200):
            matrix = np.vstack([bands[:2], bands[2] + weights])
            z = mean + solveh_banded(matrix, weights * (middle - mean))
            if not (strays := abs(z - middle) > room).any():
                break
            weights[strays] *= 1.5
        return z


def confined(surface: Surface, upper: Surface, lower: Surface, x: Array) -> Surface:
    """A surface, kept between two others. It is itself if it lies between them at each ``x``."""
    clipped = partial(_clipped, surface, upper, lower)
    return surface if np.array_equal(clipped(x), heights("a floor", surface, x)) else clipped


def _clipped(surface: Surface, upper: Surface, lower: Surface, x: Array) -> Array:
    z, high, low = (heights("a surface", s, x) for s in (surface, upper, lower))
    return np.clip(z, low, high)
