"""The kernels of orders 4 and 6: their tables, and the tiles of each."""

from collections.abc import Iterator, Sequence

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled.narrow import rule_table
from gpu_elastic.backends.cuda import tiles
from gpu_elastic.backends.cuda.tiles import MARCH_THREADS, LineRange, Region
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.line import touching
from gpu_elastic.operators.narrow import Narrow

TILE_THREADS = 256
FILES = "cuda/narrow_interior.cu", "cuda/narrow_closure.cu"
SIZES = {"TILE_THREADS": TILE_THREADS}
# Each kernel's launch bounds: its threads, and the thread blocks that must fit on a multiprocessor.
# The marching kernel comes first.
KERNELS = {
    "interior": (MARCH_THREADS, "RESIDENT"),
    "closure": (TILE_THREADS, "2"),
    "dissipate": (TILE_THREADS, "1"),
}


def rules(operators: Narrow, n: int, closed: Closed) -> tuple[Array, int]:
    """Return a line's table, and how many points at a closed end have rules of their own."""
    return rule_table(operators, float), len(operators.closure)


def plan(
    operators: Narrow, regions: Sequence[Region], resident_blocks: int, damping: bool
) -> dict[str, Array]:
    """Return the tiles of each kernel, in the order of their launches."""

    def max_length(end: LineRange) -> int:
        """Return the longest tile for which both passes of a closure have a thread per point."""
        towards_end = TILE_THREADS // len(touching(operators, *end))
        along_end = TILE_THREADS // len(end.points) - 2 * operators.reach
        return min(towards_end, along_end)

    return {
        "interior": tiles.marches(operators, regions, resident_blocks),
        "closure": tiles.closures(operators, regions, max_length),
        "dissipate": tiles.join(_damped_tiles(regions) if damping else []),
    }


def _damped_tiles(regions: Sequence[Region]) -> Iterator[Array]:
    """Yield tiles over the absorbing layers, with a thread for each point."""
    for number, (r, s, (left, right, bottom, top)) in enumerate(regions):
        middle = range(left, right)
        layers = [
            (range(left), s.points),
            (range(right, r.n), s.points),
            (middle, tiles.intersect(s.points, range(bottom))),
            (middle, tiles.intersect(s.points, range(top, s.n))),
        ]
        for columns, rows in layers:
            if columns:
                width = min(len(columns), 64)
                yield tiles.cover(number, columns, rows, width, TILE_THREADS // width)
