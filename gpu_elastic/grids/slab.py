"""The rows of a block that one rank holds, and where they lie in its memory."""

import math
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.operators.family import Closed, Operators

ALIGNMENT = 32  # rows start at multiples of so many elements


def halo(operators: Operators) -> int:
    """Return the number of rows that a slab needs from its neighbour across a cut."""
    return max(operators.spread, absorbing.REACH)


@dataclass(frozen=True)
class Slab:
    """The consecutive rows of one block that one rank holds, and their place in a register.

    A *register* is a flat array with one field of all the rank's slabs. In it a slab has a *plane*
    for each component: its rows, `pitch` elements apart, between `pad` rows of zeros or of halo.
    A *place* is an index into a register.

    Attributes:
        number: The block's number in the mesh.
        block: The block.
        rows: The rows that it holds, as the whole block numbers them.
        offset: The place at which its first plane starts.
        ranks_across: The ranks that hold the block's next rows below and above, or None.
    """

    number: int
    block: BlockGrid
    rows: range
    offset: int
    ranks_across: tuple[int | None, int | None] = (None, None)

    @property
    def nr(self) -> int:
        """The number of nodes in a row, with those of the absorbing layers."""
        return self.block.r.size

    @property
    def ns(self) -> int:
        """The number of rows."""
        return len(self.rows)

    @property
    def components(self) -> int:
        """The number of components of the field."""
        return len(self.block.equation.components)

    @property
    def pad(self) -> int:
        """The rows of zeros or halo around a plane, and the fewest zeros between two rows."""
        return self.block.operators.pad

    @property
    def pitch(self) -> int:
        """The number of elements from one row to the next."""
        # An odd multiple, so that the rows of a stencil do not compete for cache sets.
        return ALIGNMENT * (math.ceil((self.nr + self.pad) / ALIGNMENT) | 1)

    @property
    def plane(self) -> int:
        """The number of elements from one component to the next."""
        return (self.ns + 2 * self.pad) * self.pitch

    @property
    def size(self) -> int:
        """The number of elements that it takes in a register."""
        return self.components * self.plane

    @property
    def origin(self) -> int:
        """The place in a register of the first point's first component."""
        return self.offset + self.pad * self.pitch

    @property
    def cut(self) -> tuple[bool, bool]:
        """Whether another rank holds the rows below, and above."""
        return self.rows.start > 0, self.rows.stop < self.block.s.size

    @property
    def closed(self) -> Closed:
        """Whether its bottom and its top have a boundary closure."""
        bottom, top = self.block.s.closed
        cut_below, cut_above = self.cut
        return bottom and not cut_below, top and not cut_above

    def index(self, component: Array | int, i: Array | int, j: Array | int) -> Array:
        """Return the places of a component at the block's columns ``i`` and rows ``j``."""
        row = np.asarray(j, np.int64) - self.rows.start
        return self.origin + np.asarray(component, np.int64) * self.plane + row * self.pitch + i

    def points_of(self, planes: Array) -> Array:
        """Return a view of flat, padded planes without their padding: (plane, row, column)."""
        padded = planes.reshape(-1, self.ns + 2 * self.pad, self.pitch)
        return padded[:, self.pad : -self.pad, : self.nr]

    def places(self, i: Array, j: Array) -> Array:
        """Return the places of every component of some points: (component, point)."""
        return self.index(np.arange(self.components)[:, None], i, j)
