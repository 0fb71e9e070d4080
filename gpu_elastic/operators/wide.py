"""Order 10: a wide first derivative D, and a remainder F that keeps the shortest waves fast.

    S(gamma) = D^T W gamma D + F^T W gamma F

Row k of F is centred on node k. A closed end has one more node than cells. A line too short for
two closures takes Gauss-Lobatto nodes, and no remainder.
"""

import json
import math
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from typing import ClassVar

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators import lagrange
from gpu_elastic.operators.family import BOTH, SOFT_RATIO, Closed, Operators

_SLOPE = np.array([5 / 6, -5 / 21, 5 / 84, -5 / 504, 1 / 1260])
_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1])
_SCALE = math.sqrt(2 * math.factorial(5) ** 2 / math.factorial(11))
CENTRED_DERIVATIVE = np.concatenate([-_SLOPE[::-1], [0.0], _SLOPE])
CENTRED_REMAINDER = _SCALE * np.convolve(_SIXTH, [-0.1, 1.2, -0.1])
FIRST_REMAINDER = 3  # the node nearest to a closed end that has a row of F
THIN = 12  # cells, under which Lobatto nodes serve
POINT_WIDTH = 16  # of a smoothed source or receiver
MOST_BAND = 12  # how far from the diagonal D and F reach on any line


