"""Checkpoints: one HDF5 file with the fields, the traces' pending state, and the result so far.

Fields are stored by block, without padding, so any back end and number of ranks can go on.
"""

import json
import math
import zlib
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.layout import Layout
from gpu_elastic.results import storage
from gpu_elastic.results.traces import TraceWriter
from gpu_elastic.resuming import fingerprint, incremental_copy
from gpu_elastic.resuming.incremental_copy import Turns, Watched
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.shot import Shot
from gpu_elastic.timing.clock import Clock
from gpu_elastic.version import __version__

LASTING = ("result", "provenance")  # all else is written anew at each turn
MOST_VALUES = 2**18  # that are read at once


@dataclass(frozen=True)
class CheckpointState:
    """All of a checkpoint that is small. ``overwrite``: the run may replace an earlier result."""

    layout: list[Layout]
    fingerprint: dict[str, str]
    clock: Clock
    done: int
    unit: float
    loop_seconds: float
    overwrite: bool

    @property
    def decisions(self) -> Decisions:
        """What the run must go on with."""
        return Decisions(self.layout, self.clock)


def save(
    turns: Turns | None,
    saved: CheckpointState,
    shot: Shot,
    traces: TraceWriter,
    result: Watched | None,
) -> None:
    """Collective. Only the leader has ``turns``, and ``result``, its flushed draft."""
    communicator, solver = shot.communicator, shot.solver
    with ExitStack() as stack:
        with communicator.sharing_errors():
            if turns and result:
                draft = stack.enter_context(turns.draft())
                file = stack.enter_context(_emptied(draft, saved))
                traces.save(file)
                copied = result.copy(file)
        for k, block in enumerate(solver.problem.mesh.blocks):
            i, j = np.arange(block.r.size), np.arange(block.s.size)
            for name in block.equation.state:
                if turns:
                    chunks = 1, min(j.size, max(1, 2**13 // i.size)), i.size
                    shape = len(block.equation.components), j.size, i.size
                    dtype = solver.engine.system.dtype
                    data = file.create_dataset(f"block_{k}/{name}", shape, dtype, chunks=chunks)
                for rows, values in solver.transfer.collect(name, k, i, j):
                    if not draft.failure:
                        data[:, rows] = values
        with communicator.sharing_errors():
            if turns:
                draft.verify()
                file.attrs.modify("checksum", _checksum(file, copied))
                file.close()
                turns.publish(draft)


def inspect(path: Path) -> CheckpointState:
    """Refuses a file that is damaged anywhere. In format 1, HDF5 checks arrays as they are read."""
    try:
        with storage.opened(path, "checkpoint") as file:
            sealed = file.attrs["format_version"] != 1 or "checksum" in file.attrs
            if sealed and file.attrs["checksum"] != _checksum(
                file, incremental_copy.checksum(file)
            ):
                raise OSError("its checksum is wrong")
            state = json.loads(file.attrs["state"])
            state["layout"] = [Layout.from_json(block) for block in state["layout"]]
            state["clock"] = Clock(**state.get("clock") or {"steps": state.pop("steps")})
            return CheckpointState(**state, fingerprint=fingerprint.stored(file))
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise storage.damaged(path, "checkpoint", error) from None


def restore(
    path: Path, saved: CheckpointState, shot: Shot, traces: TraceWriter, result: Watched | None
) -> None:
    """Collective. The leader's empty draft, ``result``, gets the result so far."""
    with ExitStack() as stack:
        if result is not None:
            file = stack.enter_context(storage.opened(path, "checkpoint"))
            for piece in incremental_copy.pieces(file):
                result.write(piece)
            traces.restore(file, saved.done)
        for k, block in enumerate(shot.solver.problem.mesh.blocks):
            for name in block.equation.state:

                def strip(rows: range, key: str = f"block_{k}/{name}") -> Array:
                    return file[key][:, rows.start : rows.stop]

                shot.solver.transfer.distribute(name, k, strip)
    shot.resume(saved.done, saved.unit)


def _emptied(draft: storage.Draft, saved: CheckpointState) -> h5py.File:
    """A new or a recycled checkpoint that has the new state, and no arrays but the result."""
    state = asdict(saved)
    marks = state.pop("fingerprint")
    if draft.recycled:
        file = h5py.File(draft, "r+")
        for name in set(file) - set(LASTING):
            del file[name]
    else:
        # Free space is remembered, or the file would grow at each turn.
        file = h5py.File(draft, "w", fs_strategy="fsm", fs_persist=True)
        storage.label(file, "checkpoint")
        file.attrs["package_version"] = __version__
        fingerprint.store(file, marks)
    file.attrs.modify("state", json.dumps(state))
    return file


def _checksum(file: h5py.File, result: int) -> int:
    """A CRC-32 of every name, attribute and array, which starts from that of the ``result``.

    One sum over all of them also shows up a copy that was made while the file was changing.
    """
    names: list[str] = []
    file.visit(names.append)
    total = result
    for name in ["/", *sorted(names)]:
        item = file[name]
        notes = {k: np.asarray(v).tolist() for k, v in item.attrs.items() if k != "checksum"}
        text = json.dumps([name, getattr(item, "shape", None), notes], sort_keys=True, default=str)
        total = zlib.crc32(text.encode(), total)
        if isinstance(item, h5py.Dataset) and item.size and name != "result":
            total = zlib.crc32(item.dtype.str.encode(), total)
            for rows in _portions(item.shape):
                total = zlib.crc32(item[rows].tobytes(), total)
    return total


def _portions(shape: tuple[int, ...]) -> list[tuple[int | slice, ...]]:
    """Indices that cover an array in its order, a moderate part at a time."""
    if math.prod(shape) <= MOST_VALUES:
        return [()]
    if rows := MOST_VALUES // math.prod(shape[1:]):
        return [(slice(at, at + rows),) for at in range(0, shape[0], rows)]
    return [(k, *rest) for k in range(shape[0]) for rest in _portions(shape[1:])]
