"""Writing a result: a draft that grows, is saved in checkpoints, and is published at the end."""

import io
import math
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

import h5py
import numpy as np

from gpu_elastic.arrays import Array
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
from gpu_elastic.resuming.incremental_copy import CheckpointFiles, TrackedDraft
from gpu_elastic.solver.shot import Shot
from gpu_elastic.version import __version__
from gpu_elastic.workflows.reporting import summary
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.running import disk_space
from gpu_elastic.workflows.running.job import warn_all


class Recorder:
    """The writer of one shot's result and checkpoints.

    All ranks must call its methods, but only the root rank holds the files.

    Attributes:
        case: the case as the user gave it, which the result stores.
        shot: the simulation that is recorded.
        plan: the source of the summary and the warnings that the result stores.
        destination: where the result goes, or None to keep it in ``memory``.
        checkpoint_state: the checkpoint to resume from, if any.
        numbering: the shot's place in a survey, if it has one.
        fingerprint: what tells a resumed run that the case is unchanged.
        traces: the writer of the receivers' and fibres' samples.
        observers: the writers of snapshots and energy, which need the whole field at some steps.
        loop_seconds: the wall time spent in the time loop, with that before the checkpoint.
        checkpoint_interval: the seconds of wall time between checkpoints, or infinity.
        overwrite: whether the complete result may replace a file at the destination.
        memory: the result, if there is no destination.
        draft: the temporary file that becomes the result, if there is a destination.
        checkpoint_files: the two files that checkpoints are written to in turn.
        file: the open result, in the ``draft`` or in ``memory``.
    """

    def __init__(
        self,
        case: Case,
        shot: Shot,
        plan: Plan,
        functions: FunctionSketches,
        destination: Destination | None,
        checkpoint_state: CheckpointState | None = None,
        numbering: Numbering | None = None,
    ) -> None:
        self.case = case
        self.shot = shot
        self.solver = shot.solver
        self.communicator = shot.communicator
        self.plan = plan
        self.destination = destination
        self.checkpoint_state = checkpoint_state
        self.numbering = numbering

        self.fingerprint: dict[str, str] = {}
        self.loop_seconds = 0.0
        self.overwrite = bool(destination and destination.overwrite)
        if checkpoint_state:
            self.fingerprint = checkpoint_state.fingerprint
            self.loop_seconds = checkpoint_state.loop_seconds
            self.overwrite = self.overwrite or bool(checkpoint_state.overwrite)
        elif destination:
            self.fingerprint = fingerprint.of_case(case) | functions.fingerprint(case)
        self.checkpoint_interval = (
            case.checkpoint.every if case.checkpoint and destination else math.inf
        )

        self.traces = TraceWriter(shot)
        self.observers = observers.for_case(case, self.solver)
        self.memory: io.BytesIO | MemoryGroup = io.BytesIO()
        self.draft: TrackedDraft | None = None
        self.checkpoint_files: CheckpointFiles | None = None
        self.file: h5py.File | MemoryGroup | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Open the result, and start or restore the shot.

        The result is discarded on leaving, unless `finish` was called.
        """
        with ExitStack() as stack:
            with self.communicator.sharing_errors():
                if self.communicator.is_root:
                    self._claim_destination(stack)
            if self.checkpoint_state and self.destination:
                path = self.destination.checkpoint
                checkpoint.restore(path, self.checkpoint_state, self.shot, self.traces, self.draft)
            with self.communicator.sharing_errors():
                if self.communicator.is_root:
                    self._raise_write_errors()
                    self._open_file()
            if not self.checkpoint_state:
                self.record(self.shot.start())
            yield

    def next_due(self) -> int:
        """Return the next step at which `record` must be called."""
        return observers.next_due(self.observers, self.shot.done, self.solver.clock.total)

    def record(self, increments: Array) -> None:
        """Write the snapshots and energy that are due at this step, and then the traces."""
        step = self.shot.done
        for observer in self.observers:
            if observers.next_due([observer], step - 1, step + 1) == step:
                observer.observe(self.shot, self.file)
        self.record_traces(increments)

    def record_traces(self, increments: Array) -> None:
        """Add to the traces what the receivers read in some steps, as `Shot.advance` returns it."""
        with self.communicator.sharing_errors():
            if self.file is not None:
                self._raise_write_errors()
                self.traces.push(increments, self.file)

    def save_checkpoint(self) -> None:
        """Write a checkpoint."""
        with self.communicator.sharing_errors():
            if self.file is not None:
                self._flush(self.file, complete=False)
        state = CheckpointState(
            layout=self.solver.problem.mesh.layouts,
            fingerprint=self.fingerprint,
            clock=self.solver.clock,
            done=self.shot.done,
            unit=self.shot.unit,
            loop_seconds=self.loop_seconds,
            overwrite=self.overwrite,
        )
        checkpoint.save(self.checkpoint_files, state, self.shot, self.traces, self.draft)

    def finish(self, complete: bool) -> Path | None:
        """Publish the result, and return its path if it has one. No checkpoint may follow."""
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

    def _claim_destination(self, stack: ExitStack) -> None:
        """Lock the destination until ``stack`` is closed, and check that the result will fit."""
        if self.destination:
            self.draft = stack.enter_context(self.destination.claim())
            self.checkpoint_files = stack.enter_context(
                closing(CheckpointFiles(self.destination.checkpoint))
            )
        stack.callback(self._close_file)
        case = self.shot.acquisition.case
        warn_all(disk_space.enforce(self.solver, case, self.destination), verbose=True)

    def _open_file(self) -> None:
        """Create the result, or reopen the one that the checkpoint restored."""
        tree = MemoryGroup()
        tree.attrs.update(backend=self.solver.resources.backend.name, package_version=__version__)
        if not self.checkpoint_state:
            self._lay_out(tree)
        if not (self.draft or self.observers or self.case.output.model):
            self.file = self.memory = tree  # traces in memory need no HDF5 file
            return
        self.file = h5py.File(self.draft or self.memory, "r+" if self.checkpoint_state else "w")
        tree.write(self.file)
        if not self.checkpoint_state:
            schema.fill_grids(self.file, self.solver.problem)

    def _lay_out(self, tree: MemoryGroup) -> None:
        """Give a new result its attributes, its empty datasets, and all that is known already."""
        solver = self.solver
        problem = solver.problem
        warning_lines = [summary.line("warning", warning) for warning in self.plan.warnings]
        storage.label(tree, "result")
        tree.attrs.update(
            time_step=solver.time_step,
            steps=solver.steps,
            grid_points=problem.mesh.points,
            case=self.case.text,
            summary="\n".join([self.plan.summary, *warning_lines]),
        )
        existing_output.store_provenance(tree, self.fingerprint, problem)
        source_places = self.shot.acquisition.sources.places
        receivers = self.shot.acquisition.receivers
        schema.lay_out(tree, self.case, problem, source_places, receivers, self.traces.total)
        times = self.traces.interval * np.arange(self.traces.total)
        outcrop_motion = outcrop(problem, self.case.sources, solver.time_step, times)
        if outcrop_motion is not None:
            schema.add_outcrop(tree, receivers, times, outcrop_motion)
        if self.numbering:
            self.numbering.store(tree)

    def _flush(self, file: h5py.File | MemoryGroup, complete: bool) -> None:
        """Write out the buffered traces, and how far the run has come."""
        self.traces.flush(file)
        file.attrs.update(
            complete=np.int8(complete),  # HDF5 stores a bool in a form that netCDF readers skip
            steps_done=min(self.shot.done, self.solver.steps),
            loop_seconds=self.loop_seconds,
        )
        if isinstance(file, h5py.File):
            file.flush()
        self._raise_write_errors()

    def _raise_write_errors(self) -> None:
        if self.draft:
            self.draft.verify()

    def _close_file(self) -> None:
        if isinstance(self.file, h5py.File) and self.file:  # a closed file is false
            with suppress(Exception):  # the error that ended the run is the one to report
                self.file.close()
