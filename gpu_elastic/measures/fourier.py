"""Fourier spectra of traces, at any frequencies.

Traces are differenced first, so that a permanent offset is no jump, and their end is tapered.
Both cancel in a ratio, and in a difference of phase.
"""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

TAPER = 0.05  # the part of a trace, at its end, that is tapered
BAND_THRESHOLD = 0.01  # of a spectrum's peak: where its band ends
MIN_CYCLES = 2.0  # that a trace must hold of the lowest frequency of a band
PADDING = 4  # the length of an FFT, over that of the trace
BATCH_VALUES = 2**21  # entries of a transform's matrix that are made at once


def transform(traces: Array, interval: float, frequencies: Array) -> Array:
    """Return the sum of the tapered increments times exp(-2 pi i f t), along the last axis."""
    increments = _tapered_increments(traces)
    times = interval * np.arange(increments.shape[-1])
    spectra = []
    for batch in _batches(frequencies, times.size):
        phase = 2 * np.pi * np.outer(times, batch)
        spectra.append(increments @ np.cos(phase) - 1j * (increments @ np.sin(phase)))
    return np.concatenate(spectra, axis=-1)


def amplitudes(
    traces: Array, interval: float, frequencies: Array, bandwidth: float | None
) -> Array:
    """Return the magnitude of `transform`, which is smoothed if there is a ``bandwidth``.

    The smoothing is a mean under Konno and Ohmachi's window (sin(w) / w)^4, where
    w = bandwidth log10(f / centre).
    """
    if bandwidth is None:
        return np.abs(transform(traces, interval, frequencies))
    fft_frequencies, fft_amplitudes = _fft(traces, interval)
    smoothed = []
    for centres in _batches(frequencies, fft_frequencies.size):
        weights = np.sinc(bandwidth / np.pi * np.log10(fft_frequencies[:, None] / centres)) ** 4
        smoothed.append(fft_amplitudes @ (weights / weights.sum(axis=0)))
    return np.concatenate(smoothed, axis=-1)


def band(traces: Array, interval: float) -> tuple[float, float]:
    """Return the lowest and the highest frequency that the traces hold, in Hz.

    The low end is judged by their first time derivative, and the high end by their second.
    """
    frequencies, fft_amplitudes = _fft(traces.reshape(-1, traces.shape[-1]), interval)
    velocity = np.hypot.reduce(fft_amplitudes, axis=0)
    if not velocity.any():
        raise InputError("the traces hold no motion")
    acceleration = velocity * frequencies
    low = frequencies[velocity >= BAND_THRESHOLD * velocity.max()][0]
    high = frequencies[acceleration >= BAND_THRESHOLD * acceleration.max()][-1]
    return max(float(low), MIN_CYCLES / (interval * traces.shape[-1])), float(high)


def check_nyquist(frequencies: Array, interval: float) -> None:
    """Raise an `InputError` for frequencies above the Nyquist frequency."""
    if 2 * interval * frequencies.max() > 1 + 1e-9:
        raise InputError(
            f"frequencies reach {frequencies.max():g} Hz, but samples {interval:g} s apart hold "
            f"only {0.5 / interval:g} Hz"
        )


def _tapered_increments(traces: Array) -> Array:
    increments = np.diff(traces)
    distance_to_end = np.linspace(1 / TAPER, 0, increments.shape[-1])  # in lengths of the taper
    return increments * np.sin(np.pi / 2 * np.minimum(distance_to_end, 1.0)) ** 2


def _fft(traces: Array, interval: float) -> tuple[Array, Array]:
    """Return the positive frequencies of a zero-padded FFT, and the increments' amplitudes."""
    size = PADDING * traces.shape[-1]
    magnitudes = abs(np.fft.rfft(_tapered_increments(traces), size))
    return np.fft.rfftfreq(size, interval)[1:], magnitudes[..., 1:]


def _batches(frequencies: Array, matrix_rows: int) -> list[Array]:
    """Split the frequencies so that a matrix with a column for each stays small."""
    count = max(1, BATCH_VALUES // matrix_rows)
    return [frequencies[k : k + count] for k in range(0, frequencies.size, count)]
