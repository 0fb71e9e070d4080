"""A survey: one shot for each source, on one set-up, each into a file of its own."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from gpu_elastic import backends
from gpu_elastic.backends.base import host
from gpu_elastic.errors import InputError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import Unstated
from gpu_elastic.model.shots import channels, shot_case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results import numbering
from gpu_elastic.results.numbering import Numbering
from gpu_elastic.resuming import fingerprint
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.existing_output import ExistingOutput
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows import api
from gpu_elastic.workflows.reporting.plan import Plan, decisions_of
from gpu_elastic.workflows.running import disk_space
from gpu_elastic.workflows.running.job import report, set_up, warn_all
from gpu_elastic.workflows.running.loop import execute
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal
from gpu_elastic.workflows.shots import worker_pool
from gpu_elastic.workflows.shots.loop import ShotLoop, ShotTask
from gpu_elastic.workflows.shots.worker_pool import Caller

NOT_FOR_SURVEYS = (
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
    plan: Plan | None = None,
) -> list[Path]:
    """Run a survey: fire each source alone, and write each shot's result to a file.

    Shot k is `shot_case` ``(case, k)``, on the grids and the time step of the whole case. Small
    shots run side by side in forked processes, with the same results bit for bit.

    Args:
        case: The survey, with one source for each shot.
        folder: The folder for ``shot_0000.h5`` and onward. It is made if it is missing.
        backend: "cuda", "cpu", "numpy", or "auto" (the default) for the first that works.
        threads: The most cores to use, as threads or as processes. The default is every core.
        device: The number of the GPU. By default the ranks of a node take its GPUs in turn.
        resume: Whether to skip finished shots, and continue interrupted ones from their
            checkpoints. The default is False.
        overwrite: Whether to replace existing shots, each once its new result is complete. The
            default is False.
        progress: Whether to print the summary, and a line for each shot, to standard error. The
            default is False.
        comm: An mpi4py communicator, whose ranks each take whole shots as they come free. All
            must make this call. The default is this process alone.
        wall_time: The time after this call at which to save checkpoints and stop, in seconds or
            as text such as "230m" or "3:50:00". The default is that of the case's `Checkpoint`.
        plan: What `check` returned for a case of the same geometry. The shots take its grids,
            step and samples. By default these are chosen for this case.

    Returns:
        The path of each shot's result, in the order of the sources.

    Raises:
        InputError: Before any shot, if the case or the plan cannot be used, if earlier shots
            would be displaced, or if shots to resume are on other grids than the plan's.
        RunError: If the wall time runs out, or if shots fail. A failed shot does not stop the
            others, and the message names them all.
        KeyboardInterrupt, SystemExit: On Ctrl-C, or SIGTERM and SIGUSR1, once the work is saved.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> survey = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 900.0), layers=[ge.Layer(bottom=-400.0, material=rock)]),
        ...     time=ge.Time(end=0.5, interval=0.005),
        ...     sources=[
        ...         ge.Force(x=x, z=-200.0, force=(0.0, 1e6), wavelet=ge.Ricker(10.0))
        ...         for x in (100.0, 300.0)
        ...     ],
        ...     spread=[ge.Receiver(x=offset, depth=0.0) for offset in (300.0, 400.0)],
        ... )
        >>> paths = ge.run_each_source(survey, "shots")
        >>> [path.name for path in paths]
        ['shot_0000.h5', 'shot_0001.h5']
        >>> ge.load_result(paths[1]).x.tolist()
        [600.0, 700.0]
    """
    communicator = Communicator(comm)
    with api.protected(communicator):
        shots = ShotLoop(case, communicator)
        stop = StopSignal(api.time_allowed(case, wall_time))
        decisions = UNDECIDED if plan is None else decisions_of(plan, case)
        if case.grid.accuracy:
            raise InputError(f"grid.accuracy {NOT_FOR_SURVEYS}")
        folder = Path(folder)
        paths = numbering.paths(folder, shots.count)
        destinations = [Destination(path, resume, overwrite) for path in paths]
        with communicator.sharing_errors():
            if communicator.is_root:
                _check_folder(case, folder, destinations, decisions)
        begun_case = _as_begun(case, destinations[0], communicator)

        with shots.sharing_errors():
            problem = decisions.discretise(begun_case)
            hardware = Hardware(backend, threads, device)
            workers = _worker_count(problem, destinations, hardware)
            if workers > 1:
                hardware = replace(hardware, threads=1)
            solver, plan = set_up(
                problem,
                hardware,
                shots.grid_communicator,
                communicator.is_root,
                progress,
                decisions,
            )
        if workers > 1:
            report(communicator, progress, f"{'shots':<11}{workers} at a time, side by side")
        with communicator.sharing_errors(), within(str(folder)):
            try:
                folder.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise InputError(f"the folder cannot be made: {error.strerror}") from None

        survey = _Survey(case, solver, plan, destinations)
        if communicator.is_root:
            warn_all(survey.folder_warnings(folder), verbose=True)
        task = ShotTask(survey.run_shot, stored=survey.inspect_shot, paths=paths)
        with stop.deferring(communicator, f"all shots in {folder} are complete"):
            shots.run(task, workers, stop=stop, progress=progress)
    return paths


class _Survey:
    """The set-up that all shots share, and the destination of each."""

    def __init__(
        self, case: Case, solver: Solver, plan: Plan, destinations: list[Destination]
    ) -> None:
        self.case = case
        self.solver = solver
        self.plan = plan
        self.destinations = destinations
        self.functions = FunctionSketches(solver.problem, solver.steps, solver.communicator)

    def folder_warnings(self, folder: Path) -> Iterator[str]:
        """Yield warnings if the shots may not fit, or would mix with those of another survey."""
        paths = {destination.path for destination in self.destinations}
        typical_shot = shot_case(self.case, len(paths) // 2)
        missing = sum(not path.exists() for path in paths)
        yield from disk_space.for_shots(self.solver, typical_shot, folder, missing)
        if strays := [path for path in numbering.shot_files(folder) if path not in paths]:
            more = f" and {len(strays) - 1:,} more" if len(strays) > 1 else ""
            yield (
                f"{folder} also holds {strays[0].name}{more}, of another survey. Remove what does "
                "not belong before you export the folder"
            )

    def inspect_shot(self, number: int) -> str | None:
        """Return the outcome of a shot that is finished, or None. Refuse another case's work."""
        case = shot_case(self.case, number)
        existing = self.destinations[number].inspect(case)
        if not existing:
            return None
        existing.compare_functions(case, self.solver.communicator, self.functions)
        return "already complete" if existing.complete else None

    def run_shot(self, number: int, caller: Caller) -> str:
        """Run a shot that has been inspected, from its checkpoint if any, and say how it went."""
        case = shot_case(self.case, number)
        destination = self.destinations[number]
        existing = destination.existing_output() if destination.resume else None
        checkpoint = existing.state if existing else None
        solver = self.solver
        plan = self.plan
        note = ""
        if checkpoint and not self._can_continue(checkpoint):
            decisions = checkpoint.decisions
            problem = decisions.discretise(case)
            hardware = solver.resources.hardware
            solver, plan = set_up(problem, hardware, solver.communicator, False, False, decisions)
            note = ", on its checkpoint's grid"
        live_channels = channels(self.case, number) if self.case.spread else None
        position = Numbering(number, len(self.destinations), live_channels)
        shot = Shot(solver, solver.acquisition.of_shot(case))
        recorder = Recorder(case, shot, plan, self.functions, destination, checkpoint, position)
        execute(recorder, caller.stop)
        return f"done in {recorder.loop_seconds:.3g} s{note}"

    def _can_continue(self, checkpoint: CheckpointState) -> bool:
        """Return whether a checkpoint has the grids and the clock of the shared solver."""
        # The stability limit is only an estimate, which differs by rounding between back ends.
        clock = replace(checkpoint.clock, limit=self.solver.clock.limit)
        return checkpoint.layout == self.solver.problem.mesh.layouts and clock == self.solver.clock


