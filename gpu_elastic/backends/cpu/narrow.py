"""The sweeps of orders 4 and 6: which kernel takes which columns, and the tables of each."""

import ctypes
import math

import numpy as np

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.compiled.narrow import rule_table
from gpu_elastic.backends.cpu import separable
from gpu_elastic.backends.cpu.calls import Struct
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.operators.narrow import Narrow

USES_PANELS = False  # for the products at interfaces. They would change the order of the sums
# The size of a tile's row: as long as possible, while a sweep's rows fit in the L2 cache.
TILE_BYTES = 10240
SEPARABLE_TILE_BYTES = 20480


def assign_columns(medium: Medium, operators: Narrow) -> list[tuple[str, range]]:
    """Return the name of each sweep that a medium needs, with the columns that it takes."""
    return separable.assign_columns(medium, operators, "narrow", "separable")


def loops(name: str, operators: Narrow) -> str:
    """Return the source text of one of the sweeps that `assign_columns` names."""
    sizes = {
        "COLUMN_STEP": COLUMN_STEP,
        "TILE_BYTES": TILE_BYTES,
        "SEPARABLE_TILE_BYTES": SEPARABLE_TILE_BYTES,
        "MOST_TAPS": separable.max_taps(operators),
    }
    return source.constants(sizes) + source.text("cpu/rows.hpp", f"cpu/{name}.cpp")


def tables(name: str, library: ctypes.CDLL, medium: Medium, operators: Narrow) -> Struct:
    """Return the struct of tables that a sweep reads for one medium."""
    if name == "separable":
        across = separable.column_bands(medium, operators).ravel()[GUARD:]
        return Struct(across, *separable.row_bands(medium, operators))
    dtype = medium.rows.dtype.type
    lane_rules = _lane_rules(operators, library.lanes(), dtype)
    masks = _masked_metric(medium, operators).ravel()[GUARD:]
    return Struct(rule_table(operators, dtype), lane_rules, masks)


def _lane_rules(operators: Narrow, lanes: int, dtype: type) -> Array:
    """Return the column closures with a SIMD lane for each column, the left side's and the right's.

    All rules of a side act on the one window next to it. The table is (vector, 1 + m, n, lane): the
    first derivative's weight n, and then the stiffness's entry (m, n).
    """
    width = operators.depth - 1
    vectors = math.ceil(len(operators.closure) / lanes)
    derivative = np.zeros((vectors * lanes, 1, width))
    stiffness = np.zeros((vectors * lanes, width, width))
    for k, rule in enumerate(operators.closure):
        window = slice(rule.start, rule.start + rule.slope.size)
        derivative[k, 0, window] = rule.slope
        stiffness[k, window, window] = rule.stiffness
    sides = np.block([[[derivative], [stiffness]], [[np.flip(derivative)], [np.flip(stiffness)]]])
    by_lane = sides.reshape(-1, lanes, 1 + width, width).transpose(0, 2, 3, 1)
    table = aligned_zeros(by_lane.shape, dtype)
    table[:] = by_lane
    return table


def _masked_metric(medium: Medium, operators: Narrow) -> Array:
    """Return the metric's column tables thrice: zero outside the centred, left or right columns."""
    left, right = (len(operators.closure) if closed else 0 for closed in medium.slab.block.r.closed)
    start = GUARD + left
    stop = GUARD + medium.slab.nr - right
    zones = slice(start, stop), slice(start), slice(stop, None)
    metric = medium.columns[: Coefficient.INVERSE_MASS]
    masks = aligned_zeros((3, *metric.shape), metric.dtype.type)
    for mask, zone in zip(masks, zones, strict=True):
        mask[:, zone] = metric[:, zone]
    return masks
