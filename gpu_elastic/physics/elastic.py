"""P and SV waves: rho u_tt = div(stress) + f, in plane strain."""

from typing import ClassVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import voigt
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.equation import D_X, D_Z, VALUE, Equation, Tensor
from gpu_elastic.physics.site import SignalTerm, Site

_PAIRS = {(0, 0): 0, (1, 1): 1, (0, 1): 2, (1, 0): 2}  # Voigt's index of (component, direction)


class Elastic(Equation):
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
        return {a + b: c[m, n] for a, m in _PAIRS.items() for b, n in _PAIRS.items() if (m, n) in c}

    def speeds(self, moduli: Array) -> tuple[Array, Array]:
        rho = moduli[0]
        if not self.anisotropic:
            return np.sqrt(moduli[2] / rho), np.sqrt(moduli[1] / rho)
        c11, c13, c15, c33, c35, c55 = moduli[1:] / rho
        slow, fastest = [], np.zeros(rho.shape)
        for angle in np.linspace(0, np.pi, 36, endpoint=False):
            nx, nz = np.cos(angle), np.sin(angle)
            xx = c11 * nx * nx + 2 * c15 * nx * nz + c55 * nz * nz
            zz = c55 * nx * nx + 2 * c35 * nx * nz + c33 * nz * nz
            xz = c15 * nx * nx + (c13 + c55) * nx * nz + c35 * nz * nz
            mean, radius = (xx + zz) / 2, np.hypot((xx - zz) / 2, xz)  # Christoffel's eigenvalues
            slow.append(mean - radius)
            fastest = np.maximum(fastest, mean + radius)
        # All at once, so that directions which tie count alike in a derivative.
        return np.sqrt(np.min(np.stack(slow), axis=0)), np.sqrt(fastest)

    def compliant(self, moduli: Array) -> Array:
        if not self.anisotropic:
            return np.concatenate([moduli[:1], 1 / moduli[1:]])
        return np.stack([moduli[0], *voigt.entries(np.linalg.inv(voigt.matrices(moduli[1:])))])

    def laminar(self, moduli: Array, tilt: float) -> Array:
        if len(moduli) == 3:
            rho, c11, c55 = moduli
            ratio, zero = 1 - 2 * c55 / c11, np.zeros(rho.shape)
            return np.stack([rho, 2 * c55 * (1 + ratio), 1 / c11, 1 / c55, zero, ratio, zero])
        c11, c13, c15, c33, c35, c55 = voigt.rotate(list(moduli[1:]), np.array(-tilt))
        s33, s55, s35 = np.stack([c55, c33, -c35]) / (c33 * c55 - c35 * c35)
        b3, b5 = c13 * s33 + c15 * s35, c13 * s35 + c15 * s55
        return np.stack([moduli[0], c11 - b3 * c13 - b5 * c15, s33, s55, s35, b3, b5])

    def laminate(self, laminar: Array, tilt: Array) -> Array:
        rho, along, s33, s55, s35, b3, b5 = laminar
        most = 0.999 * np.sqrt(s33 * s55)  # a kernel's negative lobes must leave it definite
        s35 = np.clip(s35, -most, most)
        c33, c55, c35 = np.stack([s55, s33, -s35]) / (s33 * s55 - s35 * s35)
        c13, c15 = b3 * c33 + b5 * c35, b3 * c35 + b5 * c55
        level = [along + b3 * c13 + b5 * c15, c13, c15, c33, c35, c55]
        return np.stack([rho, *voigt.rotate(level, tilt)])

    def load(self, source: Force | Moment) -> Array:
        weights = np.zeros((3, 2))
        if isinstance(source, Force):
            weights[VALUE] = source.force
        else:
            weights[D_X], weights[D_Z] = (source.xx, source.xz), (source.xz, source.zz)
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
        weights = np.zeros((1, 3, 2, 1))
        weights[0, D_X, 1], weights[0, D_Z, 0] = 0.5, -0.5
        return weights

    def recipe(self, quantity: str, site: Site) -> list[SignalTerm]:
        trace = np.array([[[1.0, 1.0, 0.0]]])
        if quantity == "divergence":
            return [SignalTerm("strain", 0, trace)]
        if quantity == "pressure":
            return [
                SignalTerm(name, 0, -trace / 2 @ m) for name, _, m in self.recipe("stress", site)
            ]
        return super().recipe(quantity, site)

    def fibre(self, tangent: Array) -> Array:
        return tangent
