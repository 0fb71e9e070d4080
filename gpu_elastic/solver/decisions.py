"""What was decided for a case: its grids and its time step."""

from dataclasses import dataclass, replace

from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.planned_case import PlannedCase
from gpu_elastic.timing.clock import Clock

BORROWED = "the plan"  # as `Layout.why`


@dataclass(frozen=True, eq=False)
class Decisions:
    """All the choices that a solver's results depend on, beside its case.

    A solver follows whatever is given here, and chooses the rest. A new run is given nothing. One
    that measures an error is given its grids. A checkpoint stores grids and clock, and so does a
    `Plan`. It holds no case, so that it can be pickled whatever functions the case has.

    Attributes:
        layouts: the grid of each block.
        clock: the time step, the softening and the warp.
        planned_for: the case that these were chosen for, if they are to serve others. Each such
            case is then checked against it. Otherwise the clock is imposed without a check.
    """

    layouts: list[Layout] | None = None
    clock: Clock | None = None
    planned_for: PlannedCase | None = None

    def discretise(self, case: Case) -> DiscreteProblem:
        """A case on these grids, or else on its own. A plan refuses one of another geometry."""
        if not (self.planned_for and self.layouts):
            return discretise(case, self.layouts)
        self.planned_for.check_settings(case)
        problem = discretise(case, [replace(layout, why=BORROWED) for layout in self.layouts])
        self.planned_for.check_geometry(problem.mesh)
        return problem


UNDECIDED = Decisions()
