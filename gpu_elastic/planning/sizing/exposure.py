"""How much a case's traces suffer from an error in a wave's speed: its spectrum and its path."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import delays
from gpu_elastic.model.case import Case
from gpu_elastic.model.wavelets import Ricker, Wavelet

BINS = 14
REACH = 1.4  # of the highest frequency
MOST_SAMPLES = 2**14


@dataclass(frozen=True)
class Exposure:
    """The share of the traces' ``power`` at some ``frequencies`` (Hz), and the longest paths.

    ``paths`` are in metres, along x and along z. No wave travels for longer than ``seconds``.
    """

    highest: float
    frequencies: Array
    power: Array
    paths: tuple[float, float]
    seconds: float


def of_case(case: Case, band: tuple[float, float], size: tuple[float, float]) -> Exposure:
    """``size`` is the box's width and height.

    Where sources lie and what is recorded play no part, so that moving them keeps the grid.
    """
    sides, paths = case.boundaries, []
    for axis, ends in enumerate([(sides.left, sides.right), (sides.bottom, sides.top)]):
        opened = sum(side == "absorbing" for side in ends)
        paths.append([np.inf, 2 * size[axis], size[axis]][opened])
    return Exposure(band[1], *_spectrum(case, *band), (paths[0], paths[1]), case.time.end)


def _spectrum(case: Case, dominant: float, highest: float) -> tuple[Array, Array]:
    """Of the wavelet that reaches highest. Where only a frequency is known, of a Ricker."""
    wavelets = [item.wavelet for item in (*case.sources, *case.body_forces)]
    shapes = (wavelets[k] for k in delays.extremes(wavelets))
    known = (w for w in shapes if isinstance(w, Wavelet) and w.band()[1] == highest)
    count = int(np.clip(4 * highest * case.time.end, 64, MOST_SAMPLES))
    times = np.arange(count) / (4 * highest)
    for wavelet in (next(known, None), Ricker(highest / 2.5)):
        rate = np.zeros(1) if wavelet is None else np.diff(wavelet(times))  # a step has one too
        if abs(rate).max() > 1e-100:  # it has begun
            break
    rate *= np.sin(np.minimum(np.linspace(6, 0, rate.size), np.pi / 2)) ** 2  # it may not be over
    frequency = np.fft.rfftfreq(4 * count, times[1])
    power = abs(np.fft.rfft(rate, 4 * count) / np.maximum(frequency, dominant)) ** 2
    binned, edges = np.histogram(frequency, BINS, (0, REACH * highest), weights=power)
    return (edges[1:] + edges[:-1]) / 2, binned / binned.sum()
