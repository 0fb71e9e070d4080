"""Choosing the grids of a layered domain: how many blocks, and how many points in each."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids import stack
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.summary import MaterialSummary, gridded
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing import demands, splitting
from gpu_elastic.planning.sizing.demands import ROUNDING, Demand
from gpu_elastic.planning.sizing.frequencies import band

CLOSURE_ROWS = 20  # what a block's closures and interface cost, in plain rows


class _Sizing(NamedTuple):
    """The blocks that meet some demands, and the relative cost of a run on them."""

    cost: float
    layouts: list[Layout]


def for_layers(
    case: Case,
    domain: Domain,
    operators: Operators,
    x: Array,
    z: Array,
    summaries: list[MaterialSummary],
) -> list[Layout]:
    """Return the cheapest blocks that resolve a domain's waves, without absorbing layers.

    ``z`` holds the heights of its surfaces at ``x``, and ``summaries`` describes each layer.
    """
    slowest = min(float(summary.slowest.min()) for summary in summaries)
    seconds_per_cell = _seconds_per_cell(case, operators, slowest)
    length = x[-1] - x[0]
    candidates = [
        demands.of_bulk_waves(case, x, z, summaries, seconds_per_cell, cuts)
        for cuts in _ways_to_cut(case, domain, operators, x, z, summaries, seconds_per_cell)
    ]
    wanted = min(candidates, key=lambda candidate: _sized(case, operators, length, candidate).cost)
    if operators.adapts_grids and not case.grid.stated and (frequencies := band(case)):
        ends = _closed_ends(case, len(wanted))
        materials = [layer.material for layer in domain.layers]
        wanted = demands.with_guided_waves(case, materials, operators, frequencies, x, wanted, ends)
    return _sized(case, operators, length, wanted).layouts


def seconds_per_cell_for(case: Case, operators: Operators, frequency: float) -> float:
    """Return the spacing that resolves a frequency in Hz, divided by the wave's speed."""
    points = case.grid.points_per_wavelength or operators.points_per_wavelength
    return 1 / frequency / points


def _seconds_per_cell(case: Case, operators: Operators, slowest: float) -> float:
    """Return the spacing that a block needs, divided by its slowest speed."""
    if case.grid.spacing:
        return case.grid.spacing / slowest
    frequencies = band(case)
    if frequencies is None:
        raise InputError(
            "no source states a frequency, so no grid can be chosen: "
            "give sources with a known wavelet, grid.max_frequency or grid.spacing"
        )
    _, highest = frequencies
    return float(np.clip(seconds_per_cell_for(case, operators, highest), 1e-100, 1e100))


def _ways_to_cut(
    case: Case,
    domain: Domain,
    operators: Operators,
    x: Array,
    z: Array,
    summaries: list[MaterialSummary],
    seconds_per_cell: float,
) -> list[list[list[float]]]:
    """Return the distinct ways to split gridded layers, each as the z of every layer's cuts."""
    ways: list[list[list[float]]] = [[[] for _ in summaries]]
    if not (case.grid.split and case.grid.coarsen):
        return ways
    source_z = np.array(
        [np.interp(s.x, x, z[0]) - (s.depth or 0) if s.z is None else s.z for s in case.sources]
    )
    for ratio in splitting.RATIOS:
        way = []
        for layer, summary, (top, bottom) in zip(
            domain.layers, summaries, pairwise(z), strict=True
        ):
            cuts = []
            if gridded(layer.material):
                clear = bottom.max(), top.min()
                extent = bottom.min(), top.max()
                cuts = splitting.cuts(
                    summary, clear, extent, seconds_per_cell, operators.min_points, source_z, ratio
                )
            way.append(cuts)
        if way not in ways:
            ways.append(way)
    return ways


def _closed_ends(case: Case, count: int) -> list[tuple[Closed, Closed]]:
    """Return which ends of each block have a closure, along r and along s."""
    return [sides.closed for sides in stack.conditions(case.boundaries, count)]


def _sized(case: Case, operators: Operators, length: float, wanted: list[Demand]) -> _Sizing:
    """Return the blocks that meet the demands in a domain of some length, in metres."""
    grid = case.grid
    height, fastest = np.array([(demand.thickness, demand.fastest) for demand in wanted]).T
    wanted_hx, hz = np.array([demand.spacing for demand in wanted]).T
    limits.enforce("the number of points across", length / min(wanted_hx), limits.POINTS_PER_SIDE)
    if not grid.coarsen:
        wanted_hx = np.full(hz.size, wanted_hx.min())
        hz = np.full(hz.size, hz.min())
    closed_r, closed_s = zip(*_closed_ends(case, len(wanted)), strict=True)
    # A 1:2 interface needs more points than a plain block does.
    for least_points in (operators.min_points, operators.coarse_points(closed_r[0])):
        largest_hx = np.minimum(wanted_hx, length / (least_points - 1))
        hx = _cheapest_spacings(largest_hx, hz, height, fastest, exact=grid.spacing is not None)
        if not np.ptp(hx):
            break
    if grid.spacing:
        hz = np.minimum(hz, grid.spacing * hx / hx.min())
    cells_down = height / hz
    limits.enforce("the number of points down", cells_down.sum(), limits.POINTS_PER_SIDE)

    coarsest = hx.max()
    cells = math.ceil(length / coarsest - ROUNDING) * np.rint(coarsest / hx)
    rows_for_waves = list(map(operators.points_for, cells_down - ROUNDING, closed_s))
    rows = np.maximum(rows_for_waves, [demand.rows for demand in wanted])
    steps_per_second = (fastest * np.hypot(cells / length, (rows - 1) / height)).max()
    cost = (cells * (rows + CLOSURE_ROWS)).sum() * steps_per_second
    layouts = [
        Layout(demand.layer, int(across) + 1, int(ns), demand.bottom, demand.top, why=demand.why)
        for demand, across, ns in zip(wanted, cells, rows, strict=True)
    ]
    return _Sizing(cost, layouts)


def _cheapest_spacings(
    largest: Array, hz: Array, height: Array, fastest: Array, exact: bool
) -> Array:
    """Return the horizontal spacings that cost the least, with neighbours equal or 1:2.

    None exceeds its entry of ``largest``. Unless it must be ``exact``, the finest may lie a little
    below its entry, if that lets a faster block coarsen.
    """
    numbers = np.arange(largest.size)
    distance = np.abs(np.subtract.outer(numbers, numbers))
    smallest = largest.min()
    halved_to_smallest = largest / 2 ** np.ceil(np.log2(largest / smallest) - ROUNDING)
    finest_spacings = [smallest] if exact else np.unique(halved_to_smallest)[::-1]

    def spacings(finest: float) -> Array:
        doublings = np.floor(np.log2(largest / finest) + ROUNDING)
        return finest * 2 ** (doublings + distance).min(axis=1)

    def cost(hx: Array) -> float:
        steps_per_second = (fastest * np.hypot(1 / hx, 1 / hz)).max()
        return (height / hz / hx).sum() * steps_per_second

    return min(map(spacings, finest_spacings), key=cost)
