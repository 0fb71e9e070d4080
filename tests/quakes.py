"""A ground motion that is known exactly, with its derivatives."""

import numpy as np

G = 9.80665
BURSTS = [(0.05, 1.0, 8.0, 1.6), (0.01, 2.7, 7.0, 1.1), (0.002, 6.1, 9.0, 0.9)]  # m, Hz, s, s
T = 0.01 * np.arange(2000)


def motion(t, order=0, bursts=BURSTS):
    """A derivative of the sum of size sin(2 pi f (t - centre)) exp(-((t - centre) / width)^2)."""
    total = 0.0
    for size, frequency, centre, width in bursts:
        s, w = t - centre, 2 * np.pi * frequency
        rate = 1j * w - 2 * s / width**2
        factor = [1, rate, rate**2 - 2 / width**2][order]
        total = total + size * (factor * np.exp(1j * w * s - (s / width) ** 2)).imag
    return total
