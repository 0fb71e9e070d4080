"""From the samples of a ground motion to a displacement that starts from rest and does not drift.

A motion is held as its *increments*: the differences of what running sums make of its samples.
Unlike the displacement they vanish outside the record, so they can be padded and transformed.
"""

import math

import numpy as np

from gpu_elastic.arrays import Array

# The low-pass gain is erfc((f / highest - CENTRE) / WIDTH) / 2: 0.99 at FLAT, and 0.033 at 1, where
# every wavelet's band ends.
FLAT, CENTRE, WIDTH = 0.8, 0.912, 0.068
RINGING = 20.0  # periods of the highest frequency, after which the filter has died to 1e-9
POINTS = 12  # in the shortest period, for a quintic spline whose curvature is right to 2e-4
FADE = 0.025  # of a record, at each end


def low_pass(frequencies: Array, highest: float) -> Array:
    from scipy.special import erfc  # slow to import, and often not needed

    return erfc((frequencies / highest - CENTRE) / WIDTH) / 2


def increments(values: Array, interval: float, order: int) -> Array:
    """Of the ``order``-th derivative of a displacement. The ground begins and ends without speed.

    An acceleration loses its mean for that. Other records fade in and out, since a jump in their
    speed would be a spike of acceleration.
    """
    if order == 2:
        return np.cumsum(values - values.mean()) * interval**2
    speed = values * interval if order else np.diff(values, prepend=values[0])
    return speed * _fade(values.size)


def closed(values: Array, interval: float, order: int) -> Array:
    """`increments` that end where they began, without an offset or an acceleration's trend."""
    if order == 2:
        t = np.linspace(-1.0, 1.0, values.size)
        values = values - t * (t @ values) / (t @ t)
    elif order == 1:
        values = values - np.average(values, weights=_fade(values.size))
    return increments(values, interval, order)


def high_passed(steps: Array, interval: float, lowest: float) -> Array:
    """Increments without what is slower than ``lowest`` Hz. They end where they began.

    The gain is a two-pass Butterworth filter's of order 4. Padding would delay the record by
    many periods, so the trend is instead made to meet the displacement at both ends.
    """
    from scipy.fft import dct, idct  # slow to import, and often not needed

    rows = np.zeros((3, steps.size + 1))
    rows[0, 1:], rows[1, 0], rows[2, -1] = np.cumsum(steps), 1.0, 1.0
    frequencies = np.arange(steps.size + 1) / (2 * steps.size * interval)
    smooth = idct(dct(rows, 1) / (1 + np.minimum(frequencies / lowest, 1e9) ** 8), 1)
    weights = np.linalg.solve(smooth[1:, [0, -1]].T, (rows[0] - smooth[0])[[0, -1]])
    return np.diff(rows[0] - smooth[0] - weights @ smooth[1:])


def spectrum(steps: Array, interval: float, order: int, size: int) -> tuple[Array, Array]:
    """Frequencies, and the transform of the velocity's samples, with zeros up to ``size``."""
    frequencies = np.fft.rfftfreq(size, interval)
    undone = _difference(frequencies, interval) ** (order - 1)  # what the sums did to a sine
    return frequencies, np.fft.rfft(steps, size) / interval * undone


def displacement(steps: Array, interval: float, order: int, highest: float) -> tuple[Array, Array]:
    """Times from the first sample, and the low-passed displacement. It is at rest at both ends."""
    from scipy.fft import next_fast_len  # slow to import, and often not needed

    lead = math.ceil(RINGING / highest / interval)
    size = next_fast_len(steps.size + 2 * lead, real=True)
    frequencies, velocity = spectrum(np.pad(steps, (lead, 0)), interval, order, size)
    count = next_fast_len(math.ceil(size * interval * highest * POINTS), real=True)
    step = size * interval / count
    velocity *= low_pass(frequencies, highest) * _difference(frequencies, step)
    values = np.cumsum(np.fft.irfft(velocity, count)) * interval
    return step * np.arange(count) - lead * interval, values


def _difference(frequencies: Array, step: float) -> Array:
    """What a backward difference gives of a sine, over what its derivative would."""
    return np.sinc(frequencies * step) * np.exp(-1j * np.pi * frequencies * step)


def _fade(size: int) -> Array:
    inward = np.minimum(np.arange(size), np.arange(size)[::-1]) / (FADE * size)
    return np.sin(np.pi / 2 * np.minimum(inward, 1.0)) ** 2
