"""P and SV waves in a solid: plane strain."""

from typing import ClassVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import voigt
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.equation import D_X, D_Z, VALUE, Equation, Tensor
from gpu_elastic.physics.site import SignalTerm, Site

_VOIGT_INDEX = {(0, 0): 0, (1, 1): 1, (0, 1): 2, (1, 0): 2}  # of (component, direction)
DIRECTIONS = 36  # in half a turn, among which the extreme speeds are sought


def symmetric_eigenvalues(xx: Array, xz: Array, zz: Array) -> tuple[Array, Array]:
    """Return the smaller and the larger eigenvalue of the matrices [[xx, xz], [xz, zz]]."""
    mean = (xx + zz) / 2
    radius = np.hypot((xx - zz) / 2, xz)
    return mean - radius, mean + radius


class Elastic(Equation):
    """The elastic wave equation in plane strain, for the displacement u along x and z.

        rho u_tt = div(s) + f

        [s_xx]   [c11 c13 c15] [  e_xx]
        [s_zz] = [c13 c33 c35] [  e_zz]
        [s_xz]   [c15 c35 c55] [2 e_xz]

    Here e is the strain, and s is the stress in Pa, positive in tension. An isotropic solid stores
    only c11 = lambda + 2 mu and c55 = mu.
    """

    components: ClassVar = ("x", "z")
    strains: ClassVar = ("xx", "zz", "xz")
    kernel: ClassVar = "elastic.hpp"
    positive: ClassVar = 4

    @property
    def entries(self) -> tuple[str, ...]:
        return ("c11", "c13", "c15", "c33", "c35", "c55") if self.anisotropic else ("c11", "c55")

    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        return self.fitted(material.moduli(x, z, factor))

    def tensor(self, entries: Array) -> Tensor:
        if self.anisotropic:
            keys = [(0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2)]
            c = dict(zip(keys, entries, strict=True))
        else:
            c11, c55 = entries
            c = {(0, 0): c11, (0, 1): c11 - 2 * c55, (1, 1): c11, (2, 2): c55}
        c |= {(n, m): value for (m, n), value in c.items()}
        return {
            (i, a, k, b): c[m, n]
            for (i, a), m in _VOIGT_INDEX.items()
            for (k, b), n in _VOIGT_INDEX.items()
            if (m, n) in c
        }

    def speeds(self, moduli: Array) -> tuple[Array, Array]:
        rho = moduli[0]
        if not self.anisotropic:
            return np.sqrt(moduli[2] / rho), np.sqrt(moduli[1] / rho)
        c11, c13, c15, c33, c35, c55 = moduli[1:] / rho
        slow_squares = []
        fastest_square = np.zeros(rho.shape)
        for angle in np.linspace(0, np.pi, DIRECTIONS, endpoint=False):
            # The squared speeds along a normal n are the eigenvalues of Christoffel's matrix.
            nx, nz = np.cos(angle), np.sin(angle)
            xx = c11 * nx * nx + 2 * c15 * nx * nz + c55 * nz * nz
            zz = c55 * nx * nx + 2 * c35 * nx * nz + c33 * nz * nz
            xz = c15 * nx * nx + (c13 + c55) * nx * nz + c35 * nz * nz
            slow_square, fast_square = symmetric_eigenvalues(xx, xz, zz)
            slow_squares.append(slow_square)
            fastest_square = np.maximum(fastest_square, fast_square)
        # One minimum over all directions, so that those which tie share a derivative equally.
        return np.sqrt(np.min(np.stack(slow_squares), axis=0)), np.sqrt(fastest_square)

    def compliant(self, moduli: Array) -> Array:
        if not self.anisotropic:
            return np.concatenate([moduli[:1], 1 / moduli[1:]])
        return np.stack([moduli[0], *voigt.entries(np.linalg.inv(voigt.matrices(moduli[1:])))])

    def laminar(self, moduli: Array, tilt: float) -> Array:
        """Return rho, c11 - b . (c13, c15), s33, s55, s35, b3 and b5, in the layers' frame.

        The compliance across the layers, s, is the inverse of [[c33, c35], [c35, c55]], and
        b = s (c13, c15).
        """
        if len(moduli) == 3:  # isotropic
            rho, c11, c55 = moduli
            b3 = 1 - 2 * c55 / c11
            zero = np.zeros(rho.shape)
            return np.stack([rho, 2 * c55 * (1 + b3), 1 / c11, 1 / c55, zero, b3, zero])
        c11, c13, c15, c33, c35, c55 = voigt.rotate(list(moduli[1:]), np.array(-tilt))
        s33, s55, s35 = np.stack([c55, c33, -c35]) / (c33 * c55 - c35 * c35)
        b3 = c13 * s33 + c15 * s35
        b5 = c13 * s35 + c15 * s55
        return np.stack([moduli[0], c11 - b3 * c13 - b5 * c15, s33, s55, s35, b3, b5])

    def laminate(self, laminar: Array, tilt: Array) -> Array:
        rho, stiffness_along, s33, s55, s35, b3, b5 = laminar
        limit = 0.999 * np.sqrt(s33 * s55)  # a kernel's negative lobes must leave s definite
        s35 = np.clip(s35, -limit, limit)
        c33, c55, c35 = np.stack([s55, s33, -s35]) / (s33 * s55 - s35 * s35)
        c13 = b3 * c33 + b5 * c35
        c15 = b3 * c35 + b5 * c55
        c11 = stiffness_along + b3 * c13 + b5 * c15
        return np.stack([rho, *voigt.rotate([c11, c13, c15, c33, c35, c55], tilt)])

    def load(self, source: Force | Moment) -> Array:
        weights = np.zeros((3, 2))
        if isinstance(source, Force):
            weights[VALUE] = source.force
        else:
            weights[D_X] = source.xx, source.xz
            weights[D_Z] = source.xz, source.zz
        return weights

    def strain(self) -> Array:
        weights = np.zeros((3, 3, 2))
        weights[0, D_X, 0] = weights[1, D_Z, 1] = 1.0
        weights[2, D_Z, 0] = weights[2, D_X, 1] = 0.5
        return weights

    def stress(self, moduli: Array) -> Array:
        return voigt.matrices(moduli[1:]) * [1, 1, 2]

    def signal(self, name: str, site: Site) -> Array | None:
        if name != "rotation":
            return super().signal(name, site)
        weights = np.zeros((1, 3, 2, 1))  # (d_x u_z - d_z u_x) / 2
        weights[0, D_X, 1] = 0.5
        weights[0, D_Z, 0] = -0.5
        return weights

    def recipe(self, quantity: str, site: Site) -> list[SignalTerm]:
        trace = np.array([[[1.0, 1.0, 0.0]]])
        if quantity == "divergence":
            return [SignalTerm("strain", 0, trace)]
        if quantity == "pressure":  # -(s_xx + s_zz) / 2
            stress = self.recipe("stress", site)
            return [SignalTerm(signal, 0, -trace / 2 @ matrix) for signal, _, matrix in stress]
        return super().recipe(quantity, site)

    def fibre(self, tangent: Array) -> Array:
        return tangent
