"""Where the adjoint pass matters: the points that both the sources and the receivers reach."""

from functools import cache, reduce

import numpy as np

from gpu_elastic.solver.shot import Shot
from gpu_elastic.stepping.active_region import ActiveRegion, Wavefront


class Regions:
    """The active region of each step of a shot's adjoint pass.

    By reciprocity, to skip the rest errs as little as the run's own skipping does.
    """

    def __init__(self, shot: Shot) -> None:
        self._total = shot.solver.clock.total
        places = shot.acquisition.receivers.places
        corners = [np.transpose(fibre.points) for fibre in shot.acquisition.case.fibres]
        sensors = np.hstack([[places.x, places.z], *corners])
        self._fronts = shot.wavefront, Wavefront(shot.solver.problem, sensors, shot.dt)
        self._common = cache(self._intersection)

    def at(self, step: int) -> ActiveRegion | None:
        """The region, or None for the whole grid. Steps with one region get the same object."""
        ages = max(step, 0), self._total - step
        pairs = zip(self._fronts, ages, strict=True)
        return self._common(*(min(age, front.last) // front.stage for front, age in pairs))

    def _intersection(self, *stages: int) -> ActiveRegion | None:
        pairs = zip(self._fronts, stages, strict=True)
        regions = [region for front, k in pairs if (region := front.region(k * front.stage))]
        return reduce(ActiveRegion.intersection, regions) if regions else None
