"""One shot for each source, on one set-up, shared out between cores or ranks as they come free."""

import os
import sys
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_elastic import backends, checks
from gpu_elastic.backends.base import host
from gpu_elastic.errors import Error, InputError, RunError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import Unstated
from gpu_elastic.model.shots import channels, shot_case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import numbering
from gpu_elastic.results.numbering import Numbering
from gpu_elastic.resuming import fingerprint
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows import api
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.running import disk_space, loop
from gpu_elastic.workflows.running.job import report, set_up, warn
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import Interrupted, StopSignal
from gpu_elastic.workflows.shots import scheduler, worker_pool

ONE_SHOT = (
    "does not apply to --each-source, whose shots share one grid. Measure the error of a typical "
    "shot alone, and state the points_per_wavelength that it needs"
)


def run_each_source(
    case: Case,
    folder: str | os.PathLike[str],
    *,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Any = None,
    wall_time: float | str | None = None,
) -> list[Path]:
    """Run each source alone, into ``folder/shot_0000.h5`` and onward, and return those paths.

    Shot k is `shot_case` ``(case, k)``, on the grid chosen for the whole case. Small shots run side
    by side, in up to ``threads`` forked processes. With ``comm``, each rank takes whole shots.
    A failed shot does not stop the others: a RunError names the failures at the end. ``resume``
    skips finished shots and continues interrupted ones. Other arguments are as in `run`.
    """
    communicator = Communicator(comm)
    with api.protected(communicator):
        stop = StopSignal(api.time_allowed(checks.instance("case", case, Case), wall_time))
        if not case.sources:
            raise InputError("sources is empty, so there is no shot to run")
        if case.grid.accuracy:
            raise InputError(f"grid.accuracy {ONE_SHOT}")
        paths = numbering.paths(Path(folder), len(case.sources))
        destinations = [Destination(path, resume, overwrite) for path in paths]
        with communicator.sharing_errors():
            if communicator.is_root:
                _check_folder(case, Path(folder), destinations)
        whole = _as_begun(case, destinations[0], communicator)
        # An interrupted shot has a checkpoint beside its partial result.
        due = sum(not (resume and d.path.exists()) or d.checkpoint.exists() for d in destinations)
        with communicator.sharing_errors():
            problem = discretise(whole)
            hardware, workers = _shared_out(
                problem, due, Hardware(backend, threads, device), communicator
            )
            solver, decided = set_up(
                problem, hardware, communicator.single(), communicator.is_root, progress
            )
        if workers > 1:
            report(communicator, progress, f"{'shots':<11}{workers} at a time, side by side")
        with communicator.sharing_errors(), within(str(folder)):
            try:
                Path(folder).mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"the folder cannot be made: {error.strerror}") from None

        survey = _Survey(case, solver, decided, destinations)
        if communicator.is_root:
            warn(survey.cautions(Path(folder)), verbose=True)
        ended: dict[int, str] = {}  # each shot's error, if any
        with stop.deferring(communicator, f"all shots in {folder} are complete"):
            if workers > 1:
                outcomes = worker_pool.each(survey.attempt, len(paths), workers, stop)
            else:
                outcomes = _in_turn(survey, communicator, stop)
            with closing(outcomes):
                for k, outcome in outcomes:
                    if isinstance(outcome, Interrupted):
                        outcome = "interrupted"
                    elif isinstance(outcome, Error):
                        ended[k], outcome = str(outcome), "failed"
                    else:
                        ended[k] = ""
                    if progress:
                        print(f"{paths[k]}: {outcome}\n", end="", file=sys.stderr, flush=True)
            _report(paths, ended, communicator, stop)
    return paths


