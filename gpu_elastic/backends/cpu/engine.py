"""The cpu back end: the shared stencils, compiled at run time, vectorised and threaded."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, cast

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import GUARD, Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base import host
from gpu_elastic.backends.base.protocol import Area, Backend, Engine, Launch, Update
from gpu_elastic.backends.compiled import packing, source
from gpu_elastic.backends.compiled.engine import Band, CompiledEngine
from gpu_elastic.backends.cpu import narrow, wide
from gpu_elastic.backends.cpu.calls import Call, Pool, Struct
from gpu_elastic.backends.cpu.compiler import Compiler
from gpu_elastic.errors import BackendError
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.operators.family import Operators

FAMILIES = {"narrow": narrow, "wide": wide}  # each has `columns`, `loops` and `tables`
PANEL_STEP = 4  # TOGETHER in kernels/panels.cpp
JOB, TILE = struct.Struct("PPPqqdi0q"), struct.Struct("4i")  # of kernels/rows.hpp


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or host.cores()
        self.compiler = Compiler()
        counter = np.zeros(1, np.int32)
        tick = self.compiler.load(_points(np.float64)).tick
        Pool(self.compiler, 1).call(tick, np.int64(1), counter)()
        if counter[0] != 1:
            raise BackendError(f"a test kernel from {self.compiler.version} gave a wrong result")
        plural = "s" * (self.threads > 1)
        self.description = f"{self.threads} thread{plural}, {self.compiler.version}"

    def cost(self, kind: KernelKind) -> float:
        return 1.0 if kind.shape == Shape.FLAT and not kind.pointwise else 1.8 + kind.planes / 10

    def free_memory(self) -> int:
        return host.free_memory()

    def engine(self, system: System) -> Engine:
        return CpuEngine(system, self)


class CpuEngine(CompiledEngine, host.HostEngine):
    def __init__(self, system: System, backend: CpuBackend) -> None:
        self._compiler, self._pool = backend.compiler, Pool(backend.compiler, backend.threads)
        plans = [
            FAMILIES[system.operators.family].columns(medium, system.operators)
            for medium in system.media
        ]
        texts = {
            (medium.kind, name): _text(system, medium, name)
            for medium, plan in zip(system.media, plans, strict=True)
            for name, _ in plan
        }
        self._points, *loaded = backend.compiler.load_all([_points(system.dtype), *texts.values()])
        libraries = dict(zip(texts, loaded, strict=True))
        self._blocks = [
            _Block(
                medium, system.operators, [(libraries[medium.kind, n], n, span) for n, span in plan]
            )
            for medium, plan in zip(system.media, plans, strict=True)
        ]
        super().__init__(system)
        self._address = self.state.ctypes.data
        self._dots: dict[tuple[Register, Register], tuple[Launch, list[Array]]] = {}

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Array:
        return aligned_zeros(shape, dtype)

    def upload(self, values: Array, dtype: type) -> Array:
        stored = aligned_zeros(values.shape, dtype)
        stored[...] = values
        return stored

    def each(self, kernel: str, count: int, *arguments: Any) -> Launch:
        return self._pool.call(getattr(self._points, kernel), np.int64(count), *arguments)

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        """Packed at once, since each iteration of Lanczos makes two."""
        at, real = self.state.itemsize, self.state.dtype.char
        places = self._address + at * y, self._address + at * x
        packed = struct.pack(f"q{real}P{real}P", count, alpha, places[0], beta, places[1])
        return [self._pool.call(self._points.combine, packed, owner=self.state)]

    def module(self, text: str) -> Callable[..., Launch]:
        prelude = source.precision(self.system.dtype) + source.text("cpu/host.hpp")
        library, call = self._compiler.load(prelude + text), self._pool.call
        return lambda kernel, count, *rest: call(getattr(library, kernel), np.int64(count), *rest)

    def copy(self, source: Array, target: Array) -> None:
        target[:] = source

    def band(self, matrix: sparse.csr_array) -> Band:
        if self.system.operators.family == "narrow":  # whose sums keep their order, and their bits
            return super().band(matrix)
        first, weights = packing.panels(matrix, self._points.lanes(), PANEL_STEP)
        stored = self.upload(first, np.int32), self.upload(weights, self.system.dtype)
        return Band("panels", first.size, weights.shape[1], *stored)

    def sweep(
        self,
        update: Update,
        scale: float,
        areas: Sequence[Area],
        source: Register = Register.U,
        target: Register = Register.A,
    ) -> list[Launch]:
        launches: list[Launch] = []
        storage, size = self.system.storage, self.state.itemsize
        fields = [
            self._address + size * storage.span(register).start
            for register in (source, Register.V, target)
        ]
        for area in areas:
            block, rows, strip = self._blocks[area.coefficients], area.rows, area.strip
            u, v, a = (field + size * block.origin for field in fields)
            steps = block.steps
            if strip:
                a = fields[2] + size * (storage.rim_copies[0] + strip.origin)
                steps = strip.plane, strip.pitch
            job = JOB.pack(u + size * area.source_offset, v, a, *steps, scale, update)
            for library, tables, own in block.sweeps:
                columns = area.columns or own
                first = max(columns.start // COLUMN_STEP * COLUMN_STEP, own.start)
                last = min(columns.stop, own.stop)
                if first >= last or not rows:
                    continue
                tile = TILE.pack(first, last, rows.start, rows.stop)
                arguments = block.medium, tables, job, tile
                launches.append(self._pool.call(library.sweep, *arguments, owner=self.state))
        return launches

    def record(self, launches: Sequence[Launch]) -> Launch:
        """Kernels are replayed in one call. Anything else, such as an exchange, runs between."""
        parts: list[Launch] = []
        for are_calls, group in groupby(launches, lambda launch: isinstance(launch, Call)):
            run = list(group)
            parts += [self._pool.join(cast(list[Call], run))] if are_calls else run
        return parts[0] if len(parts) == 1 else super().record(parts)

    def dot(self, x: Register, y: Register) -> float:
        if (x, y) not in self._dots:
            slabs = self.system.storage.slabs
            sums = [np.empty(slab.ns) for slab in slabs]
            calls = [
                self._pool.call(
                    block.sweeps[0][0].dot,
                    block.medium,
                    *(self.at(register, block.origin) for register in (x, y)),
                    own,
                )
                for block, own in zip(self._blocks, sums, strict=False)
            ]
            self._dots[x, y] = self._pool.join(calls), sums
        launch, sums = self._dots[x, y]
        launch()
        total = 0.0
        for own in sums:
            total += float(own.sum())
        return total


class _Block:
    """A medium as the kernels see it, and the sweeps that cover its columns."""

    def __init__(
        self, medium: Medium, operators: Operators, plan: list[tuple[ctypes.CDLL, str, range]]
    ) -> None:
        slab = medium.slab
        self.origin, self.steps = slab.origin, (slab.plane, slab.pitch)
        sizes = slab.pitch, medium.columns.shape[1], medium.rows.shape[1], slab.nr, slab.ns
        self.medium = Struct(
            medium.columns.reshape(-1)[GUARD:],
            medium.rows.reshape(-1)[slab.pad :],
            medium.planes.reshape(-1)[slab.pad * slab.pitch :],
            np.int64(slab.plane),
            *map(np.int32, (*sizes, *slab.block.r.closed, *slab.closed, *medium.damped)),
        )
        self.sweeps = [
            (library, FAMILIES[operators.family].tables(name, library, medium, operators), columns)
            for library, name, columns in plan
        ]


def _points(dtype: type) -> str:
    files = "cpu/host.hpp", "compiled/points.hpp", "cpu/panels.cpp"
    return source.precision(dtype) + source.text(*files)


def _text(system: System, medium: Medium, name: str) -> str:
    return (
        source.precision(system.dtype)
        + source.text("cpu/host.hpp")
        + source.arithmetic(system.operators, medium.kind)
        + FAMILIES[system.operators.family].loops(name, system.operators)
    )