def _worker_count(
    problem: DiscreteProblem, destinations: list[Destination], hardware: Hardware
) -> int:
    """Return how many shots to run at once. An MPI rank or a GPU takes one at a time."""
    if not worker_pool.may_fork():
        return 1
    backend, _ = backends.select(hardware.backend, hardware.threads, hardware.device)
    cores = 1 if backend.on_device else hardware.threads or host.cores()
    # An interrupted shot has a checkpoint beside its partial result.
    due = sum(not (d.resume and d.path.exists()) or d.checkpoint.exists() for d in destinations)
    return worker_pool.processes(problem.mesh.points, due, int(cores))


def _to_resume(destination: Destination) -> ExistingOutput | None:
    """Return the work that a shot would resume. If that is unreadable, the shot will report it."""
    with suppress(InputError):
        return destination.existing_output() if destination.resume else None
    return None


def _as_begun(case: Case, first: Destination, communicator: Communicator) -> Case:
    """Return the case with format 1's default order, if its first shot began in that format."""
    is_format_1 = False
    if communicator.is_root and isinstance(case.grid.order, Unstated):
        existing = _to_resume(first)
        is_format_1 = existing is not None and fingerprint.ORDER not in existing.fingerprint
    if communicator.broadcast(is_format_1):
        return replace(case, grid=replace(case.grid, order=6))
    return case


def _check_folder(
    case: Case, folder: Path, destinations: list[Destination], decisions: Decisions
) -> None:
    """Refuse, before any work, to displace earlier shots or to mix their grids with a plan's."""
    if not folder.exists():
        return
    if not folder.is_dir():
        raise InputError(f"{folder} is a file, but shots go into a folder")
    for destination in destinations:
        may_exist = destination.resume or destination.overwrite
        if not may_exist and (destination.path.is_file() or destination.checkpoint.exists()):
            destination.inspect(case)  # which refuses it
        existing = _to_resume(destination) if decisions.layouts else None
        is_kept = existing and (existing.state or existing.complete)
        if existing and is_kept and existing.layouts != decisions.layouts:
            raise InputError(
                f"{existing.path} is on other grids than the plan's. Pass overwrite=True"
            )
