"""The public functions `check` and `run`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError, RunError, warn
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
from gpu_elastic.workflows.running import disk_space, loop
from gpu_elastic.workflows.running.job import Job, set_up, warn_all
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
    """Set a run up without time stepping, and return its grids, time step, memory and warnings.

    It allocates the run's arrays, so it needs as much memory as the run. It writes no file.

    Args:
        case: the case to check.
        backend: "cuda", "cpu" or "numpy". The default, "auto", takes the first that works.
        threads: the number of threads of the cpu back end. The default is one for each core.
        device: the number of the GPU for the cuda back end. The default is GPU 0, or under MPI
            one GPU for each rank of a node.
        comm: an mpi4py communicator, over whose ranks the grid is split. All of them must make
            this call. The default is a single process.
        speed_range: the least and the greatest factor on the case's wave speeds, such as
            (0.8, 1.2). The plan then serves every model in that range, as an inversion needs: it
            has the grids of the slowest, and the time step of the fastest. The first factor is
            from 0.1 to 1, and the second from 1 to 10. The default is a plan for the case alone.

    Returns:
        The `Plan`. Print it for a summary, or pass it to `run` to impose its grids and time step.

    Raises:
        InputError: if the case or an option cannot be used, or the run would not fit in memory.
        BackendError: if the back end that was named cannot run on this machine.

    Warns:
        CaseWarning: once for each entry of `Plan.warnings`.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Layer(bottom=-400.0, material=ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0))
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[rock]),
        ...     time=ge.Time(end=0.4),
        ...     sources=[ge.Force(x=100.0, depth=200.0, force=(0, -1e9), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=500.0, depth=0.0)],
        ... )
        >>> plan = ge.check(case)
        >>> plan.warnings
        ()

        Slower models need a finer grid:

        >>> ge.check(case, speed_range=(0.8, 1.2)).grid_points > plan.grid_points
        True
    """
    communicator = Communicator(comm)
    with protected(communicator):
        case = checks.instance("case", case, Case)
        hardware = Hardware(backend, threads, device)
        decisions = UNDECIDED
        if speed_range is not None:
            decisions = speed_ranges.decide(case, speed_range, hardware, communicator)
        problem = decisions.discretise(case)
        solver, plan = set_up(
            problem, hardware, communicator, communicator.is_root, False, decisions
        )
        if speed_range is None:
            decisions = for_other_cases(solver)
        Shot(solver).start()  # which evaluates the initial fields and sources, and may refuse them
        space_warnings = communicator.broadcast(tuple(disk_space.without_destination(solver)))
        warn_all(space_warnings, communicator.is_root)

        summary = plan.summary
        if case.grid.accuracy:
            problem = solver.problem
            del solver  # a run would not hold its arrays during the trials either
            trials = Trials(case, Job(hardware, communicator, StopSignal()), None)
            summary += f"\n{convergence.describe_search(trials, problem)}"
    return replace(
        plan, summary=summary, warnings=plan.warnings + space_warnings, _decisions=decisions
    )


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
    """Simulate a case, with all its sources fired together, and return what was recorded.

    Args:
        case: the case to run.
        output: the HDF5 file for the result. By default the result stays in memory, and no
            checkpoint is saved.
        backend: "cuda", "cpu" or "numpy". The default, "auto", takes the first that works.
        threads: the number of threads of the cpu back end. The default is one for each core.
        device: the number of the GPU for the cuda back end. The default is GPU 0, or under MPI
            one GPU for each rank of a node.
        resume: whether to continue from the checkpoint beside ``output``, if there is one. A
            complete result of the same case is returned as it is. The default is False.
        overwrite: whether to replace an existing ``output``, once the new result is complete.
            The default is False, which refuses to start.
        progress: whether to print the summary and a progress bar to standard error. The default
            is False.
        comm: an mpi4py communicator, over whose ranks the grid is split. All of them must make
            this call, with an ``output``. The default is a single process.
        cuda_aware_mpi: whether to pass GPU memory directly to MPI. The default is False, which
            copies it through the host.
        wall_time: how long after this call to save a checkpoint and stop, in seconds or as text
            such as "230m" or "3:50:00". It needs an ``output``. The default is the limit in the
            case's `Checkpoint`, if there is one.
        estimate_error: whether to measure `Result.error_estimate` with a second run on finer
            grids, which takes about three times as long. The default is False, but
            ``grid.accuracy`` implies it.
        plan: what `check` returned for a case of the same geometry. The run takes its grids, time
            step and sample times, so that the traces vary smoothly with the materials. By default
            they are chosen for this case.

    Returns:
        The `Result`, with the traces and any snapshots.

    Raises:
        InputError: if the case or an option cannot be used. It comes before the time loop, and
            no file is changed.
        BackendError: if the back end that was named cannot run on this machine.
        RunError: if the run fails or runs out of wall time. The message says what was kept.
        KeyboardInterrupt: on Ctrl-C, once the work is saved.
        SystemExit: on SIGTERM or SIGUSR1, once the work is saved. If the program has its own
            handler for a signal, that is called instead, and a `RunError` follows if it returns.

    Warns:
        CaseWarning: if the case will run, but probably not as intended.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Layer(bottom=-400.0, material=ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0))
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 600.0), layers=[rock]),
        ...     time=ge.Time(end=0.4, interval=0.01),
        ...     sources=[ge.Force(x=100.0, depth=200.0, force=(0, -1e9), wavelet=ge.Ricker(10.0))],
        ...     receivers=[ge.Receiver(x=500.0, depth=0.0)],
        ... )
        >>> result = ge.run(case, "result.h5")
        >>> result.displacement.shape  # (receiver, component, time)
        (1, 2, 41)

        Resuming a run that is complete computes nothing:

        >>> ge.run(case, "result.h5", resume=True).complete
        True
    """
    communicator = Communicator(comm)
    destination = None if output is None else Destination(Path(output), resume, overwrite)
    with protected(communicator):
        case = fired_together(checks.instance("case", case, Case))
        time_limit = time_allowed(case, wall_time)
        if destination is None:
            if resume or communicator.size > 1:
                raise InputError("resuming, and running on several ranks, need an output file")
            if wall_time is not None:
                raise InputError("wall_time needs an output file, to save the checkpoint beside")
            if case.checkpoint:
                ignored = ", and wall_time does not apply" if time_limit else ""
                warn(f"without an output file, no checkpoint is saved{ignored}")
            time_limit = None
        hardware = Hardware(backend, threads, device, cuda_aware_mpi)
        job = Job(hardware, communicator, StopSignal(time_limit), progress)
        decisions = UNDECIDED if plan is None else decisions_of(plan, case)
        trials = None
        if checks.flag("estimate_error", estimate_error) or case.grid.accuracy:
            trials = Trials(case, job, destination)
        return _run_remaining_stages(case, job, destination, decisions, trials)


def _run_remaining_stages(
    case: Case,
    job: Job,
    destination: Destination | None,
    decisions: Decisions,
    trials: Trials | None,
) -> Result:
    """Search for the grids, run on them, and estimate the error.

    The first and the last stage need ``trials``. A stage that an earlier call completed is skipped.
    """
    communicator = job.communicator
    result = None
    checkpoint = None
    layouts = None
    if destination and (existing := job.work_to_resume(case, destination)):
        checkpoint = existing.state
        layouts = existing.layouts
        if layouts and decisions.layouts and layouts != decisions.layouts:
            raise InputError(
                f"{existing.path} is on other grids than the plan's. Pass overwrite=True"
            )
        if existing.complete:
            result = Result(destination.path)
            if not trials or communicator.broadcast(result.error_estimate) is not None:
                job.report(f"{destination.path} is already complete")
                return result

    search = None
    if trials and case.grid.accuracy and not layouts:
        search = convergence.search_grids(trials, case.grid.accuracy)
        layouts = search.refined_layouts
    with communicator.sharing_errors():
        if layouts:
            if decisions.planned_for:
                decisions.discretise(case)  # which refuses a case that the plan does not serve
            decisions = checkpoint.decisions if checkpoint else Decisions(layouts)
        problem = decisions.discretise(case)
    if trials and not search:
        trials.finer(problem)  # which refuses, before any work, an error that cannot be measured

    if result is None:
        solver, plan = set_up(
            problem, job.hardware, communicator, communicator.is_root, job.progress, decisions
        )
        if destination and destination.resume and not (checkpoint or search):
            job.report("there is no checkpoint, so the run starts from the beginning")
        if trials:
            trials.remove_stale_files()
        result = loop.run_shot(job, case, solver, plan, destination, checkpoint)
        problem = solver.problem
        del solver  # the run that measures the error needs the memory

    if trials:
        return convergence.add_estimate(trials, result, problem, search)
    return result


def time_allowed(case: Case, wall_time: float | str | None) -> float | None:
    """Return the limit of wall time in seconds: the argument, or else the case's, or else None."""
    if wall_time is None and case.checkpoint:
        wall_time = case.checkpoint.wall_time
    return duration("wall_time", wall_time)


@contextmanager
def protected(communicator: Communicator) -> Iterator[None]:
    """Turn a lack of memory into a `RunError`, and abort all ranks if only some of them fail."""
    with communicator.aborting_on_error():
        try:
            yield
        except MemoryError as error:
            raise RunError(f"out of memory: {error}") from None
