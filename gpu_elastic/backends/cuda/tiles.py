"""The division of a sweep into tiles, each the work of one thread block.

A *march* is a tile in the interior. Its block has a thread for each column, and goes up through the
rows. The points that a closure touches have smaller tiles.

A list of tiles is an int32 array with a row for each, as kernels/parts.cuh's `Tile`: the first and
past-the-last column, the same for rows, its region's number, and whether it is a march.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import Closed, Operators

MARCH_THREADS = 128
SHORTEST_MARCH = 4  # rows
LONGEST_MARCH = 256
DOT_ROWS = 64


class LineRange(NamedTuple):
    """A range of ``points`` along one direction of a medium, which has ``n`` nodes that way."""

    n: int
    closed: Closed
    points: range

    def zones(self, depth: int) -> list[range]:
        """Return the points in the low closure, the middle and the high closure."""
        low_closed, high_closed = self.closed
        low = min(depth, self.n) if low_closed else 0
        high = max(self.n - depth, low) if high_closed else self.n
        return [intersect(range(*ends), self.points) for ends in pairwise((0, low, high, self.n))]


class Region(NamedTuple):
    """A rectangle of a medium.

    Attributes:
        r: Its columns.
        s: Its rows.
        undamped: The half-open bounds of the medium's columns and rows that have no dissipation.
    """

    r: LineRange
    s: LineRange
    undamped: tuple[int, int, int, int] = (0, 0, 0, 0)


def marches(operators: Operators, regions: Sequence[Region], resident_blocks: int) -> Array:
    """Return the tiles of the interior, for a GPU that runs ``resident_blocks`` at a time.

    A march also works through ``reach`` rows beyond each end, and loads ``spread``, so long ones
    waste less. But short ones fill the GPU, and its last round of them. This takes the length that
    ends soonest.
    """
    depth = operators.depth
    interiors = [(r.zones(depth)[1], s.zones(depth)[1]) for r, s, _ in regions]
    width = MARCH_THREADS - 2 * operators.reach
    lengths = np.arange(LONGEST_MARCH, SHORTEST_MARCH - 1, -1)
    tile_counts = sum(np.ceil(len(i) / width) * np.ceil(len(j) / lengths) for i, j in interiors)
    rounds = np.ceil(tile_counts / resident_blocks)
    tallest = max(len(rows) if columns else 0 for columns, rows in interiors)
    overhead = operators.reach + operators.spread  # a row that is only loaded counts half
    durations = rounds * (np.minimum(lengths, tallest) + overhead)
    length = int(lengths[durations.argmin()])
    return join(cover(k, i, j, width, length, march=True) for k, (i, j) in enumerate(interiors))


def closures(
    operators: Operators, regions: Sequence[Region], max_length: Callable[[LineRange], int]
) -> Array:
    """Return the tiles of the closed corners and sides, up to max_length(end) along a side."""
    tiles = []
    for k, (r, s, _) in enumerate(regions):
        left, middle_columns, right = r.zones(operators.depth)
        bottom, middle_rows, top = s.zones(operators.depth)
        column_ends = [columns for columns in (left, right) if columns]
        row_ends = [rows for rows in (bottom, top) if rows]
        tiles += [cover(k, i, j, len(i), len(j)) for i in column_ends for j in row_ends]
        for rows in row_ends:
            width = max_length(s._replace(points=rows))
            tiles.append(cover(k, middle_columns, rows, width, len(rows)))
        for columns in column_ends:
            height = max_length(r._replace(points=columns))
            tiles.append(cover(k, columns, middle_rows, len(columns), height))
    return join(tiles)


def for_dot(regions: Sequence[Region]) -> Array:
    """Return the tiles of a dot product. They are the same on any GPU, so that its sum is too."""
    return join(
        cover(k, r.points, s.points, MARCH_THREADS, DOT_ROWS) for k, (r, s, _) in enumerate(regions)
    )


def intersect(a: range, b: range) -> range:
    """Return the points that two ranges have in common."""
    return range(max(a.start, b.start), min(a.stop, b.stop))


def cover(
    region: int, columns: range, rows: range, width: int, height: int, march: bool = False
) -> Array:
    """Return tiles up to this size, row by row, so that neighbours run together and share cache."""
    i = np.array(columns[::width])
    j = np.array(rows[::height])[:, None]
    bounds = i, np.minimum(i + width, columns.stop), j, np.minimum(j + height, rows.stop)
    return np.stack(np.broadcast_arrays(*bounds, region, march), -1).reshape(-1, 6).astype(np.int32)


def join(lists: Iterable[Array]) -> Array:
    """Concatenate lists of tiles, of which there may be none."""
    return np.concatenate([np.zeros((0, 6), np.int32), *lists])
