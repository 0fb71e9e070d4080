"""From the probes' values at every step to traces at the receivers' own times."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.settings import Time
from gpu_elastic.operators import lagrange

WIDTH = 10  # steps in the interpolation, whose error is then far below the time step's
MOST_VALUES = 2**18


@dataclass(frozen=True)
class Window:
    """Some output times, with the steps around them."""

    times: Array
    at: Array  # in steps
    values: Array  # (step, signal)
    first: int  # the step of values[0]
    resampler: "Resampler"

    def read(self, signals: slice, derivative: int = 0) -> Array:
        """Signals or their time derivative, as (signal, time)."""
        own = self.resampler
        nodes, weights = lagrange.stencil(self.at, own.width, own.steps + 1, derivative)
        values = self.values[:, signals]
        if not derivative and own.every_step:
            return values[self.at.astype(int) - self.first].T
        total = np.zeros((self.at.size, values.shape[1]))
        for node, weight in zip(nodes.T, weights.T, strict=True):
            total += weight[:, None] * values[node - self.first]
        return total.T / own.dt**derivative


class Resampler:
    """Keeps only ``tail``, the last few steps. The output does not depend on the chunks."""

    def __init__(self, time: Time, steps: int, signals: int) -> None:
        self.steps, self.dt, self.width = steps, time.end / steps, min(WIDTH, steps + 1)
        self.every_step, self.interval = time.interval is None, time.interval or self.dt
        self.total = math.floor(time.end / self.interval * (1 + 1e-12)) + 1
        self.tail, self.received, self.emitted = np.zeros((1, signals)), 0, 0

    def push(self, new: Array) -> Iterator[Window]:
        """Take (step, signal), from t = 0 on."""
        values = np.concatenate([self.tail, new])
        self.received += len(new)
        self.tail = values[-self.width :].copy()
        batch = max(1, min(MOST_VALUES // max(values.shape[1], 1), 4096))
        while self.emitted < self.total:
            samples = np.arange(self.emitted, min(self.emitted + batch, self.total))
            at = np.minimum(samples * (self.interval / self.dt), self.steps)
            ready = (
                lagrange.first_node(at, self.width, self.steps + 1) + self.width <= self.received
            )
            if not ready.any():
                return
            self.emitted += int(ready.sum())
            yield Window(
                samples[ready] * self.interval, at[ready], values, self.received - len(values), self
            )
