"""The second integral of a wavelet, through which a force acts on a fluid's potential."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpu_elastic.arrays import Array

GAUSS_POINTS = 4  # in each step


class SecondIntegral:
    """The second time integral of a signal, from rest at t = 0, by Gauss-Legendre quadrature.

    It is tabulated at each ``step`` up to the ``end``, both in seconds. Like ``signal``, it is
    called with an array of times and returns a column of values.
    """

    def __init__(self, signal: Callable[[Array], Array], step: float, end: float) -> None:
        self.signal = signal
        self.step = step
        self.steps = round(end / step)

    def __call__(self, times: Array) -> Array:
        nearest_steps = np.rint(times / self.step).astype(int)
        return self._table[np.clip(nearest_steps, 0, self.steps), None]

    @cached_property
    def _table(self) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        fractions = (nodes + 1) / 2  # of a step
        times = (np.arange(self.steps)[:, None] + fractions) * self.step
        weighted = self.signal(times.ravel()).reshape(times.shape) * (weights / 2)
        first_integral = np.cumsum(weighted.sum(axis=1))  # at the end of each step
        increments = first_integral - (weighted * fractions).sum(axis=1)
        return np.concatenate([[0.0], np.cumsum(increments)]) * self.step**2
