"""Order 10: a wide first derivative D, and a remainder F that keeps the shortest waves fast.

    S(gamma) = D^T W gamma D + F^T W gamma F

Row k of F is centred on node k. A closed end has one more node than cells. A line too short for
two closures takes Gauss-Lobatto nodes, and no remainder.
"""

import json
import math
from functools import cache, cached_property, lru_cache
from importlib.resources import files
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators import lagrange
from gpu_elastic.operators.family import BOTH, SOFT_RATIO, Closed, Operators
from gpu_elastic.operators.squares import MOST_BAND, Squares

_SLOPE = np.array([5 / 6, -5 / 21, 5 / 84, -5 / 504, 1 / 1260])
_SIXTH = np.array([1, -6, 15, -20, 15, -6, 1])
_SCALE = math.sqrt(2 * math.factorial(5) ** 2 / math.factorial(11))
CENTRED_DERIVATIVE = np.concatenate([-_SLOPE[::-1], [0.0], _SLOPE])
CENTRED_REMAINDER = _SCALE * np.convolve(_SIXTH, [-0.1, 1.2, -0.1])
FIRST_REMAINDER = 3  # the node nearest to a closed end that has a row of F
THIN = 12  # cells, under which Lobatto nodes serve
POINT_WIDTH = 16  # of a smoothed source or receiver
SHIFTED = 3  # the nodes at a closed end that are not evenly spaced


