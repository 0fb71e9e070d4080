"""Views of a tile of a slab's fields and coefficients."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.grids.block import Shape
from gpu_elastic.physics.equation import Tensor


def window(memory: Array, medium: Medium, planes: int, rows: range, columns: range) -> Array:
    """A view of padded planes. Columns before the first are the zeros that end the row below."""
    slab, size = medium.slab, memory.itemsize
    start = (slab.pad + rows.start) * slab.pitch + columns.start
    strides = (slab.plane * size, slab.pitch * size, size)
    shape = (planes, len(rows), len(columns))
    return np.ndarray(shape, memory.dtype, memory, start * size * bool(planes), strides)


def as_slice(span: range, shift: int = 0) -> slice:
    return slice(span.start + shift, span.stop + shift)


def coefficients(medium: Medium, rows: range, columns: range) -> tuple[Tensor, Tensor, Array]:
    """p, q and the stiffness entries, as assembly/medium.py defines them."""
    kind = medium.kind
    column, row = (
        medium.columns[:, as_slice(columns, GUARD)],
        medium.rows[:, as_slice(rows, medium.slab.pad), None],
    )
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
    return p, q, planes[-kind.entries :] if kind.pointwise else row[Coefficient.STIFFNESS :]
