"""Choosing the time step, from the stability limit and the accuracy that the band needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic import limits
from gpu_elastic.errors import InputError
from gpu_elastic.planning.ground import losses
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing import frequency_map, warp_conditions

MARGIN = 0.05  # on the largest eigenvalue, so 2.5% on the step
CLOSE_MARGIN = 1e-3  # the same, for a step of the user's that comes near the limit
CLOSE = 0.015  # a plan's softening or warp that is within this of a case's own serves it as well
UNWARPED_PHASE = 0.5  # radians a step at the top of the band, which then errs by 1e-4 of its phase
MIN_STEPS = 10  # so that the traces can be interpolated in time


@dataclass(frozen=True)
class Clock:
    """The time steps of a run.

    A checkpoint stores all of this, so a new field needs a default that keeps the old behaviour.

    Attributes:
        steps: how many fill the run.
        limit: the longest stable step in seconds, if it is known.
        extra: how many more follow the end, for the sake of the warp.
        softening: the constant c of the softened operator, in s^2.
        warp: the frequency of `frequency_map.design`, or 0 for no warp.
        origin: the step that the warp leaves in place.
    """

    steps: int
    limit: float = math.nan
    extra: int = 0
    softening: float = 0.0
    warp: float = 0.0
    origin: int = 0

    @property
    def total(self) -> int:
        return self.steps + self.extra


class UnstableStep(InputError):
    """The refusal of a time step of the user's that is beyond the stability limit."""


def choose(
    problem: DiscreteProblem,
    step_limit: Callable[[float], float],
    softening: float,
    fewest: int = 0,
) -> Clock:
    """The clock of a run. ``step_limit`` estimates the limit, given a margin on the eigenvalue."""
    operators = problem.mesh.operators
    time = problem.case.time
    if not operators.softened:
        return Clock(*_stable(problem, step_limit, fewest))
    # What the grids carry and what the sources send, in radians a second.
    carried = 2 * math.pi * problem.mesh.cells_per_second / operators.points_per_wavelength
    sent = 2 * math.pi * problem.band[1] if problem.band else carried
    if warp_conditions.why_no_warp(problem.case):
        steps, limit = _stable(problem, step_limit, fewest, UNWARPED_PHASE / min(sent, carried))
        return Clock(steps, limit, softening=softening)

    steps, limit = _stable(problem, step_limit, fewest)
    if time.step is None:
        # Over a very long run the warp covers less of the band, so the step has to be shorter.
        phase = min(sent, carried) * time.end
        while phase / steps > max(UNWARPED_PHASE, frequency_map.design(phase / steps, steps)):
            steps = math.ceil(1.03 * steps)
    centre = frequency_map.design(max(sent, carried) * time.end / steps, steps)
    origin = warp_conditions.origin(problem.case, steps)
    extra = frequency_map.extra_steps(centre, steps - origin)
    return Clock(steps, limit, extra, softening, centre, origin)


def longest_step(problem: DiscreteProblem) -> float:
    """The bound in seconds that anything but stability puts on the step. It may be infinite."""
    longest = problem.case.time.step or math.inf
    unwarped = problem.mesh.operators.softened and warp_conditions.why_no_warp(problem.case)
    if unwarped and problem.band:
        return min(longest, UNWARPED_PHASE / (2 * math.pi * problem.band[1]))
    return longest


def shortened(problem: DiscreteProblem, clock: Clock, longest: float) -> Clock:
    """A stable clock again, with a step of at most ``longest`` seconds."""
    shorter = choose(problem, lambda _: longest / math.sqrt(1 - MARGIN), clock.softening)
    return replace(shorter, limit=clock.limit)


def with_own_warp(problem: DiscreteProblem, planned: Clock) -> Clock:
    """A plan's clock, unless the wavelets of a problem that states its step need another warp."""
    fresh = choose(problem, lambda _: math.inf, planned.softening)
    needed = fresh.warp
    if problem.band:
        step = problem.case.time.end / planned.steps
        needed = frequency_map.design(2 * math.pi * problem.band[1] * step, fresh.steps)
    covers_band = planned.warp >= (1 - 2 * CLOSE) * needed
    same_origin = abs(fresh.origin - planned.origin) <= 2 + fresh.origin / 10
    if fresh.warp and covers_band and same_origin:
        return planned
    return replace(fresh, limit=planned.limit)


def enforce_steps(problem: DiscreteProblem, step: float) -> None:
    """Refuse a run that would take absurdly many steps of this length."""
    end = problem.case.time.end
    advice = problem.findings.explain(f"time.end = {end:g} s, and a step is at most {step:.3g} s")
    limits.enforce("the number of steps", np.ceil(end / step), limits.STEPS, advice)


def _stable(
    problem: DiscreteProblem,
    step_limit: Callable[[float], float],
    fewest: int,
    longest: float = math.inf,
) -> tuple[int, float]:
    """The number of steps and their limit. Unless the user gives one, none is over ``longest``."""
    time = problem.case.time
    limit = step_limit(MARGIN)
    if not limit > 0:
        raise InputError(
            f"the material's contrasts overflow {problem.case.grid.precision}: "
            "look for a wrong density or speed"
        )
    safe = limit * math.sqrt(1 - MARGIN)
    if time.step is None:
        safe = min(safe, longest, losses.longest_step(problem.mesh))
        enforce_steps(problem, safe)
        return max(math.ceil(time.end / safe), MIN_STEPS, fewest), limit
    if time.step > safe:
        limit = step_limit(CLOSE_MARGIN)
        safe = limit * math.sqrt(1 - CLOSE_MARGIN)
        if time.step > safe:
            raise UnstableStep(
                f"time.step = {time.step:g} s is unstable: the limit is "
                f"{safe * (1 - 5e-4):.4g} s. Leave it out to have it chosen"
            )
    return math.ceil(time.end / time.step * (1 - 1e-12)), limit
