"""Where a block's grid points lie. Index i runs along r, to the right, and j along s, upward."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import LineGrid

STRIP_POINTS = 2**15
SLACK = 1e-6  # in cells: how far outside a point may lie through rounding alone


def row_batches(rows: range, width: int) -> Iterator[Array]:
    """Yield the row numbers in groups, so that work on a grid needs no temporaries of its size."""
    height = max(1, STRIP_POINTS // width)
    for first in range(rows.start, rows.stop, height):
        yield np.arange(first, min(first + height, rows.stop))


class Geometry(ABC):
    """The mapping from a block's grid to the plane, without the block's absorbing layers.

    *Positions* along r and s are in cells, and *places* x and z are in metres.

    Attributes:
        r, s: The one-dimensional grids along the two directions.
        nr, ns: Their numbers of nodes.
        operators: The family of difference operators.
    """

    def __init__(self, r: LineGrid, s: LineGrid) -> None:
        self.r, self.s = r, s
        self.nr, self.ns = r.size, s.size
        self.operators = r.operators

    @abstractmethod
    def coordinates(self, i: Array, j: Array) -> Array:
        """Return the stacked x and z of the nodes in columns i and rows j, which broadcast."""

    @abstractmethod
    def metric(self, j: Array) -> Array:
        """Return the derivatives x_i, x_j, z_i, z_j on adjacent rows j: (4, row, column).

        They are taken with respect to the positions along r and s, so are in metres per cell.
        """

    @abstractmethod
    def locate(self, x: Array, z: Array) -> Array:
        """Return the stacked r and s of places. They are out of range for places outside."""

    @abstractmethod
    def top(self, x: Array) -> Array:
        """Return the z of the upper side, as the grid represents it."""

    @abstractmethod
    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        """Return the places, with those just outside the block moved onto its edge."""

    def rows(self, j: Array) -> Array:
        """Return the x and z of all nodes on rows j: (2, row, column)."""
        return self.coordinates(np.arange(self.nr), j[:, None])

    def arc(self, j: int) -> Array:
        """Return the arc length per cell at each node of a row, in metres."""
        x_i, _, z_i, _ = self.metric(np.array([j]))[:, 0]
        return np.hypot(x_i, z_i)

    def lattice(self, most: int = 65) -> tuple[Array, Array]:
        """Return at most so many column numbers and row numbers, spread from side to side."""
        i, j = (np.unique(np.linspace(0, n - 1, most).round().astype(int)) for n in self.shape)
        return i, j

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of nodes along r and along s."""
        return self.nr, self.ns


class Sheared(Geometry):
    """A grid of vertical lines, each divided in the same proportions between two surfaces.

        z(i, s) = lower[i] + s hz[i]        z_i = lower_slope[i] + s hz_slope[i]

    Attributes:
        x: The x of each line, in metres.
        lower, upper: The z of the two surfaces on each line, in metres.
        hx: The width of a cell, in metres.
        hz: The height of a cell on each line, in metres.
        lower_slope, hz_slope: The derivatives of ``lower`` and ``hz`` along r, in metres per cell.
        flat: Whether both surfaces are level.
    """

    def __init__(self, x: Array, lower: Array, upper: Array, r: LineGrid, s: LineGrid) -> None:
        super().__init__(r, s)
        self.x = x
        self.lower, self.upper = lower, upper
        self.hx = float(x[-1] - x[0]) / r.cells
        self.hz = (upper - lower) / s.cells
        self.lower_slope, self.hz_slope = r.differentiate(np.stack([lower, self.hz]))
        self.flat = bool(np.ptp(lower) == 0 and np.ptp(upper) == 0)

    def coordinates(self, i: Array, j: Array) -> Array:
        z = np.where(j == self.ns - 1, self.upper[i], self.lower[i] + self.s.nodes[j] * self.hz[i])
        return np.stack(np.broadcast_arrays(self.x[i], z))

    def metric(self, j: Array) -> Array:
        z_i = self.lower_slope + self.s.nodes[j, None] * self.hz_slope
        return np.stack(np.broadcast_arrays(self.hx, 0.0, z_i, self.hz))

    def locate(self, x: Array, z: Array) -> Array:
        lower = self.bottom(x)
        upper = self.top(x)
        return np.stack([(x - self.x[0]) / self.hx, (z - lower) / (upper - lower) * self.s.cells])

    def top(self, x: Array) -> Array:
        return self._surface(self.upper, x)

    def bottom(self, x: Array) -> Array:
        """Return the z of the lower side, as the grid represents it."""
        return self._surface(self.lower, x)

    def confine(self, x: Array, z: Array) -> tuple[Array, Array]:
        x = np.clip(x, self.x[0], self.x[-1])
        return x, np.clip(z, np.interp(x, self.x, self.lower), np.interp(x, self.x, self.upper))

    def _surface(self, heights: Array, x: Array) -> Array:
        """Interpolate a surface from its heights on the grid lines to any x."""
        r = np.clip((x - self.x[0]) / self.hx, 0, self.r.cells)
        return self.r.interpolate(heights, r)


def node_abscissae(ends: tuple[float, float], line_grid: LineGrid) -> Array:
    """Return the x of the nodes of a line grid that is laid between two ends."""
    even = np.linspace(*ends, line_grid.points)
    return even if line_grid.even else np.interp(line_grid.nodes, np.arange(line_grid.points), even)


def jacobian_determinant(metric: Array) -> Array:
    """Return the Jacobian J of a `Geometry.metric`, in square metres per cell."""
    x_i, x_j, z_i, z_j = metric
    return x_i * z_j - x_j * z_i
