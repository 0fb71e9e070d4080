"""Views of a tile of a slab's fields and coefficients."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.grids.block import Shape
from gpu_elastic.physics.equation import Tensor


def window(memory: Array, medium: Medium, planes: int, rows: range, columns: range) -> Array:
    """Return a view of padded planes, as (plane, row, column).

    Columns before the first are the zeros that end the row below.
    """
    slab = medium.slab
    itemsize = memory.itemsize
    start = (slab.pad + rows.start) * slab.pitch + columns.start if planes else 0
    strides = (slab.plane * itemsize, slab.pitch * itemsize, itemsize)
    shape = (planes, len(rows), len(columns))
    return np.ndarray(shape, memory.dtype, memory, start * itemsize, strides)


def as_slice(span: range, shift: int = 0) -> slice:
    """Return the slice of a range, moved by ``shift``."""
    return slice(span.start + shift, span.stop + shift)


def tables(medium: Medium, rows: range, columns: range) -> tuple[Array, Array]:
    """Return the column table and the row table on a tile, shaped to broadcast together."""
    by_column = medium.columns[:, as_slice(columns, GUARD)]
    by_row = medium.rows[:, as_slice(rows, medium.slab.pad), None]
    return by_column, by_row


def coefficients(medium: Medium, rows: range, columns: range) -> tuple[Tensor, Tensor, Array]:
    """Return p, q and the stiffness entries on a tile, as assembly/medium.py defines them."""
    kind = medium.kind
    column, row = tables(medium, rows, columns)
    planes = window(medium.planes, medium, kind.planes, rows, columns)
    p: Tensor = {(0,): column[Coefficient.P] * row[Coefficient.P]}
    q: Tensor = {(1,): column[Coefficient.Q] * row[Coefficient.Q]}
    if kind.shape == Shape.SHEARED:
        q[0,] = (
            column[Coefficient.SLOPE] * row[Coefficient.Q]
            + column[Coefficient.FAN] * row[Coefficient.FAN]
        )
    elif kind.shape == Shape.CURVED:
        p = {(a,): p[0,] * planes[1 + a] for a in range(2)}
        q = {(a,): q[1,] * planes[3 + a] for a in range(2)}
    entries = planes[-kind.entries :] if kind.pointwise else row[Coefficient.STIFFNESS :]
    return p, q, entries
