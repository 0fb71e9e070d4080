"""The scalar wave equation, which SH waves, fluids and `Scalar` materials share."""

from typing import ClassVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import voigt
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.elastic import Elastic, symmetric_eigenvalues
from gpu_elastic.physics.equation import Equation, Tensor


class ScalarWave(Equation):
    """A scalar wave equation, which each component of the field obeys separately.

        inertia u_tt = div(C grad u) + f

    C is a number, or if anisotropic a symmetric matrix with the entries C_xx, C_xz and C_zz.
    """

    kernel: ClassVar = "scalar.hpp"
    positive: ClassVar = 3

    def tensor(self, entries: Array) -> Tensor:
        c = {(0, 0): entries[0], (1, 1): entries[-1]}
        if self.anisotropic:
            c[0, 1] = c[1, 0] = entries[1]
        return {(i, a, i, b): v for i in range(len(self.components)) for (a, b), v in c.items()}

    def speeds(self, moduli: Array) -> tuple[Array, Array]:
        if not self.anisotropic:
            return np.sqrt(moduli[1] / moduli[0]), np.sqrt(moduli[1] / moduli[0])
        smaller, larger = symmetric_eigenvalues(*moduli[1:] / moduli[0])
        return np.sqrt(smaller), np.sqrt(larger)

    def compliant(self, moduli: Array) -> Array:
        if not self.anisotropic:
            return np.stack([moduli[0], 1 / moduli[1]])
        inertia, xx, xz, zz = moduli
        determinant = xx * zz - xz * xz
        return np.stack([inertia, zz / determinant, -xz / determinant, xx / determinant])

    def laminar(self, moduli: Array, tilt: float) -> Array:
        """Return the inertia, C_xx - C_xz^2 / C_zz, 1 / C_zz and C_xz / C_zz.

        Here x is along the layers and z is across them.
        """
        xx, xz, zz = voigt.rotate_shear(list(voigt.as_anisotropic(moduli)[1:]), np.array(-tilt))
        return np.stack([moduli[0], xx - xz * xz / zz, 1 / zz, xz / zz])

    def laminate(self, laminar: Array, tilt: Array) -> Array:
        inertia, stiffness_along, compliance_across, coupling = laminar
        xx = stiffness_along + coupling * coupling / compliance_across
        xz = coupling / compliance_across
        zz = 1 / compliance_across
        return np.stack([inertia, *voigt.rotate_shear([xx, xz, zz], tilt)])


class ScalarPair(ScalarWave):
    """Two uncoupled scalar waves, as the x and z components of a `Scalar` material's motion."""

    components: ClassVar = ("x", "z")
    strains: ClassVar = ()

    @property
    def entries(self) -> tuple[str, ...]:
        return ("cxx", "cxz", "czz") if self.anisotropic else ("modulus",)

    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        return self.fitted(material.moduli(x, z, factor))

    def load(self, source: Force | Moment) -> Array:
        return Elastic().load(source)

    def strain(self) -> Array:
        return np.zeros((0, 3, len(self.components)))

    def stress(self, moduli: Array) -> Array:
        return np.zeros((*moduli.shape[1:], 0, 0))

    def fibre(self, tangent: Array) -> Array:
        raise InputError("fibres are not defined in a Scalar material")
