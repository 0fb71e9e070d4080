"""Keeping an averaged material from gaining energy.

The stiffness that relaxes is the difference of two averages. Their kernel has negative lobes, so
beside a jump in the loss that difference can be indefinite, and waves would grow without bound.
"""

from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.planning.ground import losses
from gpu_elastic.tracing import plain

ROUNDING = 1e-12  # of the stiffness
_SYMMETRIC = {3: [[0, 1], [1, 2]], 6: [[0, 1, 2], [1, 3, 4], [2, 4, 5]]}  # from the entries


def is_needed(block: BlockGrid) -> bool:
    """A material that gains energy by itself is left as it was given, and gets a warning."""
    return not block.boxed and bool(block.detail.rough.any()) and not losses.gains(block)


def passive(whole: Array, lost: Array) -> Array:
    """The semidefinite part of the stiffness that is ``lost`` at rest. Both are (entry, ...).

    Eigenvalues are taken against the ``whole`` stiffness, so that what remains stays positive.
    """
    if len(lost) not in _SYMMETRIC:  # isotropic, so those are the shear and the bulk modulus
        shear = np.maximum(lost[-1:], 0.0)
        return np.concatenate([np.maximum(lost[:-1], shear), shear])
    places = np.array(_SYMMETRIC[len(lost)])
    doubtful = ~_definite((plain(lost) + ROUNDING * plain(whole))[places]) & (plain(whole)[0] > 0)
    if not doubtful.any():
        return lost
    u, d = (np.moveaxis(part[:, doubtful][places], -1, 0) for part in (whole, lost))
    rows, columns = np.triu_indices(len(places))
    lost = lost + 0.0
    lost[:, doubtful] = _clipped(u, d)[:, rows, columns].T
    return lost


def _clipped(u: Any, d: Any) -> Any:
    """With V^T u V = 1 and V^T d V = diag(a), this is (u V) diag(max(a, 0)) (u V)^T.

    V is not traced. The divided differences f and g, which have no effect on the value, make up
    for that in the derivative (Daleckii and Krein).
    """
    lower = np.linalg.cholesky(plain(u))
    inverse = np.linalg.inv(lower)
    a, turn = np.linalg.eigh(inverse @ plain(d) @ inverse.mT)
    v, back = inverse.mT @ turn, lower @ turn
    kept, one, other = a > -ROUNDING, a[:, :, None], a[:, None]
    mixed = kept[:, :, None] != kept[:, None]
    gap = np.where(mixed, abs(one - other), 1.0)
    f = np.where(mixed, np.maximum(one, other) / gap, kept[:, None])
    g = np.where(mixed, -one * other / gap, 0.0)
    return back @ (f * (v.mT @ d @ v) + g * (v.mT @ u @ v)) @ back.mT


def _definite(matrices: Array) -> Array:
    """By elimination, on (row, column, ...)."""
    pivot = matrices[0, 0]
    if len(matrices) == 1:
        return pivot > 0
    ratios = matrices[1:, :1] / np.where(pivot > 0, pivot, 1.0)
    return (pivot > 0) & _definite(matrices[1:, 1:] - ratios * matrices[:1, 1:])
