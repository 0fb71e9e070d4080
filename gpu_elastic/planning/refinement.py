"""A mesh's decisions, made finer by a factor: the same blocks, each with more of everything."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.planning.sizing import block_sizes
from gpu_elastic.planning.sizing.demands import ROUNDING

FILM = 0.15  # of a cell: a thinner layer may keep two rows


def factor(problem: DiscreteProblem) -> float:
    """How many times finer the mesh is than the case's own."""
    return problem.mesh.blocks[0].layout.refinement


def finer(problem: DiscreteProblem, by: float) -> list[Layout]:
    """Counts are scaled, not chosen again, since a block at its least size would stay as it is."""
    coarsest = min(block.layout.nr for block in problem.mesh.blocks) - 1
    cells = math.ceil(coarsest * by - ROUNDING)
    layouts, spacings = [], []
    for block in problem.mesh.blocks:
        old = block.layout
        nr, ns = (old.nr - 1) // coarsest * cells + 1, _rows(block, by)
        layouts.append(replace(old, nr=nr, ns=ns, refinement=old.refinement * by, kept=None))
        along, across = block.spacing
        spacings.append((along * coarsest / cells, across * (old.ns - 1) / (ns - 1)))
    speeds = [(block.slowest, block.fastest) for block in problem.mesh.blocks]
    return block_sizes.with_absorbers(
        problem.case, problem.mesh.operators, layouts, spacings, speeds
    )


def fitted(case: Case, layouts: Sequence[Layout]) -> Case:
    """The case whose own `Block` shapes agree with refined layouts."""
    if isinstance(case.domain, Domain) or layouts[0].refinement == 1:
        return case
    pairs = zip(case.domain, layouts, strict=True)
    return replace(case, domain=[replace(block, shape=own.lattice) for block, own in pairs])


def mesh_on(case: Case, layouts: Sequence[Layout] | None) -> DiscreteProblem:
    """A mesh on given layouts, whether they are refined or not; or else on the case's own."""
    return discretise(fitted(case, layouts), layouts) if layouts else discretise(case)


def _rows(block: BlockGrid, by: float) -> int:
    rows = block.layout.ns
    if rows == 2 and all(block.s.closed):  # a third row across a film would collapse the step
        return 2 + (block.spacing[1] > FILM * block.spacing[0] / by)
    if all(block.s.closed) and rows < block.operators.min_points:
        # Lobatto rows: each one more gains much, and shortens the step much.
        return rows + math.ceil((rows - 2.5) * (by - 1))
    return math.ceil((rows - 1) * by - ROUNDING) + 1
