"""The operators along s of kernels/layered.cpp, multiplied out from a medium's own tables.

It is the order-10 form of separable.py. With w = P_j Q_j, and g the slowest wave's modulus,

    -(K u)_i = D_r (c_ixix P_j^2 P_i^2 D_r u_i + mixed_i) - F_r^T g P_j^2 P_i^2 F_r u_i
               + Q_i^2 second_i,

    mixed_i = (c_ixkz w D_s - D_s^T c_izkx w) u_k,
    second_i = -(D_s^T c_iziz Q_j^2 D_s + F_s^T g Q_j^2 F_s) u_i.
"""

from collections import defaultdict

import numpy as np
from numpy.lib.stride_tricks import as_strided

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Coefficient, Medium
from gpu_elastic.backends.compiled import source
from gpu_elastic.operators.wide import CENTRED_DERIVATIVE, MOST_BAND, Wide

REACH = 2 * MOST_BAND  # of a table's rows, which leaves zeros for the taps of the rows beside one
SPARE_ROWS = 4  # for the kernel's last group of rows


def row_bands(medium: Medium, operators: Wide) -> tuple[Array, Array, Array]:
    """Weights (row, i, mixed or second, REACH + m), each row's ranges of m, and its factors.

    Tap m acts on the difference between the rows at offsets m + 1 and m, so that no rounding gives
    a constant a force. The factors are c_ixix P_j^2, g P_j^2, and the mixed term's on u_k itself.
    Where that term is a multiple of the centred D_s, it has no taps, and that multiple instead.
    """
    slab, band, equation = medium.slab, MOST_BAND, medium.kind.equation
    n, count, own = slab.ns, slab.components, slice(band, band + slab.ns)
    tables = medium.rows[:, slab.pad - band : slab.pad + n + band].astype(float)
    p, q, slowest = tables[Coefficient.P], tables[Coefficient.Q], tables[-1]
    entries = tables[Coefficient.STIFFNESS :][: len(equation.entries)]
    c = defaultdict(lambda: 0 * p, equation.tensor(entries))
    bands = source.wide_bands(operators, n, slab.closed, band)
    j, m = np.ogrid[:n, : 2 * band + 1]
    # Entry (j, m, t) is D's or F's at row j + m - band and column j + t - band.
    wider = np.zeros((2, n + 2 * band, 4 * band + 1))
    wider[..., band:-band] = bands[:2]
    step, row, column = wider.strides
    shape = 2, n, m.size, m.size
    shifted = as_strided(wider[..., 2 * band :], shape, (step, row, row - column, column))

    def squared(number: int, values: Array) -> Array:
        """The band of D^T values D, or the same with F."""
        return np.einsum("jm,jmt->jt", bands[2 + number, own] * values[j + m], shifted[number])

    nodal, factors = np.zeros((n, count, 2, m.size)), np.zeros((n, count, 3))
    remainder = squared(1, slowest * q * q)
    for i, k in enumerate(reversed(range(count))):
        outer, inner = c[i, 0, k, 1] * p * q, c[i, 1, k, 0] * p * q
        nodal[:, i, 0] = outer[own, None] * bands[0, own] - bands[2, own] * inner[j + m]
        nodal[:, i, 1] = -squared(0, c[i, 1, i, 1] * q * q) - remainder
        factors[:, i, 0], factors[:, i, 1] = (c[i, 0, i, 0] * p * p)[own], (slowest * p * p)[own]
    factors[..., 2] = nodal[:, :, 0].sum(axis=2)

    weights: Array = np.zeros((n + SPARE_ROWS, count, 2, 2 * REACH), medium.rows.dtype)
    weights[:n, ..., REACH - band : REACH] = -nodal[..., :band].cumsum(axis=3)
    weights[:n, ..., REACH : REACH + band] = nodal[..., :band:-1].cumsum(axis=3)[..., ::-1]
    used: Array = np.any(weights, axis=1)
    used[..., REACH] = True
    taps = np.stack([used.argmax(axis=2) - REACH, REACH - used[..., ::-1].argmax(axis=2)], axis=2)
    coupling = _centred(nodal[:, :, 0], 4 * float(np.finfo(weights.dtype).eps))
    rows = np.flatnonzero(coupling.all(axis=1))
    taps[rows, 0], factors[rows, :, 2] = 0, coupling[rows]
    return weights, taps.astype(np.int32), factors.astype(weights.dtype)


def _centred(bands: Array, rounding: float) -> Array:
    """Which multiple of the centred derivative each band is, or 0 if it is none."""
    plain = np.pad(CENTRED_DERIVATIVE, MOST_BAND - CENTRED_DERIVATIVE.size // 2)
    multiple = bands[..., MOST_BAND + 1] / plain[MOST_BAND + 1]
    miss = np.abs(bands - multiple[..., None] * plain).max(axis=-1)
    return np.where(miss <= rounding * np.abs(multiple), multiple, 0.0)
