"""The time warp of a whole record at once, so that it can be transposed.

It follows timing/warp.py, which works a block at a time.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.timing.nufft import TAPS, Transform
from gpu_elastic.timing.warp import Warp
from gpu_elastic.tracing import linear, times


def warped(warp: Warp, given: Any, count: int) -> Any:
    """From amplitudes at steps -1 to the last, both results of `Warp.forward` at ``count`` steps
    from -1: (result, step, channel)."""
    last = len(given) - 2

    def extension(steps: Array) -> sparse.csr_array:
        steps = np.maximum(steps, -1)
        return _mirror(np.clip(2 * last - steps, -1, steps) + 1, steps > last, len(given))

    return _windowed(warp, warp.forward, given, extension, range(-2, count - 1))[:, 1:]


def unwarped(warp: Warp, signals: Any, count: int) -> Any:
    """From the signals at every step, those at the first ``count`` true times."""
    last = len(signals) - 1

    def extension(steps: Array) -> sparse.csr_array:
        sources = np.where(steps > last, last - np.minimum(steps - last, warp.margin), steps)
        return _mirror(sources, steps > last, len(signals))

    return _windowed(warp, warp.backward, signals, extension, range(count))[0]


def _mirror(sources: Array, beyond: Array, size: int) -> sparse.csr_array:
    """Rows that copy ``sources``, or ``beyond`` the end reflect them oddly. Negative ones are 0."""
    rows, known = np.arange(sources.size), sources >= 0
    weights = np.concatenate([(1.0 - 2 * beyond)[known], 2.0 * beyond])
    places = np.append(rows[known], rows), np.append(sources[known], np.full(rows.size, size - 1))
    return sparse.csr_array((weights, places), (sources.size, size))


def _windowed(
    warp: Warp, transform: Transform, x: Any, extension: Callable[[Array], Any], steps: range
) -> Any:
    firsts = range(steps.start - warp.margin, steps.stop - warp.margin, warp.block)
    span = np.arange(firsts.start, firsts[-1] + warp.window)

    def forward(values: Array) -> Array:
        parts = [warp.apply(transform, values[k - span[0] :][: warp.window], k) for k in firsts]
        return np.concatenate(parts, axis=1)

    def backward(weights: Array) -> Array:
        total = np.zeros((span.size, weights.shape[2]))
        for first, part in zip(firsts, np.split(weights, len(firsts), axis=1), strict=True):
            whole = np.pad(part, ((0, 0), (warp.margin, warp.margin), (0, 0)))
            own = total[first - span[0] :][: warp.window]
            own += _transposed(transform, whole, first - warp.origin)
        return total

    return linear(times(extension(span), x), forward, backward)[:, : len(steps)]


def _transposed(transform: Transform, weights: Array, first: int) -> Array:
    """Of `Transform.__call__`, from (gain, step, signal) over a whole window."""
    window = weights.shape[1]
    half = window // 2
    phase = np.exp(1j * (transform.bins * first - transform.frequencies * (first + half)))
    twice = np.r_[1.0, np.full(half - 1, 2.0), 1.0] / window  # as irfft counts each bin
    factors = [(twice * np.conj(phase * gain))[:, None] for gain in transform.gains]
    moved = sum(f * np.fft.rfft(own, axis=0) for f, own in zip(factors, weights, strict=True))
    spectrum = transform.interpolation.T @ moved
    spectrum[2 * TAPS : TAPS : -1] += spectrum[:TAPS].conj()
    spectrum[-TAPS - 2 : -2 * TAPS - 2 : -1] += spectrum[-TAPS:].conj()
    spectrum[[TAPS, -TAPS - 1]] *= 2
    padded = window * np.fft.irfft(spectrum[TAPS:-TAPS], 2 * window, axis=0)
    return np.concatenate([padded[-half:], padded[:half]]) * transform.scaling
