"""The medium at some points, for what sources and receivers mean there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.physics.attenuation import Mechanisms


class SignalTerm(NamedTuple):
    """Part of a quantity: ``matrix``, (point, out, in), times a time derivative of a signal."""

    signal: str
    derivative: int = 0
    matrix: Array | None = None  # None is the identity


@dataclass(frozen=True, eq=False)
class Site:
    """``read(x, z, factor)`` gives moduli. ``cell`` is a spacing in metres, ``step`` in seconds."""

    read: Callable[[Array, Array, Stiffening | None], Array]
    x: Array
    z: Array
    cell: float
    step: float
    mechanisms: Mechanisms | None

    @cached_property
    def moduli(self) -> Array:
        """Unrelaxed."""
        return self.read(self.x, self.z, self.mechanisms.unrelaxed if self.mechanisms else None)

    @cached_property
    def relaxed(self) -> Array:
        return self.read(self.x, self.z, self.mechanisms.relaxed if self.mechanisms else None)

    @property
    def weight(self) -> float:
        """The sum of the mechanisms' weights, by which M_Q makes up all that relaxes."""
        return sum(self.mechanisms.weights) if self.mechanisms else 1.0

    def slopes(self) -> Array:
        """The moduli's derivatives along x and along z."""
        nudges = 1e-3 * self.cell * np.eye(2)
        ahead, behind = (
            np.stack([self.read(self.x + dx, self.z + dz, None) for dx, dz in sign * nudges])
            for sign in (1, -1)
        )
        return (ahead - behind) / (2e-3 * self.cell)
