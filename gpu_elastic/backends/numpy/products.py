"""The products of a gradient, in NumPy. Arrays of a strip are (component, row, column)."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.products import Axpy, Launch, Products, Rectangle
from gpu_elastic.backends.numpy import windows
from gpu_elastic.grids.shapes.geometry import strips
from gpu_elastic.operators.squares import squares
from gpu_elastic.operators.wide import MOST_BAND
from gpu_elastic.physics.equation import Tensor

if TYPE_CHECKING:
    from gpu_elastic.backends.numpy.engine import NumpyEngine


class NumpyProducts(Products):
    def __init__(self, engine: "NumpyEngine") -> None:
        self.engine, self.state = engine, engine.state

    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        def launch() -> None:
            for term in terms:
                y, x, z = (self.state[at or 0 :][:count] for at in (term.y, term.x, term.z))
                y[:] = float(term.keep) * y + float(term.factor) * (x if term.z is None else x * z)

        return [launch]

    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        def launch() -> None:
            for medium in self.engine.system.own:
                points = range(medium.slab.ns), range(medium.slab.nr)
                field = self.engine.window(target, medium, *points)
                self.engine.dissipate(medium, *points, field, source, factor)

        return [launch]

    def correlate(
        self, factor: float, x: Register, y: Register, patch: Rectangle, sums: int
    ) -> list[Launch]:
        medium, launches = self.engine.system.media[patch.slab], []
        slab, columns, band = medium.slab, patch.columns, min(MOST_BAND, medium.slab.pad)
        r = squares(slab.block.operators, slab.nr, slab.block.r.closed)
        s = squares(slab.block.operators, slab.ns, slab.closed)
        across = r.matrices(columns, band), r.signs[:, None, columns.start : columns.stop]
        for j in strips(patch.rows, len(columns)):
            rows = range(j[0], j[-1] + 1)
            down = s.matrices(rows, band), s.signs[:, j, None]
            tall, wide = (range(a.start - band, a.stop + band) for a in (rows, columns))
            spans = (rows, wide), (tall, columns)
            fields = [[self.engine.window(f, medium, a, b) for f in (x, y)] for a, b in spans]
            total = windows.window(self.state[sums:], medium, medium.kind.entries, rows, columns)
            p, q, _ = windows.coefficients(medium, rows, columns)
            lines = (p, *across), (q, *down)
            launches.append(partial(_correlate, medium, factor, fields, lines, total))
        return list(launches)

    def buffer(self, size: int) -> Array:
        return np.zeros(size, self.state.dtype)

    def keep(self, place: int, count: int, buffer: Array, at: int) -> None:
        buffer[at : at + count] = self.state[place : place + count]

    def recall(self, place: int, count: int, buffer: Array, at: int) -> None:
        self.state[place : place + count] = buffer[at : at + count]


def _correlate(
    medium: Medium,
    factor: float,
    fields: list[list[Array]],
    lines: tuple[tuple[Tensor, list[Array], Array], ...],
    total: Array,
) -> None:
    """``lines`` has, along r and s, the gradient of that coordinate, each L_t and its signs."""
    equation = medium.kind.equation
    units = [equation.tensor(unit) for unit in np.eye(len(equation.entries))]

    def along(axis: int, t: int) -> Array:
        """(field, component, row, column)."""
        matrix = lines[axis][1][t]
        if axis:
            return np.array([[matrix @ u for u in field] for field in fields[1]])
        return np.array([[(matrix @ u.T).T for u in field] for field in fields[0]])

    def add_work(gradient: Tensor, weight: Array | float) -> None:
        for entry, tensor in zip(total, units, strict=False):
            for (i, a, k, b), c in tensor.items():
                if c and (a,) in gradient and (b,) in gradient:
                    entry += c * weight * gradient[a,][0, i] * gradient[b,][1, k]

    gradient: Tensor = {}
    for axis, (way, matrices, signs) in enumerate(lines):
        slope = along(axis, 0)
        gradient |= {a: gradient.get(a, 0.0) + part * slope for a, part in way.items()}
        for t in range(1, len(matrices)):
            rough = along(axis, t)
            if medium.kind.remainder:
                length = sum(part * part for part in way.values())
                total[-1] += factor * length * (rough[0] * rough[1]).sum(axis=0)
            else:
                add_work({a: part * rough for a, part in way.items()}, factor * signs[t])
    add_work(gradient, factor)
