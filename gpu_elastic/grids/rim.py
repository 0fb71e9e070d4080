"""The two outer lines at each softened end, and where a compact copy of them lies."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.slab import ALIGNMENT, Slab

LINES = 2
COLUMN_STEP = 16  # a sweep starts at its multiples, so that vectors stay aligned


@dataclass(frozen=True)
class Strip:
    """Some rows and columns of a slab, with rows counted from the slab's first.

    In the copy, component c of point (i, j) lies at ``origin + c plane + j pitch + i``. A kernel
    may also write the padding of a strip that has every column.
    """

    slab: int
    rows: range
    columns: range
    origin: int
    pitch: int

    @property
    def plane(self) -> int:
        return len(self.rows) * self.pitch

    def index(self, component: Array | int, i: Array | int, j: Array | int) -> Array:
        return self.origin + np.asarray(component, np.int64) * self.plane + j * self.pitch + i


def strips(slabs: Sequence[Slab]) -> tuple[list[Strip], int]:
    """Every strip, and the size of their copy. Those along r have the corners."""
    result, size = [], 0
    for number, slab in enumerate(slabs):
        for rows, columns in _areas(slab):
            pitch = slab.pitch if len(columns) == slab.nr else len(columns)
            origin = size - rows.start * pitch - columns.start
            result.append(Strip(number, rows, columns, origin, pitch))
            size += -(-slab.components * result[-1].plane // ALIGNMENT) * ALIGNMENT
    # A Mix reads a little beyond its sources, where the next copy may be being written.
    return result, size + ALIGNMENT * bool(result)


def groups(size: int, softened: tuple[bool, bool]) -> Array:
    """For each node of a line, the first of those whose mean it is softened towards."""
    first = np.arange(size)
    if softened[1]:
        first[-LINES:] = size - LINES
    if softened[0]:
        first[: size if softened[1] and size < 2 * LINES else LINES] = 0
    return first


def _areas(slab: Slab) -> Iterator[tuple[range, range]]:
    if not slab.block.operators.softened:
        return
    # An interface needs its rows, even those of a fluid that is not softened.
    ends = zip(slab.block.s.softened(), slab.block.s.sides, slab.closed, strict=True)
    low, high = (closed and (softened or side is None) for softened, side, closed in ends)
    if low and high and slab.ns < 2 * LINES:
        yield range(slab.ns), range(slab.nr)
        return
    middle = range(LINES * low, slab.ns - LINES * high)
    left, right = slab.block.r.softened()
    areas = [
        (range(middle.start), range(slab.nr)),
        (range(middle.stop, slab.ns), range(slab.nr)),
        (middle, range(LINES * left)),
        (middle, range(slab.nr - LINES * right, slab.nr)),
    ]
    yield from ((rows, columns) for rows, columns in areas if rows and columns)
