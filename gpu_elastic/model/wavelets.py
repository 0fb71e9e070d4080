"""Source time functions g(t). They have no unit, and peak at about 1."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import KW_ONLY, InitVar, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.varying import Automatic, stated

# A band ends where the spectrum falls to this part of its peak, as a Ricker's does at 2.5 f.
BAND_EDGE = 0.033


class Wavelet(ABC):
    """A time function that knows its band, so that grids can be chosen for it."""

    @abstractmethod
    def __call__(self, t: Array) -> Array: ...

    @abstractmethod
    def band(self) -> tuple[float, float]:
        """The dominant and the highest frequency in Hz. They size the absorbing layers and grid."""


@dataclass(frozen=True)
class _Pulse(Wavelet):
    """A function of tau = pi frequency (t - delay). The default delay is 1.5 / frequency."""

    frequency: float
    delay: float | None = None
    _: KW_ONLY
    _automatic: InitVar[Automatic | None] = None
    _band: ClassVar[tuple[float, float]]

    def __post_init__(self, _automatic: Automatic | None) -> None:
        checks.assign(self, frequency=checks.positive("frequency", self.frequency))
        if stated(self.delay, _automatic):
            checks.assign(self, delay=checks.number("delay", self.delay))
        else:
            delay = Automatic(checks.number("delay", 1.5 / self.frequency))
            checks.assign(self, delay=delay, _automatic=delay)

    def band(self) -> tuple[float, float]:
        return self._band[0] * self.frequency, self._band[1] * self.frequency

    def _tau(self, t: Array) -> Array:
        return np.clip(np.pi * self.frequency * (np.asarray(t) - self.delay), -25.0, 25.0)


class Ricker(_Pulse):
    """g = (1 - 2 tau^2) exp(-tau^2), with tau = pi frequency (t - delay)."""

    _band = (1.0, 2.5)

    def __call__(self, t: Array) -> Array:
        a = self._tau(t) ** 2
        return (1 - 2 * a) * np.exp(-a)


class Gaussian(_Pulse):
    """g = exp(-tau^2), with tau = pi frequency (t - delay)."""

    _band = (0.25, 2.0)

    def __call__(self, t: Array) -> Array:
        return np.exp(-(self._tau(t) ** 2))


class GaussianDerivative(_Pulse):
    """g = -sqrt(2 e) tau exp(-tau^2), with tau = pi frequency (t - delay): first up, then down."""

    _band = (0.5, 2.25)

    def __call__(self, t: Array) -> Array:
        tau = self._tau(t)
        return -math.sqrt(2 * math.e) * tau * np.exp(-(tau**2))


class GaussianIntegral(_Pulse):
    """g = (1 + erf(tau)) / 2, with tau = pi frequency (t - delay): a smooth step from 0 to 1."""

    _band = (0.25, 2.0)

    def __call__(self, t: Array) -> Array:
        from scipy.special import erfc  # slow to import, and often not needed

        return erfc(-self._tau(t)) / 2


@dataclass(frozen=True)
class ToneBurst(Wavelet):
    """``cycles`` periods of a sine under a Hann window, starting at ``delay``.

    g = sin(2 pi p) sin(pi p / cycles)^2 for p = frequency (t - delay) from 0 to cycles.
    """

    frequency: float
    cycles: float = 5.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        checks.assign(
            self,
            frequency=checks.positive("frequency", self.frequency),
            cycles=checks.positive("cycles", self.cycles),
            delay=checks.number("delay", self.delay),
        )

    def __call__(self, t: Array) -> Array:
        p = np.clip(self.frequency * (np.asarray(t) - self.delay), 0.0, self.cycles)
        return np.sin(2 * np.pi * p) * np.sin(np.pi * p / self.cycles) ** 2

    def band(self) -> tuple[float, float]:
        # Most of a burst's energy is near its top frequency, so leave more room than for a pulse.
        return self.frequency, self.frequency * (1.25 + 2 / self.cycles)


@dataclass(frozen=True, eq=False)
class Sampled(Wavelet):
    """A cubic spline through ``values`` at ``times`` (s). It keeps its end values outside them."""

    times: Array
    values: Array
    name: str = ""

    def __post_init__(self) -> None:
        times = checks.array("times", self.times, 1)
        values = checks.array("values", self.values, 1)
        if times.size != values.size or times.size < 4:
            raise InputError(
                f"a sampled wavelet needs 4 or more times and as many values, "
                f"not {times.size} and {values.size}"
            )
        (turns,) = np.nonzero(np.diff(times) <= 0)
        if turns.size:
            raise InputError(f"times must increase, but do not at t = {times[turns[0] + 1]:g}")
        if np.ptp(values) == 0:
            raise InputError(f"values are all {values[0]:g}: the wavelet sends out no wave")
        checks.assign(self, times=times, values=values, name=checks.text("name", self.name))

    def __call__(self, t: Array) -> Array:
        return self._spline(np.clip(t, self.times[0], self.times[-1]))

    def band(self) -> tuple[float, float]:
        return self._band

    @cached_property
    def _shape(self) -> bytes:
        """A digest that it shares with delayed copies of itself, whose times are rounded anew."""
        length = self.times[-1] - self.times[0]
        shares = np.round((self.times - self.times[0]) / length * math.pi, 10)
        parts = np.array(float(f"{length * math.pi:.10g}")), shares, self.values
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).digest()

    @cached_property
    def _spline(self) -> Callable[[Array], Array]:
        from scipy.interpolate import CubicSpline  # slow to import, and often not needed

        return CubicSpline(self.times, self.values)

    @cached_property
    def _band(self) -> tuple[float, float]:
        times, step = np.linspace(self.times[0], self.times[-1], 2 * self.times.size, retstep=True)
        values = self(times)
        if abs(values[-1] - values[0]) > 0.5 * np.ptp(values):  # a step radiates through its rate
            values = np.gradient(values)
        spectrum = np.abs(np.fft.rfft(values, 8 * times.size))
        frequencies = np.fft.rfftfreq(8 * times.size, float(step))
        highest = frequencies[np.flatnonzero(spectrum >= BAND_EDGE * spectrum.max())[-1]]
        return float(max(frequencies[spectrum.argmax()], highest / 8)), float(highest)
