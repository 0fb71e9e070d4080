"""Warnings about ground that the grid cannot carry as it was described."""

from collections.abc import Callable, Iterator, Sequence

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
LEAST_CELLS = {False: 2.0, True: 5.0}  # across a solid body, and across a void
NEAR = 2.0  # cells from a wall or a jump
THIN = 0.05  # of a block's spacing along r
MOST = 3  # of one kind


def of_blocks(case: Case, mesh: Mesh) -> list[str]:
    kinds = [_detail(mesh), _thin(mesh), _bodies(mesh)]
    return [text for kind in kinds for text in list(kind)[:MOST]] + of_points(case, mesh)


def of_points(case: Case, mesh: Mesh) -> list[str]:
    return [text for kind in (_walls, _jumps) for text in list(kind(case, mesh))[:MOST]]


def _detail(mesh: Mesh) -> Iterator[str]:
    block = max(mesh.blocks, key=lambda block: block.detail.strength)
    if block.detail.strength > SHARP:
        (x, z), cell = block.detail.place, max(block.spacing)
        read = "sampled" if block.cell_averaged and not block.detail.sampler.models else "averaged"
        yield (
            f"cells of {cell:.3g} m do not resolve the detail of {block.key} near x = {x:.4g}, "
            f"z = {z:.4g}, where it changes severalfold within one. It is {read}, which may "
            "cost ten percent or more. Give a seam or a jump layers of its own, or refine until "
            f"the traces settle, starting from grid.spacing = {cell / 4:.2g}"
        )


def _thin(mesh: Mesh) -> Iterator[str]:
    for block in mesh.blocks:
        grid = block.geometry
        layer = block.cell_averaged and block.limits is not None
        if layer and isinstance(grid, Sheared) and grid.hz.min() < THIN * grid.hx:
            yield (
                f"{block.key} is {grid.hz.min() * grid.s.cells:.3g} m thick at x = "
                f"{grid.x[grid.hz.argmin()]:g}, which shortens the step. With grid.order = 10 "
                "so thin a layer costs little"
            )


def _bodies(mesh: Mesh) -> Iterator[str]:
    held = {
        key: (body, max(block.spacing))
        for block in sorted(mesh.blocks, key=lambda block: max(block.spacing))
        if isinstance(block.material, Composite)
        for key, body in block.material.bodies.items()
    }
    for key, (body, cell) in held.items():
        least = LEAST_CELLS[body.void]
        if body.void and body.slender and body.width < 2 * cell:
            yield (
                f"{key} is {body.width:.3g} m wide, so it is taken as an open crack. Its faces and "
                f"tips are placed only to within a cell, {cell:.3g} m, so its echo may be off by "
                "a tenth or more. Refine if that matters"
            )
        elif (size := body.length if body.slender else body.width) < least * cell:
            yield (
                f"{key} is {size:.3g} m across, and cells of {cell:.3g} m do not resolve it, so "
                f"what it scatters is only roughly right. Set grid.spacing = {size / least / 2:.2g}"
            )


def _walls(case: Case, mesh: Mesh) -> Iterator[str]:
    def meets(material: Composite, x: Array, z: Array) -> Array:
        return material.void_index(x, z).max(axis=0) >= 0

    if any(body.void for body in case.bodies):
        for name in _near(
            case, mesh, {"sources": case.sources, "receivers": case.receivers}, meets
        ):
            yield (
                f"{name} is within {NEAR:g} cells of a void's wall, "
                "where the error is larger and falls more slowly. Refine if it matters"
            )


def _jumps(case: Case, mesh: Mesh) -> Iterator[str]:
    def meets(material: Composite, x: Array, z: Array) -> Array:
        return np.ptp(material.part_index(x, z), axis=0) > 0

    gradients = set(case.output.quantities) - set(RATES)
    for name in _near(case, mesh, {"receivers": case.receivers} if gradients else {}, meets):
        yield (
            f"{name} is within {NEAR:g} cells of a jump that is averaged onto the grid, so strain, "
            "stress and what follows from them may be off by a tenth or more there. Refine, or "
            "record the motion"
        )


def _near(
    case: Case,
    mesh: Mesh,
    groups: dict[str, Sequence[Point]],
    meets: Callable[[Composite, Array, Array], Array],
) -> Iterator[str]:
    """Of each group and each fibre, the first point whose surroundings meet something."""
    mixed = [(b.material, max(b.spacing)) for b in mesh.blocks if isinstance(b.material, Composite)]
    if not mixed:
        return
    turn = np.exp(2j * np.pi * np.arange(16) / 16)[:, None]
    ends = case.domain.x if isinstance(case.domain, Domain) else (-np.inf, np.inf)
    given = {key: [(p.x, p.z, p.depth) for p in points] for key, points in groups.items()}
    for k, fibre in enumerate(case.fibres):
        given[f"fibres[{k}].channels"] = [
            (x, z, 0) for x, z in np.transpose(fibre.at(fibre.channels()))
        ]
    for key, rows in given.items():
        x, z, depth = np.array(rows, float).reshape(-1, 3).T
        if (buried := np.isnan(z)).any():
            z[buried] = mesh.top.geometry.top(x[buried]) - depth[buried]
        near = np.zeros(x.size, bool)
        for material, cell in mixed:
            ring = x + 1j * z + NEAR * cell * np.vstack([turn, turn / 2])
            near |= meets(material, np.clip(ring.real, *ends), ring.imag)
        near[[k for k, p in enumerate(groups.get(key, ())) if isinstance(p, PlaneWave)]] = False
        if near.any():
            yield f"{key}[{near.argmax()}]" + f" (and {near.sum() - 1} more)" * bool(near.sum() > 1)
