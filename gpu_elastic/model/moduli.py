"""Algebra on sampled materials. `moduli` is an array: density, then the stiffness entries."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from gpu_elastic.arrays import Array


class Symmetry(IntEnum):
    """Which entries follow the density. The kernels use the same numbers."""

    ISOTROPIC = 0  # c11, c55
    ANISOTROPIC = 1  # c11, c13, c15, c33, c35, c55
    SCALAR = 2  # rho speed^2

    @property
    def entries(self) -> int:
        """The length of `moduli`, the density included."""
        return (3, 7, 2)[self]


def voigt(stiffness: Sequence[Array] | Array) -> Array:
    """The 3 by 3 matrices, on the last two axes, of isotropic or anisotropic entries."""
    if len(stiffness) == 2:
        c11, c55 = stiffness
        stiffness = [c11, c11 - 2 * c55, 0 * c11, c11, 0 * c11, c55]
    return np.stack(list(stiffness), axis=-1)[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def entries(matrices: Array) -> list[Array]:
    """The inverse of `voigt`, always with six entries."""
    return [matrices[..., i, j] for i, j in zip(*np.triu_indices(3), strict=True)]


def is_definite(stiffness: Sequence[Array]) -> Array:
    """Sylvester's criterion, free of scale. False for NaN."""
    a, b, c, d, e, f = (entry / np.abs(stiffness[0]) for entry in stiffness)
    minor = a * d - b * b
    return (a > 0) & (minor > 0) & (f * minor - a * e * e + 2 * b * c * e - d * c * c > 0)


def rotate(stiffness: list[Array], degrees: Array) -> list[Array]:
    """The entries of a material turned anticlockwise, by Bond's transformation."""
    if not degrees.any():
        return stiffness
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rows = [[c * c, s * s, -2 * c * s], [s * s, c * c, 2 * c * s], [c * s, -c * s, c * c - s * s]]
    bond = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
    return entries(bond @ voigt(stiffness) @ bond.swapaxes(-1, -2))


def speed_range(moduli: Array) -> tuple[Array, Array]:
    """The slowest and fastest phase speeds over all directions, in m/s."""
    rho = moduli[0]
    if len(moduli) < Symmetry.ANISOTROPIC.entries:
        return np.sqrt(moduli[-1] / rho), np.sqrt(moduli[1] / rho)
    c11, c13, c15, c33, c35, c55 = moduli[1:] / rho
    slowest, fastest = np.full(rho.shape, np.inf), np.zeros(rho.shape)
    for angle in np.linspace(0, np.pi, 36, endpoint=False):
        nx, nz = np.cos(angle), np.sin(angle)
        xx = c11 * nx * nx + 2 * c15 * nx * nz + c55 * nz * nz
        zz = c55 * nx * nx + 2 * c35 * nx * nz + c33 * nz * nz
        xz = c15 * nx * nx + (c13 + c55) * nx * nz + c35 * nz * nz
        mean, radius = (xx + zz) / 2, np.hypot((xx - zz) / 2, xz)  # Christoffel's eigenvalues
        slowest, fastest = np.minimum(slowest, mean - radius), np.maximum(fastest, mean + radius)
    return np.sqrt(slowest), np.sqrt(fastest)


def compliant(moduli: Array) -> Array:
    """Replace the stiffness by its inverse, or back again: the form in which cells are averaged."""
    if len(moduli) < Symmetry.ANISOTROPIC.entries:
        return np.concatenate([moduli[:1], 1 / moduli[1:]])
    return np.stack([moduli[0], *entries(np.linalg.inv(voigt(moduli[1:])))])
