"""The rim: the two outer lines at each softened side, and where a compact copy of them lies.

Softening needs an extra product with the stiffness on the rim alone: see docs/method.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.slab import ALIGNMENT, Slab

LINES = 2  # of the rim, at each side
COLUMN_STEP = 16  # a sweep starts at its multiples, so that vectors stay aligned


@dataclass(frozen=True)
class Strip:
    """A rectangle of the rim, and its place in the compact copy.

    In the copy, component c of point (i, j) lies at ``origin + c plane + j pitch + i``. A kernel
    may also write the padding of a strip that has every column.

    Attributes:
        slab: The index of its slab among the rank's.
        rows: Its rows, counted from the slab's first.
        columns: Its columns.
        origin: Where the slab's point (0, 0) would lie in the copy.
        pitch: The number of elements from one row to the next.
    """

    slab: int
    rows: range
    columns: range
    origin: int
    pitch: int

    @property
    def plane(self) -> int:
        """The number of elements from one component to the next."""
        return len(self.rows) * self.pitch

    def index(self, component: Array | int, i: Array | int, j: Array | int) -> Array:
        """Return where a component at the slab's columns ``i`` and rows ``j`` lies in the copy."""
        return self.origin + np.asarray(component, np.int64) * self.plane + j * self.pitch + i


def strips(slabs: Sequence[Slab]) -> tuple[list[Strip], int]:
    """Return the strips of some slabs, and the number of elements in their copy."""
    result = []
    size = 0
    for number, slab in enumerate(slabs):
        for rows, columns in _rectangles(slab):
            pitch = slab.pitch if len(columns) == slab.nr else len(columns)
            origin = size - rows.start * pitch - columns.start
            strip = Strip(number, rows, columns, origin, pitch)
            result.append(strip)
            size += math.ceil(slab.components * strip.plane / ALIGNMENT) * ALIGNMENT
    if result:
        # Kernels read a little beyond a copy, where the next one may be being written.
        size += ALIGNMENT
    return result, size


def groups(size: int, softened: tuple[bool, bool]) -> Array:
    """Return, for each node of a line, the first of the nodes whose mean it is softened towards."""
    low, high = softened
    first = np.arange(size)
    if high:
        first[-LINES:] = size - LINES
    if low:
        ends_overlap = high and size < 2 * LINES
        first[: size if ends_overlap else LINES] = 0
    return first


def _rectangles(slab: Slab) -> list[tuple[range, range]]:
    """Return the rows and columns of each strip. The corners belong to those along r."""
    block = slab.block
    if not block.operators.softened:
        return []
    # An interface needs its rows, even those of a fluid that is not softened.
    bottom, top = (
        LINES if closed and (softened or side is None) else 0
        for softened, side, closed in zip(
            block.s.softened(), block.s.sides, slab.closed, strict=True
        )
    )
    left, right = (LINES if softened else 0 for softened in block.r.softened())
    all_columns = range(slab.nr)
    if bottom and top and slab.ns < 2 * LINES:
        return [(range(slab.ns), all_columns)]
    middle = range(bottom, slab.ns - top)
    rectangles = [
        (range(bottom), all_columns),
        (range(middle.stop, slab.ns), all_columns),
        (middle, range(left)),
        (middle, range(slab.nr - right, slab.nr)),
    ]
    return [(rows, columns) for rows, columns in rectangles if rows and columns]
