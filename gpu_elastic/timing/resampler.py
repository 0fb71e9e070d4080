"""Lagrange interpolation in time, from signals at every step to the samples of the traces."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.model.settings import Time
from gpu_elastic.operators import lagrange

WIDTH = 10  # steps in the interpolation, whose error is then far below the time step's
MOST_VALUES = 2**18  # in a window
MOST_SAMPLES = 4096  # in a window


@dataclass(frozen=True)
class Window:
    """Some samples of the traces, with the ``values``, (step, signal), from step ``first`` on."""

    samples: Array
    values: Array
    first: int
    resampler: "Resampler"

    @property
    def times(self) -> Array:
        return self.samples * self.resampler.interval

    def read(self, signals: slice, derivative: int = 0) -> Array:
        """Some signals, or one of their time derivatives, as (signal, sample)."""
        values = self.values[:, signals]
        if not derivative and self.resampler.every_step:
            return values[self.samples - self.first].T
        steps, weights = self.resampler.stencil(self.samples, derivative)
        total = np.zeros((self.samples.size, values.shape[1]))
        for step, weight in zip(steps.T, weights.T, strict=True):
            total += weight[:, None] * values[step - self.first]
        return total.T / self.resampler.dt**derivative


class Resampler:
    """The interpolation of a run of so many ``steps``, which does not depend on how they arrive.

    Attributes:
        total: the number of samples in a trace, ``interval`` seconds apart.
        tail: the last few steps, which is all that it keeps.
        received, emitted: the numbers of steps, and of samples, so far.
    """

    def __init__(self, time: Time, steps: int, signals: int) -> None:
        self.steps = steps
        self.dt = time.end / steps
        self.width = min(WIDTH, steps + 1)
        self.every_step = time.interval is None
        self.interval = time.interval or self.dt
        self.total = math.floor(time.end / self.interval * (1 + 1e-12)) + 1
        self.tail = np.zeros((1, signals))
        self.received = 0
        self.emitted = 0

    def stencil(self, samples: Array, derivative: int) -> tuple[Array, Array]:
        """The steps that give some samples, and their weights for a time step of 1."""
        return lagrange.stencil(self._in_steps(samples), self.width, self.steps + 1, derivative)

    def matrix(self, derivative: int) -> sparse.csr_array:
        """The whole interpolation, or one of its time derivatives, as (sample, step)."""
        steps, weights = self.stencil(np.arange(self.total), derivative)
        pointers = self.width * np.arange(self.total + 1)
        entries = weights.ravel() / self.dt**derivative, steps.ravel(), pointers
        return sparse.csr_array(entries, (self.total, self.steps + 1))

    def push(self, new: Array) -> Iterator[Window]:
        """Take the next (step, signal), from t = 0 on, and give the samples that they complete."""
        values = np.concatenate([self.tail, new])
        self.received += len(new)
        self.tail = values[-self.width :].copy()
        batch = max(1, min(MOST_VALUES // max(values.shape[1], 1), MOST_SAMPLES))
        while self.emitted < self.total:
            samples = np.arange(self.emitted, min(self.emitted + batch, self.total))
            first_steps = lagrange.first_node(self._in_steps(samples), self.width, self.steps + 1)
            ready = samples[first_steps + self.width <= self.received]
            if not ready.size:
                return
            self.emitted += ready.size
            yield Window(ready, values, self.received - len(values), self)

    def _in_steps(self, samples: Array) -> Array:
        return np.minimum(samples * (self.interval / self.dt), self.steps)
