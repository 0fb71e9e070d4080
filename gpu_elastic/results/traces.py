"""Writing a run's traces to its result, and keeping what is under way in its checkpoints."""

from collections import defaultdict
from collections.abc import Iterable

import h5py
import numpy as np

from gpu_elastic.acquisition.quantities import fibre_of
from gpu_elastic.acquisition.traces import Samples, TraceStream
from gpu_elastic.arrays import Array
from gpu_elastic.results import schema
from gpu_elastic.results.tree import MemoryGroup, append
from gpu_elastic.solver.shot import Shot


class TraceWriter:
    """The writer of a shot's traces, which appends them to the result in batches.

    Attributes:
        total: the number of samples in a complete trace, ``interval`` seconds apart.
    """

    def __init__(self, shot: Shot) -> None:
        self.stream = TraceStream(shot.receiver_map, shot.solver.clock, shot.solver.warp)
        resampler = self.stream.resampler
        self.total = resampler.total
        self.interval = resampler.interval
        self._batch = schema.time_chunk(self.stream.receivers.count, self.total)
        self._pending: dict[str, list[Array]] = defaultdict(list)

    def push(self, samples: Array, file: h5py.File | MemoryGroup) -> None:
        """Take what `Shot.advance` returns."""
        self._collect(self.stream.push(samples), file)

    def flush(self, file: h5py.File | MemoryGroup) -> None:
        for path, parts in self._pending.items():
            append(file[path], np.concatenate(parts, axis=-1))
        self._pending.clear()

    def finish(self, file: h5py.File | MemoryGroup) -> None:
        """Write all that can be told from the steps so far. Nothing may follow."""
        self._collect(self.stream.finish(), file)
        self.flush(file)

    def save(self, checkpoint: h5py.File) -> None:
        """Keep what is not yet in a flushed result. Its size does not grow with the run."""
        stream = self.stream
        arrays = {"traces": stream.resampler.tail, "level": stream.level}
        if stream.warp:
            arrays["raw"] = stream.warp.held
        for key, values in arrays.items():
            checkpoint.create_dataset(key, data=values, fletcher32=values.size > 0)
        checkpoint["traces"].attrs["emitted"] = stream.resampler.emitted

    def restore(self, checkpoint: h5py.File, done: int) -> None:
        """Go on from what `save` kept after ``done`` steps."""
        stream = self.stream
        resampler = stream.resampler
        resampler.tail = checkpoint["traces"][()]
        resampler.emitted = int(checkpoint["traces"].attrs["emitted"])
        stream.received = resampler.received = done + 1
        stream.level = checkpoint["level"][()] if "level" in checkpoint else resampler.tail[-1:]
        if stream.warp:
            held = checkpoint["raw"][()]
            stream.warp.restore(held, stream.received + stream.warp.warp.margin - len(held))
            resampler.received = min(stream.warp.given, stream.clock.steps + 1)

    def _collect(self, batches: Iterable[Samples], file: h5py.File | MemoryGroup) -> None:
        for times, quantities in batches:
            datasets = {"receivers/time": times}
            for name, values in quantities.items():
                fibre = fibre_of(name)
                group = "receivers" if fibre is None else f"fibres/fibre_{fibre}"
                datasets[f"{group}/time"] = times
                datasets[f"{group}/{name.rpartition('.')[2]}"] = values
            for path, values in datasets.items():
                self._pending[path].append(values)
            if sum(part.size for part in self._pending["receivers/time"]) >= self._batch:
                self.flush(file)
