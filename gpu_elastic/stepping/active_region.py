"""Skipping the points that no wave can have reached yet.

The region is decided from the step number alone, so results do not depend on threads, ranks or
interruptions. Its edge acts as a fixed side, which the waves are always well short of.

The scheme is stable on a region because K is then a principal submatrix, which is symmetric. That
needs the force on every node that can move. A coupling moves all the nodes of its interface, so the
region holds their whole rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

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
    """The points that are computed, up to step ``until``.

    Attributes:
        rectangles: for each block, the rows and the columns of some disjoint rectangles.
    """

    rectangles: list[list[tuple[range, range]]]
    until: int

    def within(self, areas: list[Area], slabs: Sequence[Slab]) -> list[Area]:
        """The parts of some areas that lie in the region."""
        parts = []
        for area in areas:
            slab = slabs[area.slab]
            for rows, columns in self.rectangles[slab.number]:
                local = range(rows.start - slab.rows.start, rows.stop - slab.rows.start)
                common_rows = _overlap(area.rows, local)
                common_columns = _overlap(area.columns or columns, columns)
                if common_rows and common_columns:
                    parts.append(replace(area, rows=common_rows, columns=common_columns))
        return parts

    def intersection(self, other: "ActiveRegion") -> "ActiveRegion":
        rectangles = [
            [(_overlap(a[0], b[0]), _overlap(a[1], b[1])) for a, b in product(first, second)]
            for first, second in zip(self.rectangles, other.rectangles, strict=True)
        ]
        return ActiveRegion(rectangles, min(self.until, other.until))


class Wavefront:
    """A bound on how far waves have spread from some ``points``, (x or z, point), at each step.

    The region grows in stages of ``stage`` steps, and is the whole grid from step ``last`` on.
    """

    def __init__(self, problem: DiscreteProblem, points: Array, time_step: float) -> None:
        mesh = problem.mesh
        self.mesh = mesh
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
        latest = max(steps.min(axis=axis).max() for steps in self._arrivals for axis in (0, 1))
        self.stage = max(int(latest / STAGES), LEAST_STAGE)
        self.last = int(latest // self.stage) * self.stage

    def region(self, step: int) -> ActiveRegion | None:
        """The region of a step, or None once it is the whole grid."""
        if step >= self.last:
            return None
        until = (step // self.stage + 1) * self.stage
        rectangles = []
        for block, arrivals in zip(self.mesh.blocks, self._arrivals, strict=True):
            i, j = block.geometry.lattice()
            rows = _nodes(block.s, j, arrivals.min(axis=1) <= until)
            columns = _nodes(block.r, i, arrivals.min(axis=0) <= until)
            start = columns.start // COLUMN_STEP * COLUMN_STEP
            stop = -(-columns.stop // COLUMN_STEP) * COLUMN_STEP
            rectangles.append([(rows, range(start, min(stop, block.r.size)))])

        for span in (span for interface in self.mesh.interfaces for span in interface.spans):
            row = self.mesh.row(span)
            rows, columns = rectangles[span.block][0]
            covered = columns if row in rows else range(0)
            for rest in (range(covered.start), range(covered.stop, span.nodes.stop)):
                rectangles[span.block].append((range(row, row + 1), rest))
        return ActiveRegion(rectangles, until)


def _overlap(first: range, second: range) -> range:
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
