"""Whether a result and its checkpoints will fit where they are going."""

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
    """About how many bytes one result will take."""
    problem = solver.problem
    size = schema.size(case, problem, Resampler(case.time, solver.steps, 0).total, frames=0)
    if case.snapshots:
        frames = len(observers.SnapshotObserver(case.snapshots, solver).steps)
        width = math.prod(problem.mesh.top.law.shape_of(case.snapshots.quantity))
        for block in problem.mesh.blocks:
            i, j = (schema.thinned(n, case.snapshots.stride) for n in block.layout.lattice)
            size += frames * (8 * width * i.size * j.size + INDEX_BYTES)
    if case.output.energy:
        size += 16 * len(observers.EnergyObserver(case.output.energy_interval, solver).steps)
    return size


def enforce(solver: Solver, case: Case, destination: Destination | None) -> str | None:
    """Refuse a result that does not fit. Returns a warning if its checkpoints may not."""
    size = result_size(solver, case)
    if destination:
        free, where = _free(destination.path.parent), f"beside {destination.path}"
    else:
        free, where = host.free_memory(), "in memory"
    if size > free:
        remedy = REMEDY + ", or name an output file" * (destination is None)
        raise InputError(
            f"the result needs {size_text(size)}, but {size_text(free)} are free {where}. {remedy}"
        )
    if destination is None:
        return None
    copies = 2 if solver.problem.case.checkpoint else 1
    held, _ = storage.stamp(destination.checkpoint) or (0, 0)
    need = size + copies * (size + _fields(solver)) - held
    if need <= free:
        return None
    return (
        f"the result and its checkpoints may need {size_text(need)}, but {size_text(free)} are "
        f"free {where}. A checkpoint that does not fit ends the run"
    )


def anywhere(solver: Solver) -> Iterator[str]:
    """Warnings for a result whose place is not known yet."""
    size = result_size(solver, solver.problem.case)
    if size > (memory := host.free_memory()):
        yield (
            f"the result needs {size_text(size)}, but {size_text(memory)} are free in memory, "
            f"so a run without an output file is refused. {REMEDY}"
        )
    with suppress(OSError):  # the working folder may be gone
        if size > (disk := _free(Path.cwd())):
            yield (
                f"the result needs {size_text(size)}, but {size_text(disk)} are free in "
                f"{Path.cwd()}, so a run with its output there is refused. {REMEDY}"
            )


def for_shots(solver: Solver, case: Case, folder: Path, count: int) -> Iterator[str]:
    """A warning if so many more results will not all fit."""
    size, free = count * result_size(solver, case), _free(folder)
    if size > free:
        yield f"{count:,} shots need {size_text(size)}, but {size_text(free)} are free in {folder}"


def _fields(solver: Solver) -> int:
    reals = sum(
        len(b.equation.state) * len(b.equation.components) * b.r.size * b.s.size
        for b in solver.problem.mesh.blocks
    )
    return reals * np.dtype(solver.engine.system.dtype).itemsize


def _free(folder: Path) -> int:
    return shutil.disk_usage(folder).free
