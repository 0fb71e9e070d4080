"""What the cpu and cuda back ends share for gradients: the launches of kernels/products.hpp."""

from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.products import Axpy, Launch, Products, Rectangle
from gpu_elastic.backends.compiled import source
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.grids.slab import ALIGNMENT
from gpu_elastic.operators.family import NEITHER, Closed, Operators
from gpu_elastic.operators.squares import squares
from gpu_elastic.operators.wide import MOST_BAND

if TYPE_CHECKING:
    from gpu_elastic.backends.compiled.engine import CompiledEngine

HOST_ITEM = 3, 128  # rows and columns


def text(operators: Operators, kind: KernelKind, on_host: bool) -> str:
    """The kernels' source, to follow a back end's prelude."""
    sizes = {
        "ROWS": HOST_ITEM[0] if on_host else 1,
        "ITEM": HOST_ITEM[1] if on_host else 1,
        "CHAINED": ALIGNMENT if on_host else 1,
        "MODULI": len(kind.equation.entries),
        "TAPS": MOST_BAND,
        "SQUARES": len(squares(operators, 1, NEITHER).weights),
    }
    arithmetic = source.arithmetic(operators, kind)
    return arithmetic + source.constants(sizes) + source.text("compiled/products.hpp")


class CompiledProducts(Products):
    def __init__(self, engine: "CompiledEngine") -> None:
        self.engine, self.state, self.real = engine, engine.state, engine.system.dtype
        self.media, self.on_host = engine.system.own, isinstance(engine.state, np.ndarray)
        kinds, operators = {medium.kind for medium in self.media}, engine.system.operators
        modules = {kind: engine.module(text(operators, kind, self.on_host)) for kind in kinds}
        self._modules = [modules[medium.kind] for medium in self.media]
        self._medium, self._rules = cache(self._make_medium), cache(self._make_rules)

    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        places = np.array([(t.y, t.x, -1 if t.z is None else t.z) for t in terms])
        factors, upload = np.array([(t.keep, t.factor) for t in terms]), self.engine.upload
        tables = np.int32(len(terms)), upload(places, np.int64), upload(factors, self.real)
        items = count // ALIGNMENT if self.on_host else count
        return [self._modules[0]("chain", items, *tables, self.state)]

    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        launches = []
        for k, medium in enumerate(self.media):
            slab = medium.slab
            if medium.damped != (0, slab.nr, 0, slab.ns):
                fields = (self.engine.at(register, slab.origin) for register in (source, target))
                whole = Rectangle(k, range(slab.ns), range(slab.nr))
                launches.append(
                    self._over("damp", whole, medium.damped, self.real(factor), *fields)
                )
        return launches

    def correlate(
        self, factor: float, x: Register, y: Register, patch: Rectangle, sums: int
    ) -> list[Launch]:
        slab, (centred, tables) = self.media[patch.slab].slab, self._rules(patch.slab)
        fields = [self.engine.at(register, slab.origin) for register in (x, y)]
        total = self.state[sums + slab.pad * slab.pitch :]
        return [self._over("correlate", patch, centred, *tables, self.real(factor), *fields, total)]

    def buffer(self, size: int) -> Any:
        return self.engine.zeros((size,), self.real)

    def keep(self, place: int, count: int, buffer: Any, at: int) -> None:
        self.engine.copy(self.state[place : place + count], buffer[at : at + count])

    def recall(self, place: int, count: int, buffer: Any, at: int) -> None:
        self.engine.copy(buffer[at : at + count], self.state[place : place + count])

    def _over(self, kernel: str, patch: Rectangle, inner: Sequence[int], *arguments: Any) -> Launch:
        number, rows, columns = patch
        area = np.array([columns.start, columns.stop, rows.start, rows.stop, *inner])
        height, width = HOST_ITEM if self.on_host else (1, 1)
        count = -(-len(rows) // height) * -(-len(columns) // width)
        medium = *self._medium(number), self.engine.upload(area, np.int32)
        return self._modules[number](kernel, count, *medium, *arguments)

    def _make_medium(self, number: int) -> list[Any]:
        """MEDIUM_PARAMETERS. Of the planes, only a curved block's metric is read."""
        medium = self.media[number]
        slab, curved = medium.slab, medium.kind.shape == Shape.CURVED
        planes = medium.planes[:5].ravel()[slab.pad * slab.pitch :] if curved else np.zeros(1)
        arrays = medium.columns.ravel()[GUARD:], medium.rows.ravel()[slab.pad :], planes
        strides = medium.columns.shape[1], medium.rows.shape[1], slab.plane, slab.pitch
        return [*(self.engine.upload(a, self.real) for a in arrays), *map(np.int64, strides)]

    def _make_rules(self, number: int) -> tuple[list[int], list[Any]]:
        """The centred columns and rows, and the tables of `correlate`."""
        medium, operators = self.media[number], self.engine.system.operators
        slab, centred = medium.slab, []

        def table(n: int, closed: Closed, stride: int) -> Array:
            weights, signs = squares(operators, n, closed)
            usual = squares(operators, 1, NEITHER).weights
            (plain,) = np.nonzero((weights == usual).all(axis=(0, 2)))
            beyond = ALIGNMENT * (not closed[1])  # where the last vector has no coefficients
            centred.extend([plain[0], plain[-1] + 1 + beyond] if plain.size else [0, 0])
            both = np.concatenate([weights, signs[..., None]], axis=2).swapaxes(1, 2)
            return np.pad(both, ((0, 0), (0, 0), (0, stride - n)))

        across = table(slab.nr, slab.block.r.closed, medium.columns.shape[1])
        down = table(slab.ns, slab.closed, medium.rows.shape[1])
        used: Any = down[:, :-1].any(axis=0)
        taps = np.stack([used.argmax(axis=0) - MOST_BAND, MOST_BAND - used[::-1].argmax(axis=0)], 1)
        upload = self.engine.upload
        return centred, [upload(across, self.real), upload(down, self.real), upload(taps, np.int32)]
