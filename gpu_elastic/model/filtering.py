"""Baseline correction, filtering and integration of a recorded ground motion.

A motion is held as its *increments*: the change of the displacement from one sample to the next,
found by running sums. Unlike the displacement they vanish outside the record, so they can be padded
with zeros and Fourier transformed. ``order`` says what was recorded: 0 for displacement, 1 for
velocity and 2 for acceleration.
"""

import math

import numpy as np

from gpu_elastic.arrays import Array

# The low-pass gain is erfc((f / highest - CUTOFF) / WIDTH) / 2: 0.99 at FLAT, and 0.033 at 1, where
# every wavelet's band ends.
FLAT = 0.8
CUTOFF = 0.912
WIDTH = 0.068
RINGING = 20.0  # periods of the highest frequency, after which the filter has died to 1e-9
POINTS_PER_PERIOD = 12  # at the highest frequency: a quintic spline's curvature is right to 2e-4
TAPER = 0.025  # of a record, at each end


def low_pass(frequencies: Array, highest: float) -> Array:
    """Return the gain of the zero-phase low-pass filter that ends at ``highest`` Hz."""
    from scipy.special import erfc  # slow to import, and often not needed

    return erfc((frequencies / highest - CUTOFF) / WIDTH) / 2


def increments(values: Array, interval: float, order: int) -> Array:
    """Return the increments of a record, such that the ground begins and ends at rest.

    An acceleration loses its mean for that. Other records are tapered at both ends, since a jump in
    their velocity would be a spike of acceleration.
    """
    if order == 2:
        return np.cumsum(values - values.mean()) * interval**2
    steps = values * interval if order == 1 else np.diff(values, prepend=values[0])
    return steps * _taper(values.size)


def baseline_corrected(values: Array, interval: float, order: int) -> Array:
    """Return the `increments` without an acceleration's linear trend or a velocity's mean.

    The ground then ends where it began. A recorded displacement keeps its final offset.
    """
    if order == 2:
        t = np.linspace(-1.0, 1.0, values.size)
        values = values - t * (t @ values) / (t @ t)
    elif order == 1:
        values = values - np.average(values, weights=_taper(values.size))
    return increments(values, interval, order)


def high_passed(steps: Array, interval: float, lowest: float) -> Array:
    """Return increments high-passed at ``lowest`` Hz. The ground then ends where it began.

    The gain is a two-pass Butterworth filter's of order 4. Padding would delay the record by
    many periods, so the trend is instead made to meet the displacement at both ends.
    """
    from scipy.fft import dct, idct  # slow to import, and often not needed

    # The displacement, and a unit impulse at each end.
    signals = np.zeros((3, steps.size + 1))
    signals[0, 1:] = np.cumsum(steps)
    signals[1, 0] = 1.0
    signals[2, -1] = 1.0
    frequencies = np.arange(steps.size + 1) / (2 * steps.size * interval)
    trends = idct(dct(signals, 1) / (1 + np.minimum(frequencies / lowest, 1e9) ** 8), 1)
    detrended = signals[0] - trends[0]
    impulse_responses = trends[1:]
    weights = np.linalg.solve(impulse_responses[:, [0, -1]].T, detrended[[0, -1]])
    return np.diff(detrended - weights @ impulse_responses)


def spectrum(steps: Array, interval: float, order: int, size: int) -> tuple[Array, Array]:
    """Return frequencies and the Fourier transform of the velocity, zero-padded to ``size``."""
    frequencies = np.fft.rfftfreq(size, interval)
    correction = _difference_response(frequencies, interval) ** (order - 1)  # for the running sums
    return frequencies, np.fft.rfft(steps, size) / interval * correction


def displacement(steps: Array, interval: float, order: int, highest: float) -> tuple[Array, Array]:
    """Return times from the first sample, and the low-passed displacement, at rest at both ends."""
    from scipy.fft import next_fast_len  # slow to import, and often not needed

    lead = math.ceil(RINGING / highest / interval)
    size = next_fast_len(steps.size + 2 * lead, real=True)
    frequencies, velocity = spectrum(np.pad(steps, (lead, 0)), interval, order, size)
    count = next_fast_len(math.ceil(size * interval * highest * POINTS_PER_PERIOD), real=True)
    step = size * interval / count
    velocity *= low_pass(frequencies, highest) * _difference_response(frequencies, step)
    values = np.cumsum(np.fft.irfft(velocity, count)) * interval
    return step * np.arange(count) - lead * interval, values


def _difference_response(frequencies: Array, step: float) -> Array:
    """Return the frequency response of a backward difference, divided by that of a derivative."""
    return np.sinc(frequencies * step) * np.exp(-1j * np.pi * frequencies * step)


def _taper(size: int) -> Array:
    """Return a Tukey window: 1, but for a squared sine over `TAPER` of the size at each end."""
    index = np.arange(size)
    inward = np.minimum(index, index[::-1]) / (TAPER * size)
    return np.sin(np.pi / 2 * np.minimum(inward, 1.0)) ** 2
