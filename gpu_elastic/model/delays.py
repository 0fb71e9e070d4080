"""Wavelets that differ by a delay alone, so that thousands of them cost as much as one."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import wavelets

PULSES = wavelets.Ricker, wavelets.Gaussian, wavelets.GaussianDerivative, wavelets.GaussianIntegral


def families(given: Sequence[Any]) -> list[tuple[list[int], Array]]:
    """For each shape, its wavelets' numbers from the earliest, and how much later each one is."""
    found: dict[Hashable, list[tuple[float, int]]] = {}
    for k, wavelet in enumerate(given):
        shape, delay = _parted(wavelet)
        found.setdefault(shape, []).append((delay, k))
    ordered = [sorted(members) for members in found.values()]
    return [([k for _, k in own], np.array([t - own[0][0] for t, _ in own])) for own in ordered]


def extremes(given: Sequence[Any]) -> list[int]:
    """The rising numbers of each shape's earliest wavelet, and of its latest if that is later."""
    ends = ((members[0], members[later.argmax()]) for members, later in families(given))
    return sorted({k for both in ends for k in both})


def bands(given: Sequence[Any]) -> list[tuple[float, float] | None]:
    """Of each shape, or None for a plain function."""
    firsts = (given[members[0]] for members, _ in families(given))
    return [w.band() if isinstance(w, wavelets.Wavelet) else None for w in firsts]


def _parted(wavelet: Any) -> tuple[Hashable, float]:
    """By the exact type, since a user's subclass may mean something else by its delay."""
    kind: Any = type(wavelet)
    if kind in PULSES:
        return (kind, wavelet.frequency), wavelet.delay
    if kind is wavelets.ToneBurst:
        return (kind, wavelet.frequency, wavelet.cycles), wavelet.delay
    if kind is wavelets.Sampled:
        return wavelet._shape, float(wavelet.times[0])
    return id(wavelet), 0.0
