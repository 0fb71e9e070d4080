"""Keeping an averaged, attenuating material passive, so that it cannot gain energy.

The modulus defect, which is the unrelaxed stiffness less the relaxed one, is the difference of two
averages. Their kernel has negative lobes, so beside a jump in Q the defect can be indefinite, and
waves would then grow without bound.
"""

from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.planning.ground import losses
from gpu_elastic.tracing import plain

ROUNDING = 1e-12  # relative to the unrelaxed stiffness
# For each number of entries, which of them stands at each place of the symmetric matrix.
_MATRIX_INDEX = {3: [[0, 1], [1, 2]], 6: [[0, 1, 2], [1, 3, 4], [2, 4, 5]]}


def is_needed(block: BlockGrid) -> bool:
    """Return whether a block's modulus defect must go through `passive`.

    A material that gains energy even before averaging is left as it was given, and gets a warning.
    """
    return not block.cell_averaged and bool(block.detail.rough.any()) and not losses.gains(block)


def passive(unrelaxed: Array, defect: Array) -> Array:
    """Return the positive semidefinite part of the modulus defect. All three are (entry, ...).

    Its eigenvalues are taken relative to the unrelaxed stiffness, so that the relaxed stiffness
    stays positive.
    """
    if len(defect) not in _MATRIX_INDEX:  # isotropic: the shear and the bulk modulus are clipped
        shear = np.maximum(defect[-1:], 0.0)
        return np.concatenate([np.maximum(defect[:-1], shear), shear])
    index = np.array(_MATRIX_INDEX[len(defect)])
    stiffness = plain(unrelaxed)
    definite = _is_positive_definite((plain(defect) + ROUNDING * stiffness)[index])
    indefinite = ~definite & (stiffness[0] > 0)
    if not indefinite.any():
        return defect
    u, d = (np.moveaxis(entries[:, indefinite][index], -1, 0) for entries in (unrelaxed, defect))
    rows, columns = np.triu_indices(len(index))
    clipped = defect + 0.0  # a copy, of a traced array too
    clipped[:, indefinite] = _clip_eigenvalues(u, d)[:, rows, columns].T
    return clipped


def _clip_eigenvalues(u: Any, d: Any) -> Any:
    """Return the matrices d without their negative eigenvalues relative to u: (point, n, n).

    With V^T u V = I and V^T d V = diag(a), the result is (u V) diag(max(a, 0)) (u V)^T.

    V is not traced. The divided differences f and g, which have no effect on the value, make up
    for that in the derivative (the formula of Daleckii and Krein).
    """
    cholesky = np.linalg.cholesky(plain(u))
    inverse = np.linalg.inv(cholesky)
    a, eigenvectors = np.linalg.eigh(inverse @ plain(d) @ inverse.mT)
    v = inverse.mT @ eigenvectors
    u_v = cholesky @ eigenvectors

    a_i, a_j = a[:, :, None], a[:, None]
    j_is_kept = a_j > -ROUNDING
    signs_differ = (a_i > -ROUNDING) != j_is_kept
    gap = np.where(signs_differ, abs(a_i - a_j), 1.0)
    f = np.where(signs_differ, np.maximum(a_i, a_j) / gap, j_is_kept)
    g = np.where(signs_differ, -a_i * a_j / gap, 0.0)
    return u_v @ (f * (v.mT @ d @ v) + g * (v.mT @ u @ v)) @ u_v.mT


def _is_positive_definite(matrices: Array) -> Array:
    """Return whether all pivots of Gaussian elimination are positive, for (row, column, ...)."""
    pivot = matrices[0, 0]
    positive = pivot > 0
    if len(matrices) == 1:
        return positive
    multipliers = matrices[1:, :1] / np.where(positive, pivot, 1.0)
    return positive & _is_positive_definite(matrices[1:, 1:] - multipliers * matrices[:1, 1:])
