"""The one loop over shots, for surveys, gradients and Jacobians."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import Error, InputError, RunError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.shots import fired_together, shot_case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.workflows.running.stopping import Interrupted, StopSignal
from gpu_elastic.workflows.shots import scheduler, worker_pool
from gpu_elastic.workflows.shots.worker_pool import Caller


def _nothing(*_: Any) -> None:
    return None


@dataclass(frozen=True)
class ShotTask:
    """The work to do for each shot. Each function takes the shot's number first.

    Attributes:
        run: runs a shot, perhaps in a worker process, and returns its outcome.
        collect: takes that outcome, in the caller's process.
        answer: replies to `Caller.ask`, in the caller's process. A shot may ask once.
        stored: returns the outcome of a shot that an earlier call finished, or else None. Such a
            shot is collected like any other, but is not run.
        paths: the file of each shot of a survey, whose outcome is a few words on how it went.
            These shots are independent: they go to whichever rank or worker is free, and one
            that fails does not stop the others. Without paths, each rank has fixed shots, which
            are answered and collected in order so that sums repeat exactly. The first error then
            ends the loop.
    """

    run: Callable[[int, Caller], Any]
    collect: Callable[[int, Any], None] = _nothing
    answer: Callable[[int, Any], Any] = _nothing
    stored: Callable[[int], Any] = _nothing
    paths: Sequence[Path] = ()


class ShotLoop:
    """The shots of a case, and the ranks that share them. All ranks must call its methods.

    With ``each_source`` every source is a shot, and each rank takes whole shots. Otherwise all
    sources fire together in a single shot, whose grid the ranks share.

    Attributes:
        case: the case to set the solver up for.
        count: the number of shots.
        communicator: all the ranks.
        grid_communicator: the ranks that share the grid of one shot.
    """

    def __init__(self, case: Case, communicator: Communicator, each_source: bool = True) -> None:
        checks.instance("case", case, Case)
        self.each_source = checks.flag("each_source", each_source)
        self.communicator = communicator
        if self.each_source:
            if not case.sources:
                raise InputError("sources is empty, so there is no shot to run")
            self.case = case
            self.count = len(case.sources)
            self.grid_communicator = communicator.single()
        else:
            self.case = fired_together(case)
            self.count = 1
            self.grid_communicator = communicator

    def shot(self, number: int) -> tuple[Case, Sequence[int]]:
        """Return the case of one shot, and the indices of its sources in the whole case."""
        if self.each_source:
            return shot_case(self.case, number), [number]
        return self.case, range(len(self.case.sources))

    def sharing_errors(self) -> AbstractContextManager[None]:
        """Return a context for work on a shot's grid, whose errors are raised on every rank.

        Ranks that share a grid already share their errors as they go.
        """
        return self.communicator.sharing_errors() if self.each_source else nullcontext()

    def run(
        self,
        task: ShotTask,
        workers: int = 1,
        *,
        first: int | None = None,
        stop: StopSignal | None = None,
        progress: bool = False,
    ) -> None:
        """Do a task for every shot, and raise an error unless all are complete.

        Args:
            task: the work.
            workers: the number of processes to fork. With 1 the shots run in this process.
            first: a shot to take before this rank's others.
            stop: what ends a survey early. No shot begins once it is wanted.
            progress: whether to print a line as each of many shots ends.
        """
        stop = stop or StopSignal()
        complete = 0
        failures = {}
        outcomes = self._outcomes(task, workers, first, stop)
        with self.sharing_errors(), closing(outcomes):
            for number, outcome in outcomes:
                if not isinstance(outcome, Error):
                    task.collect(number, outcome)
                    complete += 1
                    status = outcome if task.paths else "done"
                elif not task.paths:  # its worker died
                    raise RunError(f"shot {number}: {outcome}")
                elif isinstance(outcome, Interrupted):
                    status = "interrupted"
                else:
                    failures[number] = f"\n  {task.paths[number].name}: {outcome}"
                    status = "failed"
                if progress and self.each_source:
                    label = task.paths[number] if task.paths else f"shot {number}"
                    # One write keeps the lines of different ranks apart.
                    print(f"{label}: {status}\n", end="", file=sys.stderr, flush=True)
        if task.paths:
            self._raise_unless_complete(complete, failures, stop)

    def _outcomes(
        self, task: ShotTask, workers: int, first: int | None, stop: StopSignal
    ) -> Generator[tuple[int, Any], None, None]:
        """Run this rank's shots, and yield the number and the outcome of each."""
        attempt = partial(self._attempt, task)

        def answer(number: int, question: Any) -> Any:
            with self._naming(number):
                return task.answer(number, question)

        if task.paths:
            numbers = scheduler.on_demand(self.communicator, self.count, stop)
        else:
            ranks = self.communicator if self.each_source else self.communicator.single()
            numbers = scheduler.round_robin(ranks, self.count, stop, first)
        with closing(numbers):
            if workers > 1:
                in_order = not task.paths
                yield from worker_pool.outcomes(attempt, answer, numbers, workers, stop, in_order)
            else:
                for number in numbers:
                    yield number, attempt(number, Caller(stop, partial(task.answer, number)))

    def _attempt(self, task: ShotTask, number: int, caller: Caller) -> Any:
        """Return a shot's outcome. In a survey, that may be the error that ended it."""
        try:
            with nullcontext() if task.paths else self._naming(number):
                outcome = task.stored(number)
                return task.run(number, caller) if outcome is None else outcome
        except Error as error:
            if not task.paths:
                raise
            return type(error)(*error.args)  # without the traceback, which holds the shot's arrays

    def _naming(self, number: int) -> AbstractContextManager[None]:
        """Return a context whose input errors say which of many shots they concern."""
        return within(f"shot {number}" if self.each_source else "")

    def _raise_unless_complete(
        self, complete: int, failures: dict[int, str], stop: StopSignal
    ) -> None:
        """Raise an error that names the failed shots of all ranks, and counts those still to go."""
        communicator = self.communicator
        failures = merged(communicator, failures)
        remaining = self.count - communicator.sum(complete) - len(failures)
        message = f"{len(failures)} of {self.count} shots failed:{''.join(failures.values())}"
        if remaining:
            error = stop.error(communicator, f"with {remaining} of {self.count} shots to go")
            raise type(error)(f"{error}. {message}") if failures else error
        if failures:
            raise RunError(message)


def merged(communicator: Communicator, by_shot: dict[int, Any]) -> dict[int, Any]:
    """Return the entries of all ranks, in the order of the shots. All ranks must call it."""
    entries = {k: entry for part in communicator.gather(by_shot) for k, entry in part.items()}
    return dict(sorted(entries.items()))
