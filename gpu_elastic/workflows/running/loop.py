"""The time loop: chunks of steps, with the recording, checks and checkpoints between them."""

import sys
import time
from contextlib import ExitStack
from typing import NamedTuple, NoReturn

import numpy as np
from tqdm import tqdm

from gpu_elastic.errors import InputError, RunError
from gpu_elastic.model.case import Case
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.running.job import Job
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal

CHUNK_SECONDS = 0.25  # how soon a signal is obeyed; the work between chunks is far shorter
MIN_CHUNK_STEPS = 4


class _RankStatus(NamedTuple):
    """One rank's proposal for what to do after a chunk of steps.

    The ranks' clocks differ, so all follow the root rank's ``chunk_steps`` and ``checkpoint_due``.
    They stop if any of them ``wants_stop``.
    """

    chunk_steps: int
    checkpoint_due: bool
    wants_stop: bool


def run_shot(
    job: Job,
    case: Case,
    solver: Solver,
    plan: Plan,
    destination: Destination | None,
    checkpoint: CheckpointState | None,
    message_prefix: str = "",
) -> Result:
    """Run a solver's own case, and return its result. All ranks must call it.

    With a ``destination``, signals wait until the work is saved. The ``message_prefix`` goes before
    the message of a run that stops early.
    """
    if checkpoint:
        job.report(f"resuming at step {checkpoint.done:,} of {checkpoint.clock.total:,}")
    functions = FunctionSketches(solver.problem, solver.steps, job.communicator)
    recorder = Recorder(case, Shot(solver), plan, functions, destination, checkpoint)
    with ExitStack() as stack:
        if destination:
            finished = f"{message_prefix}{destination.path} is complete"
            stack.enter_context(job.stop.deferring(job.communicator, finished))
        try:
            execute(recorder, job.stop, job.progress)
        except RunError as error:
            error.args = (f"{message_prefix}{error}",)
            raise
    return Result(destination.path if destination else recorder.memory)


def execute(recorder: Recorder, stop: StopSignal, progress: bool = False) -> None:
    """Take a shot from its start, or its checkpoint, to its result. All ranks must call it."""
    shot = recorder.shot
    with (
        recorder.opened(),
        tqdm(
            total=shot.solver.clock.total,
            initial=shot.done,
            unit="step",
            mininterval=0.2 if sys.stderr.isatty() else 30,
            disable=not (progress and shot.communicator.is_root),
        ) as progress_bar,
    ):
        _step_to_end(recorder, stop, progress_bar)
        recorder.finish(complete=True)


def _step_to_end(recorder: Recorder, stop: StopSignal, progress_bar: tqdm) -> None:
    """Take the remaining steps in chunks, whose length follows the measured speed."""
    shot = recorder.shot
    total_steps = shot.solver.clock.total
    target_seconds = min(CHUNK_SECONDS, recorder.checkpoint_interval)
    chunk_steps = MIN_CHUNK_STEPS
    last_checkpoint_time = time.perf_counter()
    while shot.done < total_steps:
        first_step = shot.done
        start_time = time.perf_counter()
        _advance(recorder, min(chunk_steps, recorder.next_due() - first_step))
        now = time.perf_counter()
        seconds = now - start_time
        steps = shot.done - first_step
        recorder.loop_seconds += seconds
        progress_bar.update(steps)

        status = _RankStatus(
            chunk_steps=max(MIN_CHUNK_STEPS, int(target_seconds * steps / seconds)),
            checkpoint_due=now - last_checkpoint_time >= recorder.checkpoint_interval,
            wants_stop=stop.is_requested(),
        )
        statuses = shot.communicator.gather(status)
        chunk_steps, checkpoint_due, _ = statuses[0]
        stopping = any(status.wants_stop for status in statuses)
        if (checkpoint_due or stopping) and shot.done < total_steps:
            recorder.save_checkpoint()
            last_checkpoint_time = time.perf_counter()
            if stopping:
                position = f"at step {shot.done:,} of {total_steps:,}"
                _end_early(recorder, stop.error(shot.communicator, position))


def _advance(recorder: Recorder, most_steps: int) -> None:
    """Take up to ``most_steps`` and record them. End the run if the field has blown up."""
    shot = recorder.shot
    try:
        increments = shot.advance(most_steps)
    except InputError as error:  # from a user's function of time
        _end_early(recorder, RunError(str(error)))
    if not shot.is_finite():
        step_is_finite = np.isfinite(increments).all(axis=1)
        recorder.record_traces(increments[np.logical_and.accumulate(step_is_finite)])
        reason = f"the field stopped being finite by t = {shot.done * shot.dt:g} s"
        _end_early(recorder, RunError(reason))
    recorder.record(increments)


def _end_early(recorder: Recorder, error: RunError) -> NoReturn:
    """Publish the incomplete result, and raise the error with a note of where that is."""
    path = recorder.finish(complete=False)
    note = f". What was recorded is in {path}, marked incomplete" if path else ""
    raise type(error)(f"{error}{note}")
