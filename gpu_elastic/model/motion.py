"""The processing of a record: which filters it gets, what they remove, and what is left."""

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
from gpu_elastic.formats.motion_units import MotionUnit
from gpu_elastic.model import filtering

MIN_SAMPLES = 16
NYQUIST = 0.85  # the highest frequency over Nyquist's, by which the filter's gain must vanish
KEPT = 0.99  # of the acceleration's energy lies in the default band,
NEARLY_ALL = 0.9999  # or this much, if that widens the band by less than half
DRIFT = 0.1  # of the peak displacement: a record whose baseline takes more is high-passed
CYCLES = 4.0  # in the record, of the slowest motion that is then kept
AT_REST = 1e-4  # of the peaks

_SHARED_MOTIONS: WeakValueDictionary[object, "FilteredMotion"] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class FilteredMotion:
    """A ground motion after baseline correction and filtering, computed when first needed.

    The fields are those of a `Record`. Times count from the first sample.
    """

    values: Array
    interval: float
    unit: MotionUnit
    scale: float
    min_frequency: float | None
    max_frequency: float | None

    @classmethod
    def shared(cls, values: Array, *other_fields: Any) -> "FilteredMotion":
        """Return one object for all records that differ only in their delay, as along a fault."""
        key = hashlib.sha256(values.tobytes()).digest(), *other_fields
        if (motion := _SHARED_MOTIONS.get(key)) is None:
            motion = _SHARED_MOTIONS.setdefault(key, cls(values, *other_fields))
        return motion

    def __post_init__(self) -> None:
        values = self.values
        if values.size < MIN_SAMPLES:
            raise InputError(f"a record needs {MIN_SAMPLES} or more samples, not {values.size}")
        limits.enforce("the number of samples", values.size, limits.RECORD_SAMPLES)
        if self.scale == 0 or values.min() == values.max():
            raise InputError(f"every sample is {self.scale * values[0]:g}: there is no motion")
        if not all(1e-30 < size < 1e30 for size in (self.peak, self.interval)):
            raise InputError(
                f"a peak of {self.peak:g} in SI units, sampled every {self.interval:g} s, is out "
                "of range"
            )
        upper = min(self.max_frequency or math.inf, NYQUIST / 2 / self.interval)
        if upper * self.duration < 1:
            raise InputError(
                f"the record lasts {self.duration:g} s, which is less than a period of the "
                f"highest frequency, {upper:g} Hz"
            )
        if self.min_frequency and not 1 / self.duration <= self.min_frequency <= upper / 2:
            raise InputError(
                f"min_frequency = {self.min_frequency:g} must be 0, or from "
                f"{1 / self.duration:.3g} Hz, which is one cycle in the record, to {upper / 2:.3g} "
                "Hz, which is half of the highest frequency"
            )

    def at(self, t: Array, order: int) -> Array:
        """Return the ``order``-th derivative of the filtered displacement at the times ``t``."""
        times, spline = self._filtered
        return spline(np.clip(t, times[0], times[-1]), order)

    def time_series(self, order: int) -> tuple[Array, Array]:
        """Return times over the whole motion, fine enough to show its peak, and `at` for them."""
        times = self._filtered[0]
        times = np.linspace(times[0], times[-1], 4 * times.size)
        return times, self.at(times, order)

    def onset(self, share: float) -> float:
        """Return the time just before displacement or acceleration passes a share of its peak."""
        times = self._filtered[0]
        magnitudes = np.abs([self.at(times, 0), self.at(times, 2)])
        moving = (magnitudes > share * magnitudes.max(axis=1, keepdims=True)).any(axis=0)
        return float(times[max(moving.argmax() - 1, 0)])

    @property
    def duration(self) -> float:
        """The time from the first sample to the last, in seconds."""
        return self.interval * (self.values.size - 1)

    @property
    def peak(self) -> float:
        """The largest magnitude of the unfiltered samples, in SI units."""
        return float(abs(self.values).max()) * abs(self.scale) * self.unit.size

    @cached_property
    def least_delay(self) -> float:
        """The least delay, in a round number of samples, that leaves the ground at rest at 0."""
        digits = max(0, round(-math.log10(self.low_pass_frequency * self.interval)))
        rounding = self.interval * 10**digits
        count = max(0, math.ceil(-self.onset(AT_REST) / rounding))
        return float(f"{count * rounding:.12g}")

    @cached_property
    def low_pass_frequency(self) -> float:
        """The frequency at which the low-pass filter ends, in Hz."""
        frequency = self.max_frequency
        if frequency is None:
            narrow = self.frequency_under(KEPT)
            wide = self.frequency_under(NEARLY_ALL)
            frequency = (wide if wide < 1.5 * narrow else narrow) / filtering.FLAT
            frequency = float(
                f"{max(frequency, CYCLES / self.duration, 2 * self.high_pass_frequency):.2g}"
            )
        return min(frequency, NYQUIST / 2 / self.interval)

    @cached_property
    def high_pass_frequency(self) -> float:
        """The high-pass filter's corner in Hz, or 0 if there is none."""
        if self.min_frequency is not None:
            return self.min_frequency
        raw = np.cumsum(self._raw_increments)
        corrected = np.cumsum(self._corrected_increments)
        drifts = abs(raw - corrected).max() > DRIFT * abs(corrected).max()
        return CYCLES / self.duration if drifts else 0.0

    @cached_property
    def band(self) -> tuple[float, float]:
        """The frequency that halves the displacement's energy, and the cut-off, in Hz."""
        frequencies, fractions = (array[1:] for array in self._energy_fractions)  # without 0 Hz
        gain = filtering.low_pass(frequencies, self.low_pass_frequency)
        cumulative = np.cumsum(fractions * (gain / frequencies**2) ** 2)
        median = frequencies[np.searchsorted(cumulative, cumulative[-1] / 2)]
        return float(
            np.clip(median, self.low_pass_frequency / 16, self.low_pass_frequency / 2.5)
        ), self.low_pass_frequency

    @cached_property
    def drift(self) -> float:
        """The largest displacement that baseline correction and the high pass remove, in metres."""
        return float(abs(np.cumsum(self._raw_increments - self._increments)).max())

    def frequency_under(self, share: float) -> float:
        """Return the frequency below which a share of the acceleration's energy lies, in Hz."""
        frequencies, power = self._energy_fractions
        return float(frequencies[np.searchsorted(np.cumsum(power), share)])

    def energy_cut(self, highest: float) -> float:
        """Return the share of the acceleration's energy (Arias intensity) that a low pass cuts."""
        frequencies, power = self._energy_fractions
        return float(power @ (1 - filtering.low_pass(frequencies, highest) ** 2))

    def energy_cut_below(self) -> float:
        """Return the share of the acceleration's energy that the high-pass filter cuts."""
        _, before = self._energy_spectrum(self._corrected_increments)
        _, after = self._energy_spectrum(self._increments)
        return max(0.0, 1 - after.sum() / before.sum())

    @property
    def _samples(self) -> tuple[Array, float, int]:
        """The values in SI units, their interval, and the order of their time derivative."""
        return self.values * (self.scale * self.unit.size), self.interval, self.unit.order

    @property
    def _raw_increments(self) -> Array:
        return filtering.increments(*self._samples)

    @property
    def _corrected_increments(self) -> Array:
        return filtering.baseline_corrected(*self._samples)

    @cached_property
    def _increments(self) -> Array:
        """The increments of the displacement after baseline correction and any high pass."""
        if self.min_frequency == 0:
            return self._raw_increments
        if self.high_pass_frequency:
            return filtering.high_passed(
                self._corrected_increments, self.interval, self.high_pass_frequency
            )
        return self._corrected_increments

    @cached_property
    def _energy_fractions(self) -> tuple[Array, Array]:
        """Frequencies, and each one's share of the acceleration's energy."""
        frequencies, power = self._energy_spectrum(self._increments)
        return frequencies, power / power.sum()

    def _energy_spectrum(self, steps: Array) -> tuple[Array, Array]:
        """Return frequencies, and the acceleration's energy at each, up to a constant factor."""
        size = 2 * steps.size
        frequencies, velocity = filtering.spectrum(steps, self.interval, self.unit.order, size)
        return frequencies, abs(frequencies * velocity) ** 2

    @cached_property
    def _filtered(self) -> tuple[Array, Any]:
        """The times of the filtered displacement's samples, and a quintic spline through them."""
        from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

        times, values = filtering.displacement(
            self._increments, self.interval, self.unit.order, self.low_pass_frequency
        )
        return times, make_interp_spline(times, values, 5)
