"""Where a block's grid points lie. Index i runs along r, to the right, and j along s, upward."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import LineGrid

STRIP_POINTS = 2**15
SLACK = 1e-6  # in cells: how far outside a point may lie through rounding alone


def strips(rows: range, width: int) -> Iterator[Array]:
    """The row numbers in groups, so that work on a grid needs no temporaries of its size."""
    height = max(1, STRIP_POINTS // width)
    for first in range(rows.start, rows.stop, height):
        yield np.arange(first, min(first + height, rows.stop))


class Geometry(ABC):
    """The nr by ns nodes of a block, without its absorbing layers. Positions are in cells."""

    def __init__(self, r: LineGrid, s: LineGrid) -> None:
        self.r, self.s, self.nr, self.ns, self.operators = r, s, r.size, s.size, r.operators

    @abstractmethod
    def coordinates(self, i: Array, j: Array) -> Array:
        """Stacked x and z of grid points; i and j broadcast."""

    @abstractmethod
    def metric(self, j: Array) -> Array:
        """Stacked x_i, x_j, z_i, z_j, in metres a cell, on adjacent rows: (4, row, column)."""

    @abstractmethod
    def locate(self, x: Array, z: Array) -> Array:
        """Stacked positions along r and s of places. They are out of range for places outside."""

    @abstractmethod
    def top(self, x: Array) -> Array:
        """The z of the upper side, as the grid represents it."""

    @abstractmethod
    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Places just outside the block, moved onto its edge."""

    def rows(self, j: Array) -> Array:
        return self.coordinates(np.arange(self.nr), j[:, None])

    def arc(self, j: int) -> Array:
        """The length of each cell along a row."""
        x_i, _, z_i, _ = self.metric(np.array([j]))[:, 0]
        return np.hypot(x_i, z_i)

    def lattice(self, most: int = 65) -> tuple[Array, Array]:
        """Column and row numbers of a thinned grid that keeps the sides."""
        i, j = (np.unique(np.linspace(0, n - 1, most).round().astype(int)) for n in self.shape)
        return i, j

    @property
    def shape(self) -> tuple[int, int]:
        return self.nr, self.ns


class Sheared(Geometry):
    """Vertical grid lines at ``x``, divided alike between two surfaces."""

    def __init__(self, x: Array, lower: Array, upper: Array, r: LineGrid, s: LineGrid) -> None:
        super().__init__(r, s)
        self.x, self.lower, self.upper = x, lower, upper
        self.hx = float(x[-1] - x[0]) / r.cells
        self.hz = (upper - lower) / s.cells
        # z_i = lower_slope + (position along s) * hz_slope
        shapes = np.stack([lower, self.hz])
        self.lower_slope, self.hz_slope = r.differentiate(shapes)
        self.flat = bool(np.ptp(lower) == 0 and np.ptp(upper) == 0)

    def coordinates(self, i: Array, j: Array) -> Array:
        z = np.where(j == self.ns - 1, self.upper[i], self.lower[i] + self.s.nodes[j] * self.hz[i])
        return np.stack(np.broadcast_arrays(self.x[i], z))

    def metric(self, j: Array) -> Array:
        z_i = self.lower_slope + self.s.nodes[j, None] * self.hz_slope
        return np.stack(np.broadcast_arrays(self.hx, 0.0, z_i, self.hz))

    def locate(self, x: Array, z: Array) -> Array:
        lower, upper = self.bottom(x), self.top(x)
        return np.stack([(x - self.x[0]) / self.hx, (z - lower) / (upper - lower) * self.s.cells])

    def top(self, x: Array) -> Array:
        return self._surface(self.upper, x)

    def bottom(self, x: Array) -> Array:
        return self._surface(self.lower, x)

    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        x = np.clip(x, self.x[0], self.x[-1])
        return x, np.clip(z, np.interp(x, self.x, self.lower), np.interp(x, self.x, self.upper))

    def _surface(self, heights: Array, x: Array) -> Array:
        at = np.clip((x - self.x[0]) / self.hx, 0, self.r.cells)
        return self.r.interpolate(heights, at)


def spread(ends: tuple[float, float], line_grid: LineGrid) -> Array:
    """The x of a ruler's nodes."""
    even = np.linspace(*ends, line_grid.points)
    return even if line_grid.even else np.interp(line_grid.nodes, np.arange(line_grid.points), even)


def area(metric: Array) -> Array:
    """The Jacobian J, in square metres per cell."""
    return metric[0] * metric[3] - metric[1] * metric[2]
