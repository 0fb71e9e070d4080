"""The second integral of a wavelet, through which a force acts on a fluid's potential."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gpu_elastic.arrays import Array

GAUSS_POINTS = 4  # in each step


class SecondIntegral:
    """From rest at t = 0, at whole steps up to the ``end``. ``signal`` gives a column of values."""

    def __init__(self, signal: Callable[[Array], Array], step: float, end: float) -> None:
        self.signal, self.step, self.steps = signal, step, round(end / step)

    def __call__(self, times: Array) -> Array:
        return self._table[np.clip(np.rint(times / self.step).astype(int), 0, self.steps), None]

    @cached_property
    def _table(self) -> Array:
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        within, weights = (nodes + 1) / 2, weights / 2
        times = (np.arange(self.steps)[:, None] + within) * self.step
        values = self.signal(times.ravel()).reshape(times.shape) * weights
        rate = np.cumsum(values.sum(axis=1))
        gains = rate - (values * within).sum(axis=1)
        return np.concatenate([[0.0], np.cumsum(gains)]) * self.step**2
