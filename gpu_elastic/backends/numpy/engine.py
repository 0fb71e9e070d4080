"""The numpy back end: the readable reference, and the one that always works.

It works tile by tile, so that its temporaries fit in the cache.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interface_system import InterfaceSystem, Projection
from gpu_elastic.assembly.medium import Coefficient, Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base import host
from gpu_elastic.backends.base.protocol import (
    Area,
    Backend,
    Engine,
    Launch,
    SparseMap,
    Update,
    Wiring,
)
from gpu_elastic.backends.numpy import narrow, wide, windows
from gpu_elastic.backends.numpy.products import NumpyProducts
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.shapes.geometry import row_batches
from gpu_elastic.operators.family import Closed
from gpu_elastic.physics.attenuation import Mechanisms

TILE = 104  # the points along each side of a tile
PIECE = 2**15  # the values that an elementwise operation takes at a time
FAMILIES = {"narrow": narrow, "wide": wide}  # each has `Direction` and `force`


class NumpyBackend(Backend):
    """The back end that needs only NumPy and SciPy. It runs on one thread."""

    name = "numpy"
    description = f"NumPy {np.__version__}, one thread"

    def __init__(self) -> None:
        # glibc gives a tile's temporaries back to the system every time, at nearly half the speed,
        # until it has seen a larger block freed. This one is never touched, so it costs nothing.
        np.empty(2**24, np.uint8)

    def free_memory(self) -> int:
        return host.free_memory()

    def engine(self, system: System) -> Engine:
        return NumpyEngine(system)


class NumpyEngine(host.HostEngine):
    """The engine of the numpy back end. ``registers`` views the state as (register, offset)."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        storage = system.storage
        self.state = np.zeros(storage.total, system.dtype)
        self.registers = self.state[: storage.count * storage.stride].reshape(storage.count, -1)
        self.step = np.zeros(1, int)
        self._family = FAMILIES[system.operators.family]
        self._directions: dict[tuple[object, ...], Any] = {}

    def sweep(
        self,
        update: Update,
        scale: float,
        areas: Sequence[Area],
        source: Register = Register.U,
        target: Register = Register.A,
    ) -> list[Launch]:
        launches: list[Launch] = []
        for area in areas:
            medium = self.system.media[area.coefficients]
            slab = medium.slab
            columns = area.columns or range(slab.nr)
            # A thin area takes longer tiles, since each costs some dozens of calls.
            width = max(TILE, TILE**2 // (len(area.rows) + slab.pad))
            height = max(TILE, TILE**2 // (len(columns) + slab.pad))
            across = self._divide(slab.nr, slab.block.r.closed, columns, width)
            down = self._divide(slab.ns, slab.closed, area.rows, height)
            job = update, scale, source, target, area
            launches.append(partial(self._sweep, medium, across, down, *job))
        return launches

    def project(
        self, projections: Sequence[Projection], register: Register, count: int = 1
    ) -> list[Launch]:
        fields = self.registers[register : register + count]
        return [
            partial(_project, interface, fine.places(), coarse.places(), fields)
            for interface, fine, coarse in projections
        ]

    def mix(self, entries: SparseMap) -> list[Launch]:
        targets, rows = np.unique(entries.targets, return_inverse=True)
        shape = targets.size, self.state.size
        matrix = sparse.csr_array(
            (entries.weights, (rows, entries.sources)), shape, self.state.dtype
        )

        def launch() -> None:
            self.state[targets] = matrix @ self.state

        return [launch] if targets.size else []

    def wire(self, wiring: Wiring) -> None:
        self.wiring = wiring
        channels = wiring.loads[0].matrix.shape[1]
        self.amplitudes = np.zeros((2 * wiring.chunk + 1) * channels, self.system.dtype)
        self.recorded = np.zeros((wiring.chunk, wiring.probes.shape[0]), self.system.dtype)

    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        matrix = self.wiring.loads[loads].matrix
        targets = self.wiring.loads[loads].targets
        table = self.amplitudes.reshape(2 * self.wiring.chunk + 1, matrix.shape[1])
        offsets = targets + self.system.storage.stride * (register + np.arange(count)[:, None])

        def launch() -> None:
            self.state[offsets] += matrix @ table[2 * self.step[0] + slot]

        return [launch] if targets.size else []

    def sample(self, register: Register) -> list[Launch]:
        probes = self.wiring.probes.astype(self.system.dtype)
        field = self.view(register, 0, probes.shape[1])

        def launch() -> None:
            self.recorded[self.step[0]] = probes @ field
            self.step += 1

        return [launch]

    def dot(self, x: Register, y: Register) -> float:
        total = 0.0
        for medium in self.system.slab_media:
            columns = range(medium.slab.nr)
            for j in row_batches(range(medium.slab.ns), len(columns)):
                rows = range(j[0], j[-1] + 1)
                inverse_mass = medium.inverse_mass(as_slice(rows))
                divisor = np.where(inverse_mass > 0, inverse_mass, np.inf)  # drops fixed points
                a, b = (self.window(f, medium, rows, columns).astype(float) for f in (x, y))
                with np.errstate(all="ignore"):  # the caller looks for a blow-up in the result
                    total += float(((a * b).sum(axis=0) / divisor).sum())
        return total

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        def launch() -> None:
            for target, source in self._pieces(count, y, x):
                target[:] = float(alpha) * target + float(beta) * source

        return [launch]

    def relax(
        self,
        x: int,
        stored: int,
        total: int,
        count: int,
        mechanisms: Mechanisms,
        share: Array | None,
    ) -> list[Launch]:
        gains = mechanisms.gains
        starts = x, total, *(stored + k * count for k in range(len(gains)))

        @np.errstate(all="ignore")
        def launch() -> None:
            for k, (value, summed, *variables) in enumerate(self._pieces(count, *starts)):
                summed[:] = 0
                for variable, gain, weight in zip(
                    variables, gains, mechanisms.weights, strict=True
                ):
                    variable += gain / 2 * value
                    summed += weight * variable
                    variable += gain * (value / 2 - variable)
                if share is not None:
                    value -= share[k * PIECE :][:PIECE] * summed

        return [launch]

    def _compile_products(self) -> NumpyProducts:
        return NumpyProducts(self)

    def window(
        self, register: Register, medium: Medium, rows: range, columns: range, offset: int = 0
    ) -> Array:
        """Return a view of a field on a rectangle, as (component, row, column)."""
        first = self.system.storage.span(register).start + medium.slab.offset + offset
        return windows.window(self.state[first:], medium, medium.slab.components, rows, columns)

    def dissipate(
        self, medium: Medium, rows: range, columns: range, a: Array, v: Register, factor: float
    ) -> None:
        """Add the absorbing layers' damping on a rectangle: a += factor M^-1 C v."""
        across, down = windows.tables(medium, rows, columns)
        offsets = range(-absorbing.REACH, absorbing.REACH + 1)
        for k, m in enumerate(offsets, Coefficient.DISSIPATION):
            if across[k].any():
                shifted = self.window(v, medium, rows, range(columns.start + m, columns.stop + m))
                a += factor * across[k] * down[Coefficient.MOVING] * shifted
            if down[k].any():
                shifted = self.window(v, medium, range(rows.start + m, rows.stop + m), columns)
                a += factor * down[k] * across[Coefficient.MOVING] * shifted

    def _pieces(self, count: int, *starts: int) -> Iterator[list[Array]]:
        """Yield views of ``count`` values from each start in the state, a PIECE at a time."""
        for first in range(0, count, PIECE):
            stop = min(first + PIECE, count)
            yield [self.state[start + first : start + stop] for start in starts]

    def _divide(self, n: int, closed: Closed, span: range, max_length: int) -> list[Any]:
        """Cut a span of a line of n nodes into equal parts, and return the operators of each."""
        count = math.ceil(len(span) / max_length)
        edges = np.linspace(span.start, span.stop, count + 1).astype(int).tolist()
        directions = []
        for ends in pairwise(edges):
            key = n, closed, range(*ends)
            if key not in self._directions:
                direction = self._family.Direction(self.system.operators, *key, self.system.dtype)
                self._directions[key] = direction
            directions.append(self._directions[key])
        return directions

    @np.errstate(all="ignore")  # the time loop looks for a blow-up itself
    def _sweep(
        self,
        medium: Medium,
        across: list[Any],
        down: list[Any],
        update: Update,
        scale: float,
        source: Register,
        target: Register,
        area: Area,
    ) -> None:
        """Update an area tile by tile, given the operators of its columns and of its rows."""
        if update == Update.CORRECT:
            source = Register.A
        for s, r in product(down, across):
            inverse_mass = medium.inverse_mass(as_slice(s.span), as_slice(r.span))
            field = self.window(source, medium, s.nodes, r.nodes, area.source_offset)
            result = self._family.force(medium, r, s, field)
            result *= (scale * inverse_mass).astype(self.state.dtype)
            if area.strip:
                c, j, i = np.ix_(range(len(result)), s.span, r.span)
                offsets = self.system.storage.rim_copies[0] + area.strip.index(c, i, j)
                self.registers[target, offsets] = result
                continue
            a = self.window(target, medium, s.span, r.span)
            if update == Update.CORRECT:
                u, v = (self.window(f, medium, s.span, r.span) for f in (Register.U, Register.V))
                v += a + result / 12
                u += v
            elif update == Update.ADD:
                a += result
            else:
                a[:] = result
                if update == Update.PREDICT:
                    self.dissipate(medium, s.span, r.span, a, Register.V, -1.0)


@np.errstate(all="ignore")
def _project(interface: InterfaceSystem, fine: Array, coarse: Array, fields: Array) -> None:
    """Impose one interface's conditions on each field, whose rows lie at the given offsets."""
    for x in fields:
        jump = x[fine] - interface.interpolation @ x[coarse]
        x[coarse] += interface.solve(interface.restriction @ jump)
        x[fine] = interface.interpolation @ x[coarse]
