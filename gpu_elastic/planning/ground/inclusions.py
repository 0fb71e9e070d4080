"""Placing bodies in a user's own blocks, and refusing what lies inside a void."""

from collections.abc import Callable, Sequence

import numpy as np

from gpu_elastic import checks, physics
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite, composite
from gpu_elastic.model.conditions import BodyForce
from gpu_elastic.model.materials import Material

ON_WALL = 1e-3  # cells: a point so near to the solid is on the wall
NO_FORCE = 1e-3  # the share of its peak that a body force may have in a void


def over_block(case: Case, key: str, geometry: Geometry, drawn: dict[str, Body]) -> Material:
    """Return the material of a `Block`, with the bodies that reach into its range of x and z."""
    material = case.materials()[key]
    if not case.bodies:
        return material
    sampler = Sampler(geometry, material, physics.equation_of(material, case.physics))
    low, high = sampler.bounding_box().T
    bodies = {
        name: body
        for name, body in drawn.items()
        if (body.box[:, 0] < high).all() and (body.box[:, 1] > low).all()
    }
    return composite(layers={key: material}, bodies=bodies) if bodies else material


def check(case: Case, blocks: Sequence[BlockGrid]) -> None:
    """Refuse a body that is in no block, and a body force that acts in a void."""
    composites = [block.material for block in blocks if isinstance(block.material, Composite)]
    placed = {key for material in composites for key in material.bodies}
    for k, body in enumerate(case.bodies):
        if f"bodies[{k}]" not in placed:
            x, z = body.box.mean(axis=1)
            raise InputError(
                f"bodies[{k}], around x = {x:g}, z = {z:g}, is outside the domain (z points up)"
            )
    if any(body.void for body in case.bodies):
        for k, force in enumerate(case.body_forces):
            _refuse_force_in_void(f"body_forces[{k}]", force, blocks, case.time.end)


def _refuse_force_in_void(
    key: str, force: BodyForce, blocks: Sequence[BlockGrid], end: float
) -> None:
    # A force without a wavelet takes the time as a last argument.
    times = [(t,) for t in np.linspace(0, end, 17).tolist()] if force.wavelet is None else [()]
    peak = peak_in_void = 0.0
    for block in blocks:
        if force.layer not in (None, block.layout.layer):
            continue
        i, j = block.geometry.lattice(513)
        x, z = block.geometry.coordinates(i, j[:, None])
        void = (
            block.material.void_index(x, z) >= 0 if isinstance(block.material, Composite) else False
        )
        for time in times:
            values = force.function(x, z, *time)
            size = abs(checks.evaluated_field(key, values, x.shape, block.law.components))
            peak = max(peak, size.max())
            peak_in_void = size.max(where=void, initial=peak_in_void)
    if peak_in_void > NO_FORCE * peak:
        raise InputError(f"{key} acts inside a void, where there is nothing to push")


def refuse_points_in_voids(
    block: BlockGrid, x: Array, z: Array, label: Callable[[int], str]
) -> None:
    """Refuse the first of some points that lies inside a void. ``label`` names it by its index."""
    material = block.material
    if not isinstance(material, Composite):
        return
    void = material.void_index(x, z)
    (in_void,) = np.nonzero(void >= 0)
    ring = ON_WALL * min(block.spacing) * np.exp(0.25j * np.pi * np.arange(8))[:, None]
    around = material.void_index(x[in_void] + ring.real, z[in_void] + ring.imag)
    off_wall = in_void[(around >= 0).all(axis=0)]
    if off_wall.size:
        k = int(off_wall[0])
        raise InputError(
            f"{label(k)} at x = {x[k]:g}, z = {z[k]:g} is inside the void "
            f"{list(material.bodies)[void[k]]}: move it into the solid"
        )
