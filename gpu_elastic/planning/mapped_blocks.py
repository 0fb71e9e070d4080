"""The blocks of a domain that the user gave as `Block`s, each with its mapping and its shape."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpu_elastic import physics
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids import stack
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling import summary
from gpu_elastic.grids.shapes.curved import Curved
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Block
from gpu_elastic.operators.family import LineGrid, Operators
from gpu_elastic.planning.ground import inclusions, periodic
from gpu_elastic.planning.outline import StackOutline, block_shape, enforce_size
from gpu_elastic.planning.problem import Findings


def outline(
    case: Case, blocks: Sequence[Block], operators: Operators, findings: Findings
) -> StackOutline:
    """Map the user's blocks, and check that they meet."""
    grid = case.grid
    if grid.spacing or grid.points_per_wavelength or grid.smooth_surfaces:
        raise InputError(
            "grid.spacing, points_per_wavelength and smooth_surfaces apply to a Domain "
            "of layers; a Block states its own grid"
        )
    layouts = [Layout(k, *block.shape) for k, block in enumerate(blocks)]
    enforce_size(layouts)

    conditions = stack.conditions(case.boundaries, len(blocks))
    materials = case.materials()
    shapes = []
    summaries = []
    for key, block, layout, sides in zip(materials, blocks, layouts, conditions, strict=True):
        with within(key):
            shape = block_shape(operators, layout, sides, partial(_mapped, block))
            lattice = shape.lattice
            ends = periodic.sides_of(lattice) if case.boundaries.periodic else (-np.inf, np.inf)
            bodies = periodic.bodies(case, ends)
            equation = physics.equation_of(block.material, case.physics)
            material_range = summary.of_block(block.material, equation, lattice)
            findings.unit_slips[key] = material_range.unit_warning(block.material)
            materials[key] = inclusions.over_block(case, key, lattice, bodies)
            if case.bodies:
                equation = physics.equation_of(materials[key], case.physics)
                material_range = summary.of_block(materials[key], equation, lattice)
        shapes.append(shape)
        summaries.append(material_range)

    for upper, lower in stack.joints(len(blocks)):
        with within(f"domain[{upper}] and domain[{lower}]"):
            _check_joint(shapes[upper].lattice, shapes[lower].lattice)
    groups = [range(k, k + 1) for k in range(len(blocks))]
    surfaces = [None] * len(blocks)
    return StackOutline(case, layouts, shapes, materials, summaries, groups, bodies, surfaces)


def _mapped(block: Block, r: LineGrid, s: LineGrid) -> Geometry:
    return Curved(block, r, s).simplified()


def _check_joint(upper: Geometry, lower: Geometry) -> None:
    """Refuse two blocks whose common side does not match."""
    coarse, fine = sorted([upper.nr, lower.nr])
    if fine not in (coarse, 2 * coarse - 1):
        raise InputError(
            f"they have {upper.nr} and {lower.nr} points along r, but must have n and n, "
            "or n and 2 n - 1"
        )

    def shared_points(geometry: Geometry, row: int) -> np.ndarray:
        columns = np.arange(0, geometry.nr, (geometry.nr - 1) // (coarse - 1))
        return geometry.coordinates(columns, np.array(row))

    above = shared_points(upper, 0)
    gap = np.hypot(*(above - shared_points(lower, lower.ns - 1)))
    if gap.max() > 1e-6 * np.hypot(*np.diff(above)).max():
        x, z = above[:, gap.argmax()]
        raise InputError(
            f"they are {gap.max():g} m apart at x = {x:g}, z = {z:g}. Blocks are listed from "
            "the top down, and side s = 0 of each must be side s = 1 of the next"
        )
