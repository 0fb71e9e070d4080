"""How well the grids resolve the waves: what set their spacing, and whether it is too coarse."""

import math
from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model import wavelet_families
from gpu_elastic.model.domain import Domain
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing import guided
from gpu_elastic.planning.sizing.modes import ColumnSegment
from gpu_elastic.solver.decisions import BORROWED

UNDER_RESOLVED = 0.7  # of the default points per wavelength; errors reach a percent below it
MOST_MISFIT = 0.03  # as predicted for a guided wave, which is more than whole traces show


def highest_frequency(problem: DiscreteProblem) -> float | None:
    """What the sources really send out, even if the grid was chosen for less."""
    known = [
        band[1]
        for band in wavelet_families.bands([s.wavelet for s in problem.case.sources])
        if band
    ]
    return max(known + ([problem.band[1]] if problem.band else []), default=None)


def points(block: BlockGrid, frequency: float) -> float:
    """Points per shortest bulk wavelength, in the block's largest cell."""
    return block.slowest / frequency / max(block.spacing)


def reasons(problem: DiscreteProblem) -> list[str]:
    """What set the spacing."""
    grid, first = problem.case.grid, problem.mesh.top.layout
    found = [
        f"{b.layout.why}, in block {k}" for k, b in enumerate(problem.mesh.blocks) if b.layout.why
    ]
    if first.why == BORROWED:
        found = [BORROWED]
    elif not isinstance(problem.case.domain, Domain):
        found = ["the blocks' shapes"]
    elif grid.stated:
        found = ["grid.spacing" if grid.spacing else "grid.points_per_wavelength"]
    elif not found:
        slowest = min(problem.mesh.blocks, key=lambda block: block.slowest)
        found = [f"the slowest bulk wave, {guided.rounded(slowest.slowest)} m/s in {slowest.key}"]
    refined = [f"and then made {first.refinement:.3g} times finer"] * (first.refinement != 1)
    return [f"set by {found[0]}", *(f"and by {text}" for text in found[1:]), *refined]


def warnings(problem: DiscreteProblem, borrowed: bool) -> Iterator[str]:
    frequency, order = highest_frequency(problem), problem.mesh.operators.order
    if frequency is None:
        return
    usual, coarse = problem.mesh.operators.points_per_wavelength, False
    for layer, seen in enumerate(problem.summaries):
        if not (blocks := [block for block in problem.mesh.blocks if block.layout.layer == layer]):
            continue
        key, least = blocks[0].key, min(points(block, frequency) for block in blocks)
        if least < UNDER_RESOLVED * usual:
            coarse = True
            yield (
                f"{key} is under-resolved: {least:.1f} points per wavelength at "
                f"{frequency:.3g} Hz, where order {order} needs about {usual:g}"
            )
        needed = problem.mesh.operators.surface_wave_points(seen.speed_ratio)
        if least < needed:
            coarse = True
            yield (
                f"{key} has vp/vs up to {seen.speed_ratio:.1f}, for which surface and interface "
                f"waves need about {np.ceil(needed):g} points per wavelength, not {least:.1f}"
            )
        for block in blocks:
            finest = seen.finest_between(block.layout.bottom, block.layout.top)
            if max(block.spacing) > 1.01 * finest:
                yield (
                    f"the bodies in {key} need a spacing of {finest:.3g} m, not "
                    f"{max(block.spacing):.3g} m. Refine, or leave the resolution out"
                )
    case = problem.case
    chosen = isinstance(case.domain, Domain) and not (case.grid.stated or borrowed)
    if not (chosen and problem.mesh.operators.adapts_grids):
        yield from _guided(problem, frequency, coarse)


def needs(problem: DiscreteProblem) -> list[guided.GuidedWaveRefinement]:
    """What the guided waves ask of the blocks as they are, from the top down."""
    assert problem.band
    x = np.linspace(0.0, 1.0, 65)
    blocks = [problem.mesh.blocks[k] for k in problem.mesh.top_down]
    outlines = [_lines(block, x, np.array([1.0, 0.0])) for block in blocks]
    level = not any(np.ptp(z, axis=0).any() for _, z in outlines)
    depth = sum(np.hypot(*np.diff(outline))[:, 0] for outline in outlines)
    materials = [block.material for block in blocks]
    columns, down = x[guided.columns(problem.case, materials, level, np.asarray(depth), x)], x[::-8]
    pieces = []
    for block in blocks:
        medium = block.material, block.equation, block.slowest, block.fastest
        lines = [
            ColumnSegment(*medium, path) for path in _lines(block, columns, down).swapaxes(0, 1)
        ]
        row = ColumnSegment(*medium, _lines(block, x[::8], np.array([0.5]))[..., 0])
        closed = block.r.closed, block.s.closed
        pieces.append(guided.SampledBlock(lines, row, block.spacing, block.layout.lattice, closed))
    return guided.refinements(problem.case, problem.mesh.operators, problem.band, pieces)


def _guided(problem: DiscreteProblem, frequency: float, warned: bool) -> Iterator[str]:
    """Of the block that suffers most. After another warning, only if that one asks too little."""
    if problem.band is None:
        return
    pairs = list(
        zip((problem.mesh.blocks[k] for k in problem.mesh.top_down), needs(problem), strict=True)
    )
    block, need = max(pairs, key=lambda pair: pair[1].misfit)
    slowest = min(other.slowest for other in problem.mesh.blocks)
    if need.misfit < MOST_MISFIT or (warned and need.speed > 0.8 * slowest):
        return
    factor = max(need.factors.max() for _, need in pairs)
    remedy = f"Give the blocks {factor:.2g} times as many cells each way"
    if isinstance(problem.case.domain, Domain):
        now = min(
            b.slowest / frequency / b.spacing[0] for b in problem.mesh.blocks if b.key == block.key
        )
        remedy = (
            f"Set points_per_wavelength = {math.ceil(now * factor)}, or leave the resolution out "
            "and use order 10, which allows for such waves"
        )
    size = "lose its phase" if need.misfit > 0.7 else f"be off by {need.misfit:.0%}"
    yield f"{block.key} is too coarse for {need.wave}, which may {size}. {remedy}"


def _lines(block: BlockGrid, r: Array, s: Array) -> Array:
    """x and z of the points nearest to some fractions of each side: (2, r, s)."""
    i, j = (
        np.rint(t * (n - 1)).astype(int) for t, n in zip((r, s), block.lattice.shape, strict=True)
    )
    return block.lattice.coordinates(i[:, None], j)
