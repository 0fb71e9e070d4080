"""What each block of a layered domain asks of its grid, before neighbours are fitted together."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from gpu_elastic import physics
from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.model.case import Case
from gpu_elastic.model.materials import Material
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing import guided
from gpu_elastic.planning.sizing.modes import ColumnSegment

MOST_SLOPE_FACTOR = 2.0  # a cliff should not refine a whole model without bound
PLATE_ROWS = 5
ROUNDING = 1e-9  # so that a spacing that divides a length exactly is used as it is


@dataclass(frozen=True)
class Demand:
    """A ``layer``, or its part between two levels, and the heights of its ``upper`` and ``lower``.

    No cell may be longer than ``cell`` metres, so under a ``slope`` it must be that much narrower.
    """

    layer: int
    bottom: float | None
    top: float | None
    upper: Array
    lower: Array
    slowest: float
    fastest: float
    cell: tuple[float, float]
    slope: float
    rows: int = 0
    why: str = ""

    @property
    def thickness(self) -> float:
        return float((self.upper - self.lower).max())

    @property
    def spacing(self) -> tuple[float, float]:
        return self.cell[0] / self.slope, self.cell[1]


def of_bulk_waves(
    case: Case,
    x: Array,
    z: Array,
    summaries: list[MaterialSummary],
    pace: float,
    cuts: list[list[float]],
) -> list[Demand]:
    """With each layer cut at the given levels. A speed v calls for cells of v * ``pace``."""
    wanted = []
    for k, (survey, levels) in enumerate(zip(summaries, cuts, strict=True)):
        for top, bottom in pairwise([None, *levels, None]):
            upper = z[k] if top is None else np.full(x.size, top)
            lower = z[k + 1] if bottom is None else np.full(x.size, bottom)
            slow, fast = survey.between(bottom, top)
            cell, why = slow * pace, ""
            if not case.grid.stated and (finest := survey.finest_between(bottom, top)) < cell:
                cell, why = finest, "its bodies"
            slope = max(_slope_factor(x, surface, cell) for surface in (lower, upper))
            shape = upper, lower, slow, fast, (cell, cell), 1.0 if case.grid.spacing else slope
            wanted.append(Demand(k, bottom, top, *shape, why=why))
    if len(wanted) == 1 and "absorbing" not in (case.boundaries.top, case.boundaries.bottom):
        return [replace(wanted[0], rows=PLATE_ROWS)]  # a plate, which bends
    return wanted


def with_guided_waves(
    case: Case,
    materials: list[Material],
    operators: Operators,
    band: tuple[float, float],
    x: Array,
    wanted: list[Demand],
    ends: list[tuple[Closed, Closed]],
) -> list[Demand]:
    length = x[-1] - x[0]
    level = not any(np.ptp(block.upper) or np.ptp(block.lower) for block in wanted)
    columns = guided.columns(case, materials, level, wanted[0].upper - wanted[-1].lower, x)
    pieces = []
    for block, closed in zip(wanted, ends, strict=True):
        material = materials[block.layer]
        medium = material, physics.equation_of(material, case.physics), block.slowest, block.fastest
        lines = [np.array([x[[i, i]], [block.upper[i], block.lower[i]]]) for i in columns]
        middle = (block.upper + block.lower)[[0, -1]] / 2
        parts = [ColumnSegment(*medium, path) for path in (*lines, np.array([x[[0, -1]], middle]))]
        along = min(block.cell[0], length / (operators.min_points - 1))
        rows = operators.points_for(block.thickness / block.cell[1] - ROUNDING, closed[1])
        lattice = math.ceil(length / along) + 1, max(rows, block.rows)
        spacing = along, block.thickness / (lattice[1] - 1)
        pieces.append(guided.SampledBlock(parts[:-1], parts[-1], spacing, lattice, closed))

    result, needs = [], guided.needs(case, operators, band, pieces)
    for block, piece, need in zip(wanted, pieces, needs, strict=True):
        (along, across), why = block.cell, block.why
        if (floor := need.floor / band[1] / guided.CONTACT_POINTS) < 0.99 * along:
            along, across, why = (
                floor,
                floor,
                f"a wave of {guided.rounded(need.floor)} m/s along the fluid",
            )
        if need.factors[0] > 1:
            along = min(along, piece.spacing[0] / need.factors[0])
        if need.factors.max() > 1:
            why = need.wave
        rows = math.ceil((piece.lattice[1] - 1) * need.factors[1] - ROUNDING) + 1
        result.append(replace(block, cell=(along, across), rows=rows, why=why))
    return result


def _slope_factor(x: Array, z: Array, spacing: float) -> float:
    """How much longer the steepest cell of a surface is than its width."""
    lattice = np.linspace(x[0], x[-1], int(np.clip((x[-1] - x[0]) / spacing, 2, x.size)))
    slope = np.abs(np.diff(np.interp(lattice, x, z)) / np.diff(lattice)).max()
    return min(math.hypot(1.0, slope), MOST_SLOPE_FACTOR)
