"""The rows of a block that one process holds, and where they lie in its memory."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.operators.family import Operators

ALIGNMENT = 32  # elements


def halo(operators: Operators) -> int:
    """The rows that neighbouring slabs share."""
    return max(operators.spread, absorbing.REACH)


@dataclass(frozen=True)
class Slab:
    """``rows`` of block ``number``: a padded plane for each component, from ``offset`` on."""

    number: int
    block: BlockGrid
    rows: range
    offset: int
    ranks_across: tuple[int | None, int | None] = (None, None)  # the cut below, and above

    @property
    def nr(self) -> int:
        return self.block.r.size

    @property
    def ns(self) -> int:
        return len(self.rows)

    @property
    def components(self) -> int:
        return len(self.block.equation.components)

    @property
    def pad(self) -> int:
        """The rows of zeros or halo around a plane, and the fewest zeros between two rows."""
        return self.block.operators.pad

    @property
    def pitch(self) -> int:
        # An odd multiple, so that the rows of a stencil do not compete for cache sets.
        return ALIGNMENT * (-(-(self.nr + self.pad) // ALIGNMENT) | 1)

    @property
    def plane(self) -> int:
        return (self.ns + 2 * self.pad) * self.pitch

    @property
    def size(self) -> int:
        return self.components * self.plane

    @property
    def origin(self) -> int:
        """The place in a register of the first point's first component."""
        return self.offset + self.pad * self.pitch

    @property
    def cut(self) -> tuple[bool, bool]:
        """Whether another process holds the rows below, and above."""
        return self.rows.start > 0, self.rows.stop < self.block.s.size

    @property
    def closed(self) -> tuple[bool, bool]:
        low, high = self.block.s.closed
        return low and not self.cut[0], high and not self.cut[1]

    def index(self, component: Array | int, i: Array | int, j: Array | int) -> Array:
        """Places in a register, from the block's own column and row numbers."""
        row = np.asarray(j, np.int64) - self.rows.start
        return self.origin + np.asarray(component, np.int64) * self.plane + row * self.pitch + i

    def points_of(self, planes: Array) -> Array:
        """A view of a flat array of padded planes, as (plane, row, column), without the padding."""
        padded = planes.reshape(-1, self.ns + 2 * self.pad, self.pitch)
        return padded[:, self.pad : -self.pad, : self.nr]

    def places(self, i: Array, j: Array) -> Array:
        """Those of every component of some points: (component, point)."""
        return self.index(np.arange(self.components)[:, None], i, j)
