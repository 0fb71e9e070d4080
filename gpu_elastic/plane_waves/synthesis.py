"""From a wavelet to its spectrum, and from spectra back to functions of time.

The frequencies lie just below the real axis, so that a site's ringing does not wrap round the
period, however long it lasts. Past a critical angle a response is not causal, and its spectrum
jumps across the imaginary axis. Abel and Plana's formula then adds an integral down that axis.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array

DECAY = 12.0  # the logarithm of the damping over one period
FAINT = 1e-5  # of the peak of the acceleration's spectrum
EDGE = 1 / 12  # the width of the band's edge, over its frequency
KNOTS = 3.0  # in a period of the highest frequency
DEGREE = 7  # of the splines
PANELS = (0, 3, 6, 9, 12, 15, 18, 24, 34, 52)  # of the imaginary axis, in units of 1 / period


def rise(share: Array) -> Array:
    """From 0 to 1 as its argument goes from 0 to 1, with two continuous derivatives."""
    t = np.clip(share, 0.0, 1.0)
    return t**3 * (10 + t * (6 * t - 15))


class Synthesis:
    """Responses to a ``wavelet``, for the times of a ``span``, outside which it must vanish.

    The band is cut at ``limit``. That and ``omega`` are in radians a second. ``shares`` say how
    much each frequency matters, at most 1.
    """

    def __init__(
        self,
        wavelet: Callable[[Array], Array],
        span: tuple[float, float],
        step: float,
        limit: float,
        causal: bool,
    ) -> None:
        from scipy.fft import next_fast_len  # slow to import, and often not needed
        from scipy.special import erfc

        self.first, length = span[0], span[1] - span[0]
        samples = wavelet(self.first + step * np.arange(math.ceil(length / step)))
        real = 2 * np.pi * np.fft.rfftfreq(size := next_fast_len(2 * samples.size), step)
        strength = abs(np.fft.rfft(samples, size)) * real**2 * (real < limit)
        envelope = np.maximum.accumulate(strength[::-1])[::-1] / (strength.max() or 1.0)
        cut = min(real[max((envelope > FAINT).sum(), 1)] * (1 + EDGE), limit)
        top = cut * (1 + 4 * EDGE)

        self.spacing = 2 * np.pi / top / KNOTS
        self.count = next_fast_len(math.ceil((2 * length + 10 / (EDGE * cut)) / self.spacing))
        self.kept = math.ceil(length / self.spacing) + DEGREE + 1
        period, finer = self.count * self.spacing, math.ceil(self.spacing / step)
        self.bins = math.ceil(top * period / (2 * np.pi))
        self.omega = (2 * np.pi * (np.arange(self.bins) + 0.5) - 1j * DECAY) / period
        times = self.spacing / finer * np.arange(math.ceil(length / self.spacing) * finer)
        samples = wavelet(self.first + times) * (self.spacing / finer)
        damped = samples * np.exp(-1j * self.omega[0] * times)
        spectrum = np.fft.fft(damped, self.count * finer)[: self.bins] * (2 / period)
        shares = np.ones(self.bins)
        if not causal:
            nodes, weights = np.polynomial.legendre.leggauss(6)
            halves = np.diff(PANELS)[:, None] / 2
            rates = (np.array(PANELS[:-1])[:, None] + halves * (1 + nodes)).ravel()
            fading = 1 / (1 + np.exp(rates - DECAY))
            laplace = np.array([samples @ np.exp(-rate / period * times) for rate in rates])
            more = -1j / (np.pi * period) * (halves * weights).ravel() * fading * laplace
            self.omega = np.append(self.omega, -1j * rates / period)
            spectrum, shares = np.append(spectrum, more), np.append(shares, fading)
        low_pass = erfc((self.omega - cut) / (EDGE * cut)) / 2
        self.shares = shares * np.interp(self.omega.real, real, envelope) * abs(low_pass)
        spline = np.sinc(self.omega * self.spacing / (2 * np.pi)) ** (DEGREE + 1)
        self._factors = spectrum * low_pass / spline

    def splines(self, responses: Array) -> Array:
        """From (signal, frequency) for a unit spectrum, the coefficients that `at` takes."""
        times = self.spacing * (np.arange(self.kept) - DEGREE // 2)
        spectra = responses * (self._factors * np.exp(1j * self.omega * times[0]))
        times, rest = times - times[0], self.omega[self.bins :, None]
        waves = np.fft.ifft(spectra[:, : self.bins], self.count, norm="forward")[:, : self.kept]
        waves = waves * np.exp(1j * self.omega[0] * times)
        return (waves + spectra[:, self.bins :] @ np.exp(1j * rest * times)).real.T

    def at(self, splines: Array, times: Array) -> Array:
        """(time, signal). Outside the span they keep their values at its ends."""
        knots = np.clip((times - self.first) / self.spacing, 0, self.kept - DEGREE - 1)
        return cardinal(knots, self.kept) @ splines


def cardinal(knots: Array, count: int) -> sparse.csr_array:
    """The B-splines at some places. Spline m of ``count`` is centred on m - DEGREE // 2."""
    first = np.floor(knots).astype(int)
    part, weights = (knots - first)[:, None], np.ones((knots.size, 1))
    for degree in range(1, DEGREE + 1):
        k, lower = np.arange(degree + 1), np.pad(weights, ((0, 0), (1, 1)))
        weights = ((part + degree - k) * lower[:, :-1] + (1 - part + k) * lower[:, 1:]) / degree
    columns, rows = first[:, None] + np.arange(DEGREE + 1), np.arange(knots.size + 1)
    entries = weights.ravel(), columns.ravel(), (DEGREE + 1) * rows
    return sparse.csr_array(entries, (knots.size, count))
