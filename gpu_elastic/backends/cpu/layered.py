"""The tables of kernels/layered.cpp, the fast path of order 10 for flat, layered blocks.

All operators along s are multiplied out beforehand, as separable.py does for orders 4 and 6.
With w = P_j Q_j, and g the slowest wave's modulus,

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
from gpu_elastic.backends.compiled import packing
from gpu_elastic.backends.compiled.wide import band_table
from gpu_elastic.operators.wide import CENTRED_DERIVATIVE, MOST_BAND, Wide

# The half width of a row's taps. The zeros beyond its band let neighbouring rows share one loop.
REACH = 2 * MOST_BAND
SPARE_ROWS = 4  # for the kernel's last group of rows
MIXED, SECOND = range(2)  # the two terms along s


def row_bands(medium: Medium, operators: Wide) -> tuple[Array, Array, Array]:
    """Return the kernel's tables for each row of a medium.

    Tap m acts on the difference between the rows at offsets m + 1 and m, so that rounding cannot
    give a constant field a force.

    Returns:
        The weights, as (row, component, term, REACH + m).
        The half-open ranges of m that are used, as (row, term, 2).
        The factors, as (row, component, 3): c_ixix P_j^2, g P_j^2, and the mixed term's weight on
        u_k itself. Where that term is a multiple of the centred D_s, it has no taps, and the third
        factor is that multiple.
    """
    nodal, factors = _nodal_bands(medium, operators)
    n, components = nodal.shape[:2]
    band = MOST_BAND
    mixed = nodal[:, :, MIXED]
    factors[..., 2] = mixed.sum(axis=2)

    weights: Array = np.zeros((n + SPARE_ROWS, components, 2, 2 * REACH), medium.rows.dtype)
    weights[:n, ..., REACH - band : REACH] = -nodal[..., :band].cumsum(axis=3)
    weights[:n, ..., REACH : REACH + band] = nodal[..., :band:-1].cumsum(axis=3)[..., ::-1]
    used: Array = np.any(weights, axis=1)
    used[..., REACH] = True
    taps = packing.tap_range(used, REACH)

    multiples = _multiple_of_centred(mixed, 4 * float(np.finfo(weights.dtype).eps))
    centred_rows = np.flatnonzero(multiples.all(axis=1))
    taps[centred_rows, MIXED] = 0
    factors[centred_rows, :, 2] = multiples[centred_rows]
    return weights, taps, factors.astype(weights.dtype)


def _nodal_bands(medium: Medium, operators: Wide) -> tuple[Array, Array]:
    """Return the terms along s as weights on the nodes, and the first two factors of `row_bands`.

    The weights are (row, component, term, MOST_BAND + offset).
    """
    slab = medium.slab
    equation = medium.kind.equation
    n = slab.ns
    band = MOST_BAND
    rows = slice(band, band + n)  # the slab's own, in tables with a margin of one band
    tables = medium.rows[:, slab.pad - band : slab.pad + n + band].astype(float)
    p = tables[Coefficient.P]
    q = tables[Coefficient.Q]
    slowest_modulus = tables[-1]
    entries = tables[Coefficient.STIFFNESS :][: len(equation.entries)]
    c = defaultdict(lambda: 0 * p, equation.tensor(entries))

    forward, transposed = np.split(band_table(operators, n, slab.closed, band), 2)
    width = forward.shape[2]
    neighbours = np.add(*np.ogrid[:n, :width])
    # Entry (j, m, t) of `shifted` is that of D or F at row j + m - band and column j + t - band.
    padded = np.pad(forward, ((0, 0), (0, 0), (band, band)))
    operator_stride, row_stride, tap_stride = padded.strides
    strides = operator_stride, row_stride, row_stride - tap_stride, tap_stride
    shifted = as_strided(padded[..., 2 * band :], (2, n, width, width), strides)

    def weighted_square(operator: int, values: Array) -> Array:
        """Return the band of D^T diag(values) D for operator 0, or the same with F for 1."""
        left = transposed[operator, rows] * values[neighbours]
        return np.einsum("jm,jmt->jt", left, shifted[operator])

    nodal = np.zeros((n, slab.components, 2, width))
    factors = np.zeros((n, slab.components, 3))
    factors[..., 1] = (slowest_modulus * p * p)[rows, None]
    remainder = weighted_square(1, slowest_modulus * q * q)
    for i, k in enumerate(reversed(range(slab.components))):
        outer = (c[i, 0, k, 1] * p * q)[rows, None]
        inner = (c[i, 1, k, 0] * p * q)[neighbours]
        nodal[:, i, MIXED] = outer * forward[0, rows] - transposed[0, rows] * inner
        nodal[:, i, SECOND] = -weighted_square(0, c[i, 1, i, 1] * q * q) - remainder
        factors[:, i, 0] = (c[i, 0, i, 0] * p * p)[rows]
    return nodal, factors


def _multiple_of_centred(bands: Array, tolerance: float) -> Array:
    """Return which multiple of the centred derivative each band is, or 0 where it is none."""
    centred = np.pad(CENTRED_DERIVATIVE, MOST_BAND - CENTRED_DERIVATIVE.size // 2)
    multiple = bands[..., MOST_BAND + 1] / centred[MOST_BAND + 1]
    residual = np.abs(bands - multiple[..., None] * centred).max(axis=-1)
    return np.where(residual <= tolerance * np.abs(multiple), multiple, 0.0)
