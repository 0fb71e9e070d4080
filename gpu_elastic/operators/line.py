"""The narrow operators along one grid line, as sparse matrices."""

from functools import cached_property

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import BOTH, Closed
from gpu_elastic.operators.narrow import Narrow


class Line:
    """The matrices of D and S(gamma) for the nodes ``span`` of a line of n nodes, by default all.

    Beyond an end that is not ``closed`` the centred rule goes on, over a halo or over zeros.
    With g the differences of u on ``nodes``, and one *term* for each point and difference::

        D u = slope g        S(gamma) u = difference^T gather ((W gamma)[owner] * (spread g))

    Attributes:
        points: The quadrature points whose rules touch the span.
        nodes: The nodes that those rules read.
        owner: The point of each term, counted from the first of ``points``.
        spread: The matrix from the differences to the terms.
        gather: The matrix that sums the terms of each difference.
        slope: The matrix from the differences to the derivative at ``points``.
    """

    def __init__(
        self, operators: Narrow, n: int, closed: Closed = BOTH, span: tuple[int, int] | None = None
    ) -> None:
        self.points = touching(operators, n, closed, range(*span or (0, n)))
        ends = {k: rule for k, rule in operators.end_rules(n, closed).items() if k in self.points}
        centred = np.setdiff1d(self.points, list(ends))
        # Each rule, with the points that use it and their first differences.
        uses = [(operators.interior, centred, centred + operators.interior.start)]
        uses += [(rule, np.array([k]), np.array([rule.start])) for k, rule in ends.items()]

        terms = []
        entries = []
        count = 0
        for rule, points, starts in uses:
            width = rule.slope.size
            difference = starts[:, None] + np.arange(width)
            term = count + np.arange(difference.size).reshape(difference.shape)
            count += difference.size
            row, column = np.nonzero(rule.stiffness)
            stiffness = np.tile(rule.stiffness[row, column], points.size)
            entries.append((stiffness, term[:, row].ravel(), difference[:, column].ravel()))
            slope = np.tile(rule.slope, points.size)
            terms.append((np.repeat(points, width), difference.ravel(), slope))
        point, difference, slope = map(np.concatenate, zip(*terms, strict=True))
        stiffness, rows, columns = map(np.concatenate, zip(*entries, strict=True))

        first = int(difference.min())
        difference -= first
        size = int(difference.max()) + 1
        self.nodes = range(first, first + size + 1)
        self.owner: Array = point - self.points.start
        self.spread = sparse.csr_array((stiffness, (rows, columns - first)), (count, size))
        self.gather = sparse.csr_array(
            (np.ones(count), (difference, np.arange(count))), (size, count)
        )
        self.slope = sparse.csr_array((slope, (self.owner, difference)), (len(self.points), size))

    def derivative(self) -> sparse.csr_array:
        """Return D, from ``nodes`` to ``points``."""
        return self.slope @ self._difference

    def stiffness(self, weighted: Array) -> sparse.csr_array:
        """Return S(gamma) on ``nodes``, from W gamma on ``points``.

        Only the rows of the span are complete.
        """
        inner = self.gather @ sparse.diags_array(weighted[self.owner]) @ self.spread
        return (self._difference.T @ inner @ self._difference).tocsr()

    def springs(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return E and T such that S(gamma) = E^T diag(T W gamma) E.

        A row of E is u_j - u_i for one pair of nodes, and T gives the spring constant between them.
        """
        size = len(self.nodes)
        left = (self._difference.T @ self.gather).tocoo()
        right = (self.spread @ self._difference).tocsr()[left.col].tocoo()
        i, j = left.row[right.row], right.col
        point = self.owner[left.col[right.row]]
        upper = i < j
        values = -(left.data[right.row] * right.data)[upper]
        keys, pair = np.unique(i[upper].astype(np.int64) * size + j[upper], return_inverse=True)
        constants = sparse.csr_array((values, (pair, point[upper])), (keys.size, len(self.points)))
        identity = sparse.eye_array(size, format="csr")
        pair_i, pair_j = np.divmod(keys, size)
        return identity[pair_j] - identity[pair_i], constants

    @cached_property
    def _difference(self) -> sparse.csr_array:
        size = len(self.nodes)
        return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def touching(operators: Narrow, n: int, closed: Closed, nodes: range) -> range:
    """Return the quadrature points whose rules reach any of ``nodes``."""
    low_closed, high_closed = closed
    closure_points = len(operators.closure)
    start = nodes.start - operators.reach
    stop = nodes.stop + operators.reach
    if low_closed and nodes.start < operators.depth:
        start = 0
        stop = max(stop, closure_points)
    if high_closed and nodes.stop > n - operators.depth:
        start = min(start, n - closure_points)
        stop = n
    return range(start, stop)
