"""Fourier spectra of traces, at any frequencies.

Traces are differenced first, so that a permanent offset is no jump, and their end is faded out.
Both cancel in a ratio, and in a difference of phase.
"""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

FADE = 0.05  # of a trace
WEAK = 0.01  # of a spectrum's peak: where its band ends
CYCLES = 2.0  # in a trace, of the lowest frequency of a band
BLOCK = 2**21  # values of a kernel at a time


def increments(traces: Array) -> Array:
    steps = np.diff(traces)
    left = np.linspace(1 / FADE, 0, steps.shape[-1])
    return steps * np.sin(np.pi / 2 * np.minimum(left, 1.0)) ** 2


def transform(traces: Array, interval: float, frequencies: Array) -> Array:
    """The sum of the `increments` times exp(-2 pi i f t), along the last axis."""
    steps = increments(traces)
    times, parts = interval * np.arange(steps.shape[-1]), []
    for some in _blocks(frequencies, times.size):
        phase = 2 * np.pi * np.outer(times, some)
        parts.append(steps @ np.cos(phase) - 1j * (steps @ np.sin(phase)))
    return np.concatenate(parts, axis=-1)


def amplitudes(traces: Array, interval: float, frequencies: Array, b: float | None) -> Array:
    """Of `transform`. With ``b``, means under Konno and Ohmachi's window (sin(w) / w)^4, where
    w = b log10(f / centre)."""
    if b is None:
        return np.abs(transform(traces, interval, frequencies))
    even, sizes = _even(traces, interval)
    parts = []
    for some in _blocks(frequencies, even.size):
        weights = np.sinc(b / np.pi * np.log10(even[:, None] / some)) ** 4
        parts.append(sizes @ (weights / weights.sum(axis=0)))
    return np.concatenate(parts, axis=-1)


def band(traces: Array, interval: float) -> tuple[float, float]:
    """In Hz: from where the traces' rate is strong enough, to where the rate of that still is."""
    even, sizes = _even(traces.reshape(-1, traces.shape[-1]), interval)
    rate = np.hypot.reduce(sizes, axis=0)
    if not rate.any():
        raise InputError("the traces hold no motion")
    low, high = (even[size >= WEAK * size.max()] for size in (rate, rate * even))
    return max(float(low[0]), CYCLES / (interval * traces.shape[-1])), float(high[-1])


def check_sampling(frequencies: Array, interval: float) -> None:
    if 2 * interval * frequencies.max() > 1 + 1e-9:
        raise InputError(
            f"frequencies reach {frequencies.max():g} Hz, but samples {interval:g} s apart hold "
            f"only {0.5 / interval:g} Hz"
        )


def _even(traces: Array, interval: float) -> tuple[Array, Array]:
    """Evenly spaced frequencies without 0, and the amplitudes there."""
    size = 4 * traces.shape[-1]
    return np.fft.rfftfreq(size, interval)[1:], abs(np.fft.rfft(increments(traces), size))[..., 1:]


def _blocks(frequencies: Array, length: int) -> list[Array]:
    count = max(1, BLOCK // length)
    return [frequencies[k : k + count] for k in range(0, frequencies.size, count)]
