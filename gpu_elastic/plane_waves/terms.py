"""What the time step does to a field of one frequency, as a sum of matrices times numbers.

    L(w) = K - w^2 M + (1 - exp(-i w dt)) C / dt^2 - B(w) K_Q

A floor's entries count with K in the fluid's rows and with M in the solid's. A lossy fluid has
M / (1 - share B) in place of M, as a power series.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.attenuation import Mechanisms

SERIES_TOLERANCE, MOST_POWERS = 1e-6, 24


class OperatorTerm(NamedTuple):
    """A matrix's ``name``. Its number has the ``power`` of B(w) for some ``mechanisms``."""

    name: str
    mechanisms: Mechanisms | None = None
    power: int = 0

    def factor(self, omega: Array, step: float, time: float) -> Array:
        """For a time ``step``, in a system whose unit of ``time`` is so many seconds."""
        w = omega * step
        if self.name == "damping":
            # The corrector gives every load its f'' / 12, which the damping does not get.
            turn = 2 * np.arcsin(w * np.sqrt(1 - w * w / 12) / 2)
            return -np.expm1(-1j * turn) * (1 + w * w / 12) * (time / step) ** 2
        own = -((omega * time) ** 2) if self.name == "mass" else np.ones(omega.size, complex)
        return own * self.mechanisms.response(w) ** self.power if self.mechanisms else own


STIFFNESS, MASS, DAMPING = OperatorTerm("stiffness"), OperatorTerm("mass"), OperatorTerm("damping")


def masses(mass: Array, mechanisms: Mechanisms | None, share: Array) -> dict[OperatorTerm, Array]:
    """The diagonals of the inertia, at nodes of which a ``share`` relaxes."""
    result = {MASS: mass}
    if mechanisms and share.any():
        ratio = min(float(share.max()) * sum(mechanisms.weights), 0.99)
        count = min(math.ceil(math.log(SERIES_TOLERANCE, ratio)), MOST_POWERS)
        result |= {
            OperatorTerm("mass", mechanisms, n): mass * share**n for n in range(1, count + 1)
        }
    return result
