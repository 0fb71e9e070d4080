"""The medium at some points, which decides how sources and receivers act there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.physics.attenuation import Mechanisms


class SignalTerm(NamedTuple):
    """One term of a recorded quantity: a matrix times a time derivative of a sampled signal.

    Attributes:
        signal: The signal's name, one of `equation.SIGNALS`.
        derivative: The order of the time derivative.
        matrix: (point, quantity's component, signal's component), or None for the identity.
    """

    signal: str
    derivative: int = 0
    matrix: Array | None = None


@dataclass(frozen=True, eq=False)
class Site:
    """The medium at the points where some sources or receivers lie in one block.

    Attributes:
        read: ``read(x, z, factor)`` returns the moduli, with the stiffness scaled by a function
            of Q unless that is None.
        x, z: The points, in metres.
        cell: The block's spacing, in metres.
        step: The time step, in seconds.
        mechanisms: The block's relaxation mechanisms, if it attenuates.
    """

    read: Callable[[Array, Array, Stiffening | None], Array]
    x: Array
    z: Array
    cell: float
    step: float
    mechanisms: Mechanisms | None

    @cached_property
    def moduli(self) -> Array:
        """The unrelaxed moduli, (entry, point)."""
        return self.read(self.x, self.z, self.mechanisms.unrelaxed if self.mechanisms else None)

    @cached_property
    def relaxed(self) -> Array:
        """The moduli at zero frequency, (entry, point)."""
        return self.read(self.x, self.z, self.mechanisms.relaxed if self.mechanisms else None)

    @property
    def weight(self) -> float:
        """The sum of the mechanisms' weights: the modulus that relaxes, over M_Q."""
        return sum(self.mechanisms.weights) if self.mechanisms else 1.0

    def moduli_gradient(self) -> Array:
        """Return the moduli's gradient by central differences: (x or z, entry, point)."""
        h = 1e-3 * self.cell
        ahead, behind = (
            np.stack([self.read(self.x + d, self.z, None), self.read(self.x, self.z + d, None)])
            for d in (h, -h)
        )
        return (ahead - behind) / (2 * h)
