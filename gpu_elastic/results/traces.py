"""From what the probes read at each step to the traces in a result."""

from collections import defaultdict
from functools import partial

import h5py
import numpy as np

from gpu_elastic.acquisition import readings
from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.results import schema
from gpu_elastic.results.tree import Group, append
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.resampler import Resampler, Window
from gpu_elastic.timing.warp import Unwarper


class TraceWriter:
    """Turns the probes' increments into every recorded quantity, and writes them in batches.

    They are summed in float64, so that a float32 run can be differentiated.
    """

    def __init__(self, case: Case, solver: Solver) -> None:
        self.quantities, self.probes = case.output.quantities, solver.blueprint.probes
        self.resampler = Resampler(case.time, solver.steps, self.probes.count)
        self.clock, self.with_values, self.received = solver.clock, solver.with_values, 0
        self.level = np.zeros((1, self.probes.count))
        self.unwarper = solver.warp and Unwarper(solver.warp, self.probes.count)
        self.total = self.resampler.total
        self._recipes = {q: self.probes.recipe(q, solver.time_step) for q in self.quantities}
        self._batch = schema.time_chunk(self.probes.count, self.resampler.total)
        self._pending: dict[str, list[Array]] = defaultdict(list)

    def push(self, samples: Array, file: h5py.File | Group) -> None:
        """Take what `Shot.advance` returns. The very first row is the value at t = 0."""
        increments, added = np.hsplit(samples, [self.probes.count])
        sums = np.cumsum(np.concatenate([self.level, increments]), axis=0)
        self.level, values = sums[-1:].copy(), sums[1:]
        values[:, self.with_values] += added
        self.received += len(values)
        for part in self.unwarper.push(values) if self.unwarper else [values]:
            self._resample(part, file)

    def _resample(self, signals: Array, file: h5py.File | Group) -> None:
        probes, pending = self.probes, self._pending
        for window in self.resampler.push(
            signals[: self.clock.steps + 1 - self.resampler.received]
        ):
            pending["receivers/time"].append(window.times)
            for quantity, terms in self._recipes.items():
                parts = schema.parts(quantity, probes.problem.mesh.blocks[0].law)
                values = (
                    readings.combine(terms, partial(self._read, window)) if terms else np.zeros(0)
                )
                pending[f"receivers/{quantity}"].append(
                    values.reshape(-1, *parts, window.times.size)
                )
            for k, channels in enumerate(probes.fibres):
                pending[f"fibres/fibre_{k}/time"].append(window.times)
                pending[f"fibres/fibre_{k}/strain"].append(window.read(channels))
                pending[f"fibres/fibre_{k}/strain_rate"].append(window.read(channels, 1))
            if sum(times.size for times in pending["receivers/time"]) >= self._batch:
                self.flush(file)

    def _read(self, window: Window, signal: str, derivative: int) -> Array:
        values = window.read(self.probes.groups[signal], derivative)
        return values.reshape(-1, self.probes.width(signal), window.times.size)

    def flush(self, file: h5py.File | Group) -> None:
        for key, parts in self._pending.items():
            append(file[key], np.concatenate(parts, axis=-1))
        self._pending.clear()

    def finish(self, file: h5py.File | Group) -> None:
        """Write all that can be told from the steps so far. Nothing may follow."""
        for part in self.unwarper.drain(self.received - self.clock.extra) if self.unwarper else ():
            self._resample(part, file)
        self.flush(file)

    def save(self, checkpoint: h5py.File) -> None:
        """Keep what is not yet in a flushed result. Its size does not grow with the run."""
        arrays = {"traces": self.resampler.tail, "level": self.level}
        if self.unwarper:
            arrays["raw"] = self.unwarper.held
        for key, values in arrays.items():
            checkpoint.create_dataset(key, data=values, fletcher32=values.size > 0)
        checkpoint["traces"].attrs["emitted"] = self.resampler.emitted

    def restore(self, checkpoint: h5py.File, done: int) -> None:
        traces, resampler = checkpoint["traces"], self.resampler
        resampler.tail, resampler.emitted = traces[()], int(traces.attrs["emitted"])
        self.received = resampler.received = done + 1
        self.level = checkpoint["level"][()] if "level" in checkpoint else resampler.tail[-1:]
        if self.unwarper:
            held = checkpoint["raw"][()]
            self.unwarper.restore(held, self.received + self.unwarper.warp.margin - len(held))
            resampler.received = min(self.unwarper.given, self.clock.steps + 1)
