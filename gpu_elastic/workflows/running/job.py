"""What the runs of one call share: their hardware and ranks, their set-up and their messages."""

import logging
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from gpu_elastic.errors import warn
from gpu_elastic.model.case import Case
from gpu_elastic.parallel import launcher
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.existing_output import ExistingOutput
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.solver import Solver
from gpu_elastic.workflows.reporting.plan import Plan, plan_of
from gpu_elastic.workflows.running.stopping import StopSignal

log = logging.getLogger("gpu_elastic")


@dataclass(frozen=True)
class Job:
    """The hardware, ranks and stop signal that one call of `run` works with.

    The main run and its trials share it. All ranks must call its methods.

    Attributes:
        hardware: the back end and devices that the user asked for.
        communicator: the ranks over which each grid is split.
        stop: tells when to save a checkpoint and stop.
        progress: whether to print the progress to standard error.
    """

    hardware: Hardware
    communicator: Communicator
    stop: StopSignal
    progress: bool = False

    def work_to_resume(self, case: Case, destination: Destination) -> ExistingOutput | None:
        """Return the checkpoint or the complete result at a destination, if it is to be resumed.

        It refuses the work of another case, and a destination that may not be written.
        """
        with self.communicator.sharing_errors():
            existing = destination.inspect(case) if self.communicator.is_root else None
        existing = self.communicator.broadcast(existing)
        if existing is None:
            return None
        existing.compare_functions(case, self.communicator)
        return existing if existing.state or existing.complete else None

    def report(self, message: str) -> None:
        """Print a message on the root rank, if the user asked for progress."""
        report(self.communicator, self.progress, message)


def set_up(
    problem: DiscreteProblem,
    hardware: Hardware,
    communicator: Communicator,
    verbose: bool,
    progress: bool,
    decisions: Decisions = UNDECIDED,
) -> tuple[Solver, Plan]:
    """Build a solver, and return it with its plan. All ranks must call it.

    If ``verbose``, this process issues the warnings. With ``progress`` too, it prints the summary.
    """
    # A slip of units can make a grid that fits but takes very long to build, so say that first.
    unit_warnings = problem.findings.unit_warnings()
    solver = build_solver(
        problem, hardware, communicator, decisions, lambda: warn_all(unit_warnings, verbose)
    )
    resources = solver.resources
    if resources.backend.name == "cpu":
        warn_all(launcher.binding_warnings(hardware.threads, communicator.local_size), verbose)
    plan = plan_of(solver, borrowed_grids=decisions.planned_for is not None)
    if verbose:
        report(communicator, progress, plan.summary)
        if not progress and "cpu" in resources.passed_over:
            log.warning("using the slow numpy back end: %s", resources.passed_over["cpu"])
    warn_all((message for message in plan.warnings if message not in unit_warnings), verbose)
    return solver, plan


def warn_all(messages: Iterable[str], verbose: bool) -> None:
    """Issue each message as a `CaseWarning`, if ``verbose``."""
    if verbose:
        for message in messages:
            warn(message)


def report(communicator: Communicator, progress: bool, message: str) -> None:
    """Print a message to standard error on the root rank, if ``progress``."""
    if progress and communicator.is_root:
        print(message, file=sys.stderr, flush=True)
