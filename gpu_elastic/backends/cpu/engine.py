"""The cpu back end: the shared stencils, compiled at run time, vectorised and threaded."""

import ctypes
import struct
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import GUARD, Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base import host
from gpu_elastic.backends.base.protocol import (
    Area,
    Backend,
    Engine,
    Launch,
    Update,
    merge_consecutive,
)
from gpu_elastic.backends.compiled import arithmetic, source
from gpu_elastic.backends.compiled.engine import CompiledEngine
from gpu_elastic.backends.cpu import narrow, wide
from gpu_elastic.backends.cpu.calls import Call, Pool, Struct
from gpu_elastic.backends.cpu.compiler import Compiler
from gpu_elastic.errors import BackendError
from gpu_elastic.grids.block import KernelKind, Shape
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import ALIGNMENT

# Each has USES_PANELS, `assign_columns`, `loops` and `tables`.
FAMILIES = {"narrow": narrow, "wide": wide}
PANEL_STEP = 4  # TOGETHER in kernels/panels.cpp
# The structs Job and Tile of kernels/rows.hpp.
JOB = struct.Struct("PPPqqdi0q")
TILE = struct.Struct("4i")


class _Stencil(NamedTuple):
    """A compiled sweep, its tables for one medium, and the columns of that medium that it takes."""

    library: ctypes.CDLL
    tables: Struct
    columns: range


class CpuBackend(Backend):
    """The back end that compiles C++ kernels for this processor, and runs them on ``threads``."""

    name = "cpu"

    def __init__(self, threads: int | None = None) -> None:
        self.threads = threads or host.cores()
        self.compiler = Compiler()
        counter = np.zeros(1, np.int32)
        tick = self.compiler.load(_points_text(np.float64)).tick
        Pool(self.compiler, 1).call(tick, np.int64(1), counter)()
        if counter[0] != 1:
            raise BackendError(f"a test kernel from {self.compiler.version} gave a wrong result")
        plural = "s" if self.threads > 1 else ""
        self.description = f"{self.threads} thread{plural}, {self.compiler.version}"

    def cost(self, kind: KernelKind) -> float:
        if kind.shape == Shape.FLAT and not kind.pointwise:  # as a rule, it takes the fast path
            return 1.0
        return 1.8 + kind.planes / 10

    def free_memory(self) -> int:
        return host.free_memory()

    def engine(self, system: System) -> Engine:
        return CpuEngine(system, self)


