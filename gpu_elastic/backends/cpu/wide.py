"""The sweeps of order 10: which kernel takes which columns, and the tables of each."""

import ctypes
from functools import lru_cache

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.backends.compiled import packing, source
from gpu_elastic.backends.compiled.wide import band_table
from gpu_elastic.backends.cpu import layered, separable
from gpu_elastic.backends.cpu.calls import Struct
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.wide import MOST_BAND, Wide

USES_PANELS = True  # the products at interfaces take kernels/panels.cpp
# The size of a tile's row: as long as possible, while a sweep's rows fit in the L2 cache.
TILE_BYTES = 4096
MODEL = 64  # the nodes of a line whose closures stand for those of any longer one
MARGIN = 16  # the rows of a table before its line's first, and after its last


def assign_columns(medium: Medium, operators: Wide) -> list[tuple[str, range]]:
    """Return the name of each sweep that a medium needs, with the columns that it takes."""
    return separable.assign_columns(medium, operators, "wide", "layered")


def loops(name: str, operators: Wide) -> str:
    """Return the source text of one of the sweeps that `assign_columns` names."""
    sizes = {
        "COLUMN_STEP": COLUMN_STEP,
        "TILE_BYTES": TILE_BYTES,
        "CLOSURE": len(operators.table["first_derivative"]),
        "LAYERED_REACH": layered.REACH,
        "MODEL": MODEL,
        "MODEL_MARGIN": MARGIN,
    }
    files = "cpu/rows.hpp", "cpu/stacks.hpp", f"cpu/{name}.cpp"
    return source.constants(sizes) + source.text(*files)


def tables(name: str, library: ctypes.CDLL, medium: Medium, operators: Wide) -> Struct:
    """Return the struct of tables that a sweep reads for one medium."""
    if name == "layered":
        return Struct(*layered.row_bands(medium, operators))
    slab = medium.slab
    dtype = medium.rows.dtype.char
    row_weights, row_taps = _closures(operators, min(slab.ns, MODEL), slab.closed, dtype)
    column_weights, _ = _closures(operators, min(slab.nr, MODEL), slab.block.r.closed, dtype)
    return Struct(row_weights, row_taps, column_weights)


@lru_cache(64)
def _closures(operators: Wide, n: int, closed: Closed, dtype: str) -> tuple[Array, Array]:
    """Return a line's weights, as (operator, tap, node), and the offsets that each node uses.

    The offsets are (node, forward or transposed, first or last).
    """
    bands = band_table(operators, n, closed, MARGIN)
    _, nodes, width = bands.shape
    weights: Array = np.zeros((4, width, MODEL + 2 * MARGIN), dtype)
    weights[..., :nodes] = bands.swapaxes(1, 2)
    used: Array = np.any(bands.reshape(2, 2, nodes, width), axis=1)
    return weights, packing.tap_range(used.swapaxes(0, 1), MOST_BAND)
