"""Skipping the points that no wave can have reached yet.

The region is decided from the step number alone, so results do not depend on threads, ranks or
interruptions. Its edge acts as a fixed side, which the waves are always well short of.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.base.protocol import Area
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import Slab
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.warp_conditions import why_no_warp

SPEED_MARGIN = 1.1  # for the waves that attenuation makes faster, and those between samples
CELL_MARGIN = 32  # of the largest cells, over which the grid's own precursors die out
LEAST_POINTS = 20_000  # a smaller grid saves less than changing its region costs
STAGES = 24  # how many times the region grows
LEAST_STAGE = 16  # steps


@dataclass(frozen=True)
class ActiveRegion:
    """The rows and the columns of each block that are computed, up to step ``until``."""

    rectangles: list[tuple[range, range]]
    until: int

    def within(self, areas: list[Area], slabs: Sequence[Slab]) -> list[Area]:
        """The parts of some areas that lie in the region."""
        parts = []
        for area in areas:
            slab = slabs[area.slab]
            rows, columns = self.rectangles[slab.number]
            local = range(rows.start - slab.rows.start, rows.stop - slab.rows.start)
            if columns and (common := overlap(area.rows, local)):
                parts.append(replace(area, rows=common, columns=columns))
        return parts

    def intersection(self, other: "ActiveRegion") -> "ActiveRegion":
        rectangles = [
            (overlap(rows, other_rows), overlap(columns, other_columns))
            for (rows, columns), (other_rows, other_columns) in zip(
                self.rectangles, other.rectangles, strict=True
            )
        ]
        return ActiveRegion(rectangles, min(self.until, other.until))


class Wavefront:
    """A bound on how far waves have spread from some ``points``, (x or z, point), at each step.

    The region grows in stages of ``stage`` steps, and is the whole grid from step ``last`` on.
    """

    def __init__(self, problem: DiscreteProblem, points: Array, time_step: float) -> None:
        mesh = problem.mesh
        self.blocks = mesh.blocks
        self.last = 0
        self.stage = LEAST_STAGE
        driven_elsewhere = why_no_warp(problem.case) or problem.case.body_forces or not points.size
        comes_round = mesh.interfaces_of(Contact.PERIODIC)
        pays = mesh.operators.sweeps_rectangles and mesh.points >= LEAST_POINTS
        if driven_elsewhere or comes_round or not pays:
            return
        per_step = SPEED_MARGIN * mesh.fastest * time_step
        margin = CELL_MARGIN * max(max(block.spacing) for block in mesh.blocks)
        self._arrivals = [(_distances(block, points) - margin) / per_step for block in mesh.blocks]
        # A fluid and a solid couple along whole rows, which would feed on themselves if not swept.
        for interface in mesh.interfaces_of(Contact.FLUID_SOLID):
            for span in interface.spans:
                self._arrivals[span.block][:] = 0
        latest = max(steps.min(axis=axis).max() for steps in self._arrivals for axis in (0, 1))
        self.stage = max(int(latest / STAGES), LEAST_STAGE)
        self.last = int(latest // self.stage) * self.stage

    def region(self, step: int) -> ActiveRegion | None:
        """The region of a step, or None once it is the whole grid."""
        if step >= self.last:
            return None
        until = (step // self.stage + 1) * self.stage
        rectangles = []
        for block, arrivals in zip(self.blocks, self._arrivals, strict=True):
            i, j = block.geometry.lattice()
            rows = _nodes(block.s, j, arrivals.min(axis=1) <= until)
            columns = _nodes(block.r, i, arrivals.min(axis=0) <= until)
            start = columns.start // COLUMN_STEP * COLUMN_STEP
            stop = -(-columns.stop // COLUMN_STEP) * COLUMN_STEP
            rectangles.append((rows, range(start, min(stop, block.r.size))))
        return ActiveRegion(rectangles, until)


def overlap(first: range, second: range) -> range:
    return range(max(first.start, second.start), min(first.stop, second.stop))


def _distances(block: BlockGrid, points: Array) -> Array:
    """A lower bound on the distance from the points' bounding box, around each sampled node."""
    i, j = block.geometry.lattice()
    nodes = block.geometry.coordinates(i, j[:, None])
    low = points.min(axis=1)[:, None, None]
    high = points.max(axis=1)[:, None, None]
    gap = sum(np.hypot(*np.diff(nodes, axis=axis)).max() for axis in (1, 2)) / 2
    return np.hypot(*(nodes - np.clip(nodes, low, high))) - gap


def _nodes(axis: Axis, sampled: Array, reached: Array) -> range:
    """The nodes up to the sampled ones beside those reached. A side brings its absorbing layer."""
    if not reached.any():
        return range(0)
    first, last = np.flatnonzero(reached)[[0, -1]]
    return range(
        axis.low.cells + sampled[first - 1] if first else 0,
        axis.low.cells + sampled[last + 1] + 1 if last + 1 < sampled.size else axis.size,
    )
