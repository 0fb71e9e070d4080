"""The time step: the one decision that takes the operator itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_elastic import limits
from gpu_elastic.errors import InputError
from gpu_elastic.planning.ground import losses
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing.block_sizes import POINTS_PER_WAVELENGTH
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.timing import frequency_map, warp

CLOSE_MARGIN = 1e-3  # on the eigenvalue, for a step of the user's that comes near the limit
UNWARPED_PHASE = 0.5  # radians a step at the top of the band, which then errs by 1e-4 of its phase
FEWEST_STEPS = 10  # so that the traces can be interpolated in time


@dataclass(frozen=True)
class Clock:
    """So many ``steps`` fill the run. ``limit`` is the longest stable one in seconds, if known.

    ``softening`` is its c, in s^2. ``warp`` is the frequency of `dispersion.design`, or 0 for no
    warp. It leaves step ``origin`` in place, and ``extra`` steps follow the end for its sake. A
    checkpoint stores all of this, so a new field needs a default that keeps the old behaviour.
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
    """The user's own time step is beyond the limit."""


def choose(
    problem: DiscreteProblem,
    step_limit: Callable[[float], float],
    softening: float,
    fewest: int = 0,
) -> Clock:
    """``step_limit`` estimates the limit, to within a given margin on the eigenvalue."""
    if not problem.mesh.operators.softened:
        return Clock(*_stable(problem, step_limit, fewest, math.inf))
    # What the slowest grid carries, in radians a second.
    points = POINTS_PER_WAVELENGTH[problem.mesh.operators.order]
    carried = 2 * math.pi * min(b.slowest / max(b.spacing) for b in problem.mesh.blocks) / points
    sent = 2 * math.pi * problem.band[1] if problem.band else carried
    if warp.unwarpable(problem.case):
        steps, limit = _stable(problem, step_limit, fewest, UNWARPED_PHASE / min(sent, carried))
        return Clock(steps, limit, softening=softening)
    steps, limit = _stable(problem, step_limit, fewest, math.inf)
    time = problem.case.time
    if time.step is None:
        # Over a very long run the warp covers less of the band, so the step has to be shorter.
        phase = min(sent, carried) * time.end
        while phase / steps > max(UNWARPED_PHASE, frequency_map.design(phase / steps, steps)):
            steps = math.ceil(1.03 * steps)
    centre = frequency_map.design(max(sent, carried) * time.end / steps, steps)
    origin = warp.origin(problem.case, steps)
    extra = frequency_map.extra_steps(centre, steps - origin)
    return Clock(steps, limit, extra, softening, centre, origin)


def _stable(
    problem: DiscreteProblem, step_limit: Callable[[float], float], fewest: int, longest: float
) -> tuple[int, float]:
    """The number of steps and their limit. Unless the user gives one, none is over ``longest``."""
    time, limit = problem.case.time, step_limit(eigenvalues.MARGIN)
    if not limit > 0:
        raise InputError(
            f"the material's contrasts overflow {problem.case.grid.precision}: "
            "look for a wrong density or speed"
        )
    safe = limit * math.sqrt(1 - eigenvalues.MARGIN)
    if time.step is None:
        safe = min(safe, longest, losses.longest_step(problem.mesh.blocks))
        enforce_steps(problem, safe)
        return (max(math.ceil(time.end / safe), FEWEST_STEPS, fewest), limit)
    if time.step > safe:
        limit = step_limit(CLOSE_MARGIN)
        safe = limit * math.sqrt(1 - CLOSE_MARGIN)
        if time.step > safe:
            raise UnstableStep(
                f"time.step = {time.step:g} s is unstable: the limit is "
                f"{safe * (1 - 5e-4):.4g} s. Leave it out to have it chosen"
            )
    return (math.ceil(time.end / time.step * (1 - 1e-12)), limit)


def enforce_steps(problem: DiscreteProblem, step: float) -> None:
    end = problem.case.time.end
    advice = problem.explained(f"time.end = {end:g} s, and a step is at most {step:.3g} s")
    limits.enforce("the number of steps", np.ceil(end / step), limits.STEPS, advice)
