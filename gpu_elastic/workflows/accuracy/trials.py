"""The runs that measure an error. Each is an ordinary run, so it can be stopped and resumed."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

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
from gpu_elastic.workflows.running.job import Job, report, set_up

FACTOR = 1.5  # between a run and the one that measures its error
LABEL = "a run that measures the error"
PREFIX = "refinement_"
REPLACING = PREFIX + "overwrites"  # a mark: the output is an old one, which this run may replace


class Trials:
    """Beside an ``output``, they are kept in OUTPUT.trials until it has its estimate. Collective.

    Make this before the output is inspected, since it may find an ``overwrite`` to go on with.
    """

    def __init__(self, case: Case, job: Job, output: Destination | None) -> None:
        self.case, self.plain, self.job = case, _plain(case), job
        self.folder = output and output.path.with_name(output.path.name + ".trials")
        self._stale = bool(output and not output.resume)
        self._done: dict[float, tuple[Result, DiscreteProblem]] = {}
        if output and self.folder:
            self._inspect(output, self.folder)
        self._replacing = bool(output and output.overwrite)

    def problem(self, layouts: list[Layout] | None) -> DiscreteProblem:
        with self.job.communicator.sharing_errors():
            return discretise(self.plain, layouts)

    def finer(self, problem: DiscreteProblem) -> DiscreteProblem:
        """The mesh that measures this one's error. Refuses one that the machine cannot hold."""
        with within(LABEL):
            finer = self.problem(refinement.finer(problem, FACTOR))
            prepare(finer, self.job.hardware, self.job.communicator)
        return finer

    def check(self, problem: DiscreteProblem) -> Result:
        """The run that measures this mesh's error."""
        done = self._done.get(problem.refinement * FACTOR)
        return (done or self.run(self.finer(problem)))[0]

    def run(self, problem: DiscreteProblem) -> tuple[Result, DiscreteProblem]:
        """The result, and the mesh that it really had."""
        factor = problem.refinement
        self._done[factor] = self._run(problem, factor)
        return self._done[factor]

    def replaced(self) -> None:
        """The output is now this run's own."""
        self._replacing = False
        if self.folder and self.job.communicator.is_root:
            (self.folder / REPLACING).unlink(missing_ok=True)

    def drop_stale(self) -> None:
        if self._stale:
            self.clear()

    def clear(self) -> None:
        """Remove what trials leave, and nothing else."""
        self._stale = False
        if self.folder and self.job.communicator.is_root:
            with suppress(OSError):
                for path in self.folder.glob(PREFIX + "*"):
                    path.unlink()
                self.folder.rmdir()

    def _inspect(self, output: Destination, folder: Path) -> None:
        communicator, left = self.job.communicator, False
        with (
            communicator.sharing_errors(),
            suppress(OSError),
        ):  # the output's own inspection will say why
            if folder.is_file():
                raise InputError(f"{folder} is a file, but is needed as a folder")
            left = any(folder.glob(PREFIX + "*"))
            if left and not (output.resume or output.overwrite):
                raise InputError(
                    f"{folder} holds unfinished runs that measure an error. Continue them with "
                    "--resume, or start again with --overwrite"
                )
        if output.resume and communicator.broadcast(left and (folder / REPLACING).exists()):
            output.overwrite, output.resume = (
                True,
                communicator.broadcast(output.checkpoint.exists()),
            )

    def _run(self, problem: DiscreteProblem, factor: float) -> tuple[Result, DiscreteProblem]:
        job, communicator, earlier = self.job, self.job.communicator, None
        path = self.folder and self.folder / f"{PREFIX}{factor:.4g}.h5"
        destination = Destination(path, resume=True) if path else None
        if path and not self._stale and communicator.broadcast(path.parent.is_dir()):
            earlier = job.inspect(self.plain, destination)
        if earlier and (earlier.saved or earlier.complete):
            problem = self.problem(earlier.layout)
        if earlier and earlier.complete:
            return Result(earlier.path), problem
        saved = earlier.saved if earlier else None
        solver, plan = set_up(
            problem,
            job.hardware,
            communicator,
            False,
            False,
            saved.decisions if saved else UNDECIDED,
        )
        if path and not saved:
            self._make(path.parent)
            job.inspect(self.plain, destination)
        size = f"{solver.problem.mesh.points:,} points, {solver.steps:,} steps"
        report(communicator, job.progress, f"{'trial':<11}at refinement {factor:.3g}: {size}")
        result = job.shoot(self.plain, solver, plan, destination, saved, f"in {LABEL}: ")
        # A stated step, or the number of ranks, may have called for another order.
        return result, problem if solver.problem is problem else self.problem(
            solver.problem.mesh.layouts
        )

    def _make(self, folder: Path) -> None:
        self.drop_stale()
        with self.job.communicator.sharing_errors():
            try:
                if self.job.communicator.is_root:
                    folder.mkdir(exist_ok=True)
                    if self._replacing:
                        (folder / REPLACING).touch()
            except OSError as error:
                raise InputError(f"{folder} cannot be written: {error.strerror}") from None


def _plain(case: Case) -> Case:
    """The case with only its traces, in double precision."""
    if not (case.receivers or case.fibres):
        raise InputError("an error is measured on traces, but there are no receivers or fibres")
    grid = replace(case.grid, precision="float64", accuracy=None)
    return replace(
        case, grid=grid, snapshots=None, output=Output(quantities=case.output.quantities)
    )
