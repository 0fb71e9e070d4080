"""The life of a result: a draft that grows, is saved in checkpoints, and is published."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning
from gpu_elastic.model.case import Case
from gpu_elastic.plane_waves.wave import outcrop
from gpu_elastic.results import observers, schema, storage
from gpu_elastic.results.numbering import Numbering
from gpu_elastic.results.traces import TraceWriter
from gpu_elastic.results.tree import MemoryGroup
from gpu_elastic.resuming import checkpoint, existing_output, fingerprint
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.resuming.incremental_copy import Turns, Watched
from gpu_elastic.solver.shot import Shot
from gpu_elastic.version import __version__
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.running import disk_space


class Recorder:
    """A shot, and all that is kept of it. Collective, but only the leader has the ``file``.

    Without a ``destination`` the result is in ``memory``. ``seconds`` are those of the time loop,
    and ``every`` those between checkpoints.
    """

    def __init__(
        self,
        case: Case,
        shot: Shot,
        plan: Plan,
        functions: FunctionSketches,
        destination: Destination | None,
        saved: CheckpointState | None = None,
        numbering: Numbering | None = None,
    ) -> None:
        solver = shot.solver
        self.case, self.solver, self.plan, self.communicator = (
            case,
            solver,
            plan,
            solver.communicator,
        )
        self.destination, self.saved, self.numbering = destination, saved, numbering
        self.marks = saved.fingerprint if saved else {}
        if destination and not saved:
            self.marks = fingerprint.of_case(case) | functions.fingerprint(case)
        self.shot = shot
        self.traces = TraceWriter(shot)
        self.observers = observers.for_case(case, solver)
        self.seconds = saved.loop_seconds if saved else 0.0
        self.every = case.checkpoint.every if case.checkpoint and destination else math.inf
        self.overwrite = any(asked and asked.overwrite for asked in (destination, saved))
        self.memory: io.BytesIO | MemoryGroup = io.BytesIO()
        self.draft: Watched | None = None
        self.turns: Turns | None = None
        self.file: h5py.File | MemoryGroup | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Start or restore the shot. A result that is not finished by the end is discarded."""
        with ExitStack() as stack:
            with self.communicator.sharing_errors():
                if self.communicator.is_root:
                    self._claim(stack)
            if self.saved and self.destination:
                parts = self.saved, self.shot, self.traces, self.draft
                checkpoint.restore(self.destination.checkpoint, *parts)
            with self.communicator.sharing_errors():
                if self.communicator.is_root:
                    self._verify()
                    self._open()
            if not self.saved:
                self.record(self.shot.start())
            yield

    def next_due(self) -> int:
        """The next step at which `record` must be called."""
        return observers.next_due(self.observers, self.shot.done, self.solver.clock.total)

    def record(self, increments: Array) -> None:
        done = self.shot.done
        for observer in self.observers:
            if observers.next_due([observer], done - 1, done + 1) == done:
                observer.observe(self.shot, self.file)
        self.trace(increments)

    def trace(self, increments: Array) -> None:
        with self.communicator.sharing_errors():
            if self.file is not None:
                self._verify()
                self.traces.push(increments, self.file)

    def save(self) -> None:
        """Write a checkpoint."""
        with self.communicator.sharing_errors():
            if self.file is not None:
                self._flush(self.file, complete=False)
        state = CheckpointState(
            layout=self.solver.problem.mesh.layouts,
            fingerprint=self.marks,
            clock=self.solver.clock,
            done=self.shot.done,
            unit=self.shot.unit,
            loop_seconds=self.seconds,
            overwrite=self.overwrite,
        )
        checkpoint.save(self.turns, state, self.shot, self.traces, self.draft)

    def finish(self, complete: bool) -> Path | None:
        """Close the result, and return its path if it has one. No checkpoint may follow."""
        path = None
        with self.communicator.sharing_errors():
            if self.file is not None:
                self.traces.finish(self.file)
                self._flush(self.file, complete)
            if isinstance(self.file, h5py.File):
                self.file.close()
            if self.destination and self.draft:
                path = self.destination.publish(self.draft, complete, self.overwrite)
        return self.communicator.broadcast(path)

    def _claim(self, stack: ExitStack) -> None:
        if self.destination:
            self.draft = stack.enter_context(self.destination.claim())
            self.turns = stack.enter_context(closing(Turns(self.destination.checkpoint)))
        stack.callback(self._close)
        if tight := disk_space.enforce(self.solver, self.shot.acquisition.case, self.destination):
            warnings.warn(tight, CaseWarning, stacklevel=6)

    def _flush(self, file: h5py.File | MemoryGroup, complete: bool) -> None:
        self.traces.flush(file)
        # Not a bool, which HDF5 stores as an enumeration that netCDF readers pass over.
        done = min(self.shot.done, self.solver.steps)
        file.attrs.update(complete=np.int8(complete), steps_done=done, loop_seconds=self.seconds)
        if isinstance(file, h5py.File):
            file.flush()
        self._verify()

    def _open(self) -> None:
        """A result in memory that holds only traces needs no file yet."""
        tree = MemoryGroup()
        self._describe(tree)
        if not (self.draft or self.observers or self.case.output.model):
            self.file = self.memory = tree
            return
        self.file = h5py.File(self.draft or self.memory, "r+" if self.saved else "w")
        tree.write(self.file)
        if not self.saved:
            schema.fill_grids(self.file, self.solver.problem)

    def _describe(self, file: MemoryGroup) -> None:
        solver, plan = self.solver, self.plan
        file.attrs.update(backend=solver.resources.backend.name, package_version=__version__)
        if self.saved:
            return
        storage.label(file, "result")
        file.attrs.update(
            time_step=solver.time_step,
            steps=solver.steps,
            grid_points=solver.problem.mesh.points,
            case=self.case.text,
            summary="\n".join([plan.summary, *(f"{'warning':<11}{w}" for w in plan.warnings)]),
        )
        existing_output.leave(file, self.marks, solver.problem)
        places, probes = self.shot.acquisition.sources.places, self.shot.acquisition.receivers
        schema.lay_out(file, self.case, solver.problem, places, probes, self.traces.total)
        times = self.traces.interval * np.arange(self.traces.total)
        bare = outcrop(solver.problem, self.case.sources, solver.time_step, times)
        if bare is not None:
            schema.add_outcrop(file, probes, times, bare)
        if self.numbering:
            self.numbering.store(file)

    def _verify(self) -> None:
        if self.draft:
            self.draft.verify()

    def _close(self) -> None:
        if isinstance(self.file, h5py.File) and self.file:
            with suppress(Exception):  # the error that brought us here is the one to report
                self.file.close()
