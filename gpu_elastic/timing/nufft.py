"""A non-uniform FFT: twice oversampled, and interpolated with a Kaiser-Bessel kernel."""

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array

TAPS = 12  # of the kernel, which make it right to 1e-11
BATCH_VALUES = 2**16  # transformed at a time, so that they stay in the cache


def bins(window: int) -> Array:
    """The frequencies of a real FFT, in radians a step."""
    return 2 * np.pi * np.fft.rfftfreq(window)


class Transform:
    """A linear map that moves the frequencies of a ``window`` of so many steps.

    The result has, at each of its `bins`, the spectrum that the input has at ``frequencies``. There
    is one result for each of the ``gains``, which multiplies that spectrum.
    """

    def __init__(self, window: int, frequencies: Array, gains: list[float | Array]) -> None:
        from scipy.special import i0  # slow to import, and often not needed

        self.window = window
        self.frequencies = frequencies
        self.gains = gains
        self.bins = bins(window)
        beta = 2.3 * TAPS
        at = frequencies * (window / np.pi)  # in bins of the oversampled spectrum
        taps = np.floor(at).astype(int)[:, None] + np.arange(1 - TAPS // 2, 1 + TAPS // 2)
        weights = i0(beta * np.sqrt(np.maximum(1 - (2 * (at[:, None] - taps) / TAPS) ** 2, 0)))
        entries = weights.ravel(), taps.ravel() + TAPS, TAPS * np.arange(at.size + 1)
        self.interpolation = sparse.csr_array(entries, (at.size, window + 1 + 2 * TAPS))
        # The inverse of the kernel's own transform.
        root = np.sqrt(beta**2 - (np.pi * TAPS * (np.arange(window) / window - 0.5) / 2) ** 2)
        self.scaling = (root / np.sinh(root) / TAPS)[:, None]

    def apply(self, values: Array, first: int, kept: slice) -> Array:
        """Map (step, signal), from time ``first`` on, to the ``kept`` (gain, step, signal)."""
        window = self.window
        half = window // 2
        signals = values.shape[1]
        factors = self._factors(first)
        result = np.empty((len(factors), *values[kept].shape))
        batch = max(1, min(signals, max(16, BATCH_VALUES // window)))
        padded = np.zeros((2 * window, batch))
        spectrum = np.empty((window + 1 + 2 * TAPS, batch), complex)
        for start in range(0, signals, batch):
            part = slice(min(start, signals - batch), start + batch)  # the last may overlap
            np.multiply(values[half:, part], self.scaling[half:], out=padded[:half])
            np.multiply(values[:half, part], self.scaling[:half], out=padded[-half:])
            np.fft.rfft(padded, axis=0, out=spectrum[TAPS:-TAPS])
            # The kernel reaches past both ends, where a real signal's spectrum is mirrored.
            spectrum[:TAPS] = spectrum[2 * TAPS : TAPS : -1].conj()
            spectrum[-TAPS:] = spectrum[-TAPS - 2 : -2 * TAPS - 2 : -1].conj()
            moved = (self.interpolation @ spectrum.view(float)).view(complex)
            for out, factor in zip(result, factors, strict=True):
                out[:, part] = np.fft.irfft(moved * factor, window, 0)[kept]
        return result

    def transpose(self, weights: Array, first: int) -> Array:
        """The transpose of `apply`, from (gain, step, signal) over the whole window."""
        window = self.window
        half = window // 2
        multiplicity = np.r_[1.0, np.full(half - 1, 2.0), 1.0][:, None] / window  # as in irfft
        moved = sum(
            multiplicity * np.conj(factor) * np.fft.rfft(part, axis=0)
            for factor, part in zip(self._factors(first), weights, strict=True)
        )
        spectrum = self.interpolation.T @ moved
        spectrum[2 * TAPS : TAPS : -1] += spectrum[:TAPS].conj()
        spectrum[-TAPS - 2 : -2 * TAPS - 2 : -1] += spectrum[-TAPS:].conj()
        spectrum[[TAPS, -TAPS - 1]] *= 2
        padded = window * np.fft.irfft(spectrum[TAPS:-TAPS], 2 * window, axis=0)
        return np.concatenate([padded[-half:], padded[:half]]) * self.scaling

    def _factors(self, first: int) -> list[Array]:
        """Each gain as a column, with the phase of a window that starts at time ``first``."""
        middle = first + self.window // 2
        phase = np.exp(1j * (self.bins * first - self.frequencies * middle))
        return [(phase * gain)[:, None] for gain in self.gains]