class CpuEngine(CompiledEngine, host.HostEngine):
    """The engine of the cpu back end, with a thread pool of its own."""

    item_lanes = ALIGNMENT

    def __init__(self, system: System, backend: CpuBackend) -> None:
        self._compiler = backend.compiler
        self._pool = Pool(backend.compiler, backend.threads)
        self._family = family = FAMILIES[system.operators.family]
        operators = system.operators
        assignments = [(m, family.assign_columns(m, operators)) for m in system.media]
        texts = {
            (medium.kind, name): _prelude(system.dtype)
            + arithmetic.text(operators, medium.kind)
            + family.loops(name, operators)
            for medium, sweeps in assignments
            for name, _ in sweeps
        }
        all_texts = [_points_text(system.dtype), *texts.values()]
        self._points, *sweep_libraries = backend.compiler.load_all(all_texts)
        libraries = dict(zip(texts, sweep_libraries, strict=True))
        self._media = []
        for medium, sweeps in assignments:
            stencils = []
            for name, columns in sweeps:
                library = libraries[medium.kind, name]
                tables = family.tables(name, library, medium, operators)
                stencils.append(_Stencil(library, tables, columns))
            self._media.append(_PackedMedium(medium, stencils))
        super().__init__(system)
        self._address = self.state.ctypes.data
        self._dots: dict[tuple[Register, Register], tuple[Launch, list[Array]]] = {}

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Array:
        return aligned_zeros(shape, dtype)

    def upload(self, values: Array, dtype: type) -> Array:
        array = aligned_zeros(values.shape, dtype)
        array[...] = values
        return array

    def launch(self, kernel: str, count: int, *arguments: Any) -> Launch:
        return self._launch_from(self._points, kernel, count, *arguments)

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        # The arguments are packed in one go, since each Lanczos iteration makes two such launches.
        itemsize = self.state.itemsize
        real = self.state.dtype.char
        y_address = self._address + itemsize * y
        x_address = self._address + itemsize * x
        packed = struct.pack(f"q{real}P{real}P", count, alpha, y_address, beta, x_address)
        return [self._pool.call(self._points.combine, packed, owner=self.state)]

    def module(self, text: str) -> Callable[..., Launch]:
        return partial(self._launch_from, self._compiler.load(_prelude(self.system.dtype) + text))

    def copy(self, source: Array, target: Array) -> None:
        target[:] = source

    def band_layout(self) -> tuple[str, int, int]:
        if self._family.USES_PANELS:
            return "panels", self._points.lanes(), PANEL_STEP
        return super().band_layout()

    def sweep(
        self,
        update: Update,
        scale: float,
        areas: Sequence[Area],
        source: Register = Register.U,
        target: Register = Register.A,
    ) -> list[Launch]:
        launches: list[Launch] = []
        storage = self.system.storage
        itemsize = self.state.itemsize
        fields = [
            self._address + itemsize * storage.span(register).start
            for register in (source, Register.V, target)
        ]
        for area in areas:
            medium = self._media[area.coefficients]
            rows = area.rows
            u, v, a = (field + itemsize * medium.origin for field in fields)
            target_strides = medium.strides
            if strip := area.strip:
                a = fields[2] + itemsize * (storage.rim_copies[0] + strip.origin)
                target_strides = strip.plane, strip.pitch
            job = JOB.pack(u + itemsize * area.source_offset, v, a, *target_strides, scale, update)
            for library, tables, assigned in medium.stencils:
                columns = area.columns or assigned
                start = max(columns.start // COLUMN_STEP * COLUMN_STEP, assigned.start)
                stop = min(columns.stop, assigned.stop)
                if start < stop and rows:
                    tile = TILE.pack(start, stop, rows.start, rows.stop)
                    arguments = medium.struct, tables, job, tile
                    launches.append(self._pool.call(library.sweep, *arguments, owner=self.state))
        return launches

    def record(self, launches: Sequence[Launch]) -> Launch:
        """Join consecutive kernels into one call. Others, such as halo exchanges, run between."""
        merged = merge_consecutive(launches, lambda k: isinstance(k, Call), self._pool.join)
        return merged[0] if len(merged) == 1 else super().record(merged)

    def dot(self, x: Register, y: Register) -> float:
        if (x, y) not in self._dots:
            row_sums = [np.empty(slab.ns) for slab in self.system.storage.slabs]
            calls = []
            for medium, sums in zip(self._media, row_sums, strict=False):
                kernel = medium.stencils[0].library.dot
                fields = self.at(x, medium.origin), self.at(y, medium.origin)
                calls.append(self._pool.call(kernel, medium.struct, *fields, sums))
            self._dots[x, y] = self._pool.join(calls), row_sums
        launch, row_sums = self._dots[x, y]
        launch()
        total = 0.0
        for sums in row_sums:  # not sum(), whose rounding depends on Python's version
            total += float(sums.sum())
        return total

    def _launch_from(self, library: ctypes.CDLL, kernel: str, count: int, *arguments: Any) -> Call:
        return self._pool.call(getattr(library, kernel), np.int64(count), *arguments)


class _PackedMedium:
    """A medium as the kernels read it.

    Attributes:
        origin: The offset of its first point in a register.
        strides: The distances between the components and between the rows of its fields.
        struct: The struct Medium of kernels/rows.hpp.
        stencils: The sweeps that together cover its columns.
    """

    def __init__(self, medium: Medium, stencils: list[_Stencil]) -> None:
        slab = medium.slab
        self.origin = slab.origin
        self.strides = slab.plane, slab.pitch
        sizes = slab.pitch, medium.columns.shape[1], medium.rows.shape[1], slab.nr, slab.ns
        self.struct = Struct(
            medium.columns.ravel()[GUARD:],
            medium.rows.ravel()[slab.pad :],
            medium.planes.ravel()[slab.pad * slab.pitch :],
            np.int64(slab.plane),
            *map(np.int32, (*sizes, *slab.block.r.closed, *slab.closed, *medium.undamped)),
        )
        self.stencils = stencils


def _prelude(dtype: type) -> str:
    """Return the source text that every kernel of this back end starts with."""
    return source.precision(dtype) + source.text("cpu/host.hpp")


def _points_text(dtype: type) -> str:
    """Return the source text of the kernels that do not depend on the medium."""
    return _prelude(dtype) + source.text("compiled/points.hpp", "cpu/panels.cpp")
