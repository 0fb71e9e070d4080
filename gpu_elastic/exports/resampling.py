"""Resampling of traces to another interval, with an anti-alias filter."""

import math

import numpy as np

from gpu_elastic.arrays import Array

PASS_BAND = 0.8  # of the new Nyquist frequency, at which the stop band begins
STOP_BAND_DB = 90.0
SPLINE_DEGREE = 7


def sample_count(samples: int, ratio: float) -> int:
    """Return how many samples remain when the interval is multiplied by ``ratio``."""
    return math.floor((samples - 1) / ratio * (1 + 1e-9)) + 1


def low_passed(traces: Array, ratio: float) -> Array:
    """Apply a zero-phase anti-alias filter for an interval ``ratio`` times longer."""
    from scipy import signal  # slow to import

    length, beta = signal.kaiserord(STOP_BAND_DB, (1 - PASS_BAND) / ratio)
    half = length // 2
    taps = signal.firwin(2 * half + 1, (1 + PASS_BAND) / 2 / ratio, window=("kaiser", beta))
    # Reflection through the ends keeps a trace's last value and slope, where zeros would ring.
    padded = np.pad(traces, [(0, 0), (half, half)], "reflect", reflect_type="odd")
    return signal.fftconvolve(padded, taps[None], "valid", axes=1)


def interpolated(traces: Array, ratio: float) -> Array:
    """Interpolate (trace, time) by a spline to an interval ``ratio`` times longer."""
    from scipy.interpolate import make_interp_spline  # slow to import

    n = traces.shape[1]
    spline = make_interp_spline(np.arange(n), traces, min(SPLINE_DEGREE, n - 1), axis=1)
    return spline(ratio * np.arange(sample_count(n, ratio)))
