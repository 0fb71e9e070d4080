"""The base of the cpu and cuda engines, which prepares the launches of kernels/points.hpp."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interface_system import InterfaceSystem, Projection, Row
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Engine, Launch, SparseMap, Wiring
from gpu_elastic.backends.compiled import packing
from gpu_elastic.backends.compiled.products import CompiledProducts
from gpu_elastic.backends.compiled.source import RUN
from gpu_elastic.physics.attenuation import Mechanisms


@dataclass(frozen=True)
class Band:
    """A banded matrix in the back end's memory, as dense panels of rows (`packing.panels`).

    Attributes:
        kernel: The name of the kernel that multiplies by it.
        items: The number of panels.
        width: The number of columns of a panel.
        first: Each panel's first column.
        weights: The entries, as (panel, column, row).
    """

    kernel: str
    items: int
    width: int
    first: Any
    weights: Any


class ProjectionFactors(NamedTuple):
    """The four matrices of an interface's projection, as sums of bands."""

    minus_interpolation: list[Band]  # -P
    restriction: list[Band]  # P^T m_f
    inverse: list[Band]  # Z^-1
    interpolation: list[Band]  # P


class CompiledEngine(Engine):
    """An engine that runs compiled kernels. Subclasses supply the memory and the stencils.

    A kernel of points.hpp loops over independent *items*, such as the rows of a sparse matrix.

    Attributes:
        state: All registers, as one flat array in the back end's memory.
        step: One integer there, the number of the current step within its chunk.
        stride: The distance between registers in the state.
        item_lanes: How many consecutive values make an item of an elementwise kernel.
    """

    item_lanes: int  # LANES_OF_ITEM in points.hpp

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.stride = system.storage.stride
        self.state = self.zeros((system.storage.total,), system.dtype)
        self.step = self.zeros((1,), np.int32)
        self._uploaded: WeakValueDictionary[object, Any] = WeakValueDictionary()
        self._packed: dict[InterfaceSystem, ProjectionFactors] = {}

    @abstractmethod
    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        """Return an array of zeros in the back end's memory."""

    @abstractmethod
    def upload(self, values: Array, dtype: type) -> Any:
        """Return a contiguous copy of an array in the back end's memory."""

    @abstractmethod
    def launch(self, kernel: str, count: int, *arguments: Any) -> Launch:
        """Return a launch of a kernel on ``count`` items. It takes arrays and NumPy scalars."""

    @abstractmethod
    def module(self, text: str) -> Callable[..., Launch]:
        """Compile source text after the back end's prelude. Return `launch` for its kernels."""

    @abstractmethod
    def copy(self, source: Any, target: Any) -> None:
        """Copy between two arrays in the back end's memory, after all launches so far."""

    def _compile_products(self) -> CompiledProducts:
        return CompiledProducts(self)

    def at(self, register: Register, offset: int = 0) -> Any:
        """Return the state from an offset in a register on, for a kernel to use as a pointer."""
        return self.state[self.system.storage.span(register).start + offset :]

    def project(
        self, projections: Sequence[Projection], register: Register, count: int = 1
    ) -> list[Launch]:
        def pointer(row: Row) -> tuple[Any, np.int64]:
            return self.at(register, row.start), np.int64(row.plane)

        def multiply(bands: list[Band], x: Row, base: Row | None, y: Row) -> Iterator[Launch]:
            """Yield the launches for y = base + sum(bands) x, where None stands for zero."""
            sizes = np.int64(self.stride), np.int32(count), np.int32(y.components)
            for band in bands:
                matrix = np.int32(band.width), band.first, band.weights
                addend = *pointer(base or y), np.int32(base is not None)
                arguments = *matrix, *pointer(x), *addend, *pointer(y), *sizes
                yield self.launch(band.kernel, band.items, *arguments)
                base = y

        storage = self.system.storage
        launches: list[Launch] = []
        for interface, fine, coarse in projections:
            if interface not in self._packed:
                self._packed[interface] = self._factors(interface)
            factors = self._packed[interface]
            # The intermediate results go to the register's two scratch rows.
            jump = replace(fine, start=storage.size, plane=storage.scratch_pitch)
            load = replace(jump, start=jump.start + storage.scratch_size, size=coarse.size)
            launches += multiply(factors.minus_interpolation, coarse, fine, jump)
            launches += multiply(factors.restriction, jump, None, load)
            launches += multiply(factors.inverse, load, coarse, coarse)
            launches += multiply(factors.interpolation, coarse, None, fine)
        return launches

    def mix(self, entries: SparseMap) -> list[Launch]:
        if not entries.targets.size:
            return []
        packed = packing.pack_map(*entries)
        dtypes = np.int64, np.int64, np.int64, np.int32, self.system.dtype
        tables = map(self._upload_once, packed, dtypes)
        return [self.launch("mix", packed.first_targets.size, *tables, self.state)]

    def wire(self, wiring: Wiring) -> None:
        real = self.system.dtype
        self.channels = wiring.loads[0].matrix.shape[1]
        self.signals = wiring.probes.shape[0]
        self.amplitudes = self.zeros(((2 * wiring.chunk + 1) * self.channels,), real)
        self.recorded = self.zeros((wiring.chunk, self.signals), real)
        self._loads = []
        for loads in wiring.loads:
            arrays = loads.matrix.indptr, loads.matrix.indices, loads.matrix.data, loads.targets
            self._loads.append(list(map(self.upload, arrays, (np.int64, np.int32, real, np.int64))))
        runs = packing.runs(wiring.probes)
        self._probes = list(map(self.upload, runs, (np.int64, np.int64, real)))

    def inject(self, loads: int, slot: int, register: Register, count: int = 1) -> list[Launch]:
        *matrix, targets = self._loads[loads]
        if not targets.size:
            return []
        amplitudes = self.amplitudes, self.step, np.int32(slot), np.int64(self.channels)
        fields = self.at(register), np.int64(self.stride), np.int32(count)
        return [self.launch("inject", targets.size, *matrix, targets, *amplitudes, *fields)]

    def sample(self, register: Register) -> list[Launch]:
        next_step = self.launch("tick", 1, self.step)
        if not self.signals:
            return [next_step]
        arguments = *self._probes, self.at(register), self.step, self.recorded
        return [self.launch("sample", self.signals, *arguments), next_step]

    def add(self, alpha: float, y: int, beta: float, x: int, count: int) -> list[Launch]:
        real = self.system.dtype
        arguments = real(alpha), self.state[y:], real(beta), self.state[x:]
        return [self.launch("combine", count, *arguments)]

    def relax(
        self,
        x: int,
        stored: int,
        total: int,
        count: int,
        mechanisms: Mechanisms,
        share: Array | None,
    ) -> list[Launch]:
        real = self.system.dtype
        table = self.upload(np.transpose([mechanisms.gains, mechanisms.weights]), real)
        shares = table if share is None else self.upload(share, real)  # unread without a share
        flags = np.int32(len(mechanisms.gains)), np.int32(share is not None)
        fields = self.state[x:], self.state[stored:], self.state[total:]
        return [self.launch("relax", count // self.item_lanes, *fields, table, shares, *flags)]

    def band_layout(self) -> tuple[str, int, int]:
        """Return the kernel for banded products, and the height and width step of its panels."""
        return "band", 1, RUN

    def _band(self, matrix: sparse.csr_array) -> Band:
        """Pack and upload one banded matrix."""
        kernel, height, step = self.band_layout()
        first, weights = packing.panels(matrix, height, step)
        tables = self.upload(first, np.int32), self.upload(weights, self.system.dtype)
        return Band(kernel, first.size, weights.shape[1], *tables)

    def _factors(self, interface: InterfaceSystem) -> ProjectionFactors:
        """Pack and upload the matrices of one interface."""
        interpolation = interface.interpolation
        inverse = interface.inverse(float(np.finfo(self.system.dtype).eps))
        matrices = -interpolation, interface.restriction, inverse, interpolation
        return ProjectionFactors._make(list(map(self._band, interface.bands(m))) for m in matrices)

    def _upload_once(self, values: Array, dtype: type) -> Any:
        """Upload a table, or reuse an equal one: a SparseMap on other registers repeats most."""
        key = dtype, hashlib.sha256(values.data).digest()
        table = self._uploaded.get(key)
        if table is None:
            table = self._uploaded[key] = self.upload(values, dtype)
        return table
