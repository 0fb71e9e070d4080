"""What all the runs of one call share: where they run, when they stop, and who speaks."""

import logging
import math
import sys
import warnings
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace

from gpu_elastic.errors import CaseWarning, RunError
from gpu_elastic.model.case import Case
from gpu_elastic.parallel import launcher
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning import refinement
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.results.result import Result
from gpu_elastic.resuming.checkpoint import CheckpointState
from gpu_elastic.resuming.destination import Destination
from gpu_elastic.resuming.existing_output import ExistingOutput
from gpu_elastic.resuming.functions import Functions
from gpu_elastic.solver import building
from gpu_elastic.solver.blueprint import Blueprint, Hardware
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.timing import warp
from gpu_elastic.timing.clock import UNWARPED_PHASE, Clock, choose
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
            earlier.compare_functions(refinement.fitted(case, earlier.layout), self.communicator)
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
            say(self.communicator, self.progress, f"resuming at {step}")
        functions = Functions(solver.problem, solver.steps, self.communicator)
        recorder = Recorder(case, solver, decided, functions, destination, saved)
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
    given: Clock | Decisions | None = None,
) -> tuple[Solver, Plan]:
    """Build the solver and its plan. If this process ``verbose``, give the summary and warnings.

    The clock may be ``given`` by a checkpoint, or by another case's plan.
    """
    # A slip of units can make a grid that fits but takes very long to build, so say that first.
    early = problem.unit_slips()
    if isinstance(given, Decisions):
        solver, early = given.solver(Blueprint(problem, hardware, communicator)), []
    elif given is None and refinement.factor(problem) != 1:
        solver, early = _refined(Blueprint(problem, hardware, communicator)), []
    else:
        solver = building.build(
            problem, hardware, communicator, given, lambda: caution(early, verbose, 6)
        )
    blueprint = solver.blueprint
    if blueprint.backend.name == "cpu":
        caution(launcher.binding(hardware.threads, communicator.local_size), verbose, 4)
    decided = plan.make(solver, borrowed=isinstance(given, Decisions))
    say(communicator, progress and verbose, decided.summary)
    if verbose and not progress and "cpu" in blueprint.passed_over:
        log.warning("using the slow numpy back end: %s", blueprint.passed_over["cpu"])
    caution((message for message in decided.warnings if message not in early), verbose, 4)
    return solver, decided


def _refined(blueprint: Blueprint) -> Solver:
    """On a refined mesh. A step that stability did not set must shrink as well."""
    problem, longest = blueprint.problem, blueprint.problem.case.time.step or math.inf
    problem.case = case = replace(problem.case, time=replace(problem.case.time, step=None))
    if problem.mesh.operators.softened and problem.band and warp.unwarpable(case):
        longest = min(longest, UNWARPED_PHASE / (2 * math.pi * problem.band[1]))
    longest /= refinement.factor(problem)
    solver = Solver(blueprint)
    if solver.time_step <= longest:
        return solver
    own, limit = solver.clock, longest / math.sqrt(1 - eigenvalues.MARGIN)
    del solver  # its arrays
    shorter = choose(problem, lambda _: limit, own.softening)
    return Solver(blueprint, replace(shorter, limit=own.limit))


def caution(messages: Iterable[str], verbose: bool, stacklevel: int = 3) -> None:
    for message in messages if verbose else ():
        warnings.warn(message, CaseWarning, stacklevel=stacklevel)


def say(communicator: Communicator, progress: bool, message: str) -> None:
    if progress and communicator.is_root:
        print(message, file=sys.stderr, flush=True)
