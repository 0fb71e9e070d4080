"""The source text of everything that is computed at one point of a block."""

from gpu_elastic.assembly.medium import Coefficient
from gpu_elastic.backends.base.protocol import Update
from gpu_elastic.backends.compiled import narrow, source, wide
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.operators.family import Operators

FAMILIES = {"narrow": narrow, "wide": wide}  # each has `text`


def text(operators: Operators, kind: KernelKind) -> str:
    """Return the text for one kind of block. It follows a back end's prelude."""
    enums = {member.name: member.value for enum in (Shape, Coefficient, Update) for member in enum}
    sizes = {
        "COMPONENTS": len(kind.equation.components),
        "ANISOTROPIC": kind.equation.anisotropic,
        "SHAPE": kind.shape,
        "ENTRIES": kind.entries,
        "POINTWISE": kind.pointwise,
        "PLANES": kind.planes,
        "PAD": operators.pad,
        "REACH": operators.reach,
        "DEPTH": operators.depth,
        "DISSIPATION_REACH": absorbing.REACH,
    }
    files = "compiled/algebra.hpp", f"physics/{kind.equation.kernel}", "compiled/medium.hpp"
    stencils = FAMILIES[operators.family].text(operators)
    return source.constants(enums | sizes) + source.text(*files) + stencils
