"""The connectivity of a stack of blocks.

Users list layers and blocks from the top down. This module alone turns that order into interfaces
and boundaries, which everything else reads.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Boundary, Contact, Interface, Mesh, Span
from gpu_elastic.model.conditions import Boundaries, Side
from gpu_elastic.operators.family import Closed


class Conditions(NamedTuple):
    """The boundary conditions on the sides of one block. None stands for an interface."""

    top: Side | None
    bottom: Side | None
    left: Side
    right: Side

    @property
    def closed(self) -> tuple[Closed, Closed]:
        """Which ends have a boundary closure, along r and along s."""
        top, bottom, left, right = (side not in ("absorbing", "periodic") for side in self)
        return (left, right), (bottom, top)


def joints(count: int) -> list[tuple[int, int]]:
    """The numbers of the upper and the lower block at each interface of a stack."""
    return list(pairwise(range(count)))


def conditions(boundaries: Boundaries, count: int) -> list[Conditions]:
    """The conditions on each block of a stack."""
    outer = Conditions(boundaries.top, boundaries.bottom, boundaries.left, boundaries.right)
    blocks = [outer] * count
    for upper, lower in joints(count):
        blocks[upper] = blocks[upper]._replace(bottom=None)
        blocks[lower] = blocks[lower]._replace(top=None)
    return blocks


def connect(blocks: Sequence[BlockGrid], boundaries: Boundaries) -> Mesh:
    """The mesh of some blocks that are listed from the top down."""

    def whole(number: int, side: str) -> Span:
        axis = blocks[number].r if side in ("top", "bottom") else blocks[number].s
        return Span(number, side, range(axis.size))

    interfaces = []
    for upper, lower in joints(len(blocks)):
        alike = blocks[upper].law.fluid == blocks[lower].law.fluid
        contact = Contact.WELDED if alike else Contact.FLUID_SOLID
        interfaces.append(Interface(contact, (whole(upper, "bottom"), whole(lower, "top"))))

    outer = []
    for number, sides in enumerate(conditions(boundaries, len(blocks))):
        if boundaries.periodic:
            seam = whole(number, "left"), whole(number, "right")
            interfaces.append(Interface(Contact.PERIODIC, seam))
        for side in ("bottom", "top", "left", "right"):
            condition = getattr(sides, side)
            if condition not in (None, "periodic"):
                outer.append(Boundary(whole(number, side), condition))
    return Mesh(tuple(blocks), tuple(interfaces), tuple(outer))
