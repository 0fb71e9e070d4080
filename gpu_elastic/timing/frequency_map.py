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

HIGHEST = 1.9  # w_t has a branch point at 2.09
MOST_DELAY = 400  # steps by which a frequency may move, which bounds the windows
END_TOLERANCE = 3e-5  # of the kernel's weight that may be cut off at the end of a run


def design(band: float, steps: int) -> float:
    """The frequency at which the map is half way back, for waves up to ``band``."""
    centre = min(band + 1.65 * min(0.29 * band, 0.25), HIGHEST)
    while True:
        w, step = np.linspace(0, min(2 * centre, np.pi), 129, retstep=True)
        if steps * np.abs(np.diff(mapped(w, centre)) / step - 1).max() <= MOST_DELAY:
            return centre
        centre *= 0.95


def extra_steps(centre: float, steps: int) -> int:
    """How many steps past the end the last sample draws on, so many after the origin."""
    return reach(unmapped, centre, steps, END_TOLERANCE)[1]


def chord(w: Array) -> Array:
    """s, by which the second difference multiplies."""
    return (2 * np.sin(w / 2)) ** 2


def squared(w: Array) -> Array:
    """w_t^2, by its series in s, which unlike the root is smooth at every frequency."""
    catalan = [math.comb(2 * k, k) / (k + 1) for k in range(12)]
    return chord(w) * np.polynomial.polynomial.polyval(chord(w) / 12, catalan)


def taper(w: Array, centre: float) -> Array:
    from scipy.special import erfc  # slow to import, and often not needed

    return erfc((w - centre) / min(centre / 5.1, 0.25)) / 2


def mapped(w: Array, centre: float) -> Array:
    """w_t well below ``centre``, and w itself well above."""
    return w + (np.sqrt(squared(w)) - w) * taper(w, centre)


def unmapped(true: Array, centre: float) -> Array:
    w = true
    for _ in range(60):  # a contraction, since the map's slope is near 1
        w, before = w + (true - mapped(w, centre)), w
        if np.abs(w - before).max() < 1e-15:
            break
    return w


@cache
def reach(
    mapping: Callable[[Array, float], Array], centre: float, step: int, tolerance: float
) -> tuple[int, int]:
    """How many steps before and after it the output draws on, ``step`` from the origin."""
    for size in (512 << k for k in range(6)):
        w, lags = bins(size), np.fft.fftfreq(size, 1 / size)
        kernel = np.fft.irfft(np.exp(1j * step * (w - mapping(w, centre))), size)
        felt = lags[np.abs(kernel) > max(tolerance, 1e-15 * step)]
        if np.abs(felt).max() < size // 4:
            break
    return max(int(felt.max()), 0) + 1, max(int(-felt.min()), 0) + 1