class Wide(Operators):
    """The operators of order 10, whose stiffness is twice as wide as their first derivative.

    Attributes:
        table: The closure at a low end: its "nodes" and "weights", and the first rows of the
            "first_derivative", the "remainder" and the "prolongation".
    """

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
    order = 10
    reach = 5
    spread = 10
    pad = 16
    depth = 13
    width = 12
    min_points = 14

    def __init__(self, table: dict[str, Array]) -> None:
        self.table = table

    def is_lobatto(self, n: int, closed: Closed) -> bool:
        """Return whether a line is too short for two closures, and so has Gauss-Lobatto nodes."""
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
            return _lobatto(n).nodes
        low_closed, high_closed = closed
        shifted = self.table["nodes"][:SHIFTED]
        nodes = np.arange(n, dtype=float)
        if low_closed:
            nodes -= 1
            nodes[:SHIFTED] = shifted
        if high_closed:
            length = n - 1 - sum(closed)
            nodes[::-1][:SHIFTED] = length - shifted
        return nodes

    def weights(self, n: int, closed: Closed = BOTH) -> Array:
        if self.is_lobatto(n, closed):
            return _lobatto(n).weights
        low_closed, high_closed = closed
        end = self.table["weights"][:n]
        weights = np.ones(n)
        if low_closed:
            weights[: end.size] = end
        if high_closed:
            weights[-end.size :] = end[::-1]
        return weights

    def squares(self, n: int, closed: Closed) -> Squares:
        return Squares(self.diagonals(n, closed), np.ones((2, n)))

    def diagonals(self, n: int, closed: Closed) -> Array:
        """Return D and F: (operator, row, MOST_BAND + column - row). Open ends are not cut off."""
        result = np.zeros((2, n, 2 * MOST_BAND + 1))
        if self.is_lobatto(n, closed):
            row, column = np.indices((n, n))
            result[0, row, MOST_BAND + column - row] = _lobatto(n).derivative
            return result
        low_closed, high_closed = closed
        centred = CENTRED_DERIVATIVE, CENTRED_REMAINDER
        parities = -1, 1  # D changes its sign in a mirror
        for rows, stencil, end, parity in zip(
            result, centred, self._closure, parities, strict=True
        ):
            rows[:] = np.pad(stencil, MOST_BAND - stencil.size // 2)
            if low_closed:
                rows[: len(end)] = end
            if high_closed:
                rows[n - len(end) :] = parity * np.flip(end)
        return result

    @cached_property
    def _closure(self) -> list[Array]:
        """The `diagonals` of D and of F that differ from the interior's, at a low end."""
        remainder = np.pad(self.table["remainder"], ((FIRST_REMAINDER, 0), (0, 0)))
        remainder /= np.sqrt(self.table["weights"][: len(remainder), None])
        result = []
        for end in self.table["first_derivative"], remainder:
            row, column = np.nonzero(end)
            diagonals = np.zeros((len(end), 2 * MOST_BAND + 1))
            diagonals[row, MOST_BAND + column - row] = end[row, column]
            result.append(diagonals)
        return result

    @lru_cache(16)  # noqa: B019 (the one instance lives for good)
    def matrices(self, n: int, closed: Closed) -> list[sparse.csr_array]:
        """Return D and F as sparse matrices, cut off at open ends."""
        return [_from_diagonals(diagonals, n) for diagonals in self.diagonals(n, closed)]

    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """Return P: the table's rows near a closed end, and elsewhere Lagrange's on 12 nodes."""
        low_closed, high_closed = closed
        end = self.table["prolongation"]
        end_rows, end_width = end.shape
        n_fine = 2 * n - 1 - sum(closed)
        columns = np.zeros((n_fine, end_width), int)
        values = np.zeros((n_fine, end_width))

        # Two stencils alternate: one on a coarse node, and one halfway between two.
        first_two = np.array([0.5, 1.0] if low_closed else [0.0, 0.5])
        margin = self.width  # keeps them centred
        nodes, weights = lagrange.stencil(margin + first_two, self.width, n + 2 * margin)
        shift, parity = np.divmod(np.arange(n_fine), 2)
        columns[:, : self.width] = nodes[parity] - margin + shift[:, None]
        values[:, : self.width] = weights[parity]

        end_columns = np.arange(end_width)
        if low_closed:
            columns[:end_rows] = end_columns
            values[:end_rows] = end
        if high_closed:
            columns[-end_rows:] = n - 1 - end_columns
            values[-end_rows:] = end[::-1]
        return _from_rows(columns, values, n)

    def stencil(
        self, at: Array, n: int, closed: Closed, derivative: int = 0, width: int = 0
    ) -> tuple[Array, Array]:
        width = n if self.is_lobatto(n, closed) else width or self.width
        return lagrange.uneven(at, width, self.nodes(n, closed), derivative)

    def point_stencil(
        self, at: Array, n: int, closed: Closed, derivative: int, sharp: Array
    ) -> tuple[Array, Array]:
        """Return stencils that are blind to the shortest wave, as D is, wherever there is room.

        Only the remainder holds that wave back, with the S modulus, so a point force would leave a
        zigzag along its grid lines that reaches the farther the larger vp / vs is.
        """
        plain_nodes, plain_weights = self.stencil(at, n, closed, derivative)
        if n < POINT_WIDTH or sharp.all():
            return plain_nodes, plain_weights
        nodes, wide_weights = self.stencil(at, n, closed, derivative, POINT_WIDTH)
        weights = np.zeros(wide_weights.shape)
        np.put_along_axis(weights, plain_nodes - nodes[:, :1], plain_weights, axis=1)
        low, high = np.where(closed, SHIFTED, 0)
        smoothed = (nodes[:, 0] >= low) & (nodes[:, -1] < n - high) & ~sharp
        weights[smoothed] = wide_weights[smoothed] @ lagrange.smoother(POINT_WIDTH)
        return nodes, weights

    def slopes(self, n: int, closed: Closed) -> sparse.csr_array:
        """Return D on differences, with its stencil narrowing to five nodes at an open end."""
        low_closed, high_closed = closed
        diagonals = self.diagonals(n, closed)[0]
        nodes = self.nodes(n, closed)
        rows = range(n)
        low_rows = () if low_closed else rows[: self.reach]
        high_rows = () if high_closed else rows[-self.reach :]
        for row in (*low_rows, *high_rows):
            width = min(max(2 * min(row, n - 1 - row) + 1, 5), n)
            first = min(max(row - (width - 1) // 2, 0), n - width)
            offsets = nodes[first : first + width] - nodes[row]
            diagonals[row] = 0
            diagonals[row, MOST_BAND + first - row :][:width] = _slope_at_zero(*offsets.tolist())
        on_differences = -np.cumsum(diagonals, axis=1)
        return _from_diagonals(np.where(abs(on_differences) > 1e-13, on_differences, 0.0), n - 1)


@cache
def load() -> Wide:
    """Return the operators of order 10."""
    table = json.loads((files("gpu_elastic.operators") / "tables" / "order10.json").read_text())
    del table["sources"]
    return Wide({key: np.array(value) for key, value in table.items()})


@lru_cache(64)
def _slope_at_zero(*nodes: float) -> Array:
    """Return the Lagrange weights on some nodes for the first derivative at 0."""
    _, (weights,) = lagrange.uneven(np.zeros(1), len(nodes), np.array(nodes), 1)
    return weights


class _Lobatto(NamedTuple):
    """The Gauss-Lobatto rule of n nodes on a length of n - 1, with the Lagrange derivative."""

    nodes: Array
    weights: Array
    derivative: Array


@lru_cache(16)
def _lobatto(n: int) -> _Lobatto:
    polynomial = legendre.Legendre.basis(n - 1)
    x = np.concatenate([[-1.0], np.sort(polynomial.deriv().roots().real), [1.0]])
    x = (x - x[::-1]) / 2  # exactly symmetric
    nodes = (x + 1) * (n - 1) / 2
    _, derivative = lagrange.uneven(nodes, n, nodes, 1)
    return _Lobatto(nodes, 1 / (n * polynomial(x) ** 2), derivative)


def _from_diagonals(diagonals: Array, size: int) -> sparse.csr_array:
    """Return a matrix of ``size`` columns from its entries: (row, MOST_BAND + column - row)."""
    columns = np.arange(len(diagonals))[:, None] + np.arange(-MOST_BAND, MOST_BAND + 1)
    return _from_rows(columns, diagonals, size)


def _from_rows(columns: Array, values: Array, size: int) -> sparse.csr_array:
    """Return a matrix of ``size`` columns from each row's entries, less those that lie outside."""
    keep = (values != 0) & (columns >= 0) & (columns < size)
    pointers = np.concatenate([[0], np.cumsum(keep.sum(axis=1))])
    matrix = sparse.csr_array((values[keep], columns[keep], pointers), (len(values), size))
    matrix.sort_indices()
    return matrix
