"""Warnings about ground that the grid cannot carry as it was described."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.shapes.geometry import Sheared
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.points import PlaneWave, Point
from gpu_elastic.physics.equation import RATES

SHARP = 0.7  # a `Detail.strength`: the moduli change about fivefold within a cell
LEAST_CELLS_IN_SOLID = 2.0  # across a solid body
LEAST_CELLS_IN_VOID = 5.0
NEAR = 2.0  # cells from a wall or a jump
THIN = 0.05  # of a block's spacing along r
MOST = 3  # warnings of one kind


def of_blocks(case: Case, mesh: Mesh) -> list[str]:
    """Return the warnings about the blocks, followed by those `of_points`."""
    about_blocks = _first_few(_unresolved_detail(mesh), _thin_layers(mesh), _small_bodies(mesh))
    return about_blocks + of_points(case, mesh)


def of_points(case: Case, mesh: Mesh) -> list[str]:
    """Return the warnings about sources and receivers near a void's wall or an averaged jump."""
    return _first_few(_near_walls(case, mesh), _near_jumps(case, mesh))


def _first_few(*kinds: Iterator[str]) -> list[str]:
    return [text for kind in kinds for text in islice(kind, MOST)]


def _unresolved_detail(mesh: Mesh) -> Iterator[str]:
    block = max(mesh.blocks, key=lambda block: block.detail.strength)
    if block.detail.strength > SHARP:
        x, z = block.detail.place
        cell = max(block.spacing)
        sampled = block.cell_averaged and not block.detail.sampler.models
        method = "sampled" if sampled else "averaged"
        yield (
            f"cells of {cell:.3g} m do not resolve the detail of {block.key} near x = {x:.4g}, "
            f"z = {z:.4g}, where it changes severalfold within one. It is {method}, which may "
            "cost ten percent or more. Give a seam or a jump layers of its own, or refine until "
            f"the traces settle, starting from grid.spacing = {cell / 4:.2g}"
        )


def _thin_layers(mesh: Mesh) -> Iterator[str]:
    for block in mesh.blocks:
        grid = block.geometry
        narrow_layer = block.cell_averaged and block.limits is not None
        if narrow_layer and isinstance(grid, Sheared) and grid.hz.min() < THIN * grid.hx:
            yield (
                f"{block.key} is {grid.hz.min() * grid.s.cells:.3g} m thick at x = "
                f"{grid.x[grid.hz.argmin()]:g}, which shortens the step. With grid.order = 10 "
                "so thin a layer costs little"
            )


def _small_bodies(mesh: Mesh) -> Iterator[str]:
    # A body in several blocks is judged by the coarsest, which comes last.
    bodies = {
        key: (body, max(block.spacing))
        for block in sorted(mesh.blocks, key=lambda block: max(block.spacing))
        if isinstance(block.material, Composite)
        for key, body in block.material.bodies.items()
    }
    for key, (body, cell) in bodies.items():
        least = LEAST_CELLS_IN_VOID if body.void else LEAST_CELLS_IN_SOLID
        size = body.length if body.slender else body.width
        if body.void and body.slender and body.width < 2 * cell:
            yield (
                f"{key} is {body.width:.3g} m wide, so it is taken as an open crack. Its faces and "
                f"tips are placed only to within a cell, {cell:.3g} m, so its echo may be off by "
                "a tenth or more. Refine if that matters"
            )
        elif size < least * cell:
            yield (
                f"{key} is {size:.3g} m across, and cells of {cell:.3g} m do not resolve it, so "
                f"what it scatters is only roughly right. Set grid.spacing = {size / least / 2:.2g}"
            )


def _near_walls(case: Case, mesh: Mesh) -> Iterator[str]:
    def meets_void(material: Composite, x: Array, z: Array) -> Array:
        return material.void_index(x, z).max(axis=0) >= 0

    if any(body.void for body in case.bodies):
        groups: dict[str, Sequence[Point]] = {"sources": case.sources, "receivers": case.receivers}
        for name in _points_near(case, mesh, groups, meets_void):
            yield (
                f"{name} is within {NEAR:g} cells of a void's wall, "
                "where the error is larger and falls more slowly. Refine if it matters"
            )


def _near_jumps(case: Case, mesh: Mesh) -> Iterator[str]:
    def meets_jump(material: Composite, x: Array, z: Array) -> Array:
        return np.ptp(material.part_index(x, z), axis=0) > 0

    motion_only = set(case.output.quantities).issubset(RATES)
    groups: dict[str, Sequence[Point]] = {} if motion_only else {"receivers": case.receivers}
    for name in _points_near(case, mesh, groups, meets_jump):
        yield (
            f"{name} is within {NEAR:g} cells of a jump that is averaged onto the grid, so strain, "
            "stress and what follows from them may be off by a tenth or more there. Refine, or "
            "record the motion"
        )


def _points_near(
    case: Case,
    mesh: Mesh,
    groups: dict[str, Sequence[Point]],
    meets: Callable[[Composite, Array, Array], Array],
) -> Iterator[str]:
    """Yield the name of the first point of each group, and of each fibre, that is near something.

    ``meets`` takes x and z round some points, (neighbour, point), and returns a mask of the points.
    """
    composites = [
        (block.material, max(block.spacing))
        for block in mesh.blocks
        if isinstance(block.material, Composite)
    ]
    if not composites:
        return
    circle = np.exp(2j * np.pi * np.arange(16) / 16)[:, None]
    rings = np.vstack([circle, circle / 2])
    ends = case.domain.x if isinstance(case.domain, Domain) else (-np.inf, np.inf)
    positions = {key: _positions(mesh, points) for key, points in groups.items()}
    for k, fibre in enumerate(case.fibres):
        x, z = fibre.at(fibre.channels())
        positions[f"fibres[{k}].channels"] = x, z
    for key, (x, z) in positions.items():
        near = np.zeros(x.size, bool)
        for material, cell in composites:
            around = x + 1j * z + NEAR * cell * rings
            near |= meets(material, np.clip(around.real, *ends), around.imag)
        plane_waves = [
            k for k, point in enumerate(groups.get(key, ())) if isinstance(point, PlaneWave)
        ]
        near[plane_waves] = False
        if near.any():
            first, *more = np.flatnonzero(near)
            yield f"{key}[{first}] (and {len(more)} more)" if more else f"{key}[{first}]"


def _positions(mesh: Mesh, points: Sequence[Point]) -> tuple[Array, Array]:
    """Return x and z of points, some of which may give a depth in place of z."""
    x, z, depth = np.array([(p.x, p.z, p.depth) for p in points], float).reshape(-1, 3).T
    by_depth = np.isnan(z)
    if by_depth.any():
        z[by_depth] = mesh.top.geometry.top(x[by_depth]) - depth[by_depth]
    return x, z
