"""The equations that a block may obey. docs/development.md shows how to add one."""

from gpu_elastic.model.materials import Material, Scalar
from gpu_elastic.model.settings import Physics
from gpu_elastic.physics.antiplane import Antiplane
from gpu_elastic.physics.elastic import Elastic
from gpu_elastic.physics.equation import Equation
from gpu_elastic.physics.scalar import ScalarPair
from gpu_elastic.physics.water import Water


def equation_of(material: Material, physics: Physics) -> Equation:
    """Return the equation that a material obeys under a case's kind of motion."""
    if material.fluid:
        return Water()
    if physics.motion == "sh":
        return Antiplane(material.anisotropic)
    return ScalarPair() if isinstance(material, Scalar) else Elastic(material.anisotropic)
