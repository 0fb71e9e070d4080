"""A mesh made finer by a factor: the same blocks, each with more points."""

import math
from dataclasses import replace

from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing import absorber_sizes
from gpu_elastic.planning.sizing.demands import ROUNDING

FILM = 0.15  # of a cell: a thinner layer may keep two rows


def finer(problem: DiscreteProblem, factor: float) -> list[Layout]:
    """The layouts of a mesh that is ``factor`` times finer than the problem's.

    The counts are scaled, not chosen again, since a block at its least size would stay as it is.
    """
    mesh = problem.mesh
    old_cells = min(layout.nr for layout in mesh.layouts) - 1
    new_cells = math.ceil(old_cells * factor - ROUNDING)
    layouts = []
    spacings = []
    for block in mesh.blocks:
        old = block.layout
        nr = (old.nr - 1) // old_cells * new_cells + 1
        ns = _rows(block, factor)
        layouts.append(replace(old, nr=nr, ns=ns, refinement=old.refinement * factor, kept=None))
        along_r, along_s = block.spacing
        spacings.append((along_r * old_cells / new_cells, along_s * (old.ns - 1) / (ns - 1)))
    speeds = [(block.slowest, block.fastest) for block in mesh.blocks]
    return absorber_sizes.with_absorbers(problem.case, mesh.operators, layouts, spacings, speeds)


def _rows(block: BlockGrid, factor: float) -> int:
    rows = block.layout.ns
    if rows == 2 and all(block.s.closed):
        # A third row across a film would collapse the time step.
        is_film = block.spacing[1] <= FILM * block.spacing[0] / factor
        return 2 if is_film else 3
    if all(block.s.closed) and rows < block.operators.min_points:
        # Each further Gauss-Lobatto row gains much, and shortens the step much.
        return rows + math.ceil((rows - 2.5) * (factor - 1))
    return math.ceil((rows - 1) * factor - ROUNDING) + 1
