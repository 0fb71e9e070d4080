"""SH waves in a solid: antiplane strain."""

from typing import ClassVar

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.equation import D_X, D_Z, VALUE
from gpu_elastic.physics.scalar import ScalarWave


class Antiplane(ScalarWave):
    """The equation of SH waves, whose displacement u is along y, out of the plane.

        rho u_tt = d_x s_xy + d_z s_zy + f
        s_xy = c66 u_x + c46 u_z        s_zy = c46 u_x + c44 u_z

    The stiffness is in Pa. An isotropic solid has only c44, its shear modulus.
    """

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
            weights[D_X] = source.xy
            weights[D_Z] = source.zy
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
        """Return the weight that reads the shear strain e_ly, with l along the fibre.

        That is the axial strain of a fibre that leaves the plane at 45 degrees.
        """
        return np.full((1, tangent.shape[1]), 0.5)
