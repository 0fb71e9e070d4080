"""The tables of kernels/separable.cpp, the fast path of orders 4 and 6 for flat, layered blocks.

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
from gpu_elastic.operators.family import NEITHER, Closed, Operators
from gpu_elastic.operators.line import Line
from gpu_elastic.operators.narrow import Narrow


def is_separable(medium: Medium) -> bool:
    """Return whether a medium is flat, orthotropic, and varies with depth only."""
    if medium.kind.shape != Shape.FLAT or medium.kind.pointwise:
        return False
    equation = medium.kind.equation
    tensor = equation.tensor(medium.rows[Coefficient.STIFFNESS :][: len(equation.entries)])
    for (i, a, k, b), modulus in tensor.items():
        partner = i if a == b else medium.slab.components - 1 - i
        if k != partner and modulus.any():
            return False
    return True


def assign_columns(
    medium: Medium, operators: Operators, general: str, fast: str
) -> list[tuple[str, range]]:
    """Divide a medium's columns between the sweeps named ``general`` and ``fast``.

    The fast one takes the columns of a separable medium that no closure touches.
    """
    n = medium.slab.nr
    left_closed, right_closed = medium.slab.block.r.closed
    start = COLUMN_STEP if left_closed else 0
    stop = (n - operators.depth) // COLUMN_STEP * COLUMN_STEP if right_closed else n
    if not is_separable(medium) or stop - start < 2 * COLUMN_STEP:
        return [(general, range(n))]
    sweeps = [(general, range(start)), (fast, range(start, stop)), (general, range(stop, n))]
    return [(name, columns) for name, columns in sweeps if columns]


def max_taps(operators: Narrow) -> int:
    """Return the most rows that one row's stencil reads, which is where two closures overlap."""
    return 2 * operators.depth


def column_bands(medium: Medium, operators: Narrow) -> Array:
    """Return the off-diagonals of -S_r(P_i^2), laid out as the medium's column table is."""
    n = medium.slab.nr
    line = Line(operators, n, NEITHER)
    p = medium.columns[Coefficient.P, GUARD + np.array(line.points)].astype(float)
    stiffness = line.stiffness(p * p)
    offsets = [m for m in range(-operators.reach, operators.reach + 1) if m]
    bands = aligned_zeros((len(offsets), medium.columns.shape[1]), medium.columns.dtype.type)
    for band, offset in zip(bands, offsets, strict=True):
        first = min(offset, 0) - line.nodes.start
        band[GUARD : GUARD + n] = -stiffness.diagonal(offset)[first : first + n]
    return bands


def row_bands(medium: Medium, operators: Narrow) -> tuple[Array, Array]:
    """Return the weights along s, and each row's first offset and number of taps.

    The weights are (row, 1 + tap, term, component), where the terms are the second derivative and
    the mixed one. A tap's weights act on its difference from the centre. The entry before the taps
    holds the factors of S_r, and then the mixed terms' weights on the centre.
    """
    n = medium.slab.ns
    components = medium.slab.components
    line = Line(operators, n, medium.slab.closed)
    tables = medium.rows[:, medium.slab.pad + np.array(line.points)].astype(float)
    p = tables[Coefficient.P]
    q = tables[Coefficient.Q]
    c = defaultdict(lambda: 0 * p, medium.kind.equation.tensor(tables[Coefficient.STIFFNESS :]))

    shift = line.nodes.start - line.points.start
    onto_nodes = sparse.eye_array(len(line.nodes), p.size, k=shift, format="csr")
    matrices = [-line.stiffness(c[i, 1, i, 1] * q * q) for i in range(components)]
    for i, k in enumerate(reversed(range(components))):
        outer, inner = (
            onto_nodes @ (line.derivative() * (modulus * p * q)[:, None])
            for modulus in (c[i, 0, k, 1], c[i, 1, k, 0])
        )
        matrices.append(outer - inner.T)

    j = np.arange(n)
    start, stop = _rows_read(operators, j, medium.slab.closed)
    weights = np.zeros((n, 1 + max_taps(operators), len(matrices)))
    for k, matrix in enumerate(matrices):
        entries = matrix.tocoo()
        row = entries.row + line.nodes.start
        inside = (row >= 0) & (row < n) & (entries.data != 0)
        row = row[inside]
        column = entries.col[inside] + line.nodes.start
        weights[row, 1 + column - start[row], k] = entries.data[inside]
    weights[:, 0] = weights.sum(axis=1)
    for i in range(components):
        weights[:, 0, i] = (c[i, 0, i, 0] * (p * p))[j - line.points.start]
    taps = np.stack([start - j, stop - start], axis=1)
    return weights.astype(medium.rows.dtype), taps.astype(np.int32)


def _rows_read(operators: Narrow, j: Array, closed: Closed) -> tuple[Array, Array]:
    """Return the half-open range of rows that the stencil reads, for each row j of a line."""
    n = j.size
    depth = operators.depth
    start = j - operators.reach
    stop = j + operators.reach + 1
    low = (j < depth) & closed[0]
    high = (j >= n - depth) & closed[1]
    start[high] = np.minimum(start[high], n - depth)
    stop[low] = np.maximum(stop[low], depth)
    start[low] = 0
    stop[high] = n
    return start, stop
