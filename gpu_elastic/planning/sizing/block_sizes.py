"""Choosing the grids: how many blocks, how many points in each, and their absorbing layers."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids import absorbing, stack
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.summary import MaterialSummary, gridded
from gpu_elastic.model import wavelet_families
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing import demands, splitting
from gpu_elastic.planning.sizing.demands import ROUNDING, Demand

CLOSURE_ROWS = 20  # what a block's closures and interface cost, in plain rows
WAVE_BUFFER = 4  # unstretched cells round the box, or its edge would scatter a plane wave
WAVE_MARGIN = 3  # more under it, so that the loads lie clear of whatever is near the bottom


def band(case: Case) -> tuple[float, float] | None:
    """The lowest dominant frequency and the highest frequency in Hz, if anything states them."""
    wavelets = [s.wavelet for s in case.sources] + [f.wavelet for f in case.body_forces]
    shapes = wavelet_families.bands(wavelets)
    bands = [own for own in shapes if own]
    highest = case.grid.max_frequency
    if not bands or None in shapes:
        return (highest / 2.5, highest) if highest else None
    return min(low for low, _ in bands), highest or max(high for _, high in bands)


def _closed_ends(case: Case, count: int) -> list[tuple[Closed, Closed]]:
    return [sides.closed for sides in stack.conditions(case.boundaries, count)]


def for_layers(
    case: Case,
    domain: Domain,
    operators: Operators,
    x: Array,
    z: Array,
    summaries: list[MaterialSummary],
) -> list[Layout]:
    """Blocks for layers whose surfaces have heights ``z`` at ``x``."""
    pace = _seconds_per_cell(case, operators, min(float(s.slowest.min()) for s in summaries))
    sources = np.array(
        [np.interp(s.x, x, z[0]) - (s.depth or 0) if s.z is None else s.z for s in case.sources]
    )
    options: list[list[list[float]]] = [[[] for _ in summaries]]
    for ratio in splitting.RATIOS if case.grid.split and case.grid.coarsen else ():
        cuts = []
        for k, (layer, survey) in enumerate(zip(domain.layers, summaries, strict=True)):
            clear, extent = (z[k + 1].max(), z[k].min()), (z[k + 1].min(), z[k].max())
            rules = pace, operators.min_points, sources, ratio
            cuts.append(
                splitting.cuts(survey, clear, extent, *rules) if gridded(layer.material) else []
            )
        options += [cuts] * (cuts not in options)
    sized = partial(_sized, case, operators, x[-1] - x[0])
    choices = [demands.of_bulk_waves(case, x, z, summaries, pace, cuts) for cuts in options]
    wanted = min(choices, key=lambda choice: sized(choice)[0])
    if operators.adapts_grids and not case.grid.stated and (frequencies := band(case)):
        ends = _closed_ends(case, len(wanted))
        materials = [layer.material for layer in domain.layers]
        wanted = demands.with_guided_waves(case, materials, operators, frequencies, x, wanted, ends)
    return sized(wanted)[1]


def _sized(
    case: Case, operators: Operators, length: float, wanted: list[Demand]
) -> tuple[float, list[Layout]]:
    """The relative cost of a run, and the blocks that meet the demands."""
    grid = case.grid
    height, fastest = np.array([(block.thickness, block.fastest) for block in wanted]).T
    horizontal, hz = np.array([block.spacing for block in wanted]).T
    limits.enforce("the number of points across", length / min(horizontal), limits.POINTS_PER_SIDE)
    if not grid.coarsen:
        horizontal, hz = np.full(hz.size, horizontal.min()), np.full(hz.size, hz.min())
    ends = _closed_ends(case, len(wanted))
    for least in (operators.min_points, operators.coarse_points(ends[0][0])):
        need = np.minimum(horizontal, length / (least - 1))
        hx = _cheapest(need, hz, height, fastest, exact=grid.spacing is not None)
        if not np.ptp(hx):  # no 1:2 interface
            break
    if grid.spacing:
        hz = np.minimum(hz, grid.spacing * hx / hx.min())
    limits.enforce("the number of points down", (height / hz).sum(), limits.POINTS_PER_SIDE)

    cells = math.ceil(length / hx.max() - ROUNDING) * np.rint(hx.max() / hx)
    thick = height / hz - ROUNDING
    rows = np.array([operators.points_for(c, s) for c, (_, s) in zip(thick, ends, strict=True)])
    rows = np.maximum(rows, [block.rows for block in wanted])
    steps = (fastest * np.hypot(cells / length, (rows - 1) / height)).max()
    return (cells * (rows + CLOSURE_ROWS)).sum() * steps, [
        Layout(block.layer, int(nr) + 1, int(ns), block.bottom, block.top, why=block.why)
        for block, nr, ns in zip(wanted, cells, rows, strict=True)
    ]


def with_absorbers(
    case: Case,
    operators: Operators,
    blocks: list[Layout],
    spacings: list[tuple[float, float]],
    speeds: list[tuple[float, float]],
) -> list[Layout]:
    """Add the absorbing layers. Those at the sides are one layer, refined as the blocks are."""
    wavelength, surplus = spacings[0][0] * blocks[0].nr, 1.0  # any wave that fits in the box
    if frequencies := band(case):
        wavelength = max(fast for _, fast in speeds) / frequencies[0]
        pace = max(max(cell) / slow for cell, (slow, _) in zip(spacings, speeds, strict=True))
        surplus = 1 / (pace * frequencies[1] * operators.points_per_wavelength)
    refinement, width = blocks[0].refinement, case.grid.absorbing_width
    surplus, width = max(surplus, refinement), width and width * refinement
    waves = any(isinstance(source, PlaneWave) for source in case.sources)

    def layer(sides: stack.Conditions, side: str, spacing: float, factor: int = 1) -> Absorber:
        if getattr(sides, side) != "absorbing":
            return Absorber()
        made = absorbing.design(operators.family, wavelength, spacing, surplus, width)
        more = waves * math.ceil(WAVE_BUFFER + WAVE_MARGIN * (side == "bottom") - made.buffer)
        return replace(made, factor=factor, coarse=made.coarse + more, buffer=made.buffer + more)

    coarsest, across = min(block.nr for block in blocks) - 1, max(hr for hr, _ in spacings)
    result = []
    conditions = stack.conditions(case.boundaries, len(blocks))
    for block, sides, (_, hs) in zip(blocks, conditions, spacings, strict=True):
        top = layer(sides, "top", hs)
        bottom = layer(sides, "bottom", hs)
        left, right = (
            layer(sides, side, across, (block.nr - 1) // coarsest) for side in ("left", "right")
        )
        result.append(replace(block, absorbers=(top, bottom, left, right), order=operators.order))
    return result


def _seconds_per_cell(case: Case, operators: Operators, slowest: float) -> float:
    """The spacing that a block needs, divided by its slowest speed."""
    if case.grid.spacing:
        return case.grid.spacing / slowest
    frequencies = band(case)
    if frequencies is None:
        raise InputError(
            "no source states a frequency, so no grid can be chosen: "
            "give sources with a known wavelet, grid.max_frequency or grid.spacing"
        )
    points = case.grid.points_per_wavelength or operators.points_per_wavelength
    return float(np.clip(1 / frequencies[1] / points, 1e-100, 1e100))


def _cheapest(need: Array, hz: Array, height: Array, fastest: Array, exact: bool) -> Array:
    """Horizontal spacings within ``need``, with neighbours equal or 1:2, for the least work.

    A finest spacing a little below its own need may let a faster block coarsen.
    """
    distance = np.abs(np.subtract.outer(np.arange(need.size), np.arange(need.size)))
    folded = need / 2 ** np.ceil(np.log2(need / need.min()) - ROUNDING)
    options = []
    for finest in [need.min()] if exact else np.unique(folded)[::-1]:
        level = np.floor(np.log2(need / finest) + ROUNDING)
        hx = finest * 2 ** (level + distance).min(axis=1)
        steps = (fastest * np.hypot(1 / hx, 1 / hz)).max()
        options.append(((height / hz / hx).sum() * steps, hx))
    return min(options, key=lambda option: option[0])[1]
