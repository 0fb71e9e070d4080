"""What grids, kernels and records may ask about a block's physics.

Every equation has the form

    inertia u_i,tt = d_a (c_iakb d_b u_k) + f_i

for components i and k, and directions a and b in (x, z). *Moduli* are an array that stacks the
inertia and then the `Equation.entries` from which c follows.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import voigt
from gpu_elastic.model.materials import Material, Stiffening
from gpu_elastic.model.points import Force, Moment
from gpu_elastic.model.settings import SCALARS, TENSORS
from gpu_elastic.physics.attenuation import Loss, Mechanisms, fit
from gpu_elastic.physics.site import SignalTerm, Site

Tensor: TypeAlias = dict[tuple[int, ...], Array]  # by its indices; entries that vanish are left out
VALUE, D_X, D_Z = range(3)  # what a point's weights take from a field
SIGNALS = ("displacement", "strain", "rotation", "potential", "memory")
RATES = ("displacement", "velocity", "acceleration")
TOTAL = "relaxation"  # the weighted sum of a lossy block's mechanisms


@dataclass(frozen=True)
class Equation(ABC):
    """Equal equations share their kernels."""

    anisotropic: bool = False
    loss: Loss | None = field(default=None, compare=False)

    components: ClassVar[tuple[str, ...]]
    strains: ClassVar[tuple[str, ...]]  # the components of strain and stress that are recorded
    fluid: ClassVar[bool] = False  # whether the field is a potential, and not the displacement
    material_signals: ClassVar[tuple[str, ...]] = ()  # whose weights depend on the material
    kernel: ClassVar[str]  # the file in kernels/ that has the same flux in C++
    positive: ClassVar[int]  # how many of `laminar`'s quantities, from the first, must be positive

    @property
    def memory(self) -> tuple[str, ...]:
        """The names of any fields beside the displacement and its increment that a step carries."""
        return (TOTAL, *(f"mechanism_{k}" for k in range(self.loss.count))) if self.loss else ()

    @property
    def motion(self) -> tuple[str, ...]:
        """The components of the displacement."""
        return self.components

    @property
    def relaxes_stiffness(self) -> bool:
        """Whether it is lossy as a solid is: its mechanisms take from K."""
        return self.loss is not None

    @property
    def relaxes_inertia(self) -> bool:
        """Whether it is lossy as a fluid is: its mechanisms take from M^-1."""
        return False

    def relaxation_coefficients(self, stiffness_coefficients: int) -> int:
        """How many coefficients attenuation adds to each point, whose K has so many."""
        return stiffness_coefficients if self.loss else 0

    def shape_of(self, quantity: str) -> tuple[int, ...]:
        """The shape of a recorded quantity at one place and time."""
        if quantity in SCALARS:
            return ()
        return (len(self.strains if quantity in TENSORS else self.motion),)

    def mechanisms(self, step: float) -> Mechanisms | None:
        """The loss, fitted for a time step in seconds."""
        return fit(self.loss, step) if self.loss else None

    def density(self, moduli: Array) -> Array:
        return moduli[0]

    def scales(self, density: float, speed: float, length: float) -> tuple[float, float]:
        """Given a model's scales, that of the inertia, and the field that stands for a metre."""
        return density, 1.0

    @property
    def state(self) -> tuple[str, ...]:
        """All that a run must keep to go on. Each is a field with every component."""
        return "displacement", "increment", *self.memory

    @property
    @abstractmethod
    def entries(self) -> tuple[str, ...]:
        """The names of the stiffness entries. When isotropic, the last is the slowest wave's."""

    @abstractmethod
    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        """A material's moduli at points, checked, in SI units."""

    def fitted(self, moduli: Array) -> Array:
        """An isotropic material's moduli in a block that is anisotropic for another reason."""
        return voigt.as_anisotropic(moduli) if self.anisotropic else moduli

    @abstractmethod
    def tensor(self, entries: Array) -> Tensor:
        """c_iakb, by which the flux of component i along a follows from the gradient."""

    @abstractmethod
    def speeds(self, moduli: Array) -> tuple[Array, Array]:
        """The slowest and the fastest phase speed over all directions, in m/s."""

    @abstractmethod
    def compliant(self, moduli: Array) -> Array:
        """Replace the stiffness by its inverse, or back again."""

    @abstractmethod
    def laminar(self, moduli: Array, tilt: float) -> Array:
        """What averages linearly over fine layers that lie ``tilt`` degrees anticlockwise of level.

        These are the quantities of Schoenberg and Muir (Geophysics 54, 1989). The first is the
        inertia, the next is the stiffness along the layers, and the rest of the `positive` ones
        are compliances across them. Isotropic moduli may come in their short form.
        """

    @abstractmethod
    def laminate(self, laminar: Array, tilt: Array) -> Array:
        """The inverse of `laminar`, always with the anisotropic entries."""

    @abstractmethod
    def load(self, source: Force | Moment) -> Array:
        """A source's weights, (VALUE/D_X/D_Z, component): it works against that sum of a field."""

    @abstractmethod
    def strain(self) -> Array:
        """The weights that read each of ``strains``: (strain, VALUE/D_X/D_Z, component)."""

    @abstractmethod
    def stress(self, moduli: Array) -> Array:
        """At each point, the matrix from ``strains`` to their stresses, in Pa."""

    @abstractmethod
    def fibre(self, tangent: Array) -> Array:
        """What a fibre reads is sum_i weight_i du_i/dl. The weights: (component, point)."""

    def loads(self, sources: Sequence[Force | Moment], site: Site) -> Array:
        """The `load` of sources at a site's points, along a last axis."""
        return np.stack([self.load(source) for source in sources], axis=-1)

    def unit_moments(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """For each named component of a moment, the moment whose load is the derivative by it."""
        return {name: {name: 1.0} for name in names}

    def integrates(self, source: Force | Moment) -> bool:
        """Whether a source acts through the second integral of its wavelet."""
        return False

    def signal(self, name: str, site: Site) -> Array | None:
        """The weights that read one of SIGNALS: (part, VALUE/D_X/D_Z, component, point).

        "memory" is read from the field TOTAL, and the others from the displacement.
        """
        if name in ("strain", "memory"):
            return self.strain()[..., None]
        if name != "displacement":
            return None
        weights = np.zeros((len(self.components), 3, len(self.components), 1))
        weights[:, VALUE, :, 0] = np.eye(len(self.components))
        return weights

    def recipe(self, quantity: str, site: Site) -> list[SignalTerm]:
        """How a quantity that users ask for follows from the signals."""
        if quantity in RATES:
            return [SignalTerm("displacement", RATES.index(quantity))]
        if quantity != "stress":
            return [SignalTerm(quantity)]
        terms = [SignalTerm("strain", 0, self.stress(site.moduli))]
        if site.mechanisms:
            terms.append(
                SignalTerm("memory", 0, self.stress(site.relaxed - site.moduli) / site.weight)
            )
        return terms

    def trace_recipe(self, quantity: str, site: Site, step: float) -> list[SignalTerm]:
        """The `recipe` for signals as they are sampled at the end of each time ``step``."""
        return self.recipe(quantity, site)

    def share(self, site: Site) -> Array:
        """The part of the inertia's inverse that relaxes, over the mechanisms' total weight."""
        return (1 - site.moduli[0] / site.relaxed[0]) / site.weight
