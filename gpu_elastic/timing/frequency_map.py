"""The time step's dispersion, as a map of frequencies in radians a step.

A discrete frequency w behaves as the true frequency w_t, where

    w_t^2 = 6 (1 - sqrt(1 - s / 3)),        s = (2 sin(w / 2))^2.

Above the band the map that the warp uses returns smoothly to the identity. It then loses nothing,
and moves a sample by a bounded number of steps, so it can work on overlapping windows.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.timing.nufft import bins

HIGHEST = 1.9  # the largest centre, since w_t has a branch point at 2.09
MOST_DELAY = 400  # steps by which a frequency may move, which bounds the windows
END_TOLERANCE = 3e-5  # of the kernel's weight that may be cut off at the end of a run


def design(band: float, steps: int) -> float:
    """Return the map's *centre*, the frequency at which it is half way back to the identity.

    It lies just above the waves' highest frequency, ``band``, unless a run of so many ``steps``
    would then delay some frequency by more than MOST_DELAY.
    """
    centre = min(band + 1.65 * min(0.29 * band, 0.25), HIGHEST)
    while True:
        w, spacing = np.linspace(0, min(2 * centre, np.pi), 129, retstep=True)
        slope = np.diff(mapped(w, centre)) / spacing
        if steps * np.abs(slope - 1).max() <= MOST_DELAY:
            return centre
        centre *= 0.95


def extra_steps(centre: float, steps: int) -> int:
    """Return how many steps past the end are needed by a last sample, ``steps`` from the origin."""
    return reach(unmapped, centre, steps, END_TOLERANCE)[1]


def chord(w: Array) -> Array:
    """Return s, the factor by which minus the second difference multiplies a wave."""
    return (2 * np.sin(w / 2)) ** 2


def squared(w: Array) -> Array:
    """Return w_t^2 by its series in s, which unlike the root is smooth at every frequency."""
    catalan = [math.comb(2 * k, k) / (k + 1) for k in range(12)]
    s = chord(w)
    return s * np.polynomial.polynomial.polyval(s / 12, catalan)


def taper(w: Array, centre: float) -> Array:
    """Return a weight that falls smoothly from 1 to 0 around ``centre``."""
    from scipy.special import erfc  # slow to import, and often not needed

    return erfc((w - centre) / min(centre / 5.1, 0.25)) / 2


def mapped(w: Array, centre: float) -> Array:
    """Return the map of w, which is w_t well below ``centre`` and w itself well above."""
    return w + (np.sqrt(squared(w)) - w) * taper(w, centre)


def unmapped(true: Array, centre: float) -> Array:
    """Return the frequencies that `mapped` takes to the ``true`` ones, by fixed-point iteration."""
    w = true
    for _ in range(60):  # a contraction, since the map's slope is near 1
        previous = w
        w = w + (true - mapped(w, centre))
        if np.abs(w - previous).max() < 1e-15:
            break
    return w


@cache
def reach(
    mapping: Callable[[Array, float], Array], centre: float, step: int, tolerance: float
) -> tuple[int, int]:
    """Return how many earlier and how many later samples one sample of the warp's output needs.

    That sample is ``step`` steps from the origin. Weights below the ``tolerance`` are ignored.
    """
    for size in (512, 1024, 2048, 4096, 8192, 16384):  # until the kernel fits well inside
        w = bins(size)
        lags = np.fft.fftfreq(size, 1 / size)
        kernel = np.fft.irfft(np.exp(1j * step * (w - mapping(w, centre))), size)
        support = lags[np.abs(kernel) > max(tolerance, 1e-15 * step)]
        if np.abs(support).max() < size // 4:
            break
    return max(int(support.max()), 0) + 1, max(int(-support.min()), 0) + 1
