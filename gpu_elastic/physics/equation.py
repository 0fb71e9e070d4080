"""The interface that every wave equation offers to grids, kernels, sources and receivers.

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
VALUE, D_X, D_Z = range(3)  # what a point's weights multiply: a field, or a derivative of it
# What is sampled at receivers during a run. The recorded quantities follow from these afterwards.
SIGNALS = ("displacement", "strain", "rotation", "potential", "memory")
RATES = ("displacement", "velocity", "acceleration")  # by the order of the time derivative
TOTAL = "relaxation"  # the field that holds the weighted sum of a lossy block's mechanisms


@dataclass(frozen=True)
class Equation(ABC):
    """A wave equation: its unknowns, its moduli, and how sources and receivers act on it.

    It holds no material values: its methods take them as *moduli*, in SI units. Equations that
    compare equal share their kernels.

    Attributes:
        anisotropic: Whether the stiffness has all its entries, and not only the isotropic ones.
        loss: The attenuation, or None if there is none. It takes no part in comparisons.
        components: The names of the unknown field's components.
        strains: The names of the components of strain and stress that are recorded.
        fluid: Whether the field is a fluid's potential, and not the displacement.
        material_signals: Those of SIGNALS whose weights depend on the material.
        kernel: The name of the kernel source that has the same flux in C++.
        positive: How many of `laminar`'s quantities, from the first, must be positive.
    """

    anisotropic: bool = False
    loss: Loss | None = field(default=None, compare=False)

    components: ClassVar[tuple[str, ...]]
    strains: ClassVar[tuple[str, ...]]
    fluid: ClassVar[bool] = False
    material_signals: ClassVar[tuple[str, ...]] = ()
    kernel: ClassVar[str]
    positive: ClassVar[int]

    @property
    def memory(self) -> tuple[str, ...]:
        """The names of any fields beside the displacement and its increment that a step carries."""
        if not self.loss:
            return ()
        return TOTAL, *(f"mechanism_{k}" for k in range(self.loss.count))

    @property
    def state(self) -> tuple[str, ...]:
        """The names of all the fields that a run must keep to go on. Each has every component."""
        return "displacement", "increment", *self.memory

    @property
    def motion(self) -> tuple[str, ...]:
        """The names of the displacement's components, which a fluid's field does not have."""
        return self.components

    @property
    def relaxes_stiffness(self) -> bool:
        """Whether it attenuates as a solid does, by mechanisms that relax the stiffness K."""
        return self.loss is not None

    @property
    def relaxes_inertia(self) -> bool:
        """Whether it attenuates as a fluid does, by mechanisms that relax M^-1."""
        return False

    def relaxation_coefficients(self, stiffness_coefficients: int) -> int:
        """Return how many coefficients attenuation adds to a point, given how many K has there."""
        return stiffness_coefficients if self.loss else 0

    def shape_of(self, quantity: str) -> tuple[int, ...]:
        """Return the shape of a recorded quantity at one place and time."""
        if quantity in SCALARS:
            return ()
        return (len(self.strains if quantity in TENSORS else self.motion),)

    def mechanisms(self, step: float) -> Mechanisms | None:
        """Return the relaxation mechanisms for a time step in seconds, or None without loss."""
        return fit(self.loss, step) if self.loss else None

    def density(self, moduli: Array) -> Array:
        """Return the density, in kg/m^3."""
        return moduli[0]

    def scales(self, density: float, speed: float, length: float) -> tuple[float, float]:
        """Return the scale of the inertia, and the field that stands for a metre of motion."""
        return density, 1.0

    @property
    @abstractmethod
    def entries(self) -> tuple[str, ...]:
        """The names of the stiffness entries. When isotropic, the last is the slowest wave's."""

    @abstractmethod
    def moduli(
        self, material: Material, x: Array, z: Array, factor: Stiffening | None = None
    ) -> Array:
        """Return a material's moduli at points, checked.

        ``factor`` is a function of Q that multiplies each modulus that has a Q.
        """

    def fitted(self, moduli: Array) -> Array:
        """Return an isotropic material's moduli with the entries that this equation has."""
        return voigt.as_anisotropic(moduli) if self.anisotropic else moduli

    @abstractmethod
    def tensor(self, entries: Array) -> Tensor:
        """Return c_iakb, by which the flux of component i along a follows from the gradient."""

    @abstractmethod
    def speeds(self, moduli: Array) -> tuple[Array, Array]:
        """Return the slowest and the fastest phase speed over all directions, in m/s."""

    @abstractmethod
    def compliant(self, moduli: Array) -> Array:
        """Return moduli with the stiffness replaced by its inverse. Twice restores them."""

    @abstractmethod
    def laminar(self, moduli: Array, tilt: float) -> Array:
        """Return the quantities that average linearly over fine layers.

        The layers lie ``tilt`` degrees anticlockwise of level. The quantities are those of
        Schoenberg and Muir (Geophysics 54, 1989): the inertia, the stiffness along the layers, and
        then, as far as `positive` counts, compliances across them. Isotropic moduli may come in
        their short form.
        """

    @abstractmethod
    def laminate(self, laminar: Array, tilt: Array) -> Array:
        """Return the moduli that have some `laminar` quantities, always as anisotropic ones."""

    @abstractmethod
    def load(self, source: Force | Moment) -> Array:
        """Return a source's weights: (VALUE/D_X/D_Z, component).

        Its work on a field is the sum of the field and its derivatives, times these weights.
        """

    @abstractmethod
    def strain(self) -> Array:
        """Return the weights that read each of ``strains``: (strain, VALUE/D_X/D_Z, component)."""

    @abstractmethod
    def stress(self, moduli: Array) -> Array:
        """Return the matrix from ``strains`` to their stresses at each point, in Pa."""

    @abstractmethod
    def fibre(self, tangent: Array) -> Array:
        """Return the weights w, (component, point), with which a fibre reads sum_i w_i du_i/dl."""

    def loads(self, sources: Sequence[Force | Moment], site: Site) -> Array:
        """Return the `load` of sources at a site's points, along a last axis."""
        return np.stack([self.load(source) for source in sources], axis=-1)

    def unit_moments(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """Return the moments whose loads are the derivatives with respect to named components."""
        return {name: {name: 1.0} for name in names}

    def integrates(self, source: Force | Moment) -> bool:
        """Return whether a source acts through the second time integral of its wavelet."""
        return False

    def signal(self, name: str, site: Site) -> Array | None:
        """Return the weights that read one of SIGNALS: (part, VALUE/D_X/D_Z, component, point).

        "memory" is read from the field TOTAL, and the others from the displacement. The result is
        None for a signal that this equation does not have.
        """
        if name in ("strain", "memory"):
            return self.strain()[..., None]
        if name != "displacement":
            return None
        count = len(self.components)
        weights = np.zeros((count, 3, count, 1))
        weights[:, VALUE, :, 0] = np.eye(count)
        return weights

    def recipe(self, quantity: str, site: Site) -> list[SignalTerm]:
        """Return the terms in the signals whose sum is a quantity that users ask for."""
        if quantity in RATES:
            return [SignalTerm("displacement", RATES.index(quantity))]
        if quantity != "stress":
            return [SignalTerm(quantity)]
        terms = [SignalTerm("strain", 0, self.stress(site.moduli))]
        if site.mechanisms:
            relaxation = self.stress(site.relaxed - site.moduli) / site.weight
            terms.append(SignalTerm("memory", 0, relaxation))
        return terms

    def trace_recipe(self, quantity: str, site: Site, step: float) -> list[SignalTerm]:
        """Return the `recipe` for signals as they are sampled at the end of each time ``step``."""
        return self.recipe(quantity, site)

    def relaxing_share(self, site: Site) -> Array:
        """Return the share of the inverse inertia that relaxes, per unit weight of mechanisms."""
        return (1 - site.moduli[0] / site.relaxed[0]) / site.weight
