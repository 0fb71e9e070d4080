"""What periodic sides ask of the ground: surfaces that meet, and bodies that come round."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite

MOST_STEP, NOTABLE_STEP = 0.25, 0.01  # between a surface's two ends, in cells
NOTABLE_JUMP = 0.02  # in a modulus or the density
IMAGE = ", across the seam"


def bodies(case: Case, ends: tuple[float, float]) -> dict[str, Body]:
    """The bodies to draw, by key. What sticks out of one periodic side comes in at the other.

    A body that reaches both sides is cut off there.
    """
    found, period = {}, ends[1] - ends[0]
    for k, body in enumerate(case.bodies):
        found[f"bodies[{k}]"] = body
        low, high = body.corners[0].min(), body.corners[0].max()
        left, right = low < ends[0] < high < ends[1], ends[0] < low < ends[1] < high
        if case.boundaries.periodic and (left or right):
            found[f"bodies[{k}]{IMAGE}"] = body.moved(period if left else -period)
    return found


def meeting(key: str, z: Array, cell: float) -> list[str]:
    """Refuse a surface whose heights ``z`` at the two sides differ, or warn if only a little."""
    step = abs(z[-1] - z[0])
    text = (
        f"the sides are periodic, but {key} is at z = {z[0]:.8g} on the left and at "
        f"{z[-1]:.8g} on the right"
    )
    if step > MOST_STEP * cell:
        raise InputError(
            f"{text}. Make its ends meet, as by adding the model's mirror image, and keep any "
            "cliff away from the sides"
        )
    return [f"{text}, so each repeat starts {step:.2g} m off"] * bool(step > NOTABLE_STEP * cell)


def ends_of(geometry: Geometry) -> tuple[float, float]:
    """The x of a block at the top of its sides."""
    left, right = geometry.coordinates(np.array([0, geometry.nr - 1]), np.array(geometry.ns - 1))[0]
    return float(left), float(right)


def sides_of(geometry: Geometry) -> tuple[float, float]:
    """The same for a user's block, whose sides must be one shape."""
    j = np.arange(geometry.ns)
    left, right = (geometry.coordinates(np.array(i), j) for i in (0, geometry.nr - 1))
    period = right[0, -1] - left[0, -1]
    gap = np.hypot(right[0] - left[0] - period, right[1] - left[1])
    if gap.max() > NOTABLE_STEP * abs(period) / geometry.r.cells:
        raise InputError(
            f"the sides are periodic, so side r = 1 must be side r = 0 moved along x, but it is "
            f"{gap.max():g} m off at z = {right[1, gap.argmax()]:g}"
        )
    return ends_of(geometry)


def notes(blocks: Sequence[BlockGrid]) -> list[tuple[str, str]]:
    materials = (block.material for block in blocks if isinstance(block.material, Composite))
    keys = {key for material in materials for key in material.bodies if key.endswith(IMAGE)}
    return [
        ("periodic", f"{key.removesuffix(IMAGE)} crosses a side, and comes in at the other")
        for key in sorted(keys)
    ]


def warnings(blocks: Sequence[BlockGrid]) -> Iterator[str]:
    """Of the first block whose material jumps at the seam."""
    for block in (block for block in blocks if block.r.periodic):
        sampler, grid, material = block.detail.sampler, block.geometry, block.material
        # Off the nodes, on which a user's jumps often lie.
        r, s = np.array([[0.0], [grid.r.cells]]), np.arange(grid.s.cells) + 0.382
        x, z = sampler.places(r, s)
        jump = abs(np.diff(sampler.signal(r, s), axis=1)).max(axis=(0, 1))
        if isinstance(material, Composite):
            jump += np.not_equal(*(material.void_index(x, z) >= 0))
        if jump.max() > NOTABLE_JUMP:
            yield (
                f"the sides are periodic, but {block.key} differs between them, most near "
                f"z = {z[0, jump.argmax()]:.4g}. Waves scatter from the seam as from any jump"
            )
            return
