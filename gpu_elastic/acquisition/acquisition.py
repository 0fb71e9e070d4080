"""The acquisition of a shot: its sources and its receivers, placed on the mesh."""

from dataclasses import dataclass, replace

from gpu_elastic.acquisition.point_sources import PointSources
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.model.case import Case
from gpu_elastic.planning.problem import DiscreteProblem


@dataclass(frozen=True)
class Acquisition:
    """The sources and receivers of one shot. A survey has many, on one mesh and one solver.

    Attributes:
        case: the problem's case, with this shot's sources and receivers.
    """

    case: Case
    sources: PointSources
    receivers: Receivers

    @classmethod
    def of(cls, problem: DiscreteProblem) -> "Acquisition":
        """The acquisition of a problem's own case. It refuses a point that has no place."""
        case = problem.case
        return cls(case, PointSources(problem, case.sources), Receivers(problem, case))

    def of_shot(self, shot: Case) -> "Acquisition":
        """That of another case, which differs in its sources and its receivers alone."""
        problem = self.sources.problem
        sources = problem.filtered(shot.sources)
        case = replace(self.case, sources=sources, receivers=shot.receivers, spread=())
        points = PointSources(problem, sources)
        if case.receivers == self.case.receivers:
            return Acquisition(case, points, self.receivers)
        return Acquisition(case, points, Receivers(problem, case))
