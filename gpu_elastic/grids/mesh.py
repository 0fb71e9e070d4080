"""The mesh: a graph whose nodes are blocks, and whose edges are the interfaces between them."""

from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import NamedTuple

from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.conditions import Side
from gpu_elastic.operators.family import Operators


class Contact(Enum):
    """A kind of interface. Each has its module in `gpu_elastic.couplings`."""

    WELDED = "welded"  # two solids, or two fluids
    FLUID_SOLID = "fluid-solid"
    PERIODIC = "periodic"


class Span(NamedTuple):
    """A run of consecutive nodes on one side of a block.

    Attributes:
        block: the block's number in the mesh.
        side: "top", "bottom", "left" or "right".
        nodes: the columns of a top or a bottom, or the rows of a left or a right side.
    """

    block: int
    side: str
    nodes: range


class Interface(NamedTuple):
    """Two spans that are joined to each other. Their order means nothing."""

    contact: Contact
    spans: tuple[Span, Span]

    def block_with(self, side: str) -> int:
        """The number of the block that takes part with that side."""
        (number,) = (span.block for span in self.spans if span.side == side)
        return number


class Boundary(NamedTuple):
    """A span on the outside of the mesh, with the condition that the user gave it."""

    span: Span
    condition: Side


@dataclass(frozen=True)
class Mesh:
    """An immutable set of blocks, the interfaces between them, and their outer boundaries.

    A block's number is its index in ``blocks``. It is only a name: which block lies beside which
    is told by ``interfaces`` alone.
    """

    blocks: tuple[BlockGrid, ...]
    interfaces: tuple[Interface, ...]
    boundaries: tuple[Boundary, ...]

    @property
    def operators(self) -> Operators:
        """The difference operators, which all blocks share."""
        return self.top.operators

    @property
    def layouts(self) -> list[Layout]:
        return [block.layout for block in self.blocks]

    @property
    def points(self) -> int:
        """The number of grid points, with those of the absorbing layers."""
        return sum(block.r.size * block.s.size for block in self.blocks)

    @property
    def smallest_cell(self) -> float:
        """The least of the blocks' spacings, in metres."""
        return min(min(block.spacing) for block in self.blocks)

    @property
    def fastest(self) -> float:
        """The highest wave speed, in m/s."""
        return max(block.fastest for block in self.blocks)

    @property
    def cells_per_second(self) -> float:
        """How many cells the worst resolved wave crosses in a second.

        Divided by a frequency, it gives the points per wavelength at that frequency.
        """
        return min(block.slowest / max(block.spacing) for block in self.blocks)

    @property
    def has_fluid(self) -> bool:
        return any(block.law.fluid for block in self.blocks)

    @property
    def lossy(self) -> bool:
        return any(block.law.loss for block in self.blocks)

    @cached_property
    def top(self) -> BlockGrid:
        """The block under the top boundary."""
        return self.blocks[self.block_at("top")]

    @cached_property
    def bottom(self) -> BlockGrid:
        """The block over the bottom boundary."""
        return self.blocks[self.block_at("bottom")]

    @cached_property
    def top_down(self) -> list[int]:
        """The numbers of the blocks that a walk from the top to the bottom passes through."""
        numbers = [self.block_at("top")]
        while (below := self.neighbour(numbers[-1], "bottom")) is not None:
            numbers.append(below)
        return numbers

    def block_at(self, side: str) -> int:
        """The number of the one block on the "top" or the "bottom" boundary."""
        (number,) = (span.block for span, _ in self.boundaries if span.side == side)
        return number

    def neighbour(self, block: int, side: str) -> int | None:
        """The number of the block across a side of another, or None at an outer boundary."""
        for interface in self.interfaces:
            for span, opposite in (interface.spans, interface.spans[::-1]):
                if (span.block, span.side) == (block, side):
                    return opposite.block
        return None

    def interfaces_of(self, *contacts: Contact) -> list[Interface]:
        return [interface for interface in self.interfaces if interface.contact in contacts]

    def row(self, span: Span) -> int:
        """The row of its block that a span of a top or a bottom lies on."""
        return {"bottom": 0, "top": self.blocks[span.block].s.size - 1}[span.side]