class Wide(Operators):
    family: ClassVar = "wide"
    softened: ClassVar = True
    arc_scaled: ClassVar = False
    has_remainder: ClassVar = True
    averages_by_cell: ClassVar = False
    sweeps_rectangles: ClassVar = True
    adapts_grids: ClassVar = True
    near_interface: ClassVar = 0.5
    near_source: ClassVar = 6  # it leaves a zigzag along its row and column
    least_step_share: ClassVar = 0.25  # Gauss-Lobatto rows and voids shorten the step by design
    points_per_wavelength = 5.0
    order, reach, spread, pad, depth, width, min_points = 10, 5, 10, 16, 13, 12, 14

    def __init__(self, table: dict[str, Array]) -> None:
        self.table = table

    def is_lobatto(self, n: int, closed: Closed) -> bool:
        return all(closed) and n < self.min_points + 2

    def size(self, points: int, closed: Closed) -> int:
        return points if all(closed) and points < self.min_points else points + sum(closed)

    def points_for(self, cells: float, closed: Closed) -> int:
        if not all(closed):  # the rows go on, so the closure has room
            return max(math.ceil(cells), 2) + 1
        if cells < THIN:
            return math.ceil(0.75 * cells + 2.5)
        return max(math.ceil(cells) + 1, self.min_points)

    def min_rows(self, closed: Closed) -> int:
        return 3 if all(closed) else self.min_points

    def point_width(self, speed_ratio: float) -> int:
        return POINT_WIDTH if speed_ratio >= SOFT_RATIO else self.width

    def coarse_points(self, closed: Closed) -> int:
        return len(self.table["prolongation"]) if all(closed) else self.min_points

    def nodes(self, n: int, closed: Closed) -> Array:
        if self.is_lobatto(n, closed):
            return _lobatto(n)[0]
        nodes, shifted = np.arange(n, dtype=float) - closed[0], self.table["nodes"][:3]
        if closed[0]:
            nodes[:3] = shifted
        if closed[1]:
            nodes[:-4:-1] = n - 1 - sum(closed) - shifted
        return nodes

    def weights(self, n: int, closed: Closed = BOTH) -> Array:
        if self.is_lobatto(n, closed):
            return _lobatto(n)[1]
        weights, end = np.ones(n), self.table["weights"][:n]
        if closed[0]:
            weights[: end.size] = end
        if closed[1]:
            weights[n - end.size :] = end[::-1]
        return weights

    def diagonals(self, n: int, closed: Closed) -> Array:
        """D and F, as (operator, row, MOST_BAND + column - row). Open ends are not cut off."""
        band = MOST_BAND
        result, k = np.zeros((2, n, 2 * band + 1)), np.arange(n)[:, None]
        if self.is_lobatto(n, closed):
            result[0, k, band + k.T - k] = _lobatto(n)[2]
            return result
        result[0, :, band - 5 : band + 6] = CENTRED_DERIVATIVE
        result[1, :, band - 4 : band + 5] = CENTRED_REMAINDER
        for whole, end, sign in zip(result, self._closure, (-1, 1), strict=True):
            if closed[0]:
                whole[: len(end)] = end
            if closed[1]:
                whole[n - len(end) :] = sign * end[::-1, ::-1]
        return result

    @cached_property
    def _closure(self) -> list[Array]:
        """The `diagonals` of D and of F that differ from the interior's, at a low end."""
        remainder = np.pad(self.table["remainder"], ((FIRST_REMAINDER, 0), (0, 0)))
        remainder /= np.sqrt(self.table["weights"][: len(remainder), None])
        result = []
        for end in self.table["first_derivative"], remainder:
            row, column = np.nonzero(end)
            result.append(np.zeros((len(end), 2 * MOST_BAND + 1)))
            result[-1][row, MOST_BAND + column - row] = end[row, column]
        return result

    @lru_cache(16)  # noqa: B019 (the one instance lives for good)
    def matrices(self, n: int, closed: Closed) -> list[sparse.csr_array]:
        """D and F."""
        columns = np.arange(n)[:, None] + np.arange(-MOST_BAND, MOST_BAND + 1)
        return [_matrix(columns, values, n) for values in self.diagonals(n, closed)]

    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """The table near a closed end, and elsewhere Lagrange's on 12 nodes."""
        fine, end = np.arange(2 * n - 1 - sum(closed)), self.table["prolongation"]
        at = (fine + closed[0]) / 2  # as a coarse node's number
        margin, width = self.width, end.shape[1]
        columns, values = np.zeros((fine.size, width), int), np.zeros((fine.size, width))
        nodes, weights = lagrange.stencil(margin + at[:2], self.width, n + 2 * margin)
        columns[:, : self.width] = nodes[fine % 2] - margin + fine[:, None] // 2
        values[:, : self.width] = weights[fine % 2]
        if closed[0]:
            columns[: len(end)], values[: len(end)] = np.arange(width), end
        if closed[1]:
            columns[-len(end) :], values[-len(end) :] = n - 1 - np.arange(width), end[::-1]
        return _matrix(columns, values, n)

    def stencil(
        self, at: Array, n: int, closed: Closed, derivative: int = 0, width: int = 0
    ) -> tuple[Array, Array]:
        width = n if self.is_lobatto(n, closed) else width or self.width
        return lagrange.uneven(at, width, self.nodes(n, closed), derivative)

    def point_stencil(
        self, at: Array, n: int, closed: Closed, derivative: int, sharp: Array
    ) -> tuple[Array, Array]:
        """Blind to the shortest wave wherever there is room, since D is too.

        Only the remainder holds that wave back, with the S modulus, so a point force would leave a
        zigzag along its grid lines that reaches the farther the larger vp / vs is.
        """
        near, plain = self.stencil(at, n, closed, derivative)
        if n < POINT_WIDTH or sharp.all():
            return near, plain
        nodes, wide = self.stencil(at, n, closed, derivative, POINT_WIDTH)
        weights = np.zeros(wide.shape)
        np.put_along_axis(weights, near - nodes[:, :1], plain, axis=1)
        room = (nodes[:, 0] >= 3 * closed[0]) & (nodes[:, -1] < n - 3 * closed[1]) & ~sharp
        weights[room] = wide[room] @ lagrange.smoother(POINT_WIDTH)
        return nodes, weights

    def slopes(self, n: int, closed: Closed) -> sparse.csr_array:
        """D, but narrowing to five nodes at an open end."""
        values, nodes = self.diagonals(n, closed)[0], self.nodes(n, closed)
        for k in range(min(self.reach, n)):
            for row in [k] * (not closed[0]) + [n - 1 - k] * (not closed[1]):
                width = min(max(2 * min(row, n - 1 - row) + 1, 5), n)
                first = min(max(row - (width - 1) // 2, 0), n - width)
                offsets = nodes[first : first + width] - nodes[row]
                values[row] = 0
                values[row, MOST_BAND + first - row :][:width] = _slope_at_zero(*offsets.tolist())
        columns = np.arange(n)[:, None] + np.arange(-MOST_BAND, MOST_BAND + 1)
        sums = -np.cumsum(values, axis=1)
        return _matrix(columns, np.where(abs(sums) > 1e-13, sums, 0.0), n - 1)


@cache
def load() -> Wide:
    table = json.loads((files("gpu_elastic.operators") / "tables" / "order10.json").read_text())
    return Wide({key: np.array(value) for key, value in table.items() if key != "sources"})


@lru_cache(64)
def _slope_at_zero(*nodes: float) -> Array:
    return lagrange.uneven(np.zeros(1), len(nodes), np.array(nodes), 1)[1][0]


@lru_cache(16)
def _lobatto(n: int) -> tuple[Array, Array, Array]:
    """Nodes, weights and the Lagrange derivative, on a length of n - 1."""
    top = legendre.Legendre.basis(n - 1)
    x = np.concatenate([[-1.0], np.sort(top.deriv().roots().real), [1.0]])
    x = (x - x[::-1]) / 2
    nodes = (x + 1) * (n - 1) / 2
    return nodes, 1 / (n * top(x) ** 2), lagrange.uneven(nodes, n, nodes, 1)[1]


def _matrix(columns: Array, values: Array, size: int) -> sparse.csr_array:
    """From each row's columns and values, without those that lie outside."""
    keep = (values != 0) & (columns >= 0) & (columns < size)
    pointers = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
    matrix = sparse.csr_array((values[keep], columns[keep], pointers), (len(values), size))
    matrix.sort_indices()
    return matrix
