"""A recorded ground motion as a wavelet."""

import math
import os
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import checks, filtering, motion_units
from gpu_elastic.model.wavelets import Wavelet

FEWEST = 16  # samples
NYQUIST = 0.85  # of it, the highest frequency: the filter must have closed by then
KEPT, NEARLY_ALL = 0.99, 0.9999  # of the acceleration's energy, under the default band
DRIFT = 0.1  # of the peak displacement: a record whose baseline takes more is high-passed
CYCLES = 4.0  # in the record, of the slowest motion that is then kept
AT_REST = 1e-4  # of the peaks


@dataclass(frozen=True, eq=False)
class Record(Wavelet):
    """A ground motion, sampled every ``interval`` seconds. g(t) is its displacement in metres.

    Attributes:
        units: of the ``values``, such as "g", "gal", "cm/s" or "mm". They say whether those are
            an acceleration, a velocity or a displacement.
        scale: multiplies the values.
        delay: the time of the first sample. The default is 0, or as much as the filtered motion
            needs to start from rest: see `start`.
        max_frequency: in Hz, where the low-pass filter ends. A grid that carries less lowers it.
            The default keeps 99% of the acceleration's energy.
        min_frequency: in Hz, the corner of a high-pass filter. By default only a record that
            drifts gets one. 0 keeps a permanent displacement.
    """

    values: Array
    interval: float
    units: str
    _: KW_ONLY
    scale: float = 1.0
    delay: float | None = None
    max_frequency: float | None = None
    min_frequency: float | None = None
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        values = checks.array("values", self.values, 1)
        if values.size < FEWEST:
            raise InputError(f"a record needs {FEWEST} or more samples, not {values.size}")
        checks.assign(
            self,
            values=values,
            interval=checks.positive("interval", self.interval),
            units=motion_units.named("units", self.units).name,
            scale=checks.number("scale", self.scale),
            name=checks.text("name", self.name),
        )
        optional = {"delay": checks.number, "min_frequency": checks.number}
        for key, check in (optional | {"max_frequency": checks.positive}).items():
            if getattr(self, key) is not None:
                checks.assign(self, **{key: check(key, getattr(self, key))})
        if self.scale == 0 or values.min() == values.max():
            raise InputError(f"every sample is {self.scale * values[0]:g}: there is no motion")
        with np.errstate(all="ignore"):
            sizes = np.array([self.peak, self.interval])
        if not ((sizes > 1e-30) & (sizes < 1e30)).all():
            raise InputError(
                f"a peak of {self.peak:g} in SI units, sampled every {self.interval:g} s, is out "
                "of range"
            )
        self._check_band()

    @classmethod
    def read(cls, path: str | os.PathLike[str], **keys: Any) -> "Record":
        """From a PEER, SAC, miniSEED or text file. ``keys`` are those of a case file."""
        from gpu_elastic.readers.motions import read_path  # which imports this module

        return read_path(path, keys)

    def __call__(self, t: Array) -> Array:
        return self.derivative(t, 0)

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The filtered velocity in m/s, or for ``order`` 2 the acceleration in m/s^2."""
        return self._at(np.asarray(t, float) - self.start, order)

    def band(self) -> tuple[float, float]:
        return self._band

    def within(self, frequency: float) -> "Record":
        """The record for a grid that carries up to so many Hz. It is the same one each time."""
        if self.max_frequency and self.max_frequency <= frequency:
            return self
        known = vars(self).setdefault("_within", {})
        if frequency not in known:
            known[frequency] = replace(self, max_frequency=frequency)
        return known[frequency]

    @property
    def unit(self) -> motion_units.Unit:
        return motion_units.named("units", self.units)

    @property
    def duration(self) -> float:
        return self.interval * (self.values.size - 1)

    @property
    def peak(self) -> float:
        """Of the samples, in SI units."""
        return float(abs(self.values).max()) * abs(self.scale) * self.unit.size

    @cached_property
    def start(self) -> float:
        """The time of the first sample."""
        return self.least_delay if self.delay is None else self.delay

    @cached_property
    def least_delay(self) -> float:
        """For which the motion is at rest at t = 0. It is a round number of samples."""
        times = self._filtered[0]
        sizes = np.abs([self._at(times, order) for order in (0, 2)])
        stirs = times[(sizes > AT_REST * sizes.max(axis=1, keepdims=True)).any(axis=0).argmax() - 1]
        unit = self.interval * 10 ** max(0, round(-math.log10(self.highest * self.interval)))
        return float(f"{max(0, math.ceil(-stirs / unit)) * unit:.12g}")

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
        return CYCLES / self.duration * (abs(given - closed).max() > DRIFT * abs(closed).max())

    @cached_property
    def drift(self) -> float:
        """The most displacement that the baseline and the high-pass filter take, in metres."""
        return float(abs(np.cumsum(self._given - self._steps)).max())

    @property
    def energy_lost_below(self) -> float:
        """The share of the acceleration's energy that the high-pass filter takes."""
        closed = filtering.closed(*self._samples)
        return max(0.0, 1 - self._energy(self._steps)[1].sum() / self._energy(closed)[1].sum())

    def frequency_under(self, share: float) -> float:
        """Below which so much of the acceleration's energy lies."""
        frequencies, power = self._power
        return float(frequencies[np.searchsorted(np.cumsum(power), share)])

    def energy_cut(self, highest: float) -> float:
        """The share of the acceleration's energy, or Arias intensity, that a low pass takes."""
        frequencies, power = self._power
        return float(power @ (1 - filtering.low_pass(frequencies, highest) ** 2))

    def motion(self, order: int) -> tuple[Array, Array]:
        """Times, and a `derivative` over the whole record, fine enough to show its peak."""
        times = self._filtered[0]
        times = np.linspace(times[0], times[-1], 4 * times.size)
        return times + self.start, self._at(times, order)

    def _check_band(self) -> None:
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
        limits.enforce("the number of samples", self.values.size, limits.RECORD_SAMPLES)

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
    def _band(self) -> tuple[float, float]:
        """The dominant frequency halves the energy of the velocity."""
        frequencies, power = (part[1:] for part in self._power)
        total = np.cumsum(
            power * (filtering.low_pass(frequencies, self.highest) / frequencies) ** 2
        )
        middle = frequencies[np.searchsorted(total, total[-1] / 2)]
        return float(np.clip(middle, self.highest / 16, self.highest / 2.5)), self.highest

    @cached_property
    def _filtered(self) -> tuple[Array, Any]:
        """Times from the first sample, and the displacement's spline."""
        from scipy.interpolate import make_interp_spline  # slow to import, and often not needed

        times, values = filtering.displacement(
            self._steps, self.interval, self.unit.order, self.highest
        )
        return times, make_interp_spline(times, values, 5)

    def _at(self, t: Array, order: int) -> Array:
        times, spline = self._filtered
        return spline(np.clip(t, times[0], times[-1]), order)
