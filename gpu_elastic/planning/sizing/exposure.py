"""How much a case's traces suffer from an error in a wave's speed: its spectrum and its path."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model import wavelet_families
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Side
from gpu_elastic.model.wavelets import Ricker, Wavelet

BINS = 14
SPECTRUM_END = 1.4  # where the last bin ends, over the highest frequency
MAX_SAMPLES = 2**14  # of the wavelet


@dataclass(frozen=True)
class Exposure:
    """The spectrum and the travel distances that turn an error in speed into a misfit.

    Attributes:
        highest: The case's highest frequency, in Hz.
        frequencies: The centres of the spectrum's bins, in Hz.
        power: The fraction of the traces' power in each bin.
        paths: The furthest that a wave travels along x and along z, in metres.
        duration: The longest that it travels, in seconds.
    """

    highest: float
    frequencies: Array
    power: Array
    paths: tuple[float, float]
    duration: float


def of_case(case: Case, band: tuple[float, float], size: tuple[float, float]) -> Exposure:
    """Return a case's exposure. Where its sources lie and what it records play no part.

    Moving those therefore keeps the grid. ``band`` is the dominant and the highest frequency in
    Hz, and ``size`` is the domain's width and height in metres.
    """
    dominant, highest = band
    width, height = size
    sides = case.boundaries
    paths = (
        _longest_path(width, sides.left, sides.right),
        _longest_path(height, sides.bottom, sides.top),
    )
    return Exposure(highest, *_spectrum(case, dominant, highest), paths, case.time.end)


def _longest_path(length: float, *sides: Side) -> float:
    """Return how far a wave travels between two sides before one absorbs it."""
    by_absorbing_sides = {0: np.inf, 1: 2 * length, 2: length}
    return by_absorbing_sides[sides.count("absorbing")]


def _spectrum(case: Case, dominant: float, highest: float) -> tuple[Array, Array]:
    """Return the bins' frequencies, and the fraction of the power in each.

    The spectrum is that of the wavelet that reaches highest. If there is none, or it does not
    start in time, it is a Ricker wavelet's.
    """
    wavelets = [source.wavelet for source in (*case.sources, *case.body_forces)]
    extremes = (wavelets[k] for k in wavelet_families.extremes(wavelets))
    wavelet = next((w for w in extremes if isinstance(w, Wavelet) and w.band()[1] == highest), None)
    sampling_rate = 4 * highest
    count = int(np.clip(sampling_rate * case.time.end, 64, MAX_SAMPLES))
    times = np.arange(count) / sampling_rate
    # Differences have a spectrum even if the wavelet is a step.
    rate = np.zeros(1) if wavelet is None else np.diff(wavelet(times))
    if not abs(rate).max() > 1e-100:
        rate = np.diff(Ricker(highest / 2.5)(times))
    # The end is tapered, since the wavelet may not be over.
    rate *= np.sin(np.minimum(np.linspace(6, 0, rate.size), np.pi / 2)) ** 2
    padded_count = 4 * count
    frequency = np.fft.rfftfreq(padded_count, times[1])
    power = abs(np.fft.rfft(rate, padded_count) / np.maximum(frequency, dominant)) ** 2
    binned, edges = np.histogram(frequency, BINS, (0, SPECTRUM_END * highest), weights=power)
    return (edges[1:] + edges[:-1]) / 2, binned / binned.sum()
