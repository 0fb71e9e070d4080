"""The products of a gradient, in NumPy. Arrays of a strip are (component, row, column)."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.products import Axpy, Products, Rectangle
from gpu_elastic.backends.base.protocol import Launch
from gpu_elastic.backends.numpy import windows
from gpu_elastic.grids.shapes.geometry import row_batches
from gpu_elastic.operators.squares import MOST_BAND
from gpu_elastic.physics.equation import Tensor

if TYPE_CHECKING:
    from gpu_elastic.backends.numpy.engine import NumpyEngine


class _Differences(NamedTuple):
    """The operators L_t of operators/squares.py along r or s, and what they act on in a strip.

    Attributes:
        metric: The weighted gradient of that coordinate, p or q.
        matrices: Each L_t. The first is the derivative.
        signs: The sign of each L_t's square, by point.
        fields: The views of x and of y, with a margin along this direction.
    """

    metric: Tensor
    matrices: list[Array]
    signs: Array
    fields: list[Array]


class NumpyProducts(Products):
    """The products of the numpy engine."""

    def __init__(self, engine: "NumpyEngine") -> None:
        self.engine = engine
        self.state = engine.state

    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        def launch() -> None:
            for term in terms:
                y = self.state[term.y : term.y + count]
                x = self.state[term.x : term.x + count]
                if term.z is not None:
                    x = x * self.state[term.z : term.z + count]
                y[:] = float(term.keep) * y + float(term.factor) * x

        return [launch]

    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        def launch() -> None:
            for medium in self.engine.system.slab_media:
                points = range(medium.slab.ns), range(medium.slab.nr)
                field = self.engine.window(target, medium, *points)
                self.engine.dissipate(medium, *points, field, source, factor)

        return [launch]

    def correlate(
        self, factor: float, x: Register, y: Register, rectangle: Rectangle, sums: int
    ) -> list[Launch]:
        medium = self.engine.system.media[rectangle.slab]
        slab = medium.slab
        columns = rectangle.columns
        band = min(MOST_BAND, slab.pad)

        def fields(rows: range, columns: range) -> list[Array]:
            return [self.engine.window(register, medium, rows, columns) for register in (x, y)]

        def widened(span: range) -> range:
            return range(span.start - band, span.stop + band)

        r = slab.block.operators.squares(slab.nr, slab.block.r.closed)
        s = slab.block.operators.squares(slab.ns, slab.closed)
        r_matrices = r.matrices(columns, band)
        r_signs = r.signs[:, None, columns.start : columns.stop]
        launches: list[Launch] = []
        for j in row_batches(rectangle.rows, len(columns)):
            rows = range(j[0], j[-1] + 1)
            p, q, _ = windows.coefficients(medium, rows, columns)
            along_r = _Differences(p, r_matrices, r_signs, fields(rows, widened(columns)))
            along_s = _Differences(
                q, s.matrices(rows, band), s.signs[:, j, None], fields(widened(rows), columns)
            )
            total = windows.window(self.state[sums:], medium, medium.kind.entries, rows, columns)
            launches.append(partial(_correlate, medium, factor, along_r, along_s, total))
        return launches

    def buffer(self, size: int) -> Array:
        return np.zeros(size, self.state.dtype)

    def keep(self, place: int, count: int, buffer: Array, at: int) -> None:
        buffer[at : at + count] = self.state[place : place + count]

    def recall(self, place: int, count: int, buffer: Array, at: int) -> None:
        self.state[place : place + count] = buffer[at : at + count]


def _correlate(
    medium: Medium, factor: float, along_r: _Differences, along_s: _Differences, total: Array
) -> None:
    """Add to ``total`` the derivative of factor x.K y with respect to each entry, on one strip."""
    equation = medium.kind.equation
    # The tensor is linear in the entries, so these are its derivatives with respect to each.
    unit_tensors = [equation.tensor(unit) for unit in np.eye(len(equation.entries))]

    def apply(direction: _Differences, t: int) -> Array:
        """Return L_t x and L_t y, as (field, component, row, column)."""
        matrix = direction.matrices[t]
        if direction is along_s:
            return np.array([[matrix @ u for u in field] for field in direction.fields])
        return np.array([[(matrix @ u.T).T for u in field] for field in direction.fields])

    def add_work(gradient: Tensor, weight: Array | float) -> None:
        """Add weight grad x : c : grad y to each entry's total, for that entry's unit tensor c."""
        for entry, tensor in zip(total, unit_tensors, strict=False):
            for (i, a, k, b), c in tensor.items():
                if c and (a,) in gradient and (b,) in gradient:
                    entry += c * weight * gradient[a,][0, i] * gradient[b,][1, k]

    gradient: Tensor = {}
    for direction in (along_r, along_s):
        metric = direction.metric
        derivative = apply(direction, 0)
        gradient |= {a: gradient.get(a, 0.0) + part * derivative for a, part in metric.items()}
        for t in range(1, len(direction.matrices)):
            remainder = apply(direction, t)
            if medium.kind.remainder:  # it has a modulus of its own, the last entry
                squared_length = sum(part * part for part in metric.values())
                total[-1] += factor * squared_length * (remainder[0] * remainder[1]).sum(axis=0)
            else:
                remainder_gradient = {a: part * remainder for a, part in metric.items()}
                add_work(remainder_gradient, factor * direction.signs[t])
    add_work(gradient, factor)
