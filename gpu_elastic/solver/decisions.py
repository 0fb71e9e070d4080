"""What a plan fixes, so that a varied case can run on the same grids, step and samples."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.settings import Unstated
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.blueprint import Blueprint
from gpu_elastic.solver.solver import Solver
from gpu_elastic.timing import frequency_map
from gpu_elastic.timing.clock import Clock, UnstableStep, choose

CLOSE = 0.015  # a softening within this of a case's own serves it as well
ALIKE = 0.004  # of every coefficient
MOST_KEPT = 2**21  # coefficients. A larger grid measures its stability anew, at little of its cost
BORROWED = "the plan"
REMEDY = "Make a plan for this case, or run it without one"


@dataclass(frozen=True, eq=False)
class Decisions:
    """``frame`` is what must not vary, by its key, and ``outlines`` are each block's sides.

    A case whose ``coefficients`` are nearly the plan's is known to be stable. It holds no case,
    so that it can be pickled whatever functions the case has.
    """

    layouts: list[Layout]
    clock: Clock
    frame: dict[str, object]
    outlines: list[Array]
    coefficients: Sequence[Array] = ()

    @classmethod
    def of(cls, solver: Solver) -> "Decisions":
        problem = solver.problem
        layouts = [replace(b.layout, kept=b.kept(problem.summaries)) for b in problem.mesh.blocks]
        small = solver.engine.system.storage.coefficients <= MOST_KEPT
        known = list(_coefficients(solver)) if small else []
        return cls(layouts, solver.clock, _frame(problem.case, layouts), _outlines(problem), known)

    def problem(self, case: Case) -> DiscreteProblem:
        """Refuses a case of another geometry."""
        for key, value in _frame(case, self.layouts).items():
            if value != self.frame[key]:
                raise InputError(f"{key} is {value}, but {self.frame[key]} in the plan. {REMEDY}")
        problem = discretise(case, [replace(layout, why=BORROWED) for layout in self.layouts])
        for block, ours, theirs in zip(
            problem.mesh.blocks, _outlines(problem), self.outlines, strict=True
        ):
            gap = np.hypot(*(ours - theirs))
            if gap.max() > 1e-9 * min(block.spacing):
                x, z = ours[:, gap.argmax()]
                raise InputError(
                    f"the geometry is not the plan's: {block.key} is {gap.max():.3g} m off, "
                    f"near x = {x:g}, z = {z:g}. {REMEDY}"
                )
        return problem

    def solver(self, blueprint: Blueprint) -> Solver:
        """Refuses a case for which the step is not stable. Collective."""
        problem, planned = blueprint.problem, self.clock
        step = problem.case.time.end / planned.steps
        problem.case = replace(problem.case, time=replace(problem.case.time, step=step))
        solver = Solver(blueprint, self._warping(problem, step))
        roomy = step < (1 - CLOSE) * planned.limit
        if all(solver.communicator.gather(roomy and _alike(self.coefficients, solver))):
            return solver
        # Softening changes in jumps, which would spoil a difference between two nearby runs.
        most = solver.most_softening()
        for softening in dict.fromkeys([planned.softening, most]):
            if softening <= (1 + CLOSE) * most:
                with suppress(UnstableStep):
                    limit = solver.clock_for(softening).limit
                    solver.clock = replace(solver.clock, limit=limit, softening=softening)
                    return solver
        raise InputError(
            f"the plan's time step, {step:.4g} s, is not stable for this case. Give check a "
            "speed_range that covers it, or a case with a shorter time.step"
        )

    def _warping(self, problem: DiscreteProblem, step: float) -> Clock:
        """The plan's clock, unless the case's wavelets need another warp."""
        planned, own = self.clock, choose(problem, lambda _: math.inf, self.clock.softening)
        sent = (
            frequency_map.design(2 * math.pi * problem.band[1] * step, own.steps)
            if problem.band
            else 0
        )
        covers = planned.warp >= (1 - 2 * CLOSE) * (sent or own.warp) > 0
        if own.warp and covers and abs(own.origin - planned.origin) <= 2 + own.origin / 10:
            return planned
        return replace(own, limit=planned.limit)


def _coefficients(solver: Solver) -> Iterator[Array]:
    """Those of this rank that depend on the material, in SI units, by point or by row."""
    for medium in solver.engine.system.media:
        units, kind = medium.units, medium.kind
        light = medium.inverse_mass(slice(0, medium.slab.ns), None if kind.planes else slice(0, 2))
        yield light[None] / units.mass
        entries = medium.planes if kind.pointwise else medium.rows
        yield entries[-kind.entries :].astype(float) * units.density * units.speed**2


def _alike(planned: Sequence[Array], solver: Solver) -> bool:
    """Whether the operator is so near the plan's that its eigenvalues are within CLOSE too."""
    if len(planned) != 2 * len(solver.engine.system.media):
        return False
    for old, new in zip(planned, _coefficients(solver), strict=True):
        if old.shape != new.shape or (abs(new - old) > ALIKE * np.maximum(abs(old), old[-1])).any():
            return False
    return True


def _frame(case: Case, layouts: list[Layout]) -> dict[str, object]:
    domain, order = case.domain, case.grid.order
    shape = f"{len(case.materials())} layers"
    if not isinstance(domain, Domain):
        shape = f"blocks of {[block.shape for block in domain]}"
    sides = {name: getattr(case.boundaries, name) for name in SIDES}
    return {
        "the domain": shape,
        **{
            f"boundaries.{name}": side if side in ("absorbing", "periodic") else "closed"
            for name, side in sides.items()
        },
        "time.end": case.time.end,
        "time.interval": case.time.interval,
        "grid.order": layouts[0].order if isinstance(order, Unstated) else order,
    }


def _outlines(problem: DiscreteProblem) -> list[Array]:
    """The lower and upper sides, and some points between."""
    lattices = (block.lattice for block in problem.mesh.blocks)
    return [lattice.rows(lattice.lattice(5)[1]).reshape(2, -1) for lattice in lattices]
