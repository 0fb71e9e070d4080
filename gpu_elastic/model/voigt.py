"""Algebra on Voigt stiffness, whose entries in the plane are (c11, c13, c15, c33, c35, c55)."""

from collections.abc import Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.tracing import plain


def as_anisotropic(moduli: Array) -> Array:
    """Return stacked density and stiffness with all the entries of an anisotropic solid."""
    if len(moduli) == 2:  # a scalar wave, whose entries are (c66, c46, c44)
        return np.stack([*moduli, 0 * moduli[1], moduli[1]])
    if len(moduli) == 3:
        rho, c11, c55 = moduli
        return np.stack([rho, *_isotropic(c11, c55)])
    return moduli


def _isotropic(c11: Array, c55: Array) -> list[Array]:
    return [c11, c11 - 2 * c55, 0 * c11, c11, 0 * c11, c55]


def matrices(stiffness: Sequence[Array] | Array) -> Array:
    """Return 3 by 3 matrices, on the last two axes. An isotropic solid may give (c11, c55)."""
    if len(stiffness) == 2:
        stiffness = _isotropic(*stiffness)
    return np.stack(list(stiffness), axis=-1)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def entries(stacked: Array) -> list[Array]:
    """Return the six entries of stacked 3 by 3 matrices: the inverse of `matrices`."""
    return [stacked[..., i, j] for i, j in zip(*np.triu_indices(3), strict=True)]


def is_definite(stiffness: Sequence[Array]) -> Array:
    """Return where a stiffness is positive definite, by Sylvester's criterion. NaN is not."""
    scale = np.abs(plain(stiffness[0]))
    c11, c13, c15, c33, c35, c55 = (plain(entry) / scale for entry in stiffness)
    minor = c11 * c33 - c13 * c13
    determinant = c55 * minor - c11 * c35 * c35 + 2 * c13 * c15 * c35 - c33 * c15 * c15
    return (c11 > 0) & (minor > 0) & (determinant > 0)


def _cos_sin(degrees: Array) -> tuple[Array, Array]:
    return np.cos(np.radians(degrees)), np.sin(np.radians(degrees))


def rotate(stiffness: list[Array], degrees: Array) -> list[Array]:
    """Return the entries of a material turned anticlockwise, by Bond's transformation."""
    if not degrees.any():
        return stiffness
    c, s = _cos_sin(degrees)
    rows = [[c * c, s * s, -2 * c * s], [s * s, c * c, 2 * c * s], [c * s, -c * s, c * c - s * s]]
    bond = np.stack([np.stack(row, -1) for row in rows], -2)
    return entries(bond @ matrices(stiffness) @ bond.swapaxes(-1, -2))


def rotate_shear(stiffness: list[Array], degrees: Array) -> list[Array]:
    """Return (c66, c46, c44) of a material turned anticlockwise."""
    xx, xz, zz = stiffness
    c, s = _cos_sin(degrees)
    return [
        c * c * xx - 2 * c * s * xz + s * s * zz,
        c * s * (xx - zz) + (c * c - s * s) * xz,
        s * s * xx + 2 * c * s * xz + c * c * zz,
    ]
