"""The one path from a discrete problem to a solver.

Every run, check, survey and gradient takes it:

    problem = decisions.discretise(case)
    solver = build_solver(problem, hardware, communicator, decisions)
"""

import gc
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.assembly.system import System
from gpu_elastic.errors import InputError
from gpu_elastic.grids.partition import TooManyRanks
from gpu_elastic.model.settings import Unstated
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.planning.ground import losses
from gpu_elastic.planning.order import FALLBACK
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver import memory_estimate
from gpu_elastic.solver.decisions import UNDECIDED, Decisions
from gpu_elastic.solver.planned_case import PlannedCase
from gpu_elastic.solver.resources import Hardware, Resources, enforce_on_host
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.timing import clock as clocks
from gpu_elastic.timing.clock import CLOSE, Clock, UnstableStep

COLLECTED_BYTES = 2**24  # less is not worth the 30 ms that a collection takes


def build_solver(
    problem: DiscreteProblem,
    hardware: Hardware,
    communicator: Communicator | None = None,
    decisions: Decisions = UNDECIDED,
    on_accepted: Callable[[], None] = lambda: None,
) -> Solver:
    """Allocate a problem's arrays, and choose its time step unless that is decided.

    All ranks must call it. ``on_accepted`` is called once the problem is known to fit, before the
    slow part. A new run that states no order gets the fallback order if only that can take its
    stated step, or its number of ranks.
    """
    communicator = communicator or Communicator()
    case = problem.case
    try:
        return _build(problem, hardware, communicator, decisions, on_accepted)
    except (UnstableStep, TooManyRanks) as error:
        decided = decisions.clock or problem.layouts_imposed
        order_is_free = isinstance(case.grid.order, Unstated) and not decided
        if not order_is_free or problem.mesh.operators.order == FALLBACK:
            raise
        refusal = type(error)(str(error))  # without the traceback, which holds the first arrays
    with suppress(InputError):
        with communicator.sharing_errors():
            fallback = discretise(replace(case, grid=replace(case.grid, order=FALLBACK)))
        reason = f"since its grid has too few rows for {communicator.size} ranks"
        if isinstance(refusal, UnstableStep):
            reason = f"since time.step = {case.time.step:g} s is unstable at it"
        findings = replace(fallback.findings, why_order=reason)
        return _build(replace(fallback, case=case, findings=findings), hardware, communicator)
    raise refusal


def prepare(
    problem: DiscreteProblem, hardware: Hardware, communicator: Communicator
) -> tuple[Acquisition, Resources]:
    """Make every refusal that needs no array of the grid's size. All ranks must call it."""
    with communicator.sharing_errors():
        enforce_on_host(problem, memory_estimate.of_points(problem), communicator)
        acquisition = Acquisition.of(problem)
        crossing_time = min(min(block.spacing) / block.slowest for block in problem.mesh.blocks)
        clocks.enforce_steps(problem, 2 * crossing_time)
    return acquisition, Resources(problem, hardware, communicator)


def for_other_cases(solver: Solver) -> Decisions:
    """A solver's decisions as a plan, with the treatment of each block's material fixed too."""
    problem = solver.problem
    layouts = [replace(b.layout, kept=b.treatment(problem.summaries)) for b in problem.mesh.blocks]
    return Decisions(layouts, solver.clock, PlannedCase(problem.case, solver.engine.system))


def on_one_thread(solver: Solver) -> Solver:
    """A solver that shares another's coefficients and couplings, but runs on a single thread."""
    hardware = replace(solver.resources.hardware, threads=1)
    resources = Resources(solver.problem, hardware, solver.communicator)
    engine = resources.backend.engine(solver.engine.system)
    couplings = solver.stepper.couplings.members
    stepper = Stepper(engine, solver.communicator, resources.halos_in_place, couplings)
    stepper.soften(solver.clock.softening)
    return Solver(solver.problem, solver.acquisition, resources, stepper, solver.clock)


