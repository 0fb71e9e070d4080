"""Algebra on stiffness entries. Those in the plane are (c11, c13, c15, c33, c35, c55)."""

from collections.abc import Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.tracing import plain


def widened(moduli: Array) -> Array:
    """Density and stiffness, with all the entries that an anisotropic solid has."""
    if len(moduli) == 2:  # of a scalar wave
        return np.stack([*moduli, 0 * moduli[1], moduli[1]])
    if len(moduli) == 3:
        rho, c11, c55 = moduli
        return np.stack([rho, c11, c11 - 2 * c55, 0 * c11, c11, 0 * c11, c55])
    return moduli


def matrices(stiffness: Sequence[Array] | Array) -> Array:
    """The 3 by 3 matrices, on the last two axes. An isotropic solid may give (c11, c55) alone."""
    if len(stiffness) == 2:
        c11, c55 = stiffness
        stiffness = [c11, c11 - 2 * c55, 0 * c11, c11, 0 * c11, c55]
    return np.stack(list(stiffness), axis=-1)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def entries(stacked: Array) -> list[Array]:
    """The inverse of `matrices`, always with six entries."""
    return [stacked[..., i, j] for i, j in zip(*np.triu_indices(3), strict=True)]


def is_definite(stiffness: Sequence[Array]) -> Array:
    """Sylvester's criterion, free of scale. False for NaN."""
    a, b, c, d, e, f = (plain(entry) / np.abs(plain(stiffness[0])) for entry in stiffness)
    minor = a * d - b * b
    return (a > 0) & (minor > 0) & (f * minor - a * e * e + 2 * b * c * e - d * c * c > 0)


def rotate(stiffness: list[Array], degrees: Array) -> list[Array]:
    """The entries of a material turned anticlockwise, by Bond's transformation."""
    if not degrees.any():
        return stiffness
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rows = [[c * c, s * s, -2 * c * s], [s * s, c * c, 2 * c * s], [c * s, -c * s, c * c - s * s]]
    bond = np.stack([np.stack(row, -1) for row in rows], -2)
    return entries(bond @ matrices(stiffness) @ bond.swapaxes(-1, -2))


def rotate_shear(stiffness: list[Array], degrees: Array) -> list[Array]:
    """(c66, c46, c44) of a material turned anticlockwise."""
    xx, xz, zz = stiffness
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return [
        c * c * xx - 2 * c * s * xz + s * s * zz,
        c * s * (xx - zz) + (c * c - s * s) * xz,
        s * s * xx + 2 * c * s * xz + c * c * zz,
    ]
