"""Checks that a result and its checkpoints will fit on the disk, or in memory."""

import math
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from gpu_elastic.backends.base import host
from gpu_elastic.errors import InputError
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.results import observers, schema, storage
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.resampler import Resampler

INDEX_BYTES = 100  # what HDF5 adds to each block of a snapshot
REMEDY = "Record less, with a longer interval or a snapshot stride"


def result_size(solver: Solver, case: Case) -> int:
    """Estimate the size in bytes of the result of one shot."""
    problem = solver.problem
    samples = Resampler(case.time, solver.steps, 0).total
    size = schema.size(case, problem, samples, frames=0)
    if case.snapshots:
        frames = len(observers.SnapshotObserver(case.snapshots, solver).steps)
        components = math.prod(problem.mesh.top.law.shape_of(case.snapshots.quantity))
        for block in problem.mesh.blocks:
            columns, rows = (schema.thinned(n, case.snapshots.stride) for n in block.layout.lattice)
            size += frames * (8 * components * columns.size * rows.size + INDEX_BYTES)
    if case.output.energy:  # each sample has a time and a value
        size += 16 * len(observers.EnergyObserver(case.output.energy_interval, solver).steps)
    return size


def enforce(solver: Solver, case: Case, destination: Destination | None) -> list[str]:
    """Refuse a result that does not fit. Return a warning if its checkpoints may not."""
    size = result_size(solver, case)
    if destination is None:
        if shortage := _shortage(size, host.free_memory(), "in memory"):
            raise InputError(f"the result needs {shortage}. {REMEDY}, or name an output file")
        return []

    free = _free_bytes(destination.path.parent)
    place = f"beside {destination.path}"
    if shortage := _shortage(size, free, place):
        raise InputError(f"the result needs {shortage}. {REMEDY}")
    # Repeated checkpoints alternate between two files, each with the result so far and the fields.
    copies = 2 if solver.problem.case.checkpoint else 1
    already_written, _ = storage.stamp(destination.checkpoint) or (0, 0)
    needed = size + copies * (size + _state_size(solver)) - already_written
    if shortage := _shortage(needed, free, place):
        return [
            f"the result and its checkpoints may need {shortage}. "
            "A checkpoint that does not fit ends the run"
        ]
    return []


def without_destination(solver: Solver) -> Iterator[str]:
    """Yield a warning if the result would not fit in memory, and one for the working folder."""
    size = result_size(solver, solver.problem.case)
    if shortage := _shortage(size, host.free_memory(), "in memory"):
        yield f"the result needs {shortage}, so a run without an output file is refused. {REMEDY}"
    with suppress(OSError):  # the working folder may be gone
        folder = Path.cwd()
        if shortage := _shortage(size, _free_bytes(folder), f"in {folder}"):
            yield (
                f"the result needs {shortage}, so a run with its output there is refused. {REMEDY}"
            )


def for_shots(solver: Solver, case: Case, folder: Path, count: int) -> Iterator[str]:
    """Yield a warning if the results of ``count`` more shots will not all fit in a folder."""
    size = count * result_size(solver, case)
    if shortage := _shortage(size, _free_bytes(folder), f"in {folder}"):
        yield f"{count:,} shots need {shortage}"


def _shortage(needed: int, free: float, place: str) -> str:
    """Return the words that compare two sizes in bytes, or "" if there is enough space."""
    if needed <= free:
        return ""
    return f"{size_text(needed)}, but {size_text(free)} are free {place}"


def _state_size(solver: Solver) -> int:
    """Return the size in bytes of the fields that a checkpoint stores."""
    values = sum(
        len(block.equation.state) * len(block.equation.components) * block.r.size * block.s.size
        for block in solver.problem.mesh.blocks
    )
    return values * np.dtype(solver.engine.system.dtype).itemsize


def _free_bytes(folder: Path) -> int:
    return shutil.disk_usage(folder).free