class _Survey:
    """The set-up that all shots share."""

    def __init__(
        self, case: Case, solver: Solver, decided: Plan, destinations: list[Destination]
    ) -> None:
        self.case, self.solver, self.decided = case, solver, decided
        self.destinations = destinations
        self.functions = FunctionSketches(solver.problem, solver.steps, solver.communicator)

    def cautions(self, folder: Path) -> Iterator[str]:
        paths = {destination.path for destination in self.destinations}
        typical = shot_case(self.case, len(paths) // 2)
        yield from disk_space.for_shots(
            self.solver, typical, folder, sum(not path.exists() for path in paths)
        )
        if others := [path for path in numbering.shot_files(folder) if path not in paths]:
            more = f" and {len(others) - 1:,} more" * (len(others) > 1)
            yield (
                f"{folder} also holds {others[0].name}{more}, of another survey. Remove what does "
                "not belong before you export the folder"
            )

    def attempt(self, k: int, stop: StopSignal) -> str | Error:
        """What became of a shot, in words, or the error that ended it."""
        try:
            return self._shoot(k, stop)
        except Error as error:
            return type(error)(*error.args)  # without the frames, which hold the shot's arrays

    def _shoot(self, k: int, stop: StopSignal) -> str:
        case, destination = shot_case(self.case, k), self.destinations[k]
        solver, decided = self.solver, self.decided
        earlier = destination.inspect(case)
        if earlier:
            earlier.compare_functions(case, solver.communicator, self.functions)
        if earlier and earlier.complete:
            return "already complete"
        saved, note = earlier.saved if earlier else None, ""
        # The limit is only an estimate, which differs by rounding between back ends.
        if saved and (saved.layout, replace(saved.clock, limit=0.0)) != (
            solver.problem.mesh.layouts,
            replace(solver.clock, limit=0.0),
        ):
            problem, hardware = saved.decisions.discretise(case), solver.resources.hardware
            solver, decided = set_up(
                problem, hardware, solver.communicator, False, False, saved.decisions
            )
            note = ", on its checkpoint's grid"
        live = channels(self.case, k) if self.case.spread else None
        place = Numbering(k, len(self.destinations), live)
        parts = (
            Shot(solver, solver.acquisition.of_shot(case)),
            decided,
            self.functions,
            destination,
            saved,
        )
        recorder = Recorder(case, *parts, numbering=place)
        loop.execute(recorder, stop)
        return f"done in {recorder.seconds:.3g} s{note}"


def _in_turn(
    survey: _Survey, communicator: Communicator, stop: StopSignal
) -> Generator[tuple[int, str | Error], None, None]:
    with closing(scheduler.take(communicator, len(survey.destinations), stop)) as mine:
        for k in mine:
            yield k, survey.attempt(k, stop)


def _shared_out(
    problem: DiscreteProblem, shots: int, hardware: Hardware, communicator: Communicator
) -> tuple[Hardware, int]:
    """What each shot gets, and how many run at once. Ranks and GPUs take one at a time."""
    if communicator.size > 1:
        return hardware, 1
    chosen, _ = backends.select(hardware.backend, hardware.threads, hardware.device)
    cores = 1 if chosen.on_device else hardware.threads or host.cores()
    workers = worker_pool.processes(problem.mesh.points, shots, int(cores))
    return replace(hardware, threads=1) if workers > 1 else hardware, workers


def _report(
    paths: list[Path], own: dict[int, str], communicator: Communicator, stop: StopSignal
) -> None:
    """Raise an error, unless every shot is complete."""
    ended = sorted(item for theirs in communicator.gather(own) for item in theirs.items())
    failed = [f"\n  {paths[k].name}: {reason}" for k, reason in ended if reason]
    failures = f"{len(failed)} of {len(paths)} shots failed:{''.join(failed)}"
    if len(ended) < len(paths):
        error = stop.error(
            communicator, f"with {len(paths) - len(ended)} of {len(paths)} shots to go"
        )
        raise type(error)(f"{error}. {failures}") if failed else error
    if failed:
        raise RunError(failures)


def _as_begun(case: Case, first: Destination, communicator: Communicator) -> Case:
    """Shots begun in format 1 go on at its default order, so that they all share a grid."""
    old = False
    if communicator.is_root and first.resume and isinstance(case.grid.order, Unstated):
        with suppress(InputError):  # that shot will report it
            earlier = first.earlier()
            old = earlier is not None and fingerprint.ORDER not in earlier.fingerprint
    return replace(case, grid=replace(case.grid, order=6)) if communicator.broadcast(old) else case


def _check_folder(case: Case, folder: Path, destinations: list[Destination]) -> None:
    """Refuse before any work what would displace earlier shots."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but shots go into a folder")
    if folder.exists() and not (destinations[0].resume or destinations[0].overwrite):
        for destination in destinations:
            if destination.path.is_file() or destination.checkpoint.exists():
                destination.inspect(case)
