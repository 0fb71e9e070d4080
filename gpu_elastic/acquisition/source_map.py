"""What drives a shot: a sparse matrix of loads, and their amplitudes at each stage of each step."""

from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.arrays import Array
from gpu_elastic.backends.base.protocol import Loads
from gpu_elastic.timing.clock import Clock
from gpu_elastic.timing.warp import SourceWarp, Warp

# A run starts from v = w - d / 2. Here w = dt u' + dt^3 u''' / 6, and d is what a step adds to v.
RATE_WEIGHT = 1 / 6
HALF_STEP_WEIGHT = -0.5
START_ROWS = 2  # of a `whole_table`, for those two terms


class SourceMap:
    """The linear map from the ``channels`` of one rank to the loads of the time step.

    A load adds dt^2 f / m to the predictor, and dt^4 f'' / (12 m) to the corrector.

    Attributes:
        loads: the matrix, with each channel scaled so that its largest entry is near 1.
        prescribed, relaxed: as in `ChannelGroup`, for each channel.
        lead: how many steps before t = 0 the shot must begin.
        values: the amplitudes in metres, (step, channel), from the step before ``first`` on.
    """

    def __init__(
        self, channels: Channels, step: float, clock: Clock, warp: Warp | None, softened: bool
    ) -> None:
        self.channels = channels
        self.step = step
        self.clock = clock
        self.prescribed = channels.having("prescribed")
        self.relaxed = channels.having("relaxed")
        self.lead = lead = channels.lead(step)
        # Softening needs the second difference of prescribed data after the last step too.
        self._steps_ahead = int(softened)

        matrix, targets = channels.take_matrix()
        peaks = np.zeros(channels.count)
        np.maximum.at(peaks, matrix.indices, np.abs(matrix.data))
        scales = np.ldexp((peaks > 0).astype(float), np.frexp(peaks)[1])
        entries = matrix.data / scales[matrix.indices], matrix.indices, matrix.indptr
        self.loads = Loads(sparse.csr_array(entries, matrix.shape), targets)
        self._gain = scales * np.where(self.prescribed, 1.0, step**2)

        self._warp = None
        if warp:
            if lead:  # a warp counts from the shot's first step
                warp = Warp(clock.warp, clock.total + lead, clock.origin + lead)
            self._warp = SourceWarp(warp, lambda steps: self.at(steps - lead), clock.steps + lead)
        self.first = -1
        self.values = np.zeros((0, channels.count))
        self._excess: Array | None = None

    def at(self, steps: Array) -> Array:
        """The amplitudes at some steps as the user gave them, without the warp."""
        return self.channels.amplitudes(steps * self.step, self.lead > 0) * self._gain

    def evaluate(self, first: int, count: int) -> None:
        """Work out the `values` for ``count`` steps from ``first``."""
        if self._warp:
            last = min(first + count, self.clock.total)
            self.values, self._excess = self._warp(np.arange(first - 1, last + 1) + self.lead)
        else:
            last = min(first + count + self._steps_ahead, self.clock.total)
            follows_on = 0 <= self.first == first - count
            known = self.values[count:] if follows_on else self.values[:0]
            new = self.at(np.arange(first - 1 + len(known), last + 1))
            self.values = np.concatenate([known, new])
        self.first = first

    def table(self, done: int, count: int, unit: float) -> Array:
        """The amplitudes of ``count`` steps after ``done``, in multiples of ``unit`` metres.

        Each step has a row for its predictor and one for its corrector. A last row is for the
        softening that follows them.
        """
        steps = slice(done - self.first, done - self.first + count + 2)
        values = self.values[steps] / unit
        second = np.diff(values, 2, axis=0)  # dt^2 f''
        if self._excess is not None:
            second += self._excess[steps][1:-1] / unit
        following = np.diff(self.values[steps.stop - 2 :][:3] / unit, 2, axis=0)
        last = following[0] if len(following) else second[-1]
        table = np.empty((2 * count + 1, self.channels.count))
        table[:-1:2] = np.where(self.prescribed, second, values[1:-1])
        table[1::2] = second * np.where(self.prescribed, 0.0, 1 / 12)
        table[-1] = np.where(self.prescribed, last, values[-1])
        return table


def whole_table(values: Any, clock: Clock, warp: Warp | None) -> tuple[Any, Any]:
    """`SourceMap.table` for the loads of a whole run at once, so that it can be transposed.

    ``values`` are the amplitudes from step -1 on, (step, channel), and may be `Traced`. The
    predictor's table and the corrector's each have START_ROWS, and then a row for every step.
    """
    excess = np.zeros((clock.total + 2, 1))
    if warp:
        values, excess = SourceWarp.of_record(warp, values, clock.total + 2)
    second = (values[2:] - 2 * values[1:-1] + values[:-2] + excess[1:-1]) / 12
    rate = (values[2:3] - values[:1]) / (2 / RATE_WEIGHT)
    zeros = np.zeros((1, values.shape[1]))
    predictor = [rate, HALF_STEP_WEIGHT * values[1:2], values[1:]]
    corrector = [zeros, HALF_STEP_WEIGHT * second[:1], second, zeros]
    return np.concatenate(predictor), np.concatenate(corrector)
