"""A mesh's decisions, made finer by a factor: the same blocks, each with more of everything."""

import math
from collections.abc import Sequence
from dataclasses import replace

from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.sizing import layout
from gpu_elastic.grids.sizing.demands import ROUNDING
from gpu_elastic.grids.sizing.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain

FILM = 0.15  # of a cell: a thinner layer may keep two rows


def factor(mesh: Mesh) -> float:
    """How many times finer the mesh is than the case's own."""
    return mesh.blocks[0].layout.refinement


def finer(mesh: Mesh, by: float) -> list[Layout]:
    """Counts are scaled, not chosen again, since a block at its least size would stay as it is."""
    coarsest = min(block.layout.nr for block in mesh.blocks) - 1
    cells = math.ceil(coarsest * by - ROUNDING)
    layouts, spacings = [], []
    for block in mesh.blocks:
        old = block.layout
        nr, ns = (old.nr - 1) // coarsest * cells + 1, _rows(block, by)
        layouts.append(replace(old, nr=nr, ns=ns, refinement=old.refinement * by, kept=None))
        along, across = block.spacing
        spacings.append((along * coarsest / cells, across * (old.ns - 1) / (ns - 1)))
    speeds = [(block.slowest, block.fastest) for block in mesh.blocks]
    return layout.with_absorbers(mesh.case, mesh.operators, layouts, spacings, speeds)


def fitted(case: Case, layouts: Sequence[Layout]) -> Case:
    """The case whose own `Block` shapes agree with refined layouts."""
    if isinstance(case.domain, Domain) or layouts[0].refinement == 1:
        return case
    pairs = zip(case.domain, layouts, strict=True)
    return replace(case, domain=[replace(block, shape=own.lattice) for block, own in pairs])


def mesh_on(case: Case, layouts: Sequence[Layout] | None) -> Mesh:
    """A mesh on given layouts, whether they are refined or not; or else on the case's own."""
    return Mesh(fitted(case, layouts), layouts) if layouts else Mesh(case)


def _rows(block: BlockGrid, by: float) -> int:
    rows = block.layout.ns
    if rows == 2 and all(block.s.closed):  # a third row across a film would collapse the step
        return 2 + (block.spacing[1] > FILM * block.spacing[0] / by)
    if all(block.s.closed) and rows < block.operators.min_points:
        # Lobatto rows: each one more gains much, and shortens the step much.
        return rows + math.ceil((rows - 2.5) * (by - 1))
    return math.ceil((rows - 1) * by - ROUNDING) + 1
