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

MOST_STEP = 0.25  # cells between the heights of a surface's two ends, beyond which it is refused
NOTABLE_STEP = 0.01  # the same, for a warning
NOTABLE_JUMP = 0.02  # the relative change of a modulus or the density that gets a warning
IMAGE = ", across the seam"  # ends the key of a body's periodic image


def bodies(case: Case, ends: tuple[float, float]) -> dict[str, Body]:
    """Return the bodies to draw, by key, in a domain whose sides are at the x of ``ends``.

    What sticks out of one periodic side comes in at the other. A body that reaches both sides is
    cut off there.
    """
    left, right = ends
    period = right - left
    drawn = {}
    for k, body in enumerate(case.bodies):
        key = f"bodies[{k}]"
        drawn[key] = body
        if case.boundaries.periodic:
            x, _ = body.corners
            low, high = x.min(), x.max()
            if low < left < high < right:
                drawn[f"{key}{IMAGE}"] = body.moved(period)
            elif left < low < right < high:
                drawn[f"{key}{IMAGE}"] = body.moved(-period)
    return drawn


def check_ends_meet(key: str, z: Array, cell: float) -> list[str]:
    """Refuse a surface whose two heights ``z`` at the sides differ, or warn if only a little."""
    left, right = z
    step = abs(right - left)
    text = (
        f"the sides are periodic, but {key} is at z = {left:.8g} on the left and at "
        f"{right:.8g} on the right"
    )
    if step > MOST_STEP * cell:
        raise InputError(
            f"{text}. Make its ends meet, as by adding the model's mirror image, and keep any "
            "cliff away from the sides"
        )
    if step > NOTABLE_STEP * cell:
        return [f"{text}, so each repeat starts {step:.2g} m off"]
    return []


def ends_of(geometry: Geometry) -> tuple[float, float]:
    """Return the x of a block's top left and top right corners."""
    columns = np.array([0, geometry.nr - 1])
    (left, right), _ = geometry.coordinates(columns, np.array(geometry.ns - 1))
    return float(left), float(right)


def sides_of(geometry: Geometry) -> tuple[float, float]:
    """Return `ends_of` a user's block, after checking that its two sides have the same shape."""
    j = np.arange(geometry.ns)
    left_x, left_z = geometry.coordinates(np.array(0), j)
    right_x, right_z = geometry.coordinates(np.array(geometry.nr - 1), j)
    width = right_x - left_x
    period = width[-1]
    gap = np.hypot(width - period, right_z - left_z)
    if gap.max() > NOTABLE_STEP * abs(period) / geometry.r.cells:
        raise InputError(
            f"the sides are periodic, so side r = 1 must be side r = 0 moved along x, but it is "
            f"{gap.max():g} m off at z = {right_z[gap.argmax()]:g}"
        )
    return ends_of(geometry)


def notes(blocks: Sequence[BlockGrid]) -> list[tuple[str, str]]:
    """Return a line for the summary, as (label, text), for each body that crosses a side."""
    materials = (block.material for block in blocks if isinstance(block.material, Composite))
    keys = {key for material in materials for key in material.bodies if key.endswith(IMAGE)}
    return [
        ("periodic", f"{key.removesuffix(IMAGE)} crosses a side, and comes in at the other")
        for key in sorted(keys)
    ]


def warnings(blocks: Sequence[BlockGrid]) -> Iterator[str]:
    """Yield a warning for the first block whose material differs between its periodic sides."""
    for block in blocks:
        if not block.r.periodic:
            continue
        sampler = block.detail.sampler
        material = block.material
        r = np.array([[0.0], [block.geometry.r.cells]])
        s = np.arange(block.geometry.s.cells) + 0.382  # off the nodes, where jumps often lie
        x, z = sampler.places(r, s)
        jump = abs(np.diff(sampler.signal(r, s), axis=1)).max(axis=(0, 1))
        if isinstance(material, Composite):
            void_left, void_right = material.void_index(x, z) >= 0
            jump[void_left != void_right] += 1
        if jump.max() > NOTABLE_JUMP:
            yield (
                f"the sides are periodic, but {block.key} differs between them, most near "
                f"z = {z[0, jump.argmax()]:.4g}. Waves scatter from the seam as from any jump"
            )
            return
