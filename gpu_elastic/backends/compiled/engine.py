"""What the cpu and cuda back ends share: the launches of kernels/points.hpp."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interfaces import Interface, Row
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Engine, Launch, SparseMap, Wiring
from gpu_elastic.backends.compiled import packing
from gpu_elastic.backends.compiled.products import CompiledProducts
from gpu_elastic.grids.slab import ALIGNMENT
from gpu_elastic.physics.attenuation import Mechanisms


@dataclass(frozen=True)
class Band:
    """A banded matrix in the back end's memory, and the kernel that takes its ``items``."""

    kernel: str
    items: int
    width: int
    first: Any
    weights: Any


class CompiledEngine(Engine):
    """``state`` is the storage's flat array, in the back end's memory."""

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.stride = system.storage.stride
        self.state = self.zeros((system.storage.total,), system.dtype)
        self.step = self.zeros((1,), np.int32)
        self._tables: WeakValueDictionary[object, Any] = WeakValueDictionary()
        self._bands = [self._factors(interface) for interface in system.interfaces]

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        """An array in the back end's memory."""

    @abstractmethod
    def upload(self, values: Array, dtype: type) -> Any:
        """A contiguous array in the back end's memory."""

    @abstractmethod
    def each(self, kernel: str, count: int, *arguments: Any) -> Launch:
        """A kernel of points.hpp over ``count`` items. Arguments are arrays and NumPy scalars."""

    @abstractmethod
    def module(self, text: str) -> Callable[..., Launch]:
        """As `each`, for the kernels of a text that is to follow the back end's prelude."""

    @abstractmethod
    def copy(self, source: Any, target: Any) -> None:
        """From one array in the back end's memory to another, after all launches so far."""

    def products(self) -> CompiledProducts:
        return CompiledProducts(self)

    def at(self, register: Register, place: int = 0) -> Any:
        """A pointer into a register, through which later registers may be reached too."""
        return self.state[self.system.storage.span(register).start + place :]

    def project(
        self, register: Register, count: int = 1, rows: Sequence[tuple[Row, Row]] = ()
    ) -> list[Launch]:
        def products(parts: list[Band], x: Row, base: Row | None, y: Row) -> list[Launch]:
            return [product(band, x, y if k else base, y) for k, band in enumerate(parts)]

        def product(band: Band, x: Row, base: Row | None, y: Row) -> Launch:
            """y = base + band x."""
            x_at, base_at, y_at = (
                (self.at(register, row.start), np.int64(row.plane)) for row in (x, base or y, y)
            )
            arguments = np.int32(band.width), band.first, band.weights, *x_at, *base_at
            sizes = np.int64(self.stride), np.int32(count), np.int32(y.components)
            keep = np.int32(base is not None)
            return self.each(band.kernel, band.items, *arguments, keep, *y_at, *sizes)

        storage, launches = self.system.storage, []
        rows = rows or [(interface.fine, interface.coarse) for interface in self.system.interfaces]
        for (fine, coarse), bands in zip(rows, self._bands, strict=True):
            jump = replace(fine, start=storage.size, plane=storage.scratch_pitch)
            load = replace(jump, start=jump.start + storage.scratch_size, size=coarse.size)
            launches += [
                *products(bands[0], coarse, fine, jump),
                *products(bands[1], jump, None, load),
                *products(bands[2], load, coarse, coarse),
                *products(bands[3], coarse, None, fine),
            ]
        return launches

    def mix(self, entries: SparseMap) -> list[Launch]:
        if not entries.targets.size:
            return []
        parts = packing.diagonals(*entries)
        stored = map(
            self._shared, parts, (np.int64, np.int64, np.int64, np.int32, self.system.dtype)
        )
        return [self.each("mix", parts[0].size, *stored, self.state)]

    def wire(self, wiring: Wiring) -> None:
        real = self.system.dtype
        self.channels, self.signals = wiring.loads[0].matrix.shape[1], wiring.probes.shape[0]
        self.amplitudes = self.zeros(((2 * wiring.chunk + 1) * self.channels,), real)
        self.recorded = self.zeros((wiring.chunk, self.signals), real)
        self._loads = []
        for loads in wiring.loads:
            given = loads.matrix.indptr, loads.matrix.indices, loads.matrix.data, loads.targets
            self._loads.append(list(map(self.upload, given, (np.int64, np.int32, real, np.int64))))
        runs = packing.runs(wiring.probes)
        self._probes = list(map(self.upload, runs, (np.int64, np.int64, real)))

    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        targets = self._loads[loads][-1].size
        if not targets:
            return []
        when = self.amplitudes, self.step, np.int32(slot), np.int64(self.channels)
        where = self.at(register), np.int64(self.stride), np.int32(count)
        return [self.each("inject", targets, *self._loads[loads], *when, *where)]

    def sample(self, register: Register) -> list[Launch]:
        arguments = *self._probes, self.at(register), self.step, self.recorded
        record = [self.each("sample", self.signals, *arguments)] if self.signals else []
        return [*record, self.each("tick", 1, self.step)]

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        real, state = self.system.dtype, self.state
        return [self.each("combine", count, real(alpha), state[y:], real(beta), state[x:])]

    def relax(
        self,
        x: int,
        stored: int,
        total: int,
        count: int,
        mechanisms: Mechanisms,
        share: Array | None,
    ) -> list[Launch]:
        real, state = self.system.dtype, self.state
        table = self.upload(np.transpose([mechanisms.gains, mechanisms.weights]), real)
        shares = table if share is None else self.upload(share, real)
        lanes = ALIGNMENT if isinstance(state, np.ndarray) else 1  # LANES_OF_ITEM
        flags = np.int32(len(mechanisms.gains)), np.int32(share is not None)
        fields = state[x:], state[stored:], state[total:]
        return [self.each("relax", count // lanes, *fields, table, shares, *flags)]

    def band(self, matrix: sparse.csr_array) -> Band:
        """One of an interface's matrices, for the kernel that multiplies by it."""
        first, weights = packing.band(matrix)
        stored = self.upload(first, np.int32), self.upload(weights, self.system.dtype)
        return Band("band", first.size, weights.shape[1], *stored)

    def _shared(self, values: Array, dtype: type) -> Any:
        """As `upload`, but only once: the same Mix on other registers repeats most tables."""
        key = dtype, hashlib.sha256(values.data).digest()
        if (stored := self._tables.get(key)) is None:
            stored = self._tables[key] = self.upload(values, dtype)
        return stored

    def _factors(self, interface: Interface) -> list[list[Band]]:
        """The four products of assembly/interfaces.py, each as a sum of bands."""
        real, interpolation = self.system.dtype, interface.interpolation
        inverse = interface.inverse(float(np.finfo(real).eps))
        matrices = -interpolation, interface.restriction, inverse, interpolation
        return [list(map(self.band, interface.bands(matrix))) for matrix in matrices]
