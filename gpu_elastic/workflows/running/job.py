"""What all the runs of one call share: where they run, when they stop, and who speaks."""

import logging
import sys
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass

from gpu_elastic.errors import CaseWarning, RunError
from gpu_elastic.model.case import Case
from gpu_elastic.parallel import launcher
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.existing_output import ExistingOutput
from gpu_elastic.resuming.functions import FunctionSketches
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows.reporting import plan
from gpu_elastic.workflows.reporting.plan import Plan
from gpu_elastic.workflows.running import loop
from gpu_elastic.workflows.running.recorder import Recorder
from gpu_elastic.workflows.running.stopping import StopSignal

log = logging.getLogger("gpu_elastic")


@dataclass(frozen=True)
class Job:
    """Its methods are collective."""

    hardware: Hardware
    communicator: Communicator
    stop: StopSignal
    progress: bool = False

    def inspect(self, case: Case, destination: Destination | None) -> ExistingOutput | None:
        """The work to go on from. Refuses that of another case."""
        with self.communicator.sharing_errors():
            earlier = (
                destination.inspect(case) if destination and self.communicator.is_root else None
            )
        if earlier := self.communicator.broadcast(earlier):
            earlier.compare_functions(case, self.communicator)
        return earlier

    def shoot(
        self,
        case: Case,
        solver: Solver,
        decided: Plan,
        destination: Destination | None,
        saved: CheckpointState | None,
        label: str = "",
    ) -> Result:
        """``label`` goes before the message of a run that stops early."""
        if saved:
            step = f"step {saved.done:,} of {saved.clock.total:,}"
            report(self.communicator, self.progress, f"resuming at {step}")
        functions = FunctionSketches(solver.problem, solver.steps, self.communicator)
        recorder = Recorder(case, Shot(solver), decided, functions, destination, saved)
        done = destination and f"{label}{destination.path} is complete"
        with self.stop.deferring(self.communicator, done) if done else nullcontext():
            try:
                loop.execute(recorder, self.stop, self.progress)
            except RunError as error:
                error.args = (f"{label}{error}",)
                raise
        return Result(destination.path if destination else recorder.memory)


def set_up(
    problem: DiscreteProblem,
    hardware: Hardware,
    communicator: Communicator,
    verbose: bool,
    progress: bool,
    decisions: Decisions = UNDECIDED,
) -> tuple[Solver, Plan]:
    """Build the solver and its plan. If ``verbose``, give the summary and the warnings."""
    # A slip of units can make a grid that fits but takes very long to build, so say that first.
    early = problem.findings.unit_warnings()
    solver = build_solver(
        problem, hardware, communicator, decisions, lambda: warn(early, verbose, 7)
    )
    resources = solver.resources
    if resources.backend.name == "cpu":
        warn(launcher.binding(hardware.threads, communicator.local_size), verbose, 4)
    decided = plan.make(solver, borrowed=decisions.planned_for is not None)
    report(communicator, progress and verbose, decided.summary)
    if verbose and not progress and "cpu" in resources.passed_over:
        log.warning("using the slow numpy back end: %s", resources.passed_over["cpu"])
    warn((message for message in decided.warnings if message not in early), verbose, 4)
    return solver, decided


def warn(messages: Iterable[str], verbose: bool, stacklevel: int = 3) -> None:
    for message in messages if verbose else ():
        warnings.warn(message, CaseWarning, stacklevel=stacklevel)


def report(communicator: Communicator, progress: bool, message: str) -> None:
    if progress and communicator.is_root:
        print(message, file=sys.stderr, flush=True)
