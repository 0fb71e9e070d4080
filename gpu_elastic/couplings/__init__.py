"""What joins the sides of blocks. Each kind of coupling is one object, in one module.

The forward step, the adjoint pass and the loads of plane waves all use these objects. A new kind
is a subclass of `Coupling` that is listed in KINDS.
"""

from gpu_elastic.assembly.system import System
from gpu_elastic.couplings.coupling import Coupling
from gpu_elastic.couplings.fluid_solid import FluidSolidCoupling
from gpu_elastic.couplings.periodic import PeriodicCoupling
from gpu_elastic.couplings.welded import WeldedCoupling

KINDS: tuple[type[Coupling], ...] = (WeldedCoupling, FluidSolidCoupling, PeriodicCoupling)


def build(system: System) -> list[Coupling]:
    """The couplings of one rank's system, one for each kind of interface that the mesh has."""
    return [kind(system) for kind in KINDS if system.mesh.interfaces_of(kind.contact)]