def _build(
    problem: DiscreteProblem,
    hardware: Hardware,
    communicator: Communicator,
    decisions: Decisions = UNDECIDED,
    on_accepted: Callable[[], None] = lambda: None,
) -> Solver:
    acquisition, resources = prepare(problem, hardware, communicator)
    on_accepted()
    end = problem.case.time.end
    clock = decisions.clock
    if clock is None:
        longest = math.inf
        if problem.refinement != 1:  # a step that stability did not set must shrink as well
            longest = clocks.longest_step(problem) / problem.refinement
            problem = problem.with_time_step(None)
        stepper, clock = _with_own_step(problem, resources, longest)
    elif decisions.planned_for:
        problem = problem.with_time_step(end / clock.steps)
        stepper = _stepper(problem, resources, end / clock.steps)
        clock = _checked(problem, resources, stepper, clock, decisions.planned_for)
    else:
        stepper = _stepper(problem, resources, end / clock.steps)
    stepper.soften(clock.softening)
    solver = Solver(problem, acquisition, resources, stepper, clock)
    solver.receiver_map(acquisition.receivers)  # so that any refusal comes at set-up
    return solver


def _stepper(problem: DiscreteProblem, resources: Resources, step: float) -> Stepper:
    """Assemble the operator on the back end, with its attenuation fitted for a time step."""
    with resources.communicator.sharing_errors():
        engine = resources.backend.engine(System(problem, resources.storage, step))
        return Stepper(engine, resources.communicator, resources.halos_in_place)


def _with_own_step(
    problem: DiscreteProblem, resources: Resources, longest: float
) -> tuple[Stepper, Clock]:
    """The operator, with a stable step of at most ``longest`` seconds.

    Attenuation is fitted for the step that it then limits, so a lossy case is assembled again until
    the two agree.
    """
    end = problem.case.time.end
    step = losses.guessed_step(problem.case, problem.mesh)
    fewest = 0
    while True:
        stepper = _stepper(problem, resources, step)
        clock = _stable_clock(problem, resources, stepper, _most_softening(stepper), fewest)
        if not step or step == end / clock.steps:
            break
        step = end / clock.steps
        fewest = clock.steps
        del stepper
        _free_memory(resources)

    if end / clock.steps > longest:
        clock = clocks.shortened(problem, clock, longest)
        if problem.mesh.lossy:
            del stepper
            _free_memory(resources)
            stepper = _stepper(problem, resources, end / clock.steps)
    return stepper, clock


def _checked(
    problem: DiscreteProblem,
    resources: Resources,
    stepper: Stepper,
    planned: Clock,
    planned_for: PlannedCase,
) -> Clock:
    """A plan's clock, adapted to another case. It refuses one for which the step is unstable."""
    step = problem.case.time.end / planned.steps
    clock = clocks.with_own_warp(problem, planned)
    has_margin = step < (1 - CLOSE) * planned.limit
    if all(
        stepper.communicator.gather(has_margin and planned_for.resembles(stepper.engine.system))
    ):
        return clock
    # Softening changes in jumps, which would spoil a difference between two nearby runs. So the
    # plan's is tried first.
    most = _most_softening(stepper)
    for softening in dict.fromkeys([planned.softening, most]):
        if softening <= (1 + CLOSE) * most:
            with suppress(UnstableStep):
                limit = _stable_clock(problem, resources, stepper, softening).limit
                return replace(clock, limit=limit, softening=softening)
    raise InputError(
        f"the plan's time step, {step:.4g} s, is not stable for this case. Give check a "
        "speed_range that covers it, or a case with a shorter time.step"
    )


def _most_softening(stepper: Stepper) -> float:
    """The largest softening c, in s^2, that leaves K semidefinite."""
    lost = max((solid.largest_share for solid in stepper.memory.solids), default=0.0)
    share = losses.softening(stepper.mesh, max(stepper.communicator.gather(lost)))
    return share * eigenvalues.softening(stepper) if share else 0.0


def _stable_clock(
    problem: DiscreteProblem,
    resources: Resources,
    stepper: Stepper,
    softening: float,
    fewest: int = 0,
) -> Clock:
    """The clock for some softening, with ``fewest`` steps or more. It may refuse a stated step."""
    stepper.soften(softening)
    transfer = Transfer(stepper.engine, resources.communicator, resources.storages)
    step_limit = partial(eigenvalues.step_limit, stepper, transfer)
    return clocks.choose(problem, step_limit, softening, fewest)


def _free_memory(resources: Resources) -> None:
    """Give back the arrays of a stepper that was let go, whose caches hold it in cycles."""
    if resources.memory(resources.storage) > COLLECTED_BYTES:
        gc.collect()
