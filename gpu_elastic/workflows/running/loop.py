"""The time loop: chunks of steps, and between them the records, checks and checkpoints."""

import sys
import time
from typing import NoReturn

import numpy as np
from tqdm import tqdm

from gpu_elastic.errors import InputError, RunError
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal

CHUNK_SECONDS = 0.25  # how soon a signal is obeyed; the work between chunks is far shorter
FEWEST_CHUNK_STEPS = 4


def execute(recorder: Recorder, stop: StopSignal, progress: bool = False) -> None:
    """Take a shot from its start or its checkpoint to its result. Collective."""
    shot = recorder.shot
    with (
        recorder.opened(),
        tqdm(
            total=shot.solver.clock.total,
            initial=shot.done,
            unit="step",
            mininterval=0.2 if sys.stderr.isatty() else 30,
            disable=not (progress and shot.communicator.is_root),
        ) as bar,
    ):
        _loop(recorder, stop, bar)
        recorder.finish(complete=True)


def _loop(recorder: Recorder, stop: StopSignal, bar: tqdm) -> None:
    shot, every = recorder.shot, recorder.every
    steps = shot.solver.clock.total
    count, saved_at = FEWEST_CHUNK_STEPS, time.perf_counter()
    while shot.done < steps:
        began, first = time.perf_counter(), shot.done
        _advance(recorder, min(count, recorder.next_due() - first))
        now = time.perf_counter()
        recorder.seconds += now - began
        bar.update(shot.done - first)
        pace = min(CHUNK_SECONDS, every) * (shot.done - first) / (now - began)
        votes = shot.communicator.gather(
            (max(FEWEST_CHUNK_STEPS, int(pace)), now - saved_at >= every, stop.wanted())
        )
        count, due, _ = votes[0]
        stopping = any(vote[2] for vote in votes)
        if (due or stopping) and shot.done < steps:
            recorder.save()
            saved_at = time.perf_counter()
            if stopping:
                _end(recorder, stop.error(shot.communicator, f"at step {shot.done:,} of {steps:,}"))


def _advance(recorder: Recorder, most: int) -> None:
    shot = recorder.shot
    try:
        increments = shot.advance(most)
    except InputError as error:  # from a user's function of time
        _end(recorder, RunError(str(error)))
    if not shot.is_finite():
        recorder.trace(increments[: np.isfinite(increments).all(axis=1).cumprod().sum()])
        reason = f"the field stopped being finite by t = {shot.done * shot.dt:g} s"
        _end(recorder, RunError(reason))
    recorder.record(increments)


def _end(recorder: Recorder, error: RunError) -> NoReturn:
    path = recorder.finish(complete=False)
    kept = f". What was recorded is in {path}, marked incomplete" * bool(path)
    raise type(error)(f"{error}{kept}")
