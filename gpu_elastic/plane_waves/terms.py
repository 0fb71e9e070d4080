"""The operator of the time step at one frequency, as a sum of matrices times scalar factors.

    L(w) = K - w^2 M + (1 - exp(-i w dt)) C / dt^2 - B(w) K_Q

C is the absorbing layers' damping, K_Q the stiffness that relaxes, and B(w) the response of the
relaxation mechanisms. A coupling's entries count with K or with M. A lossy fluid has
M / (1 - share B) in place of M, which is expanded as a power series in B.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.attenuation import Mechanisms

SERIES_TOLERANCE = 1e-6  # the size of the last term of a lossy fluid's series
MOST_POWERS = 24


class OperatorTerm(NamedTuple):
    """One term of L(w). It labels a real matrix, and gives the factor that multiplies it.

    Attributes:
        matrix: "stiffness", "mass" or "damping".
        mechanisms, power: the factor includes this power of the mechanisms' B(w), if there are any.
    """

    matrix: str
    mechanisms: Mechanisms | None = None
    power: int = 0

    def factor(self, omega: Array, step: float, time_unit: float) -> Array:
        """Return the factor at frequencies in radians a second, in the system's units.

        The time ``step`` and the system's ``time_unit`` are in seconds.
        """
        w = omega * step
        if self.matrix == "damping":
            phase = 2 * np.arcsin(w * np.sqrt(1 - w * w / 12) / 2)  # that the scheme turns a step
            # The corrector gives every load its f'' / 12, which the damping does not get.
            return -np.expm1(-1j * phase) * (1 + w * w / 12) * (time_unit / step) ** 2
        if self.matrix == "mass":
            factor = -((omega * time_unit) ** 2)
        else:
            factor = np.ones(omega.size, complex)
        if self.mechanisms:
            return factor * self.mechanisms.response(w) ** self.power
        return factor


STIFFNESS = OperatorTerm("stiffness")
MASS = OperatorTerm("mass")
DAMPING = OperatorTerm("damping")


def mass_terms(
    mass: Array, mechanisms: Mechanisms | None, share: Array
) -> dict[OperatorTerm, Array]:
    """Return the diagonal of each term of M / (1 - share B) = M sum_n share^n B^n."""
    diagonals = {MASS: mass}
    if mechanisms and share.any():
        ratio = min(float(share.max()) * sum(mechanisms.weights), 0.99)
        count = min(math.ceil(math.log(SERIES_TOLERANCE, ratio)), MOST_POWERS)
        for power in range(1, count + 1):
            diagonals[OperatorTerm("mass", mechanisms, power)] = mass * share**power
    return diagonals
