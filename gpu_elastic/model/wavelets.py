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

# A band ends where the spectrum falls to this fraction of its peak, as a Ricker's does at 2.5 f.
BAND_EDGE = 0.033


class Wavelet(ABC):
    """A source time function that knows its frequency band, so that grids can be chosen for it."""

    @abstractmethod
    def __call__(self, t: Array) -> Array:
        """Return g at the times ``t``, in seconds."""

    @abstractmethod
    def band(self) -> tuple[float, float]:
        """Return the dominant and the highest frequency, in Hz.

        The first sizes the absorbing layers, and the second the grid.
        """


@dataclass(frozen=True)
class _Pulse(Wavelet):
    """A wavelet that is a function of tau = pi frequency (t - delay)."""

    frequency: float
    delay: float | None = None
    _: KW_ONLY
    _automatic: InitVar[Automatic | None] = None
    _band_factors: ClassVar[tuple[float, float]]  # the band over ``frequency``

    def __post_init__(self, _automatic: Automatic | None) -> None:
        checks.validate(self, frequency=checks.positive)
        if stated(self.delay, _automatic):
            checks.validate(self, delay=checks.number)
        else:
            delay = Automatic(checks.number("delay", 1.5 / self.frequency))
            checks.assign(self, delay=delay, _automatic=delay)

    def band(self) -> tuple[float, float]:
        dominant, highest = self._band_factors
        return dominant * self.frequency, highest * self.frequency

    def _tau(self, t: Array) -> Array:
        """Return tau, clipped so that exp(-tau^2) cannot underflow."""
        return np.clip(np.pi * self.frequency * (np.asarray(t) - self.delay), -25.0, 25.0)


class Ricker(_Pulse):
    """The Ricker wavelet, or Mexican hat: the negative second derivative of a Gaussian.

    g(t) = (1 - 2 tau^2) exp(-tau^2), with tau = pi frequency (t - delay). It peaks at +1.

    Args:
        frequency: the peak frequency of its spectrum, in Hz. The grid resolves 2.5 times this.
        delay: the time of the peak in seconds. The default is 1.5 / frequency, which starts from
            rest. Traces are not shifted by it.

    Examples:
        >>> import gpu_elastic as ge
        >>> wavelet = ge.Ricker(10.0)
        >>> print(wavelet.delay, wavelet(0.15))
        0.15 1.0
        >>> wavelet.band()
        (10.0, 25.0)
    """

    _band_factors = (1.0, 2.5)

    def __call__(self, t: Array) -> Array:
        tau_squared = self._tau(t) ** 2
        return (1 - 2 * tau_squared) * np.exp(-tau_squared)


class Gaussian(_Pulse):
    """A Gaussian pulse.

    g(t) = exp(-tau^2), with tau = pi frequency (t - delay). It peaks at +1.

    Args:
        frequency: in Hz, where the spectrum has fallen to 1/e of its value at 0 Hz. The grid
            resolves twice this.
        delay: the time of the peak in seconds. The default is 1.5 / frequency.

    Examples:
        >>> import gpu_elastic as ge
        >>> wavelet = ge.Gaussian(10.0, delay=0.2)
        >>> print(wavelet(0.2), wavelet.band())
        1.0 (2.5, 20.0)
    """

    _band_factors = (0.25, 2.0)

    def __call__(self, t: Array) -> Array:
        return np.exp(-(self._tau(t) ** 2))


class GaussianDerivative(_Pulse):
    """The first derivative of a Gaussian, scaled to peak at +1 and then at -1.

    g(t) = -sqrt(2 e) tau exp(-tau^2), with tau = pi frequency (t - delay).

    Args:
        frequency: that of the `Gaussian`, in Hz. The spectrum peaks at 0.71 times this, and the
            grid resolves 2.25 times it.
        delay: the time of the zero crossing in seconds. The default is 1.5 / frequency.

    Examples:
        >>> import gpu_elastic as ge
        >>> wavelet = ge.GaussianDerivative(10.0)
        >>> wavelet([0.1275, 0.1725]).round(3).tolist()
        [1.0, -1.0]
    """

    _band_factors = (0.5, 2.25)

    def __call__(self, t: Array) -> Array:
        tau = self._tau(t)
        return -math.sqrt(2 * math.e) * tau * np.exp(-(tau**2))


