"""The resolution that each block of a layered domain needs, before neighbours are fitted to it."""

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

MAX_SLOPE_FACTOR = 2.0  # a cliff should not refine a whole model without bound
PLATE_ROWS = 5  # the fewest rows in a lone plate, which bends
ROUNDING = 1e-9  # so that a spacing that divides a length exactly is used as it is


@dataclass(frozen=True)
class Demand:
    """The resolution that one block needs. The block is a layer, or its part between two levels.

    Attributes:
        layer: The layer's number.
        bottom, top: The z at which the layer is cut, in metres, or None for its own surface.
        upper, lower: The heights of the block's two surfaces along x, in metres.
        slowest, fastest: Its extreme bulk speeds, in m/s.
        cell: The longest that a cell may be along the layer and across it, in metres.
        slope: The factor by which sloping surfaces make a cell longer than it is wide.
        rows: The fewest rows that it may have.
        why: What sets the resolution, in words, if the bulk waves do not.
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
        """The largest thickness, in metres."""
        return float((self.upper - self.lower).max())

    @property
    def spacing(self) -> tuple[float, float]:
        """The largest spacings along x and along z, in metres."""
        along, across = self.cell
        return along / self.slope, across


def of_bulk_waves(
    case: Case,
    x: Array,
    z: Array,
    summaries: list[MaterialSummary],
    pace: float,
    cuts: list[list[float]],
) -> list[Demand]:
    """Return what the bulk waves and the bodies demand of each block, from the top down.

    Args:
        case: The case, for its grid settings and boundaries.
        x: Where the surfaces are sampled, in metres.
        z: Their heights there, (surface, x).
        summaries: Those of the layers' materials.
        pace: In seconds: a speed v calls for cells of v * pace.
        cuts: For each layer, the descending levels at which it is cut into blocks.
    """
    demands = []
    for k, (summary, levels) in enumerate(zip(summaries, cuts, strict=True)):
        for top, bottom in pairwise([None, *levels, None]):
            upper = z[k] if top is None else np.full(x.size, top)
            lower = z[k + 1] if bottom is None else np.full(x.size, bottom)
            slowest, fastest = summary.speeds_between(bottom, top)
            cell = slowest * pace
            why = ""
            if not case.grid.stated and (finest := summary.finest_between(bottom, top)) < cell:
                cell = finest
                why = "its bodies"
            slope = 1.0
            if not case.grid.spacing:
                slope = max(_slope_factor(x, lower, cell), _slope_factor(x, upper, cell))
            demands.append(
                Demand(k, bottom, top, upper, lower, slowest, fastest, (cell, cell), slope, why=why)
            )
    if len(demands) == 1 and guided.is_plate(case):
        return [replace(demands[0], rows=PLATE_ROWS)]
    return demands


def with_guided_waves(
    case: Case,
    materials: list[Material],
    operators: Operators,
    band: tuple[float, float],
    x: Array,
    demands: list[Demand],
    ends: list[tuple[Closed, Closed]],
) -> list[Demand]:
    """Return the demands of `of_bulk_waves`, tightened where guided waves need a finer grid.

    ``materials`` are the layers', and ``band`` is the dominant and the highest frequency in Hz.
    ``ends`` says for each block which ends are closed, along r and along s.
    """
    level = not any(np.ptp(demand.upper) or np.ptp(demand.lower) for demand in demands)
    columns = guided.columns(case, materials, level, demands[0].upper - demands[-1].lower, x)
    blocks = [
        _sampled_block(case, materials[demand.layer], operators, x, columns, demand, closed)
        for demand, closed in zip(demands, ends, strict=True)
    ]
    needs = guided.refinements(case, operators, band, blocks)

    tightened = []
    for demand, block, need in zip(demands, blocks, needs, strict=True):
        along, across = demand.cell
        why = demand.why
        contact_cell = need.contact_speed / band[1] / guided.CONTACT_POINTS
        if contact_cell < 0.99 * along:
            along = across = contact_cell
            why = f"a wave of {guided.rounded(need.contact_speed)} m/s along the fluid"
        factor_along, factor_across = need.factors
        if factor_along > 1:
            along = min(along, block.spacing[0] / factor_along)
        if need.factors.max() > 1:
            why = need.wave
        rows = math.ceil((block.lattice[1] - 1) * factor_across - ROUNDING) + 1
        tightened.append(replace(demand, cell=(along, across), rows=rows, why=why))
    return tightened


def _sampled_block(
    case: Case,
    material: Material,
    operators: Operators,
    x: Array,
    columns: list[int],
    demand: Demand,
    closed: tuple[Closed, Closed],
) -> guided.SampledBlock:
    """Return the grid that a demand alone would get, with vertical lines at ``x[columns]``."""
    equation = physics.equation_of(material, case.physics)

    def segment(*path: object) -> ColumnSegment:
        return ColumnSegment(material, equation, demand.slowest, demand.fastest, np.array(path))

    lines = [segment(x[[i, i]], [demand.upper[i], demand.lower[i]]) for i in columns]
    row = segment(x[[0, -1]], (demand.upper + demand.lower)[[0, -1]] / 2)

    length = x[-1] - x[0]
    along, across = demand.cell
    along = min(along, length / (operators.min_points - 1))
    rows = max(operators.points_for(demand.thickness / across - ROUNDING, closed[1]), demand.rows)
    spacing = along, demand.thickness / (rows - 1)
    lattice = math.ceil(length / along) + 1, rows
    return guided.SampledBlock(lines, row, spacing, lattice, closed)


def _slope_factor(x: Array, z: Array, spacing: float) -> float:
    """Return how much longer the steepest cell of a surface is than its width."""
    left, right = x[[0, -1]]
    nodes = np.linspace(left, right, int(np.clip((right - left) / spacing, 2, x.size)))
    slope = np.abs(np.diff(np.interp(nodes, x, z)) / np.diff(nodes)).max()
    return min(math.hypot(1.0, slope), MAX_SLOPE_FACTOR)
