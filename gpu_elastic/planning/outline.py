"""What the planners of layers and of mapped blocks both give: the blocks' shapes and materials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from gpu_elastic import limits
from gpu_elastic.grids import stack
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface
from gpu_elastic.operators.family import NEITHER, LineGrid, Operators


class BlockShape(NamedTuple):
    """The geometry of a block on its nodes, and on the even lattice that results show."""

    nodes: Geometry
    lattice: Geometry


@dataclass(frozen=True)
class StackOutline:
    """A stack of blocks, from the top down, that has no absorbing layers or attenuation yet.

    Attributes:
        case: the case, with its body forces renumbered to name blocks by `Layout.layer`.
        layouts, shapes: one for each block.
        materials, summaries, groups: one for each `Layout.layer`, as in `DiscreteProblem`.
        bodies: the bodies as they are drawn, by key.
        surfaces: the lower and the upper surface of each `Layout.layer`, if the user gave any.
    """

    case: Case
    layouts: list[Layout]
    shapes: list[BlockShape]
    materials: dict[str, Material]
    summaries: list[MaterialSummary]
    groups: list[range]
    bodies: dict[str, Body]
    surfaces: Sequence[tuple[Surface, Surface] | None]


def block_shape(
    operators: Operators,
    layout: Layout,
    conditions: stack.Conditions,
    geometry_on: Callable[[LineGrid, LineGrid], Geometry],
) -> BlockShape:
    """The shape of a block, given the function that maps its lines along r and s into space."""
    closed_r, closed_s = conditions.closed
    r = LineGrid(operators, layout.nr, closed_r, periodic=conditions.left == "periodic")
    s = LineGrid(operators, layout.ns, closed_s)
    nodes = geometry_on(r, s)
    if r.even and s.even:
        return BlockShape(nodes, nodes)
    return BlockShape(nodes, geometry_on(replace(r, closed=NEITHER), replace(s, closed=NEITHER)))


def enforce_size(layouts: Sequence[Layout]) -> None:
    """Refuse grids that are absurdly large."""
    shapes = [layout.shape for layout in layouts]
    longest = max(max(shape) for shape in shapes)
    limits.enforce("the number of points on a side", longest, limits.POINTS_PER_SIDE)
    points = sum(columns * rows for columns, rows in shapes)
    limits.enforce("the number of grid points", points, limits.GRID_POINTS)
