"""The kernel of order 10: its tables, and its tiles."""

from collections.abc import Sequence

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled.wide import band_table
from gpu_elastic.backends.cuda import tiles
from gpu_elastic.backends.cuda.tiles import MARCH_THREADS, LineRange, Region
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.wide import Wide

CROSS_POINTS = 944  # the quadrature points of a closure tile that fit a march's shared memory
FILES = "cuda/wide_interior.cu", "cuda/wide_closure.cu"
SIZES = {"CROSS_POINTS": CROSS_POINTS}
KERNELS = {"sweep": (MARCH_THREADS, "RESIDENT")}  # the launch bounds, as in narrow.py


def rules(operators: Wide, n: int, closed: Closed) -> tuple[Array, int]:
    """Return a line's bands without its middle, and how many points at a closed end are dense."""
    bands = band_table(operators, min(n, 2 * operators.depth), closed, operators.pad)
    dense = n if operators.is_lobatto(n, closed) else operators.depth - operators.reach
    return bands.swapaxes(0, 1), dense


def plan(
    operators: Wide, regions: Sequence[Region], resident_blocks: int, damping: bool
) -> dict[str, Array]:
    """Return the tiles of the one kernel. The marches take longest, so they come first."""
    farthest = operators.depth - operators.reach - 1

    def max_length(end: LineRange) -> int:
        """Return the longest tile, a multiple of 8, whose quadrature points fit CROSS_POINTS."""
        thickness = len(end.points)
        reached = min(thickness + 2 * farthest, operators.depth + farthest)
        return (CROSS_POINTS - 2 * operators.reach * thickness) // (thickness + reached) // 8 * 8

    marches = tiles.marches(operators, regions, resident_blocks)
    closures = tiles.closures(operators, regions, max_length)
    return {"sweep": tiles.join([marches, closures])}
