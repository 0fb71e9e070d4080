"""The operations of a gradient on the cpu and cuda back ends: launches of kernels/products.hpp."""

import math
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.products import Axpy, Products, Rectangle
from gpu_elastic.backends.base.protocol import Launch
from gpu_elastic.backends.compiled import arithmetic, packing, source
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.grids.slab import ALIGNMENT
from gpu_elastic.operators.family import NEITHER, Closed, Operators
from gpu_elastic.operators.squares import MOST_BAND

if TYPE_CHECKING:
    from gpu_elastic.backends.compiled.engine import CompiledEngine

# The rows and columns of points that make one item of a kernel's loop.
HOST_ITEM = 3, 128
DEVICE_ITEM = 1, 1


def text(operators: Operators, kind: KernelKind, on_host: bool) -> str:
    """Return the kernels' source text, which follows a back end's prelude."""
    rows, columns = HOST_ITEM if on_host else DEVICE_ITEM
    sizes = {
        "ROWS": rows,
        "ITEM": columns,
        "CHAINED": ALIGNMENT if on_host else 1,
        "MODULI": len(kind.equation.entries),
        "TAPS": MOST_BAND,
        "SQUARES": len(operators.squares(1, NEITHER).weights),
    }
    pointwise = arithmetic.text(operators, kind)
    return pointwise + source.constants(sizes) + source.text("compiled/products.hpp")


class CompiledProducts(Products):
    """The products of a compiled engine, with one compiled module for each kind of block."""

    def __init__(self, engine: "CompiledEngine") -> None:
        self.engine = engine
        self.state = engine.state
        self.real = engine.system.dtype
        self.media = engine.system.slab_media
        on_host = isinstance(engine.state, np.ndarray)
        self._item_shape = HOST_ITEM if on_host else DEVICE_ITEM
        kinds = {medium.kind for medium in self.media}
        operators = engine.system.operators
        modules = {kind: engine.module(text(operators, kind, on_host)) for kind in kinds}
        self._launchers = [modules[medium.kind] for medium in self.media]
        self._medium_arguments = cache(self._upload_medium)
        self._stencils = cache(self._upload_stencils)

    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        offsets = np.array([(term.y, term.x, -1 if term.z is None else term.z) for term in terms])
        factors = np.array([(term.keep, term.factor) for term in terms])
        tables = self.engine.upload(offsets, np.int64), self.engine.upload(factors, self.real)
        items = count // self.engine.item_lanes
        return [self._launchers[0]("chain", items, np.int32(len(terms)), *tables, self.state)]

    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        launches = []
        for number, medium in enumerate(self.media):
            slab = medium.slab
            undamped = medium.undamped
            if undamped != (0, slab.nr, 0, slab.ns):
                fields = self.engine.at(source, slab.origin), self.engine.at(target, slab.origin)
                points = Rectangle(number, range(slab.ns), range(slab.nr))
                launches.append(self._launch("damp", points, undamped, self.real(factor), *fields))
        return launches

    def correlate(
        self, factor: float, x: Register, y: Register, rectangle: Rectangle, sums: int
    ) -> list[Launch]:
        slab = self.media[rectangle.slab].slab
        centred, tables = self._stencils(rectangle.slab)
        fields = self.engine.at(x, slab.origin), self.engine.at(y, slab.origin)
        accumulators = self.state[sums + slab.pad * slab.pitch :]
        arguments = *tables, self.real(factor), *fields, accumulators
        return [self._launch("correlate", rectangle, centred, *arguments)]

    def buffer(self, size: int) -> Any:
        return self.engine.zeros((size,), self.real)

    def keep(self, place: int, count: int, buffer: Any, at: int) -> None:
        self.engine.copy(self.state[place : place + count], buffer[at : at + count])

    def recall(self, place: int, count: int, buffer: Any, at: int) -> None:
        self.engine.copy(buffer[at : at + count], self.state[place : place + count])

    def _launch(
        self, kernel: str, rectangle: Rectangle, interior: Sequence[int], *arguments: Any
    ) -> Launch:
        """Return a launch on a rectangle. The kernel takes a shortcut within ``interior``."""
        number, rows, columns = rectangle
        bounds = np.array([columns.start, columns.stop, rows.start, rows.stop, *interior])
        area = self.engine.upload(bounds, np.int32)
        height, width = self._item_shape
        items = math.ceil(len(rows) / height) * math.ceil(len(columns) / width)
        medium = self._medium_arguments(number)
        return self._launchers[number](kernel, items, *medium, area, *arguments)

    def _upload_medium(self, number: int) -> list[Any]:
        """Return the kernels' MEDIUM_PARAMETERS. Of the planes, they read only a curved metric."""
        medium = self.media[number]
        slab = medium.slab
        if medium.kind.shape == Shape.CURVED:
            planes = medium.planes[:5].ravel()[slab.pad * slab.pitch :]
        else:
            planes = np.zeros(1)
        arrays = medium.columns.ravel()[GUARD:], medium.rows.ravel()[slab.pad :], planes
        strides = medium.columns.shape[1], medium.rows.shape[1], slab.plane, slab.pitch
        return [*(self.engine.upload(a, self.real) for a in arrays), *map(np.int64, strides)]

    def _upload_stencils(self, number: int) -> tuple[list[int], list[Any]]:
        """Return the bounds of a medium's centred columns and rows, and `correlate`'s tables."""
        medium = self.media[number]
        slab = medium.slab
        operators = self.engine.system.operators
        across, columns = _line(operators, slab.nr, slab.block.r.closed, medium.columns.shape[1])
        down, rows = _line(operators, slab.ns, slab.closed, medium.rows.shape[1])
        used: Any = down[:, :-1].any(axis=0)
        taps = packing.tap_range(used.T, MOST_BAND)
        tables = map(self.engine.upload, (across, down, taps), (self.real, self.real, np.int32))
        return [*columns, *rows], list(tables)


def _line(operators: Operators, n: int, closed: Closed, stride: int) -> tuple[Array, list[int]]:
    """Return the L_t of operators/squares.py on a line, and the bounds of its centred nodes.

    The table is (t, tap, node), padded to ``stride`` nodes. Its last tap holds the signs.
    """
    weights, signs = operators.squares(n, closed)
    table = np.concatenate([weights, signs[..., None]], axis=2).swapaxes(1, 2)
    table = np.pad(table, ((0, 0), (0, 0), (0, stride - n)))
    centred_weights = operators.squares(1, NEITHER).weights
    centred = np.flatnonzero((weights == centred_weights).all(axis=(0, 2)))
    if not centred.size:
        return table, [0, 0]
    # The last vector may run past an open end, where there are no coefficients.
    overrun = 0 if closed[1] else ALIGNMENT
    return table, [centred[0], centred[-1] + 1 + overrun]
