"""What a record's samples become: which filters they get, what those cut, and what is left."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.motion_units import Unit
from gpu_elastic.model import filtering

FEWEST = 16  # samples
NYQUIST = 0.85  # of it, the highest frequency: the filter must have closed by then
KEPT, NEARLY_ALL = 0.99, 0.9999  # of the acceleration's energy, under the default band
DRIFT = 0.1  # of the peak displacement: a record whose baseline takes more is high-passed
CYCLES = 4.0  # in the record, of the slowest motion that is then kept
AT_REST = 1e-4  # of the peaks

_ALIVE: WeakValueDictionary[object, "Motion"] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class Motion:
    """The fields are a `Record`'s. Times count from the first sample."""

    values: Array
    interval: float
    unit: Unit
    scale: float
    min_frequency: float | None
    max_frequency: float | None

    @classmethod
    def shared(cls, values: Array, *rest: Any) -> "Motion":
        """One for all records that differ only in their delay, as those of a fault do."""
        key = hashlib.sha256(values.tobytes()).digest(), *rest
        return _ALIVE.get(key) or _ALIVE.setdefault(key, cls(values, *rest))

    def __post_init__(self) -> None:
        values = self.values
        if values.size < FEWEST:
            raise InputError(f"a record needs {FEWEST} or more samples, not {values.size}")
        limits.enforce("the number of samples", values.size, limits.RECORD_SAMPLES)
        if self.scale == 0 or values.min() == values.max():
            raise InputError(f"every sample is {self.scale * values[0]:g}: there is no motion")
        if not all(1e-30 < size < 1e30 for size in (self.peak, self.interval)):
            raise InputError(
                f"a peak of {self.peak:g} in SI units, sampled every {self.interval:g} s, is out "
                "of range"
            )
        top = min(self.max_frequency or math.inf, NYQUIST / 2 / self.interval)
        if top * self.duration < 1:
            raise InputError(
                f"the record lasts {self.duration:g} s, which is less than a period of the "
                f"highest frequency, {top:g} Hz"
            )
        if self.min_frequency and not 1 / self.duration <= self.min_frequency <= top / 2:
            raise InputError(
                f"min_frequency = {self.min_frequency:g} must be 0, or from "
                f"{1 / self.duration:.3g} Hz, which is one cycle in the record, to {top / 2:.3g} "
                "Hz, which is half of the highest frequency"
            )

    def at(self, t: Array, order: int) -> Array:
        """The filtered displacement's ``order``-th derivative."""
        times, spline = self._filtered
        return spline(np.clip(t, times[0], times[-1]), order)

    def whole(self, order: int) -> tuple[Array, Array]:
        """Times over the whole motion, fine enough to show its peak, and `at` them."""
        times = self._filtered[0]
        times = np.linspace(times[0], times[-1], 4 * times.size)
        return times, self.at(times, order)

    def onset(self, share: float) -> float:
        """Just before the displacement or acceleration first passes so much of its peak."""
        times = self._filtered[0]
        sizes = np.abs([self.at(times, order) for order in (0, 2)])
        stirred = (sizes > share * sizes.max(axis=1, keepdims=True)).any(axis=0)
        return float(times[max(stirred.argmax() - 1, 0)])

    @property
    def duration(self) -> float:
        return self.interval * (self.values.size - 1)

    @property
    def peak(self) -> float:
        """Of the samples, in SI units."""
        return float(abs(self.values).max()) * abs(self.scale) * self.unit.size

    @cached_property
    def least_delay(self) -> float:
        """For which the motion is at rest at t = 0. It is a round number of samples."""
        unit = self.interval * 10 ** max(0, round(-math.log10(self.highest * self.interval)))
        return float(f"{max(0, math.ceil(-self.onset(AT_REST) / unit)) * unit:.12g}")

    @cached_property
    def highest(self) -> float:
        """Where the low-pass filter ends, in Hz."""
        wanted = self.max_frequency
        if wanted is None:
            most, whole = (self.frequency_under(share) for share in (KEPT, NEARLY_ALL))
            wanted = (whole if whole < 1.5 * most else most) / filtering.FLAT
            wanted = float(f"{max(wanted, CYCLES / self.duration, 2 * self.lowest):.2g}")
        return min(wanted, NYQUIST / 2 / self.interval)

    @cached_property
    def lowest(self) -> float:
        """The high-pass filter's corner in Hz, or 0 if there is none."""
        if self.min_frequency is not None:
            return self.min_frequency
        given, closed = np.cumsum(self._given), np.cumsum(filtering.closed(*self._samples))
        return CYCLES / self.duration * bool(abs(given - closed).max() > DRIFT * abs(closed).max())

    @cached_property
    def band(self) -> tuple[float, float]:
        """As a wavelet's. The dominant frequency halves the energy of the displacement."""
        frequencies, power = (part[1:] for part in self._power)
        gain = filtering.low_pass(frequencies, self.highest)
        total = np.cumsum(power * (gain / frequencies**2) ** 2)
        middle = frequencies[np.searchsorted(total, total[-1] / 2)]
        return float(np.clip(middle, self.highest / 16, self.highest / 2.5)), self.highest

    @cached_property
    def drift(self) -> float:
        """The most displacement that the baseline and the high-pass filter take, in metres."""
        return float(abs(np.cumsum(self._given - self._steps)).max())

    def frequency_under(self, share: float) -> float:
        """Below which so much of the acceleration's energy lies."""
        frequencies, power = self._power
        return float(frequencies[np.searchsorted(np.cumsum(power), share)])

    def energy_cut(self, highest: float) -> float:
        """The share of the acceleration's energy, or Arias intensity, that a low pass takes."""
        frequencies, power = self._power
        return float(power @ (1 - filtering.low_pass(frequencies, highest) ** 2))

    def energy_cut_below(self) -> float:
        """The same for the high-pass filter."""
        closed = filtering.closed(*self._samples)
        return max(0.0, 1 - self._energy(self._steps)[1].sum() / self._energy(closed)[1].sum())

    @property
    def _samples(self) -> tuple[Array, float, int]:
        return self.values * (self.scale * self.unit.size), self.interval, self.unit.order

    @property
    def _given(self) -> Array:
        return filtering.increments(*self._samples)

    @cached_property
    def _steps(self) -> Array:
        if self.min_frequency == 0:
            return self._given
        steps = filtering.closed(*self._samples)
        return filtering.high_passed(steps, self.interval, self.lowest) if self.lowest else steps

    @cached_property
    def _power(self) -> tuple[Array, Array]:
        """Frequencies, and each one's share of the acceleration's energy."""
        frequencies, power = self._energy(self._steps)
        return frequencies, power / power.sum()

    def _energy(self, steps: Array) -> tuple[Array, Array]:
        size = 2 * steps.size
        frequencies, velocity = filtering.spectrum(steps, self.interval, self.unit.order, size)
        return frequencies, abs(frequencies * velocity) ** 2

    @cached_property
    def _filtered(self) -> tuple[Array, Any]:
        """Times, and the displacement's spline."""
        from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

        times, values = filtering.displacement(
            self._steps, self.interval, self.unit.order, self.highest
        )
        return times, make_interp_spline(times, values, 5)
