"""What a fluid changes in a mesh: its boundary conditions, and its start from rest."""

from collections.abc import Iterator
from dataclasses import replace

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.mesh import Contact, Mesh
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Side

# The potential is fixed on a free side, and free on a rigid one.
_ON_POTENTIAL: dict[Side | None, Side] = {"free": "fixed", "fixed": "free"}


def with_conditions(mesh: Mesh) -> Mesh:
    """Give each fluid the conditions on its potential. Beside a solid it cannot be softened."""
    solid_sides = {
        (span.block, span.side)
        for interface in mesh.interfaces_of(Contact.FLUID_SOLID)
        for span in interface.spans
    }

    def on_potential(axis: Axis, names: tuple[str, str], key: str) -> Axis:
        for name, side in zip(names, axis.sides, strict=True):
            if not (side is None or isinstance(side, str)):
                raise InputError(
                    f"boundaries.{name} is a {type(side).__name__}, but {key} is a fluid, "
                    'whose sides are "free", "fixed" (rigid) or "absorbing"'
                )
        low, high = (_ON_POTENTIAL.get(side, side) for side in axis.sides)
        return replace(axis, sides=(low, high), may_soften=not solid_sides)

    blocks = list(mesh.blocks)
    for number, block in enumerate(mesh.blocks):
        if block.law.fluid:
            blocks[number] = replace(
                block,
                r=on_potential(block.r, ("left", "right"), block.key),
                s=on_potential(block.s, ("bottom", "top"), block.key),
                meets_solid=((number, "bottom") in solid_sides, (number, "top") in solid_sides),
            )
    return replace(mesh, blocks=tuple(blocks))


def warnings(case: Case, mesh: Mesh) -> Iterator[str]:
    """Warn of an initial field in a fluid, whose potential does not follow from it."""
    fluids = [block for block in mesh.blocks if block.law.fluid]
    for name, function in vars(case.initial).items():
        if function is None:
            continue
        for block in fluids:
            i, j = block.lattice.lattice()
            x, z = block.lattice.coordinates(i, j[:, None])
            values = checks.evaluated_pair(f"initial.{name}", function(x, z), x.shape)
            if values.any():
                yield (
                    f"initial.{name} reaches {abs(values).max():.3g} in {block.key}, a fluid, "
                    "where it is not applied: fluids start from rest"
                )
                break
