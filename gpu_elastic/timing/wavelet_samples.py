"""Sampling a wavelet, which may be a function that the user wrote."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.model.wavelets import Wavelet


def identity(wavelet: Callable[[Array], Any]) -> object:
    """A key that equal wavelets share. A user's own need not be hashable."""
    return wavelet if isinstance(wavelet, Wavelet) else id(wavelet)


def sampled(key: str, wavelet: Callable[[Array], Any], times: Array) -> Array:
    """A wavelet's values, as one column. Any that is not finite is refused, under ``key``."""
    values = checks.evaluated(key, wavelet(times), times.shape)
    if not np.isfinite(values).all():
        bad = np.argmin(np.isfinite(values))
        checks.number(f"{key} at t = {times[bad]:g}", values[bad])
    return values[:, None]
