"""The misfit that a block's grid gives a guided wave, through the error in its speed.

To first order, a mode's speed errs by the grid's local error, weighted by the mode's energy. A
relative error e shifts the phase by e w T in a travel time T. Over a spectrum of power P,

    misfit^2 = sum_w P(w) min((e w T)^2, 2)

where 2 is the misfit squared of a wave whose phase is random. `python -m bench.accuracy guided`
tests the model.
"""

import math

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators import wide
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing.exposure import Exposure
from gpu_elastic.planning.sizing.modes import Modes, wavenumber_exponent

PROBE = 0.85  # of the highest frequency: where the modes are found, since most error arises there
# For the narrow operators, by order: the factor of (k h)^order in the second derivative's error in
# speed, and a fit to what the mixed derivatives add.
NARROW_ERRORS = {4: (1 / 180, 0.004), 6: (1 / 1120, 0.0009)}
CLOSURE_ERROR = 5e-5  # the factor of (q h)^5 at a closed end, fitted to Rayleigh and Love waves

# The relative errors in speed that the wide operator's derivative D and remainder F make, by k h.
_KH = np.linspace(1e-3, np.pi, 400)
_DERIVATIVE_ERROR = np.sin(np.outer(_KH, np.arange(-5, 6))) @ wide.CENTRED_DERIVATIVE / _KH - 1
_REMAINDER_ERROR = (np.cos(np.outer(_KH, np.arange(-4, 5))) @ wide.CENTRED_REMAINDER / _KH) ** 2 / 2
# For one Gauss-Lobatto element of degree p and thickness d, the factor of (q d)^(2 p) in the error.
_LOBATTO_ERROR = np.array(
    [1 / math.perm(2 * p, p) ** 2 / (2 * p + 1) / max(p, 1) for p in range(15)]
)


class PhaseErrorModel:
    """A prediction of the misfit that trial grids of one block give each guided mode.

    Args:
        modes: The modes of a column, found at `PROBE` times the highest frequency.
        segment: The number of the block's segment in that column.
        exposure: The case's spectrum and duration.
        path: The furthest that a mode travels, in metres.
        operators: The family of difference operators.

    Attributes:
        energy, kinetic, flux, edge, slow, fast: Those of `Modes` in this block, (mode, 1).
        speed: The phase speed in m/s, (mode, frequency).
        k: The wavenumber along the guide in rad/m, (mode, frequency).
        q: The rate at which the mode decays or oscillates across the block, likewise.
        phase: w T in radians, (mode, frequency).
        weight: Each mode's amplitude in the traces, from 0 to 1.
    """

    def __init__(
        self, modes: Modes, segment: int, exposure: Exposure, path: float, operators: Operators
    ) -> None:
        self.operators = operators
        self.power = exposure.power
        in_block = (values[:, segment, None] for values in modes[1:])
        self.energy, self.kinetic, self.flux, self.edge, self.slow, self.fast = in_block

        probe_frequency = PROBE * exposure.highest
        probe_speed = modes.speed[:, None]
        group_speed = modes.group_speed[:, None]
        exponent = wavenumber_exponent(group_speed / probe_speed)
        omega = 2 * np.pi * exposure.frequencies
        self.speed = probe_speed * (exposure.frequencies / probe_frequency) ** (1 - exponent)
        self.k = omega / self.speed
        q_over_k_squared = (abs(1 - (self.speed / bulk) ** 2) for bulk in (self.slow, self.fast))
        self.q = self.k * np.sqrt(np.maximum(*q_over_k_squared) + 1e-6)
        self.phase = omega * np.minimum(path / group_speed, exposure.duration)
        # A mode that only reaches in from a thick layer is one of many that share the traces.
        confinement = modes.edge.max(axis=1, keepdims=True) * probe_speed / probe_frequency
        self.weight = np.sqrt(np.clip(confinement / 2, np.maximum(self.energy, 0.05), 1.0))[:, 0]

    def along(self, spacings: Array) -> Array:
        """Return the misfits, (grid, mode), of spacings in metres along the direction of travel."""
        order = self.operators.order
        kh = np.minimum(self.k * spacings[:, None, None], np.pi)
        if order in NARROW_ERRORS:
            second, mixed = NARROW_ERRORS[order]
            locking = mixed * self.kinetic * (self.fast**2 - self.slow**2) / self.speed**2
            return self._misfit((second * self.flux + locking) * kh**order)
        derivative_error = np.interp(kh, _KH, _DERIVATIVE_ERROR)
        remainder_error = np.interp(kh, _KH, _REMAINDER_ERROR)
        stiffening = self.kinetic * (self.slow / self.speed) ** 2
        return self._misfit(self.flux * derivative_error + stiffening * remainder_error)

    def across(self, thickness: float, rows: Array, closed: Closed) -> Array:
        """Return the misfits, (grid, mode), of numbers of rows over a thickness in metres.

        They are zero for the narrow operators, whose whole error `along` includes.
        """
        if self.operators.order in NARROW_ERRORS:
            return np.zeros((rows.size, len(self.k)))
        cells = rows[:, None, None] - 1
        qd = self.q * thickness
        energy_in_closures = np.minimum(self.edge / self.q, self.energy)
        error = CLOSURE_ERROR * energy_in_closures * (qd / cells) ** 5
        is_lobatto = cells < self.operators.min_points - 1
        if all(closed) and is_lobatto.any():
            p = np.minimum(cells, self.operators.min_points)
            bending = np.maximum(self.fast / self.speed, 1.0) ** 2
            lobatto = self.energy * _LOBATTO_ERROR[p] * np.minimum(qd, 1e3) ** (2 * p) * bending
            error = np.where(is_lobatto, lobatto, error)
        return self._misfit(np.minimum(error, self.energy))

    def _misfit(self, speed_error: Array) -> Array:
        """Return the misfits that relative errors in speed, (grid, mode, frequency), cause."""
        return self.weight * np.sqrt(np.minimum((speed_error * self.phase) ** 2, 2.0) @ self.power)
