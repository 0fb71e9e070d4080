"""From a mesh to a solver, at the default order if the case and the ranks allow it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from gpu_elastic.errors import InputError
from gpu_elastic.model.settings import Unstated
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.order import FALLBACK
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.blueprint import Blueprint, Hardware, TooManyRanks
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing.clock import Clock, UnstableStep


def build(
    problem: DiscreteProblem,
    hardware: Hardware,
    communicator: Communicator,
    clock: Clock | None,
    accepted: Callable[[], None],
) -> Solver:
    """Collective. ``accepted`` is called once the grid is known to fit, before it is built.

    A new run that states no order gets the fallback if only that can take its step or its ranks.
    """
    case = problem.case
    try:
        blueprint = Blueprint(problem, hardware, communicator)
        accepted()
        return Solver(blueprint, clock)
    except (UnstableStep, TooManyRanks) as error:
        if (
            clock
            or not isinstance(case.grid.order, Unstated)
            or problem.mesh.operators.order == FALLBACK
        ):
            raise
        kind, refusal = type(error), str(error)  # the error would keep the first solver's arrays
    with suppress(InputError):
        with communicator.sharing_errors():
            problem = discretise(replace(case, grid=replace(case.grid, order=FALLBACK)))
        problem.case, problem.why_order = (
            case,
            f"since its grid has too few rows for {communicator.size} ranks",
        )
        if kind is UnstableStep:
            problem.why_order = f"since time.step = {case.time.step:g} s is unstable at it"
        return Solver(Blueprint(problem, hardware, communicator))
    raise kind(refusal)
