"""What drives a shot, step by step."""

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition.forcing import Forcing
from gpu_elastic.arrays import Array
from gpu_elastic.backends.base.protocol import Loads
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.warp import Warp, WarpedInputs


class Inputs:
    """A forcing as ``loads`` with entries near 1, times amplitudes in metres.

    ``values`` is (step, channel), from one step before ``first`` to the end of a span of steps.
    """

    def __init__(self, forcing: Forcing, solver: Solver) -> None:
        self.forcing, self.solver, self.prescribed = forcing, solver, forcing.prescribed
        given, peaks = forcing.matrix, np.zeros(forcing.channels)
        np.maximum.at(peaks, given.indices, np.abs(given.data))
        peaks = np.ldexp((peaks > 0) * 1.0, np.frexp(peaks)[1])
        entries = given.data / peaks[given.indices], given.indices, given.indptr
        self.loads = Loads(sparse.csr_array(entries, given.shape), forcing.targets)
        self._gain = peaks * np.where(self.prescribed, 1.0, solver.time_step**2)
        self._warped, lead, clock = None, forcing.lead, solver.clock
        if solver.warp:  # which counts from the shot's first step
            warp = (
                Warp(clock.warp, clock.total + lead, clock.origin + lead) if lead else solver.warp
            )
            self._warped = WarpedInputs(warp, lambda n: self.at(n - lead), solver.steps + lead)
        self.first, self.values = -1, np.zeros((0, forcing.channels))

    def at(self, steps: Array) -> Array:
        """The amplitudes as the user gave them."""
        return self.forcing.amplitudes(steps * self.solver.time_step) * self._gain

    def evaluate(self, first: int, count: int) -> None:
        """Have the values for ``count`` steps from ``first``."""
        last = min(first + count, self.solver.clock.total)
        if self._warped:
            steps = np.arange(first - 1, last + 1)
            self.values, self._excess = self._warped(steps + self.forcing.lead)
        else:
            # Softening needs the second difference of prescribed data after the last step too.
            last = min(last + self.solver.problem.mesh.operators.softened, self.solver.clock.total)
            known = self.values[count:] if 0 <= self.first == first - count else self.values[:0]
            new = self.at(np.arange(first - 1 + len(known), last + 1))
            self.values = np.concatenate([known, new])
        self.first = first

    def table(self, done: int, count: int, unit: float) -> Array:
        """Rows for the predictor and the corrector of each step, and one for the softening after.

        Second differences stand for dt^2 f''.
        """
        own, prescribed = slice(done - self.first, done - self.first + count + 2), self.prescribed
        values = self.values[own] / unit
        second = np.diff(values, 2, axis=0)
        if self._warped:
            second += self._excess[own][1:-1] / unit
        table = np.empty((2 * count + 1, prescribed.size))
        table[:-1:2] = np.where(prescribed, second, values[1:-1])
        table[1::2] = second * (~prescribed / 12)
        ahead = np.diff(self.values[own.stop - 2 :][:3] / unit, 2, axis=0)
        table[-1] = np.where(prescribed, ahead[0] if len(ahead) else second[-1], values[-1])
        return table
