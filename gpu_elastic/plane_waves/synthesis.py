"""Fourier synthesis: from a wavelet to its spectrum, and from spectra back to functions of time.

The frequencies lie just below the real axis, so that a site's ringing does not wrap round the
period, however long it lasts. Past a critical angle a response is not causal, and its spectrum
jumps across the imaginary axis. The Abel-Plana formula then adds an integral down that axis.
The functions of time are kept as B-splines on evenly spaced knots.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array

DECAY = 12.0  # the logarithm of the damping over one period
FAINT = 1e-5  # the band ends where the acceleration's spectrum stays under this share of its peak
ROLL_OFF = 1 / 12  # the width of the low-pass filter's edge, over its cut-off frequency
KNOTS_PER_PERIOD = 3.0  # of the highest frequency
DEGREE = 7  # of the splines
PANELS = (0, 3, 6, 9, 12, 15, 18, 24, 34, 52)  # of the imaginary axis, in units of 1 / period


def smooth_step(t: Array) -> Array:
    """Return a ramp that rises from 0 to 1 as t does, with two continuous derivatives."""
    t = np.clip(t, 0.0, 1.0)
    return t**3 * (10 + t * (6 * t - 15))


class Synthesis:
    """A quadrature in frequency that turns transfer functions H into responses to one wavelet.

        u(t) = Re sum_n a_n H(w_n) exp(i w_n t)

    Each a_n is the wavelet's spectrum, times a quadrature weight and a low-pass filter.

    Args:
        wavelet: a function of times in seconds. It must vanish outside the span.
        span: the first and the last time at which responses are wanted, in seconds.
        step: the wavelet is sampled at least this finely, in seconds.
        limit: the highest cut-off frequency allowed, in radians a second.
        causal: whether the transfer functions are.

    Attributes:
        omega: the complex frequencies w_n in radians a second. Those of the FFT come first, and
            then any on the imaginary axis.
        importance: how much each frequency matters, at most 1.
        spline_count: the number of B-splines in a function of time.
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

        self._start, end = span
        duration = end - self._start

        # The band, from a falling envelope of the acceleration's spectrum.
        samples = wavelet(self._start + step * np.arange(math.ceil(duration / step)))
        size = next_fast_len(2 * samples.size)
        real_omega = 2 * np.pi * np.fft.rfftfreq(size, step)
        acceleration = abs(np.fft.rfft(samples, size)) * real_omega**2
        acceleration[real_omega >= limit] = 0.0
        envelope = np.maximum.accumulate(acceleration[::-1])[::-1] / (acceleration.max() or 1.0)
        cut_off = min(real_omega[max((envelope > FAINT).sum(), 1)] * (1 + ROLL_OFF), limit)
        highest = cut_off * (1 + 4 * ROLL_OFF)

        # The knots. The period leaves room for the filter's own ringing.
        self._spacing = 2 * np.pi / highest / KNOTS_PER_PERIOD
        least_period = 2 * duration + 10 / (ROLL_OFF * cut_off)
        self._fft_size = next_fast_len(math.ceil(least_period / self._spacing))
        period = self._fft_size * self._spacing
        intervals = math.ceil(duration / self._spacing)
        self.spline_count = intervals + DEGREE + 1

        # The frequencies, and the wavelet's spectrum there.
        self._bins = math.ceil(highest * period / (2 * np.pi))
        self.omega = (2 * np.pi * (np.arange(self._bins) + 0.5) - 1j * DECAY) / period
        oversampling = math.ceil(self._spacing / step)
        fine_step = self._spacing / oversampling
        times = fine_step * np.arange(intervals * oversampling)
        samples = wavelet(self._start + times) * fine_step
        damped = samples * np.exp(-1j * self.omega[0] * times)
        spectrum = np.fft.fft(damped, self._fft_size * oversampling)[: self._bins] * (2 / period)
        kernel = np.ones(self._bins)
        if not causal:
            axis_omega, axis_spectrum, axis_kernel = _imaginary_axis(samples, times, period)
            self.omega = np.append(self.omega, axis_omega)
            spectrum = np.append(spectrum, axis_spectrum)
            kernel = np.append(kernel, axis_kernel)

        low_pass = erfc((self.omega - cut_off) / (ROLL_OFF * cut_off)) / 2
        self.importance = kernel * np.interp(self.omega.real, real_omega, envelope) * abs(low_pass)
        # Dividing by a B-spline's spectrum gives the splines' coefficients in place of samples.
        spline_spectrum = np.sinc(self.omega * self._spacing / (2 * np.pi)) ** (DEGREE + 1)
        self._weights = spectrum * low_pass / spline_spectrum

    def splines(self, transfer_functions: Array) -> Array:
        """Return the responses' coefficients, (spline, signal), for H as (signal, frequency)."""
        centres = self._spacing * (np.arange(self.spline_count) - DEGREE // 2)
        spectra = transfer_functions * (self._weights * np.exp(1j * self.omega * centres[0]))
        times = centres - centres[0]
        periodic = np.fft.ifft(spectra[:, : self._bins], self._fft_size, norm="forward")
        undamped = periodic[:, : self.spline_count] * np.exp(1j * self.omega[0] * times)
        acausal = spectra[:, self._bins :] @ np.exp(1j * self.omega[self._bins :, None] * times)
        return (undamped + acausal).real.T

    def evaluate(self, splines: Array, times: Array) -> Array:
        """Return the responses as (time, signal). Outside the span they keep their end values."""
        positions = (times - self._start) / self._spacing
        positions = np.clip(positions, 0, self.spline_count - DEGREE - 1)
        return _spline_basis(positions, self.spline_count) @ splines


def _imaginary_axis(samples: Array, times: Array, period: float) -> tuple[Array, Array, Array]:
    """Return the nodes of the Abel-Plana integral, by Gauss's rule on each of the `PANELS`.

    The results are their frequencies, the wavelet's weighted spectrum, and the formula's kernel.
    ``samples`` are the wavelet's values at ``times``, multiplied by the step between those.
    """
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half_widths = np.diff(PANELS)[:, None] / 2
    rates = (np.array(PANELS[:-1])[:, None] + half_widths * (1 + nodes)).ravel()
    kernel = 1 / (1 + np.exp(rates - DECAY))
    laplace = np.array([samples @ np.exp(-rate / period * times) for rate in rates])
    spectrum = -1j / (np.pi * period) * (half_widths * weights).ravel() * kernel * laplace
    return -1j * rates / period, spectrum, kernel


def _spline_basis(positions: Array, count: int) -> sparse.csr_array:
    """Return the cardinal B-splines as (position, spline), by the Cox-de Boor recursion.

    Positions are in knot spacings. Spline m of ``count`` is centred on m - DEGREE // 2.
    """
    first = np.floor(positions).astype(int)
    fraction = (positions - first)[:, None]
    values = np.ones((positions.size, 1))
    for degree in range(1, DEGREE + 1):
        k = np.arange(degree + 1)
        lower = np.pad(values, ((0, 0), (1, 1)))
        values = (
            (fraction + degree - k) * lower[:, :-1] + (1 - fraction + k) * lower[:, 1:]
        ) / degree
    columns = first[:, None] + np.arange(DEGREE + 1)
    row_starts = (DEGREE + 1) * np.arange(positions.size + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), row_starts), (positions.size, count))
