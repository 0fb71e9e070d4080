"""A non-uniform FFT: twice oversampled, and interpolated with a Kaiser-Bessel kernel."""

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array

TAPS = 12  # which makes it right to 1e-11
BATCH_VALUES = 2**16  # transformed at a time, so that they stay in the cache


def bins(window: int) -> Array:
    """The frequencies of a real FFT, in radians a step."""
    return 2 * np.pi * np.fft.rfftfreq(window)


class Transform:
    """Gives a window, at each of its `bins`, the spectrum that it has at ``frequencies``.

    There is one result for each of the ``gains``, which multiplies that spectrum.
    """

    def __init__(self, window: int, frequencies: Array, gains: list[float | Array]) -> None:
        from scipy.special import i0  # slow to import, and often not needed

        self.frequencies, self.gains, self.bins = frequencies, gains, bins(window)
        beta, at = 2.3 * TAPS, frequencies * (window / np.pi)
        taps = np.floor(at).astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2)
        weights = i0(beta * np.sqrt(np.maximum(1 - (2 * (at[:, None] - taps) / TAPS) ** 2, 0)))
        entries = weights.ravel(), taps.ravel() + TAPS, TAPS * np.arange(at.size + 1)
        self.interpolation = sparse.csr_array(entries, (at.size, window + 1 + 2 * TAPS))
        root = np.sqrt(beta**2 - (np.pi * TAPS * (np.arange(window) / window - 0.5) / 2) ** 2)
        self.scaling = (root / np.sinh(root) / TAPS)[:, None]

    def __call__(self, values: Array, first: int, kept: slice) -> Array:
        """From (step, signal) that starts at time ``first``, the ``kept`` (gain, step, signal)."""
        (window, signals), half = values.shape, len(values) // 2
        phase = np.exp(1j * (self.bins * first - self.frequencies * (first + half)))
        factors = [(phase * gain)[:, None] for gain in self.gains]
        result = np.empty((len(factors), *values[kept].shape))
        batch = max(1, min(signals, max(16, BATCH_VALUES // window)))
        padded = np.zeros((2 * window, batch))
        spectrum = np.empty((window + 1 + 2 * TAPS, batch), complex)
        for start in range(0, signals, batch):
            part = slice(min(start, signals - batch), start + batch)  # the last may overlap
            np.multiply(values[half:, part], self.scaling[half:], out=padded[:half])
            np.multiply(values[:half, part], self.scaling[:half], out=padded[-half:])
            np.fft.rfft(padded, axis=0, out=spectrum[TAPS:-TAPS])
            spectrum[:TAPS] = spectrum[2 * TAPS : TAPS : -1].conj()
            spectrum[-TAPS:] = spectrum[-TAPS - 2 : -2 * TAPS - 2 : -1].conj()
            moved = (self.interpolation @ spectrum.view(float)).view(complex)
            for out, factor in zip(result, factors, strict=True):
                out[:, part] = np.fft.irfft(moved * factor, window, 0)[kept]
        return result
