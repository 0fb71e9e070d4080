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
    """Return the highest frequency in Hz that the sources emit or the grid was chosen for.

    It is None if neither is known.
    """
    wavelets = [source.wavelet for source in problem.case.sources]
    bands = [*wavelet_families.bands(wavelets), problem.band]
    return max((band[1] for band in bands if band), default=None)


def points_per_wavelength(block: BlockGrid, frequency: float) -> float:
    """Return how many of a block's largest cells span its shortest bulk wavelength."""
    return block.slowest / frequency / max(block.spacing)


def notes(problem: DiscreteProblem) -> Iterator[tuple[str, str]]:
    """Yield the lines of the summary that say what set the spacing."""
    first_reason, *other_reasons = _reasons_for_spacing(problem)
    yield "spacing", f"set by {first_reason}"
    for reason in other_reasons:
        yield "", f"and by {reason}"
    if problem.refinement != 1:
        yield "", f"and then made {problem.refinement:.3g} times finer"


def _reasons_for_spacing(problem: DiscreteProblem) -> list[str]:
    grid = problem.case.grid
    mesh = problem.mesh
    if mesh.top.layout.why == BORROWED:
        return [BORROWED]
    if not isinstance(problem.case.domain, Domain):
        return ["the blocks' shapes"]
    if grid.stated:
        return ["grid.spacing" if grid.spacing else "grid.points_per_wavelength"]
    reasons = [
        f"{layout.why}, in block {number}"
        for number, layout in enumerate(mesh.layouts)
        if layout.why
    ]
    if reasons:
        return reasons
    block = min(mesh.blocks, key=lambda block: block.slowest)
    return [f"the slowest bulk wave, {guided.rounded(block.slowest)} m/s in {block.key}"]


def warnings(problem: DiscreteProblem, borrowed_grids: bool) -> Iterator[str]:
    """Warn of grids that are too coarse for the bulk waves, the bodies or the guided waves.

    ``borrowed_grids`` tells that the grids were chosen for another case.
    """
    frequency = highest_frequency(problem)
    if frequency is None:
        return
    operators = problem.mesh.operators
    blocks = [problem.mesh.blocks[number] for number in problem.mesh.top_down]
    already_warned = False
    for layer, material in enumerate(problem.summaries):
        layer_blocks = [block for block in blocks if block.layout.layer == layer]
        if not layer_blocks:
            continue
        key = layer_blocks[0].key
        points = min(points_per_wavelength(block, frequency) for block in layer_blocks)
        if points < UNDER_RESOLVED * operators.points_per_wavelength:
            already_warned = True
            yield (
                f"{key} is under-resolved: {points:.1f} points per wavelength at "
                f"{frequency:.3g} Hz, where order {operators.order} needs about "
                f"{operators.points_per_wavelength:g}"
            )
        needed = operators.surface_wave_points(material.speed_ratio)
        if points < needed:
            already_warned = True
            yield (
                f"{key} has vp/vs up to {material.speed_ratio:.1f}, for which surface and "
                f"interface waves need about {np.ceil(needed):g} points per wavelength, not "
                f"{points:.1f}"
            )
        for block in layer_blocks:
            spacing = max(block.spacing)
            needed_spacing = material.finest_between(block.layout.bottom, block.layout.top)
            if spacing > 1.01 * needed_spacing:
                yield (
                    f"the bodies in {key} need a spacing of {needed_spacing:.3g} m, not "
                    f"{spacing:.3g} m. Refine, or leave the resolution out"
                )

    case = problem.case
    grids_are_automatic = isinstance(case.domain, Domain) and not (
        case.grid.stated or borrowed_grids
    )
    if not (grids_are_automatic and operators.adapts_grids):  # or they suit the guided waves
        yield from _unresolved_guided_wave(problem, blocks, frequency, already_warned)


def _unresolved_guided_wave(
    problem: DiscreteProblem, blocks: list[BlockGrid], frequency: float, already_warned: bool
) -> Iterator[str]:
    """Warn of the worst resolved guided wave, given the blocks from the top down.

    After a warning about the bulk waves, it warns only of a wave that is much slower than they are.
    """
    if problem.band is None:
        return
    samples = _sampled_blocks(problem, blocks)
    refinements = guided.refinements(problem.case, problem.mesh.operators, problem.band, samples)
    worst_block, worst = max(zip(blocks, refinements, strict=True), key=lambda pair: pair[1].misfit)
    slowest_bulk_speed = min(block.slowest for block in blocks)
    if worst.misfit < MOST_MISFIT or (already_warned and worst.speed > 0.8 * slowest_bulk_speed):
        return

    factor = max(refinement.factors.max() for refinement in refinements)
    if isinstance(problem.case.domain, Domain):
        points = min(
            block.slowest / frequency / block.spacing[0]
            for block in blocks
            if block.key == worst_block.key
        )
        remedy = (
            f"Set points_per_wavelength = {math.ceil(points * factor)}, or leave the resolution "
            "out and use order 10, which allows for such waves"
        )
    else:
        remedy = f"Give the blocks {factor:.2g} times as many cells each way"
    effect = "lose its phase" if worst.misfit > 0.7 else f"be off by {worst.misfit:.0%}"
    yield f"{worst_block.key} is too coarse for {worst.wave}, which may {effect}. {remedy}"


def _sampled_blocks(problem: DiscreteProblem, blocks: list[BlockGrid]) -> list[guided.SampledBlock]:
    """Sample each block down a few columns and along its middle row, to find its guided waves."""
    r = np.linspace(0.0, 1.0, 65)
    outlines = [_coordinates(block, r, np.array([1.0, 0.0])) for block in blocks]  # top and bottom
    is_level = not any(np.ptp(z, axis=0).any() for _, z in outlines)
    thickness = sum(np.hypot(*np.diff(outline))[:, 0] for outline in outlines)
    materials = [block.material for block in blocks]
    column_r = r[guided.columns(problem.case, materials, is_level, np.asarray(thickness), r)]
    column_s = r[::-8]  # downwards

    samples = []
    for block in blocks:
        medium = block.material, block.equation, block.slowest, block.fastest
        paths = _coordinates(block, column_r, column_s).swapaxes(0, 1)
        columns = [ColumnSegment(*medium, path) for path in paths]
        row = ColumnSegment(*medium, _coordinates(block, r[::8], np.array([0.5]))[..., 0])
        closed = block.r.closed, block.s.closed
        samples.append(
            guided.SampledBlock(columns, row, block.spacing, block.layout.lattice, closed)
        )
    return samples


def _coordinates(block: BlockGrid, r: Array, s: Array) -> Array:
    """Return x and z of the nodes nearest to some r and s from 0 to 1, with shape (2, r, s)."""
    columns, rows = block.lattice.shape
    i = np.rint(r * (columns - 1)).astype(int)
    j = np.rint(s * (rows - 1)).astype(int)
    return block.lattice.coordinates(i[:, None], j)
