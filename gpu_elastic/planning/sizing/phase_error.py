"""The misfit that a block's grid gives a guided wave, through the error in its speed.

To first order, a mode's frequency errs by the grid's local error, weighted by the mode's energy.
That error times the travel time is a phase. `python -m bench.accuracy guided` tests the model.
"""

import math

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators import wide
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing.exposure import Exposure
from gpu_elastic.planning.sizing.modes import Modes, growth

PROBE = 0.85  # of the highest frequency: where the modes are found, since most error arises there
# By order, the second derivative's error in speed, and a fit to what the mixed ones add.
NARROW = {4: (1 / 180, 0.004), 6: (1 / 1120, 0.0009)}
CLOSURE = 5e-5  # fitted to Rayleigh and Love waves


class Dispersion:
    """Misfits are (candidate grid, mode). Inside, arrays are (mode, frequency)."""

    def __init__(
        self, modes: Modes, part: int, exposure: Exposure, path: float, operators: Operators
    ) -> None:
        self.operators, self.power = operators, exposure.power
        own = (array[:, part, None] for array in modes[1:])
        self.share, self.inertia, self.flux, self.edge, self.slow, self.fast = own
        speed, group = modes.speed[:, None], modes.group[:, None]
        omega = 2 * np.pi * exposure.frequencies
        shift = exposure.frequencies / (PROBE * exposure.highest)
        self.speed = speed * shift ** (1 - growth(group / speed))
        self.k = omega / self.speed
        self.phase = omega * np.minimum(path / group, exposure.seconds)
        # A mode that only reaches in from a thick layer is one of many that share the traces.
        compact = modes.edge.max(1, keepdims=True) * speed / (PROBE * exposure.highest)
        self.weight = np.sqrt(np.clip(compact / 2, np.maximum(self.share, 0.05), 1.0))[:, 0]
        # How fast the mode decays, or oscillates, across the block.
        rates = (abs(1 - (self.speed / bulk) ** 2) for bulk in (self.slow, self.fast))
        self.q = self.k * np.sqrt(np.maximum(*rates) + 1e-6)

    def along(self, spacings: Array) -> Array:
        """For spacings in metres along the wave's way."""
        kh = np.minimum(self.k * spacings[:, None, None], np.pi)
        if self.operators.order in NARROW:
            plain, mixed = NARROW[self.operators.order]
            locking = mixed * self.inertia * (self.fast**2 - self.slow**2) / self.speed**2
            return self._misfit((plain * self.flux + locking) * kh**self.operators.order)
        slope, remainder = (np.interp(kh, _ANGLES, symbol) for symbol in _SYMBOLS)
        stiffening = self.inertia * (self.slow / self.speed) ** 2
        return self._misfit(self.flux * slope + stiffening * remainder)

    def across(self, thickness: float, rows: Array, closed: Closed) -> Array:
        """For numbers of rows over a thickness in metres. Of narrow operators, `along` has it."""
        if self.operators.order in NARROW:
            return np.zeros((rows.size, len(self.k)))
        p, depth = rows[:, None, None] - 1, self.q * thickness
        near = np.minimum(self.edge / self.q, self.share)  # the share that the closures carry
        error = CLOSURE * near * (depth / p) ** 5
        lobatto = all(closed) & (p < self.operators.min_points - 1)
        if lobatto.any():
            p = np.minimum(p, self.operators.min_points)
            bending = np.maximum(self.fast / self.speed, 1.0) ** 2
            thin = self.share * _LOBATTO[p] * np.minimum(depth, 1e3) ** (2 * p) * bending
            error = np.where(lobatto, thin, error)
        return self._misfit(np.minimum(error, self.share))

    def _misfit(self, error: Array) -> Array:
        return self.weight * np.sqrt(np.minimum((error * self.phase) ** 2, 2.0) @ self.power)


_ANGLES = np.linspace(1e-3, np.pi, 400)
_SYMBOLS = (  # the relative errors in speed that D and F make
    np.sin(np.outer(_ANGLES, np.arange(-5, 6))) @ wide.CENTRED_DERIVATIVE / _ANGLES - 1,
    (np.cos(np.outer(_ANGLES, np.arange(-4, 5))) @ wide.CENTRED_REMAINDER / _ANGLES) ** 2 / 2,
)
# The leading term of that error for one element of degree p, over its length in radians to the 2 p.
_LOBATTO = np.array([1 / math.perm(2 * p, p) ** 2 / (2 * p + 1) / max(p, 1) for p in range(15)])