class GaussianIntegral(_Pulse):
    """A smooth step from 0 to 1, whose rate is a Gaussian: the lasting slip of an earthquake.

    g(t) = (1 + erf(tau)) / 2, with tau = pi frequency (t - delay).

    Args:
        frequency: that of the `Gaussian`, in Hz. The rise from 10% to 90% takes 0.58 / frequency.
            The grid resolves twice this frequency.
        delay: the time in seconds at which g is 1/2. The default is 1.5 / frequency.

    Examples:
        >>> import gpu_elastic as ge
        >>> step = ge.GaussianIntegral(2.0)
        >>> step([0.0, 0.75, 10.0]).round(6).tolist()
        [0.0, 0.5, 1.0]
    """

    _band_factors = (0.25, 2.0)

    def __call__(self, t: Array) -> Array:
        from scipy.special import erfc  # slow to import, and often not needed

        return erfc(-self._tau(t)) / 2


@dataclass(frozen=True)
class ToneBurst(Wavelet):
    """A tone burst: some cycles of a sine under a Hann window, as an ultrasonic transducer sends.

    g(t) = sin(2 pi p) sin(pi p / cycles)^2 for p = frequency (t - delay) from 0 to cycles, and 0
    before and after.

    Args:
        frequency: the centre frequency in Hz. The grid resolves (1.25 + 2 / cycles) times this.
        cycles: the number of periods, which need not be whole. The default is 5.
        delay: the time in seconds at which the burst starts. The default is 0.

    Examples:
        >>> import gpu_elastic as ge
        >>> burst = ge.ToneBurst(1.0e6, cycles=4)
        >>> burst.band()
        (1000000.0, 1750000.0)
        >>> print(f"{burst(2.25e-6):.2f}")
        0.96
    """

    frequency: float
    cycles: float = 5.0
    delay: float = 0.0

    def __post_init__(self) -> None:
        checks.validate(
            self, frequency=checks.positive, cycles=checks.positive, delay=checks.number
        )

    def __call__(self, t: Array) -> Array:
        periods = np.clip(self.frequency * (np.asarray(t) - self.delay), 0.0, self.cycles)
        return np.sin(2 * np.pi * periods) * np.sin(np.pi * periods / self.cycles) ** 2

    def band(self) -> tuple[float, float]:
        # Most of a burst's energy is near its top frequency, so leave more room than for a pulse.
        return self.frequency, self.frequency * (1.25 + 2 / self.cycles)


@dataclass(frozen=True, eq=False)
class Sampled(Wavelet):
    """A source time function given by samples, such as a measured source signature.

    g(t) is a cubic spline through them, which keeps its end values before and after. It is neither
    filtered nor normalised; for a ground motion in physical units, use `Record`. The grid resolves
    the band up to where the spectrum falls to 3.3% of its peak.

    Args:
        times: four or more increasing times in seconds. They need not be evenly spaced.
        values: g at those times. They multiply the source's strength, and must not all be equal.
        name: a label for messages. The default is none.

    Examples:
        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> times = np.linspace(0.0, 0.3, 151)
        >>> wavelet = ge.Sampled(times, ge.Ricker(10.0)(times))
        >>> print(f"{wavelet(0.15):.3f}")
        1.000
        >>> [round(frequency) for frequency in wavelet.band()]
        [10, 25]
    """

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
        (reversals,) = np.nonzero(np.diff(times) <= 0)
        if reversals.size:
            raise InputError(f"times must increase, but do not at t = {times[reversals[0] + 1]:g}")
        if np.ptp(values) == 0:
            raise InputError(f"values are all {values[0]:g}: the wavelet sends out no wave")
        checks.assign(self, times=times, values=values, name=checks.text("name", self.name))

    def __call__(self, t: Array) -> Array:
        return self._spline(np.clip(t, self.times[0], self.times[-1]))

    def band(self) -> tuple[float, float]:
        return self._band

    @cached_property
    def _shape_digest(self) -> bytes:
        """A digest that is the same for delayed copies, whose times are rounded differently."""
        # The factor pi keeps round numbers away from the ties of the rounding.
        length = self.times[-1] - self.times[0]
        fractions = np.round((self.times - self.times[0]) / length * math.pi, 10)
        rounded_length = float(f"{length * math.pi:.10g}")
        return hashlib.sha256(np.hstack([rounded_length, fractions, self.values]).data).digest()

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
        padded_size = 8 * times.size
        spectrum = np.abs(np.fft.rfft(values, padded_size))
        frequencies = np.fft.rfftfreq(padded_size, float(step))
        highest = frequencies[np.flatnonzero(spectrum >= BAND_EDGE * spectrum.max())[-1]]
        dominant = max(frequencies[spectrum.argmax()], highest / 8)
        return float(dominant), float(highest)
