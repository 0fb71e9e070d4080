"""Skipping the points that no wave can have reached yet.

The region is decided from the step number alone, so results do not depend on threads, ranks or
interruptions. Its edge acts as a fixed side, which the waves are always well short of.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.backends.base.protocol import Area
from gpu_elastic.grids.block import Axis, BlockGrid
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import Slab
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.warp import unwarpable

SPEED_MARGIN = 1.1  # for the waves that attenuation makes faster, and those between samples
CELL_MARGIN = 32  # of the largest cells, over which the grid's own precursors die out
LEAST_POINTS = 20_000  # a smaller grid saves less than changing its region costs
STAGES, LEAST_STAGE = 24, 16  # the region grows so many times, at least so many steps apart


@dataclass(frozen=True)
class ActiveRegion:
    """For each block, the rows and columns to compute, until step ``until``."""

    spans: list[tuple[range, range]]
    until: int

    def within(self, areas: list[Area], slabs: Sequence[Slab]) -> list[Area]:
        result = []
        for area in areas:
            slab = slabs[area.slab]
            rows, columns = self.spans[slab.number]
            first = max(area.rows.start, rows.start - slab.rows.start)
            last = min(area.rows.stop, rows.stop - slab.rows.start)
            if first < last and columns:
                result.append(replace(area, rows=range(first, last), columns=columns))
        return result


class Wavefront:
    def __init__(self, problem: DiscreteProblem, sources: Places, time_step: float) -> None:
        self.blocks, self.last = problem.mesh.blocks, 0
        driven = unwarpable(problem.case) or problem.case.body_forces or not sources.x.size
        driven = driven or problem.case.boundaries.periodic  # whose waves come round from behind
        if driven or problem.mesh.operators.family != "wide" or problem.mesh.points < LEAST_POINTS:
            return
        pace = SPEED_MARGIN * max(block.fastest for block in problem.mesh.blocks) * time_step
        margin = CELL_MARGIN * max(max(block.spacing) for block in problem.mesh.blocks)
        self._arrivals = [
            (_distances(block, sources) - margin) / pace for block in problem.mesh.blocks
        ]
        # A floor couples whole rows. Where those were not swept, it would feed on itself.
        for k, (upper, lower) in enumerate(pairwise(problem.mesh.blocks)):
            if upper.law.fluid != lower.law.fluid:
                self._arrivals[k][:], self._arrivals[k + 1][:] = 0, 0
        latest = max(max(a.min(axis=0).max(), a.min(axis=1).max()) for a in self._arrivals)
        self.stage = max(int(latest / STAGES), LEAST_STAGE)
        self.last = int(latest // self.stage) * self.stage

    def reached(self, step: int) -> ActiveRegion | None:
        """That of a step, or None once it is the whole grid."""
        if step >= self.last:
            return None
        until, spans = (step // self.stage + 1) * self.stage, []
        for block, arrivals in zip(self.blocks, self._arrivals, strict=True):
            i, j = block.geometry.lattice()
            rows = _span(block.s, j, arrivals.min(axis=1) <= until)
            columns = _span(block.r, i, arrivals.min(axis=0) <= until)
            first, stop = columns.start // COLUMN_STEP, -(-columns.stop // COLUMN_STEP)
            spans.append((rows, range(COLUMN_STEP * first, min(COLUMN_STEP * stop, block.r.size))))
        return ActiveRegion(spans, until)


def _distances(block: BlockGrid, sources: Places) -> Array:
    """At most how far from the box round all sources is any point near each of a thinned grid."""
    i, j = block.geometry.lattice()
    points = block.geometry.coordinates(i, j[:, None])
    places = np.array([sources.x, sources.z])[..., None, None]
    ends = places.min(axis=1), places.max(axis=1)
    gap = sum(np.hypot(*np.diff(points, axis=axis)).max() for axis in (1, 2)) / 2
    return np.hypot(*(points - np.clip(points, *ends))) - gap


def _span(axis: Axis, index: Array, reached: Array) -> range:
    """The nodes up to the thinned ones beside those reached. A side brings its absorbing layer."""
    if not reached.any():
        return range(0)
    first, last = np.flatnonzero(reached)[[0, -1]]
    return range(
        axis.low.cells + index[first - 1] if first else 0,
        axis.low.cells + index[last + 1] + 1 if last + 1 < index.size else axis.size,
    )
