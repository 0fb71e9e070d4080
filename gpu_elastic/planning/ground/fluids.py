"""What fluids change in a stack of blocks."""

from collections.abc import Iterator
from dataclasses import replace

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import Axis, BlockGrid
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Side

# The potential is fixed on a free side, and free on a rigid one.
_SIDES: dict[Side | None, Side] = {"free": "fixed", "fixed": "free"}


def with_sides(blocks: list[BlockGrid]) -> list[BlockGrid]:
    """Give each fluid the conditions on its potential. Beside a solid it cannot be softened."""
    alone = all(block.law.fluid for block in blocks)

    def turned(block: BlockGrid, axis: Axis, names: tuple[str, str]) -> Axis:
        for name, side in zip(names, axis.sides, strict=True):
            if not (side is None or isinstance(side, str)):
                raise InputError(
                    f"boundaries.{name} is a {type(side).__name__}, but {block.key} is a fluid, "
                    'whose sides are "free", "fixed" (rigid) or "absorbing"'
                )
        low, high = (_SIDES.get(side, side) for side in axis.sides)
        return replace(axis, sides=(low, high), may_soften=alone)

    result, solid = list(blocks), [False, *(not block.law.fluid for block in blocks), False]
    for k, b in enumerate(blocks):
        if b.law.fluid:
            r, s = turned(b, b.r, ("left", "right")), turned(b, b.s, ("bottom", "top"))
            result[k] = replace(b, r=r, s=s, floors=(solid[k + 2], solid[k]))
    return result


def cautions(case: Case, blocks: list[BlockGrid]) -> Iterator[str]:
    """A fluid's state is a potential, which an initial displacement does not give."""
    for name, function in vars(case.initial).items():
        for block in (block for block in blocks if block.law.fluid and function):
            i, j = block.lattice.lattice()
            x, z = block.lattice.coordinates(i, j[:, None])
            values = checks.evaluated_pair(f"initial.{name}", function(x, z), x.shape)
            if values.any():
                yield (
                    f"initial.{name} reaches {abs(values).max():.3g} in {block.key}, a fluid, "
                    "where it is not applied: fluids start from rest"
                )
                break
