"""The 1D operators of kernels/separable.cpp, multiplied out from a medium's own tables.

On a flat block p = P_i P_j and q = Q_i Q_j. Away from column closures P_i Q_i = 1 and
D_r^T = -D_r. Let the material depend on j alone, and let the mixed derivative of component i act
on one component k, its mirror in the list. Then, with w = P_j Q_j,

    -(K u)_i = -c_ixix P_j^2 S_r(P_i^2) u_i - Q_i^2 S_s(c_iziz Q_j^2) u_i
               + D_r (c_ixkz w D_s - D_s^T c_izkx w) u_k
"""

from collections import defaultdict

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.grids.block import Shape
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.operators.family import Operators
from gpu_elastic.operators.line import Line
from gpu_elastic.operators.narrow import Narrow


def applies(medium: Medium) -> bool:
    if medium.kind.shape != Shape.FLAT or medium.kind.pointwise:
        return False
    last, equation = medium.slab.components - 1, medium.kind.equation
    terms = equation.tensor(medium.rows[Coefficient.STIFFNESS :][: len(equation.entries)]).items()
    return all(k == (i if a == b else last - i) or not c.any() for (i, a, k, b), c in terms)


def divide(
    medium: Medium, operators: Operators, general: str, shortcut: str
) -> list[tuple[str, range]]:
    """The columns of each sweep. The shortcut takes those that no column closure touches."""
    n, closed = medium.slab.nr, medium.slab.block.r.closed
    first = COLUMN_STEP * closed[0]
    last = (n - operators.depth) // COLUMN_STEP * COLUMN_STEP if closed[1] else n
    if not applies(medium) or last - first < 2 * COLUMN_STEP:
        return [(general, range(n))]
    parts = [
        (general, range(first)),
        (shortcut, range(first, last)),
        (general, range(last, n)),
    ]
    return [(name, columns) for name, columns in parts if columns]


def most_taps(operators: Narrow) -> int:
    return 2 * operators.depth  # where two closures overlap


def column_bands(medium: Medium, operators: Narrow) -> Array:
    """The off-diagonals of -S_r(P_i^2), laid out as the column table is."""
    n, reach = medium.slab.nr, operators.reach
    line = Line(operators, n, (False, False))
    p = medium.columns[Coefficient.P, GUARD + np.array(line.points)].astype(float)
    stiffness = line.stiffness(p * p)
    bands = aligned_zeros((2 * reach, medium.columns.shape[1]), medium.columns.dtype.type)
    for band, m in zip(bands, [m for m in range(-reach, reach + 1) if m], strict=True):
        first = min(m, 0) - line.nodes.start
        band[GUARD : GUARD + n] = -stiffness.diagonal(m)[first : first + n]
    return bands


def row_bands(medium: Medium, operators: Narrow) -> tuple[Array, Array]:
    """Weights (row, 1 + tap, 2, component), and each row's first offset and number of taps.

    A tap's weights act on its difference from the centre: the second derivative, then the mixed
    term. The leading entry holds the factors of S_r, then the mixed terms' weights on the centre.
    """
    n = medium.slab.ns
    line = Line(operators, n, medium.slab.closed)
    tables = medium.rows[:, medium.slab.pad + np.array(line.points)].astype(float)
    p, q, count = tables[Coefficient.P], tables[Coefficient.Q], medium.slab.components
    c = defaultdict(lambda: 0 * p, medium.kind.equation.tensor(tables[Coefficient.STIFFNESS :]))

    shift = line.points.start - line.nodes.start
    onto_nodes = sparse.eye_array(len(line.nodes), p.size, k=-shift, format="csr")
    matrices = [-line.stiffness(c[i, 1, i, 1] * q * q) for i in range(count)]
    for i, k in enumerate(reversed(range(count))):
        outer, inner = (
            onto_nodes @ (line.derivative() * (m * p * q)[:, None])
            for m in (c[i, 0, k, 1], c[i, 1, k, 0])
        )
        matrices.append(outer - inner.T)

    j = np.arange(n)
    first, last = j - operators.reach, j + operators.reach + 1
    low = (j < operators.depth) & medium.slab.closed[0]
    high = (j >= n - operators.depth) & medium.slab.closed[1]
    first[high], last[low] = (
        np.minimum(first[high], n - operators.depth),
        np.maximum(last[low], operators.depth),
    )
    first[low], last[high] = 0, n
    weights = np.zeros((n, 1 + most_taps(operators), 2 * count))
    for k, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        row, column = entries.row + line.nodes.start, entries.col + line.nodes.start
        own = (row >= 0) & (row < n) & (entries.data != 0)
        weights[row[own], 1 + column[own] - first[row[own]], k] = entries.data[own]
    weights[:, 0] = weights.sum(axis=1)
    along = np.stack([c[i, 0, i, 0] for i in range(count)], 1)
    weights[:, 0, :count] = (along * (p * p)[:, None])[j - line.points.start]
    return weights.astype(medium.rows.dtype), np.stack([first - j, last - first], 1).astype(
        np.int32
    )
