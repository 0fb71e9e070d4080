"""SH waves: rho u_tt = d_x s_xy + d_z s_zy + f, for the displacement u along y."""

from typing import ClassVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.equation import D_X, D_Z, VALUE
from gpu_elastic.physics.scalar import ScalarWave


class Antiplane(ScalarWave):
    components: ClassVar = ("y",)
    strains: ClassVar = ("xy", "zy")

    @property
    def entries(self) -> tuple[str, ...]:
        return ("c66", "c46", "c44") if self.anisotropic else ("c44",)

    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        return self.fitted(material.antiplane(x, z, factor))

    def load(self, source: Force | Moment) -> Array:
        weights = np.zeros((3, 1))
        if isinstance(source, Force):
            weights[VALUE] = source.force
        else:
            weights[D_X], weights[D_Z] = source.xy, source.zy
        return weights

    def strain(self) -> Array:
        weights = np.zeros((2, 3, 1))
        weights[0, D_X] = weights[1, D_Z] = 0.5
        return weights

    def stress(self, moduli: Array) -> Array:
        matrices = np.zeros((*moduli.shape[1:], 2, 2), like=moduli)
        for (_, a, _, b), c in self.tensor(moduli[1:]).items():
            matrices[..., a, b] = 2 * c
        return matrices

    def fibre(self, tangent: Array) -> Array:
        """The shear e_ly. It is the axial strain of a fibre that leaves the plane at 45 degrees."""
        return np.full((1, tangent.shape[1]), 0.5)
