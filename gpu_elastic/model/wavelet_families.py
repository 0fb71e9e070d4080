"""Families of wavelets that differ only by a delay, so that thousands cost as much as one."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import wavelets

PULSES = wavelets.Ricker, wavelets.Gaussian, wavelets.GaussianDerivative, wavelets.GaussianIntegral


def families(functions: Sequence[Any]) -> list[tuple[list[int], Array]]:
    """Group source time functions by their shape.

    Return, for each family, the indices of its members from the earliest to the latest, and each
    one's delay after the earliest.
    """
    by_shape: dict[Hashable, list[tuple[float, int]]] = {}
    for index, function in enumerate(functions):
        shape, delay = _shape_and_delay(function)
        by_shape.setdefault(shape, []).append((delay, index))
    result = []
    for members in by_shape.values():
        delays, indices = zip(*sorted(members), strict=True)
        result.append((list(indices), np.subtract(delays, delays[0])))
    return result


def extremes(functions: Sequence[Any]) -> list[int]:
    """Return the sorted indices of the earliest and the latest member of each family."""
    ends: set[int] = set()
    for indices, delays in families(functions):
        ends |= {indices[0], indices[delays.argmax()]}
    return sorted(ends)


def bands(functions: Sequence[Any]) -> list[tuple[float, float] | None]:
    """Return the frequency band of each family, or None for a plain function."""
    earliest = (functions[indices[0]] for indices, _ in families(functions))
    return [w.band() if isinstance(w, wavelets.Wavelet) else None for w in earliest]


def _shape_and_delay(wavelet: Any) -> tuple[Hashable, float]:
    """Return a key for a wavelet's shape, and its delay.

    Only exact types count, since a user's subclass may mean something else by its delay.
    """
    kind: Any = type(wavelet)
    if kind in PULSES:
        return (kind, wavelet.frequency), wavelet.delay
    if kind is wavelets.ToneBurst:
        return (kind, wavelet.frequency, wavelet.cycles), wavelet.delay
    if kind is wavelets.Sampled:
        return wavelet._shape_digest, float(wavelet.times[0])
    return id(wavelet), 0.0
