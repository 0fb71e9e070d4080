"""The sweeps of orders 4 and 6: which kernel takes which columns, and the tables of each."""

import ctypes

import numpy as np

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cpu import separable
from gpu_elastic.backends.cpu.calls import Struct
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.operators.narrow import Narrow

# Of one row of a tile: as long as possible, while a sweep's rows fit in the second-level cache.
TILE_BYTES = 10240
SEPARABLE_TILE_BYTES = 20480


def columns(medium: Medium, operators: Narrow) -> list[tuple[str, range]]:
    """Which sweep takes which columns. Only the general one knows column closures."""
    return separable.divide(medium, operators, "narrow", "separable")


def loops(name: str, operators: Narrow) -> str:
    """The text of one of the sweeps that `columns` names."""
    sizes = {
        "COLUMN_STEP": COLUMN_STEP,
        "TILE_BYTES": TILE_BYTES,
        "SEPARABLE_TILE_BYTES": SEPARABLE_TILE_BYTES,
        "MOST_TAPS": separable.most_taps(operators),
    }
    return source.constants(sizes) + source.text("cpu/rows.hpp", f"cpu/{name}.cpp")


def tables(name: str, library: ctypes.CDLL, medium: Medium, operators: Narrow) -> Struct:
    if name == "separable":
        across = separable.column_bands(medium, operators).reshape(-1)[GUARD:]
        return Struct(across, *separable.row_bands(medium, operators))
    dtype = medium.rows.dtype.type
    lanes = _lane_rules(operators, library.lanes(), dtype)
    masks = _masks(medium, operators).reshape(-1)[GUARD:]
    return Struct(source.rule_table(operators, dtype), lanes, masks)


def _lane_rules(operators: Narrow, lanes: int, dtype: type) -> Array:
    """The column closures with a lane for each column, all on the window next to the side."""
    width, vectors = operators.depth - 1, -(-len(operators.closure) // lanes)
    slope, stiffness = (
        np.zeros((vectors * lanes, 1, width)),
        np.zeros((vectors * lanes, width, width)),
    )
    for k, rule in enumerate(operators.closure):
        own = slice(rule.start, rule.start + rule.slope.size)
        slope[k, 0, own], stiffness[k, own, own] = rule.slope, rule.stiffness
    both = np.block([[[slope], [stiffness]], [[np.flip(slope)], [np.flip(stiffness)]]])
    table = aligned_zeros((2 * vectors, 1 + width, width, lanes), dtype)
    table[:] = both.reshape(2 * vectors, lanes, 1 + width, width).transpose(0, 2, 3, 1)
    return table


def _masks(medium: Medium, operators: Narrow) -> Array:
    """The metric's column tables, kept for the centred columns, the left closure, or the right."""
    n, closed, count = medium.slab.nr, medium.slab.block.r.closed, len(operators.closure)
    first, last = GUARD + count * closed[0], GUARD + n - count * closed[1]
    metric = medium.columns[: Coefficient.INVERSE_MASS]
    masks = aligned_zeros((3, *metric.shape), metric.dtype.type)
    for mask, own in zip(masks, (slice(first, last), slice(first), slice(last, None)), strict=True):
        mask[:, own] = metric[:, own]
    return masks
