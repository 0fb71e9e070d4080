"""Checkpoints: one HDF5 file with the fields, the traces' pending state, and the result so far.

Fields are stored by block, without padding, so a run can resume on any back end and any number of
ranks.
"""

import json
import math
import zlib
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import DTypeLike

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.results import storage
from gpu_elastic.results.traces import TraceWriter
from gpu_elastic.resuming import fingerprint, incremental_copy
from gpu_elastic.resuming.incremental_copy import CheckpointFiles, TrackedDraft
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.shot import Shot
from gpu_elastic.timing.clock import Clock
from gpu_elastic.version import __version__

REUSED = {"result", "provenance"}  # in a recycled file. All else is written anew at each save
CHUNK_VALUES = 2**13  # of a field, in one HDF5 chunk
READ_VALUES = 2**18  # the most that are read at once


@dataclass(frozen=True)
class CheckpointState:
    """The contents of a checkpoint, apart from its arrays. The names are keys of the stored JSON.

    Attributes:
        layout: the grid of each block, from the top down.
        fingerprint: what identifies the case.
        clock: the time step, the softening and the warp.
        done: the number of steps that have been taken.
        unit: the metres of displacement that a stored value of 1 stands for.
        loop_seconds: the wall time that the time loop has taken so far.
        overwrite: whether the run may replace an existing result when it ends.
    """

    layout: list[Layout]
    fingerprint: dict[str, str]
    clock: Clock
    done: int
    unit: float
    loop_seconds: float
    overwrite: bool

    @property
    def decisions(self) -> Decisions:
        """The grids and the clock that the resumed run must use."""
        return Decisions(self.layout, self.clock)


def save(
    files: CheckpointFiles | None,
    state: CheckpointState,
    shot: Shot,
    traces: TraceWriter,
    result: TrackedDraft | None,
) -> None:
    """Write a checkpoint, which replaces the last one atomically. All ranks must call it.

    Only the root rank has the checkpoint's ``files``, and the flushed draft of the ``result``.
    """
    solver = shot.solver
    with ExitStack() as stack:
        with shot.communicator.sharing_errors():
            if files and result:
                draft = stack.enter_context(files.draft())
                file = stack.enter_context(_open_for_saving(draft, state))
                traces.save(file)
                result_checksum = result.copy_to(file)
        for k, block in enumerate(solver.problem.mesh.blocks):
            i, j = np.arange(block.r.size), np.arange(block.s.size)
            for name in block.equation.state:
                if files:
                    field = _add_field(file, f"block_{k}/{name}", block, solver.engine.system.dtype)
                for rows, values in solver.transfer.collect(name, k, i, j):  # on the root rank
                    if not draft.failure:
                        field[:, rows] = values
        with shot.communicator.sharing_errors():
            if files:
                draft.verify()
                file.attrs.modify("checksum", _checksum(file, result_checksum))
                file.close()
                files.publish(draft)


def inspect(path: Path) -> CheckpointState:
    """Return a checkpoint's state, or refuse a file that is damaged anywhere.

    Format 1 has no checksum of the whole file: HDF5 checks each of its arrays when that is read.
    """
    try:
        with storage.opened(path, "checkpoint") as file:
            if file.attrs["format_version"] != 1 or "checksum" in file.attrs:
                stored_checksum = file.attrs["checksum"]
                if stored_checksum != _checksum(file, incremental_copy.checksum(file)):
                    raise OSError("its checksum is wrong")
            state = json.loads(file.attrs["state"])
            state["layout"] = [Layout.from_json(block) for block in state["layout"]]
            clock = state.get("clock") or {"steps": state.pop("steps")}  # format 1 has only steps
            state["clock"] = Clock(**clock)
            return CheckpointState(**state, fingerprint=fingerprint.stored(file))
    except InputError:
        raise
    except (ValueError, TypeError, RuntimeError) as error:
        raise storage.damaged(path, "checkpoint", error) from None


def restore(
    path: Path, state: CheckpointState, shot: Shot, traces: TraceWriter, result: TrackedDraft | None
) -> None:
    """Load a checkpoint into a shot and its traces. All ranks must call it.

    Only the root rank has ``result``, an empty draft that receives the result so far.
    """
    with ExitStack() as stack:
        if result is not None:
            file = stack.enter_context(storage.opened(path, "checkpoint"))
            for piece in incremental_copy.read_result(file):
                result.write(piece)
            traces.restore(file, state.done)
        for k, block in enumerate(shot.solver.problem.mesh.blocks):
            for name in block.equation.state:

                def read_rows(rows: range, key: str = f"block_{k}/{name}") -> Array:
                    return file[key][:, rows.start : rows.stop]

                shot.solver.transfer.distribute(name, k, read_rows)
    shot.resume(state.done, state.unit)


def _open_for_saving(draft: storage.Draft, state: CheckpointState) -> h5py.File:
    """Open a new or a recycled checkpoint, with the new state and no arrays but the result."""
    if draft.recycled:
        file = h5py.File(draft, "r+")
        for name in set(file) - REUSED:
            del file[name]
    else:
        # Free space is remembered, or the file would grow at each save.
        file = h5py.File(draft, "w", fs_strategy="fsm", fs_persist=True)
        storage.label(file, "checkpoint")
        file.attrs["package_version"] = __version__
        fingerprint.store(file, state.fingerprint)
    entries = asdict(state)
    del entries["fingerprint"]
    file.attrs.modify("state", json.dumps(entries))
    return file


def _add_field(file: h5py.File, path: str, block: BlockGrid, dtype: DTypeLike) -> h5py.Dataset:
    """Create the dataset for one field of a block, as (component, row, column)."""
    shape = len(block.equation.components), block.s.size, block.r.size
    chunk_rows = min(block.s.size, max(1, CHUNK_VALUES // block.r.size))
    return file.create_dataset(path, shape, dtype, chunks=(1, chunk_rows, block.r.size))


def _checksum(file: h5py.File, result_checksum: int) -> int:
    """Return a CRC-32 of every name, attribute and array, which starts from that of the result.

    One sum over all of them also shows up a copy that was made while the file was changing.
    """
    names: list[str] = []
    file.visit(names.append)
    crc = result_checksum
    for name in ["/", *sorted(names)]:
        item = file[name]
        attrs = {k: np.asarray(v).tolist() for k, v in item.attrs.items() if k != "checksum"}
        text = json.dumps([name, getattr(item, "shape", None), attrs], sort_keys=True, default=str)
        crc = zlib.crc32(text.encode(), crc)
        if isinstance(item, h5py.Dataset) and item.size and name != "result":
            crc = zlib.crc32(item.dtype.str.encode(), crc)
            for index in _portions(item.shape):
                crc = zlib.crc32(item[index].tobytes(), crc)
    return crc


def _portions(shape: tuple[int, ...]) -> list[tuple[int | slice, ...]]:
    """Return indices that cover an array in its order, with at most READ_VALUES in each."""
    if math.prod(shape) <= READ_VALUES:
        return [()]
    length = shape[0]
    inner_shape = shape[1:]
    if rows := READ_VALUES // math.prod(inner_shape):
        return [(slice(first, first + rows),) for first in range(0, length, rows)]
    return [(k, *inner) for k in range(length) for inner in _portions(inner_shape)]
