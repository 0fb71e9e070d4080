"""What bodies forbid, and how they enter a user's own blocks."""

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
from gpu_elastic.model.materials import Material

ON_WALL = 1e-3  # cells: a point so near to the solid is on the wall
NO_FORCE = 1e-3  # of a body force's peak


def over_block(case: Case, key: str, geometry: Geometry, drawn: dict[str, Body]) -> Material:
    """The material of a `Block`, with the bodies that reach into its range of x and z."""
    material = case.materials()[key]
    if not case.bodies:
        return material
    low, high = (
        Sampler(geometry, material, physics.equation_of(material, case.physics)).bounding_box().T
    )
    bodies = {
        name: body
        for name, body in drawn.items()
        if (body.box[:, 0] < high).all() and (body.box[:, 1] > low).all()
    }
    return composite(layers={key: material}, bodies=bodies) if bodies else material


def check(case: Case, blocks: Sequence[BlockGrid]) -> None:
    """Refuse a body that is in no block, and a body force that acts in a void."""
    holders = [(b, b.material) for b in blocks if isinstance(b.material, Composite)]
    held = {key for _, material in holders for key in material.bodies}
    for k, body in enumerate(case.bodies):
        if f"bodies[{k}]" not in held:
            x, z = body.box.mean(axis=1)
            raise InputError(
                f"bodies[{k}], around x = {x:g}, z = {z:g}, is outside the domain (z points up)"
            )
    times = [(t,) for t in np.linspace(0, case.time.end, 17).tolist()]
    for k, force in enumerate(case.body_forces if any(b.void for b in case.bodies) else ()):
        key, peak, inside = f"body_forces[{k}]", 0.0, 0.0
        for block in (block for block in blocks if force.layer in (None, block.layout.layer)):
            i, j = block.geometry.lattice(513)
            x, z = block.geometry.coordinates(i, j[:, None])
            void = isinstance(block.material, Composite) and block.material.void_index(x, z) >= 0
            for when in times if force.wavelet is None else [()]:
                given = force.function(x, z, *when)
                size = abs(checks.evaluated_field(key, given, x.shape, block.law.components))
                peak, inside = max(peak, size.max()), max(inside, (size * void).max())
        if inside > NO_FORCE * peak:
            raise InputError(f"{key} acts inside a void, where there is nothing to push")


def refuse_hollow(block: BlockGrid, x: Array, z: Array, label: Callable[[int], str]) -> None:
    material = block.material
    if not isinstance(material, Composite):
        return
    number = material.void_index(x, z)
    (inside,) = np.nonzero(number >= 0)
    nudge = ON_WALL * min(block.spacing) * np.exp(0.25j * np.pi * np.arange(8))[:, None]
    around = material.void_index(x[inside] + nudge.real, z[inside] + nudge.imag)
    for k in inside[(around >= 0).all(axis=0)][:1].tolist():
        raise InputError(
            f"{label(k)} at x = {x[k]:g}, z = {z[k]:g} is inside the void "
            f"{list(material.bodies)[number[k]]}: move it into the solid"
        )
