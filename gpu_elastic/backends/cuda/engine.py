"""The cuda back end: the shared stencils on an NVIDIA GPU, compiled at run time by CuPy."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import (
    Area,
    Backend,
    Engine,
    Launch,
    Update,
    Wiring,
    merge_consecutive,
)
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.compiled.engine import CompiledEngine
from gpu_elastic.backends.cuda.device import Device, KernelLaunch
from gpu_elastic.backends.cuda.items import ItemKernels, launch_shape
from gpu_elastic.backends.cuda.sweeps import StencilLauncher
from gpu_elastic.errors import BackendError

STAGING = 2**21  # reals in the pinned buffer through which fields come and go


class CudaBackend(Backend):
    """The back end that runs on one NVIDIA GPU, its ``device``."""

    name = "cuda"
    on_device = True

    def __init__(self, device: int | None = None, local_rank: int = 0) -> None:
        self.device = Device(device, local_rank)
        try:
            self._run_test_kernel()
        except RuntimeError as error:
            raise BackendError(str(error)) from None
        gibibytes = self.device.properties["totalGlobalMem"] / 2**30
        self.description = f"device {self.device.number}, {self.device.name}, {gibibytes:.0f} GiB"

    def advice(self, precision: str) -> list[str]:
        warning = self.device.precision_advice(precision)
        return [warning] if warning else []

    def free_memory(self) -> int:
        return self.device.free_memory()

    def engine(self, system: System) -> Engine:
        return CudaEngine(system, self.device)

    def _run_test_kernel(self) -> None:
        """Compile a kernel, replay it from a graph, and read its result through pinned memory."""
        device = self.device
        counter = device.zeros((1,), np.int32)
        replay = device.capture([ItemKernels(device, np.float64).launch("tick", 1, counter)])
        replay()
        if device.fetch(counter, device.pinned((1,), np.int32))[0] != 1:
            raise BackendError(f"a test kernel gave a wrong result on the {device.name}")


class CudaEngine(CompiledEngine):
    """The engine of the cuda back end. Fields stay on the device, and steps run as CUDA graphs."""

    item_lanes = 1

    def __init__(self, system: System, device: Device) -> None:
        self.device = device
        self._items = ItemKernels(device, system.dtype)
        self._sweeps = StencilLauncher(system, device)
        super().__init__(system)
        self._buffers = [self.state]
        self._staging = device.pinned((min(STAGING, system.size),), system.dtype)
        self._host_sums = device.pinned(self._sweeps.sums.shape, np.float64)

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        return self.device.zeros(shape, dtype)

    def upload(self, values: Array, dtype: type) -> Any:
        return self.device.upload(values, dtype)

    def launch(self, kernel: str, count: int, *arguments: Any) -> Launch:
        return self._items.launch(kernel, int(count), *arguments, buffers=self._buffers)

    def module(self, text: str) -> Callable[..., Launch]:
        prelude = source.precision(self.system.dtype) + source.text("cuda/device.cuh")
        kernels = self.device.compile(prelude + text)

        def launch(kernel: str, count: int, *arguments: Any) -> Launch:
            arguments = np.int64(count), *arguments
            return KernelLaunch(self.device, kernels(kernel), *launch_shape(count), arguments)

        return launch

    def copy(self, source: Any, target: Any) -> None:
        self.device.copy(source, target)

    def sweep(
        self,
        update: Update,
        scale: float,
        areas: Sequence[Area],
        source: Register = Register.U,
        target: Register = Register.A,
    ) -> list[Launch]:
        fields = (Register.A, Register.U) if update == Update.CORRECT else (source, target)
        return self._sweeps.launches(update, scale, areas, *map(self.at, (*fields, Register.V)))

    def record(self, launches: Sequence[Launch]) -> Launch:
        """Capture consecutive kernels as graphs. Others, such as halo exchanges, run between."""

        def capture(run: list[KernelLaunch]) -> Launch:
            return self.device.capture(self._items.fuse(run))

        graphs = merge_consecutive(launches, lambda k: isinstance(k, KernelLaunch), capture)
        return super().record(graphs)

    def synchronize(self) -> None:
        self.device.synchronize()

    def wire(self, wiring: Wiring) -> None:
        super().wire(wiring)
        self._buffers = [self.state, self.amplitudes, self.recorded]
        self._host_amplitudes = self.device.pinned(self.amplitudes.shape, self.system.dtype)
        self._host_recorded = self.device.pinned(self.recorded.shape, self.system.dtype)

    def begin(self, amplitudes: Array) -> None:
        staged = self._host_amplitudes[: amplitudes.size]
        staged[:] = amplitudes.ravel()
        self.device.clear(self.step)
        self.device.send(staged, self.amplitudes[: staged.size])

    def samples(self, steps: int) -> Array:
        return self.device.fetch(self.recorded[:steps], self._host_recorded[:steps])

    def dot(self, x: Register, y: Register) -> float:
        self._sweeps.dot(self.at(x), self.at(y))
        with np.errstate(all="ignore"):  # the caller looks for a blow-up in the result
            return float(self.device.fetch(self._sweeps.sums, self._host_sums).sum())

    def clear(self, register: Register) -> None:
        self.device.clear(self.at(register)[: len(self.system.storage.span(register))])

    def read(self, register: Register, start: int, stop: int) -> Array:
        values: Array = np.empty(stop - start, self.system.dtype)
        for piece, staged, on_device in self._staged_pieces(register, start, values):
            piece[:] = self.device.fetch(on_device, staged)
        return values

    def write(self, register: Register, start: int, values: Array) -> None:
        for piece, staged, on_device in self._staged_pieces(register, start, values):
            staged[:] = piece
            self.device.send(staged, on_device)

    def view(self, register: Register, start: int, stop: int) -> object:
        self.synchronize()
        return self.at(register, start)[: stop - start]

    def _staged_pieces(
        self, register: Register, start: int, values: Array
    ) -> Iterator[tuple[Array, Array, Any]]:
        """Yield matching views of ``values``, of the pinned buffer, and of the register."""
        for first in range(0, values.size, self._staging.size):
            piece = values[first : first + self._staging.size]
            yield piece, self._staging[: piece.size], self.at(register, start + first)[: piece.size]
