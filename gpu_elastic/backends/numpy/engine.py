"""The numpy back end: the readable reference, and the one that always works.

It works tile by tile, so that its temporaries fit in the cache.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interfaces import Interface, Row
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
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
from gpu_elastic.grids.shapes.geometry import strips
from gpu_elastic.physics.attenuation import Mechanisms

TILE = 104
PART = 2**15
FAMILIES = {"narrow": narrow, "wide": wide}  # each has `Direction` and `force`


class NumpyBackend(Backend):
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
            slab, columns = medium.slab, area.columns or range(medium.slab.nr)
            # A thin area takes longer tiles, since each costs some dozens of calls.
            width, height = (
                max(TILE, TILE**2 // (len(span) + slab.pad)) for span in (area.rows, columns)
            )
            across = list(self._tiles(slab.nr, slab.block.r.closed, columns, width))
            down = list(self._tiles(slab.ns, slab.closed, area.rows, height))
            job = update, scale, source, target, area
            launches.append(partial(self._sweep, medium, across, down, *job))
        return launches

    def project(
        self, register: Register, count: int = 1, rows: Sequence[tuple[Row, Row]] = ()
    ) -> list[Launch]:
        fields, interfaces = self.registers[register : register + count], self.system.interfaces
        rows = rows or [(interface.fine, interface.coarse) for interface in interfaces]
        return [
            partial(_project, interface, fine.places(), coarse.places(), fields)
            for interface, (fine, coarse) in zip(interfaces, rows, strict=True)
        ]

    def mix(self, entries: SparseMap) -> list[Launch]:
        targets, rows = np.unique(entries.targets, return_inverse=True)
        shape = targets.size, self.state.size
        matrix = sparse.csr_array(
            (entries.weights, (rows, entries.sources)), shape, self.state.dtype
        )

        def launch() -> None:
            self.state[targets] = matrix @ self.state

        return [launch] * bool(targets.size)

    def wire(self, wiring: Wiring) -> None:
        self.wiring, channels = wiring, wiring.loads[0].matrix.shape[1]
        self.amplitudes = np.zeros((2 * wiring.chunk + 1) * channels, self.system.dtype)
        self.recorded = np.zeros((wiring.chunk, wiring.probes.shape[0]), self.system.dtype)

    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        matrix, targets = self.wiring.loads[loads].matrix, self.wiring.loads[loads].targets
        table = self.amplitudes.reshape(2 * self.wiring.chunk + 1, matrix.shape[1])
        places = targets + self.system.storage.stride * (register + np.arange(count)[:, None])

        def launch() -> None:
            self.state[places] += matrix @ table[2 * self.step[0] + slot]

        return [launch] * bool(targets.size)

    def sample(self, register: Register) -> list[Launch]:
        probes = self.wiring.probes.astype(self.system.dtype)
        field = self.view(register, 0, probes.shape[1])

        def launch() -> None:
            self.recorded[self.step[0]] = probes @ field
            self.step += 1

        return [launch]

    def dot(self, x: Register, y: Register) -> float:
        total = 0.0
        for medium in self.system.media[: len(self.system.storage.slabs)]:
            columns = range(medium.slab.nr)
            for j in strips(range(medium.slab.ns), len(columns)):
                rows = range(j[0], j[-1] + 1)
                light = medium.inverse_mass(slice(rows.start, rows.stop))
                a, b = (self.window(f, medium, rows, columns).astype(float) for f in (x, y))
                with np.errstate(all="ignore"):  # the caller looks for a blow-up in the result
                    total += float(((a * b).sum(axis=0) / np.where(light > 0, light, np.inf)).sum())
        return total

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        def launch() -> None:
            for mine, other in self._parts(count, y, x):
                mine[:] = float(alpha) * mine + float(beta) * other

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
        fields = [stored + k * count for k in range(len(mechanisms.gains))]

        @np.errstate(all="ignore")
        def launch() -> None:
            for k, (value, summed, *own) in enumerate(self._parts(count, x, total, *fields)):
                summed[:] = 0
                for field, gain, weight in zip(
                    own, mechanisms.gains, mechanisms.weights, strict=True
                ):
                    field += gain / 2 * value
                    summed += weight * field
                    field += gain * (value / 2 - field)
                if share is not None:
                    value -= share[k * PART :][:PART] * summed

        return [launch]

    def products(self) -> NumpyProducts:
        return NumpyProducts(self)

    def _parts(self, count: int, *starts: int) -> Iterator[list[Array]]:
        """Views of the state, ``count`` places from each start, a cache's worth at a time."""
        for first in range(0, count, PART):
            yield [self.state[at + first : at + min(first + PART, count)] for at in starts]

    def _tiles(self, n: int, closed: tuple[bool, bool], span: range, most: int) -> Iterator[Any]:
        edges = np.linspace(span.start, span.stop, -(-len(span) // most) + 1).astype(int).tolist()
        for ends in pairwise(edges):
            if (n, closed, ends) not in self._directions:
                line = self.system.operators, n, closed, range(*ends)
                self._directions[n, closed, ends] = self._family.Direction(*line, self.system.dtype)
            yield self._directions[n, closed, ends]

    def window(
        self, register: Register, medium: Medium, rows: range, columns: range, offset: int = 0
    ) -> Array:
        first = self.system.storage.span(register).start + medium.slab.offset + offset
        return windows.window(self.state[first:], medium, medium.slab.components, rows, columns)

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
        source = Register.A if update == Update.CORRECT else source
        for s, r in ((s, r) for s in down for r in across):
            light = medium.inverse_mass(as_slice(s.span), as_slice(r.span))
            field = self.window(source, medium, s.nodes, r.nodes, area.source_offset)
            result = self._family.force(medium, r, s, field)
            result *= (scale * light).astype(self.state.dtype)
            if area.strip:
                c, j, i = np.ix_(range(len(result)), s.span, r.span)
                places = self.system.storage.rim_copies[0] + area.strip.index(c, i, j)
                self.registers[target, places] = result
                continue
            u, v, a = (
                self.window(f, medium, s.span, r.span) for f in (Register.U, Register.V, target)
            )
            if update == Update.CORRECT:
                v += a + result / 12
                u += v
                continue
            a[:] = a + result if update == Update.ADD else result
            if update == Update.PREDICT:
                self.dissipate(medium, s.span, r.span, a, Register.V, -1.0)

    def dissipate(
        self, medium: Medium, rows: range, columns: range, a: Array, v: Register, factor: float
    ) -> None:
        """a += factor M^-1 C v."""
        across, down = (
            medium.columns[:, as_slice(columns, GUARD)],
            medium.rows[:, as_slice(rows, medium.slab.pad), None],
        )
        for k, m in enumerate(
            range(-absorbing.REACH, absorbing.REACH + 1), Coefficient.DISSIPATION
        ):
            if across[k].any():
                moved = range(columns.start + m, columns.stop + m)
                a += (
                    factor
                    * across[k]
                    * down[Coefficient.MOVING]
                    * self.window(v, medium, rows, moved)
                )
            if down[k].any():
                moved = range(rows.start + m, rows.stop + m)
                a += (
                    factor
                    * down[k]
                    * across[Coefficient.MOVING]
                    * self.window(v, medium, moved, columns)
                )


@np.errstate(all="ignore")
def _project(interface: Interface, fine: Array, coarse: Array, fields: Array) -> None:
    for x in fields:
        jump = x[fine] - interface.interpolation @ x[coarse]
        x[coarse] += interface.solve(interface.restriction @ jump)
        x[fine] = interface.interpolation @ x[coarse]
