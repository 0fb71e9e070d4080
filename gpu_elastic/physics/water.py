"""Sound in a fluid, by the potential chi: rho u = grad chi, and the pressure is -chi_tt.

    chi_tt / kappa = div(grad chi / rho)

So the inertia is 1 / kappa and the stiffness 1 / rho. A side is free where chi is fixed, and rigid
where chi is free.
"""

from collections.abc import Sequence
from typing import ClassVar, NoReturn

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.physics.equation import D_X, D_Z, RATES, VALUE
from gpu_elastic.physics.scalar import ScalarWave
from gpu_elastic.physics.site import SignalTerm, Site


class Water(ScalarWave):
    """The acoustic wave equation of a fluid, whose unknown is the potential chi, in kg/m.

    Its moduli are the compressibility 1 / kappa, in 1/Pa, and the buoyancy 1 / rho, in m^3/kg.
    Averaging over a jump in density makes the buoyancy a tensor.
    """

    components: ClassVar = ("potential",)
    strains: ClassVar = ("xx", "zz", "xz")
    fluid: ClassVar = True
    material_signals: ClassVar = ("displacement", "rotation")

    @property
    def motion(self) -> tuple[str, ...]:
        return "x", "z"

    @property
    def entries(self) -> tuple[str, ...]:
        return ("bxx", "bxz", "bzz") if self.anisotropic else ("buoyancy",)

    @property
    def relaxes_stiffness(self) -> bool:
        return False

    @property
    def relaxes_inertia(self) -> bool:
        return self.loss is not None

    def relaxation_coefficients(self, stiffness_coefficients: int) -> int:
        return 1 if self.loss else 0

    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        return self.fitted(1 / material.acoustic(x, z, factor)[::-1])

    def density(self, moduli: Array) -> Array:
        return 1 / moduli[-1]

    def scales(self, density: float, speed: float, length: float) -> tuple[float, float]:
        return 1 / (density * speed**2), density * length

    def load(self, source: Force | Moment) -> Array:
        """Return a source's weights for unit moduli. `loads` scales them by the true ones."""
        weights = np.zeros((3, 1))
        if isinstance(source, Force):
            weights[[D_X, D_Z], 0] = np.negative(source.force)
        elif source.xx == source.zz and not source.xz:
            weights[VALUE] = -source.xx
        else:
            raise InputError(
                "a fluid bears no shear, so a moment in it must be an explosion: xx = zz, and no xz"
            )
        return weights

    def loads(self, sources: Sequence[Force | Moment], site: Site) -> Array:
        return super().loads(sources, site) * site.moduli[[0, 1, 1], None]

    def unit_moments(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """Return half an explosion for each of xx and zz, since a fluid takes no other moment."""
        return {name: {"xx": 0.5, "zz": 0.5} for name in ("xx", "zz")}

    def integrates(self, source: Force | Moment) -> bool:
        return isinstance(source, Force)

    def signal(self, name: str, site: Site) -> Array | None:
        if name == "strain":
            return None
        parts = 2 if name == "displacement" else 1
        weights = np.zeros((parts, 3, 1, site.x.size), like=site.moduli)
        if name == "displacement":
            weights[0, D_X] = weights[1, D_Z] = site.moduli[1]
        elif name == "rotation":  # only where the density varies
            along_x, along_z = site.moduli_gradient()[:, 1]
            weights[0, D_Z] = along_x / 2
            weights[0, D_X] = -along_z / 2
        else:
            weights[0, VALUE] = 1.0
        return weights

    def recipe(self, quantity: str, site: Site) -> list[SignalTerm]:
        if quantity in RATES or quantity == "rotation":
            return super().recipe(quantity, site)
        if quantity == "strain":
            self.strain()  # which refuses
        if quantity != "divergence":  # the pressure is -chi_tt, and each normal stress chi_tt
            signs = [[1.0], [1.0], [0.0]] if quantity == "stress" else [[-1.0]]
            return [SignalTerm("potential", 2, np.array([signs]))]
        compressibility = site.moduli[0][:, None, None]
        terms = [SignalTerm("potential", 2, compressibility)]
        if site.mechanisms:  # their memory is that of dt^2 kappa div u
            share = self.relaxing_share(site)[:, None, None] / site.step**2
            terms.append(SignalTerm("memory", 0, compressibility * share * [1.0, 0.0, 0.0]))
        return terms

    def trace_recipe(self, quantity: str, site: Site, step: float) -> list[SignalTerm]:
        """Return the `recipe`, with Taylor's series advancing the memory, which lags a step."""
        terms = []
        for term in self.recipe(quantity, site):
            if term.signal == "memory" and term.matrix is not None:
                series = enumerate((1, step, step**2 / 2))
                terms += [SignalTerm("memory", n, term.matrix * factor) for n, factor in series]
            else:
                terms.append(term)
        return terms

    def strain(self) -> NoReturn:
        raise InputError('a fluid has no strain but its "divergence": ask for that instead')

    def stress(self, moduli: Array) -> Array:
        return np.zeros((*moduli.shape[1:], 3, 3))

    def fibre(self, tangent: Array) -> NoReturn:
        raise InputError("a fibre must lie in a solid or on the floor: a fluid does not stretch it")
