"""The runs that measure an error. Each is an ordinary run, so it can be stopped and resumed."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import Output
from gpu_elastic.planning import refinement
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.solver.building import prepare
from gpu_elastic.solver.decisions import UNDECIDED
from gpu_elastic.workflows.reporting import summary
from gpu_elastic.workflows.running import loop
from gpu_elastic.workflows.running.job import Job, set_up

REFINEMENT_RATIO = 1.5  # between the grids of a run and of the one that measures its error
TRIAL_LABEL = "a run that measures the error"
FILE_PREFIX = "refinement_"
# While this file exists, the output is an old result that the search is allowed to replace.
OVERWRITE_MARKER = FILE_PREFIX + "overwrites"


class TrialRun(NamedTuple):
    """The result of a trial, and the problem that it really solved."""

    result: Result
    problem: DiscreteProblem


class Trials:
    """The extra runs of a case that measure its error, on finer and finer grids.

    If the main run has an output file, the trials are kept in the folder OUTPUT.trials until that
    file has its error estimate. All ranks must make this object and call its methods.

    Make it before the ``output`` is inspected. On resuming a search that began with ``overwrite``,
    it sets that flag of the ``output`` again.

    Attributes:
        case: the user's case.
        trial_case: the case that the trials run, which records only traces, in double precision.
        job: the hardware, ranks and stop signal, which are those of the main run.
        folder: where the trials' results are kept, or None if they stay in memory.
    """

    def __init__(self, case: Case, job: Job, output: Destination | None) -> None:
        self.case = case
        self.trial_case = _traces_only(case)
        self.job = job
        self.folder: Path | None = None
        self._runs_by_refinement: dict[float, TrialRun] = {}
        self._files_are_stale = False  # whether the folder's files belong to an earlier call
        self._will_overwrite = False
        if output:
            self.folder = output.path.with_name(f"{output.path.name}.trials")
            self._files_are_stale = not output.resume
            self._inspect_folder(self.folder, output)
            self._will_overwrite = output.overwrite

    def discretise(self, layouts: list[Layout] | None) -> DiscreteProblem:
        """Return the trial case on some grids, or else on its own."""
        with self.job.communicator.sharing_errors():
            return discretise(self.trial_case, layouts)

    def finer(self, problem: DiscreteProblem) -> DiscreteProblem:
        """Return the problem that measures another's error. Refuse it if it would not fit."""
        with within(TRIAL_LABEL):
            finer = self.discretise(refinement.finer(problem, REFINEMENT_RATIO))
            prepare(finer, self.job.hardware, self.job.communicator)
        return finer

    def reference_for(self, problem: DiscreteProblem) -> Result:
        """Return the finer result that measures a problem's error, and run it if need be."""
        trial = self._runs_by_refinement.get(problem.refinement * REFINEMENT_RATIO)
        if trial is None:
            trial = self.run(self.finer(problem))
        return trial.result

    def run(self, problem: DiscreteProblem) -> TrialRun:
        """Run a trial, or resume it, or load it if it is complete."""
        trial = self._run_or_resume(problem)
        self._runs_by_refinement[problem.refinement] = trial
        return trial

    def remove_overwrite_marker(self) -> None:
        """Note that the main run has written the output, so that resuming must keep it."""
        self._will_overwrite = False
        if self.folder and self.job.communicator.is_root:
            (self.folder / OVERWRITE_MARKER).unlink(missing_ok=True)

    def remove_stale_files(self) -> None:
        """Remove the trials of an earlier call, unless this one resumes it."""
        if self._files_are_stale:
            self.remove_files()

    def remove_files(self) -> None:
        """Remove the trials' files, and their folder if it holds nothing else."""
        self._files_are_stale = False
        if self.folder and self.job.communicator.is_root:
            with suppress(OSError):
                for path in self.folder.glob(f"{FILE_PREFIX}*"):
                    path.unlink()
                self.folder.rmdir()

    def _inspect_folder(self, folder: Path, output: Destination) -> None:
        """Refuse to discard unfinished trials unasked, and restore the flags of their call."""
        communicator = self.job.communicator
        has_trials = False
        # An OSError is left for the inspection of the output to explain.
        with communicator.sharing_errors(), suppress(OSError):
            if folder.is_file():
                raise InputError(f"{folder} is a file, but is needed as a folder")
            has_trials = any(folder.glob(f"{FILE_PREFIX}*"))
            if has_trials and not (output.resume or output.overwrite):
                raise InputError(
                    f"{folder} holds unfinished runs that measure an error. Continue them with "
                    "--resume, or start again with --overwrite"
                )
        marker = folder / OVERWRITE_MARKER
        if output.resume and communicator.broadcast(has_trials and marker.exists()):
            output.overwrite = True
            output.resume = communicator.broadcast(output.checkpoint.exists())

    def _run_or_resume(self, problem: DiscreteProblem) -> TrialRun:
        job = self.job
        factor = problem.refinement
        destination = None
        existing = None
        if self.folder:
            destination = Destination(self.folder / f"{FILE_PREFIX}{factor:.4g}.h5", resume=True)
            if not self._files_are_stale and job.communicator.broadcast(self.folder.is_dir()):
                existing = job.work_to_resume(self.trial_case, destination)

        checkpoint = None
        if existing:
            problem = self.discretise(existing.layouts)
            if existing.complete:
                return TrialRun(Result(existing.path), problem)
            checkpoint = existing.state

        decisions = checkpoint.decisions if checkpoint else UNDECIDED
        solver, plan = set_up(
            problem,
            job.hardware,
            job.communicator,
            verbose=False,
            progress=False,
            decisions=decisions,
        )
        if destination and not checkpoint:
            self._make_folder(destination.path.parent)
            job.work_to_resume(self.trial_case, destination)  # a claim must follow an inspection
        size = f"{solver.problem.mesh.points:,} points, {solver.steps:,} steps"
        job.report(summary.line("trial", f"at refinement {factor:.3g}: {size}"))
        result = loop.run_shot(
            job, self.trial_case, solver, plan, destination, checkpoint, f"in {TRIAL_LABEL}: "
        )
        # A stated step, or the number of ranks, may have called for another order.
        if solver.problem is not problem:
            problem = self.discretise(solver.problem.mesh.layouts)
        return TrialRun(result, problem)

    def _make_folder(self, folder: Path) -> None:
        self.remove_stale_files()
        with self.job.communicator.sharing_errors():
            try:
                if self.job.communicator.is_root:
                    folder.mkdir(exist_ok=True)
                    if self._will_overwrite:
                        (folder / OVERWRITE_MARKER).touch()
            except OSError as error:
                raise InputError(f"{folder} cannot be written: {error.strerror}") from None


def _traces_only(case: Case) -> Case:
    """Return the case with no output but its traces, in double precision."""
    if not (case.receivers or case.fibres):
        raise InputError("an error is measured on traces, but there are no receivers or fibres")
    grid = replace(case.grid, precision="float64", accuracy=None)
    output = Output(quantities=case.output.quantities)
    return replace(case, grid=grid, snapshots=None, output=output)
