"""Running and checking a case."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import CaseWarning, InputError, RunError
from gpu_elastic.model.case import Case
from gpu_elastic.model.checkpoint import duration
from gpu_elastic.model.shots import fired_together
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.solver.building import for_other_cases
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.workflows import speed_ranges
from gpu_elastic.workflows.accuracy import convergence
from gpu_elastic.workflows.accuracy.trials import Trials
from gpu_elastic.workflows.reporting.plan import Plan, decisions_of
from gpu_elastic.workflows.running import disk_space
from gpu_elastic.workflows.running.job import Job, report, set_up, warn
from gpu_elastic.workflows.running.stopping import StopSignal


def check(
    case: Case,
    *,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    comm: Any = None,
    speed_range: tuple[float, float] | None = None,
) -> Plan:
    """Do everything but the time loop, and return what was decided.

    With ``speed_range``, such as (0.8, 1.2), the plan serves any model whose speeds lie within
    those factors of the case's, as in an inversion. Other arguments are as in `run`.
    """
    communicator = Communicator(comm)
    with protected(communicator):
        case, hardware = checks.instance("case", case, Case), Hardware(backend, threads, device)
        given = (
            UNDECIDED
            if speed_range is None
            else speed_ranges.decide(case, speed_range, hardware, communicator)
        )
        problem = given.discretise(case)
        solver, decided = set_up(
            problem, hardware, communicator, communicator.is_root, False, given
        )
        decided = replace(
            decided, _decisions=given if given.planned_for else for_other_cases(solver)
        )
        Shot(solver).start()
        tight = communicator.broadcast(tuple(disk_space.anywhere(solver)))
        warn(tight, communicator.is_root)
        if case.grid.accuracy:
            problem, trials = (
                solver.problem,
                Trials(case, Job(hardware, communicator, StopSignal()), None),
            )
            del solver  # a run would not hold it either
            summary = f"{decided.summary}\n{convergence.outlook(trials, problem)}"
            decided = replace(decided, summary=summary)
    return replace(decided, warnings=decided.warnings + tight)


def run(
    case: Case,
    output: str | os.PathLike[str] | None = None,
    *,
    backend: str = "auto",
    threads: int | None = None,
    device: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    comm: Any = None,
    cuda_aware_mpi: bool = False,
    wall_time: float | str | None = None,
    estimate_error: bool = False,
    plan: Plan | None = None,
) -> Result:
    """Run a case.

    Args:
        output: the HDF5 file for the result. Without one it stays in memory, with no checkpoints.
        backend: "cuda", "cpu", "numpy", or "auto" for the first of these that works.
        threads: for the cpu back end. The default is every core.
        device: the number of the GPU.
        resume: go on from the checkpoint beside ``output``, if there is one. A finished result
            of the same case is returned as it is.
        overwrite: replace an existing ``output``, once the new result is complete.
        progress: print the summary and a progress bar to standard error.
        comm: an mpi4py communicator, over whose ranks the grid is split. All must make this call.
        cuda_aware_mpi: hand MPI the GPU's memory, instead of staging through the host.
        wall_time: save a checkpoint and stop so long after this call. It is as in `Checkpoint`,
            and replaces the case's.
        estimate_error: measure `Result.error_estimate` with a second run on finer grids, which
            takes about three times as long. ``grid.accuracy`` implies it.
        plan: what `check` returned for a case of the same geometry. The run takes its grids, step
            and samples, so that the traces vary smoothly with the materials.

    Raises:
        InputError: before the time loop, with nothing changed.
        RunError: if the run fails or runs out of wall time. The message says what was kept.
        KeyboardInterrupt, SystemExit: on Ctrl-C, or SIGTERM and SIGUSR1, once the work is saved.
            A handler that the program set is called instead; if it returns, a RunError follows.
    """
    communicator = Communicator(comm)
    destination = None if output is None else Destination(Path(output), resume, overwrite)
    with protected(communicator):
        case = fired_together(checks.instance("case", case, Case))
        limit = time_allowed(case, wall_time)
        stop = StopSignal(limit if destination else None)
        if destination is None and (resume or communicator.size > 1):
            raise InputError("resuming, and running on several ranks, need an output file")
        if destination is None and wall_time is not None:
            raise InputError("wall_time needs an output file, to save the checkpoint beside")
        if destination is None and case.checkpoint:
            ignored = ", and wall_time does not apply" * bool(limit)
            message = f"without an output file, no checkpoint is saved{ignored}"
            warnings.warn(message, CaseWarning, stacklevel=2)
        job = Job(Hardware(backend, threads, device, cuda_aware_mpi), communicator, stop, progress)
        decisions = UNDECIDED if plan is None else decisions_of(plan, case)
        measured = checks.flag("estimate_error", estimate_error) or case.grid.accuracy
        return _run(case, job, destination, decisions, bool(measured))


def _run(
    case: Case,
    job: Job,
    destination: Destination | None,
    decisions: Decisions,
    measured: bool,
) -> Result:
    """Search for the grids, run on them, and measure the error, as far as each is still due."""
    communicator, result, found = job.communicator, None, None
    trials = Trials(case, job, destination) if measured else None
    earlier = job.inspect(case, destination)
    saved = earlier.saved if earlier else None
    layouts = earlier.layout if earlier and (saved or earlier.complete) else None
    if earlier and layouts and decisions.layouts and layouts != decisions.layouts:
        raise InputError(f"{earlier.path} is on other grids than the plan's. Pass overwrite=True")
    if destination and earlier and earlier.complete:
        result = Result(destination.path)
        if not trials or communicator.broadcast(result.error_estimate) is not None:
            report(communicator, job.progress, f"{destination.path} is already complete")
            return result
    if trials and case.grid.accuracy and not layouts:
        found = convergence.search(trials, case.grid.accuracy)
        layouts = found.layouts if found.layouts[0].refinement != 1 else None
    with communicator.sharing_errors():
        if layouts:  # earlier work goes on as it began
            if decisions.planned_for:
                decisions.discretise(case)  # which refuses a case that the plan does not serve
            decisions = saved.decisions if saved else Decisions(layouts)
        problem = decisions.discretise(case)
    if trials and not found:
        trials.finer(problem)  # refuses, before any work, what cannot be measured

    if result is None:
        solver, decided = set_up(
            problem, job.hardware, communicator, communicator.is_root, job.progress, decisions
        )
        if destination and destination.resume and not (saved or found):
            report(
                communicator,
                job.progress,
                "there is no checkpoint, so the run starts from the beginning",
            )
        if trials:
            trials.drop_stale()
        result, problem = job.shoot(case, solver, decided, destination, saved), solver.problem
        del solver  # the next run needs the memory
    return convergence.conclude(trials, result, problem, found) if trials else result


def time_allowed(case: Case, wall_time: float | str | None) -> float | None:
    """In seconds: the argument, or else the case's own limit."""
    if wall_time is None and case.checkpoint:
        wall_time = case.checkpoint.wall_time
    return duration("wall_time", wall_time)


@contextmanager
def protected(communicator: Communicator) -> Iterator[None]:
    with communicator.aborting_on_error():
        try:
            yield
        except MemoryError as error:
            raise RunError(f"out of memory: {error}") from None
