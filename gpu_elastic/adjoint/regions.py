"""Where the way back matters: the points that both the sources and the receivers have reached."""

from bisect import bisect_right
from dataclasses import replace

import numpy as np

from gpu_elastic.solver.shot import Shot
from gpu_elastic.stepping.active_region import ActiveRegion, Wavefront


class Regions:
    """By reciprocity, to skip the rest errs as little as the run's own skipping does."""

    def __init__(self, shot: Shot) -> None:
        solver, self.total = shot.solver, shot.solver.clock.total
        places = solver.blueprint.probes.receivers
        corners = [np.transpose(fibre.points) for fibre in solver.problem.case.fibres]
        x, z = np.hstack([[places.x, places.z], *corners])
        self._forward = _stages(shot.front)
        self._backward = _stages(Wavefront(solver.problem, replace(places, x=x, z=z), shot.dt))
        self._known: dict[tuple[int, int], ActiveRegion | None] = {}

    def at(self, step: int) -> ActiveRegion | None:
        """None is the whole grid. Steps with one region get the same object."""
        sides = (self._forward, max(step, 0)), (self._backward, self.total - step)
        first, second = (bisect_right(own, n, key=lambda r: r.until) for own, n in sides)
        if (first, second) not in self._known:
            both = self._forward[first:][:1] + self._backward[second:][:1]
            blocks = zip(*(reached.spans for reached in both), strict=True)
            spans = [(_common([s[0] for s in own]), _common([s[1] for s in own])) for own in blocks]
            self._known[first, second] = ActiveRegion(spans, step) if both else None
        return self._known[first, second]


def _stages(front: Wavefront) -> list[ActiveRegion]:
    found: list[ActiveRegion] = []
    while reached := front.reached(found[-1].until if found else 0):
        found.append(reached)
    return found


def _common(spans: list[range]) -> range:
    return range(max(span.start for span in spans), min(span.stop for span in spans))
