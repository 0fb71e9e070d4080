"""One GPU, through CuPy. Every call to CuPy is here or in installation.py.

Only memory, copies, streams, graphs and our own kernels are used, so of the CUDA toolkit CuPy
needs no more than NVRTC and the runtime's headers.
"""

import gc
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.cuda import advice, installation
from gpu_elastic.errors import BackendError, RunError

OPTIONS = ("--std=c++17",)
RESERVE = 128 * 2**20  # bytes left for the driver to load kernels and graphs into
# cudaDevAttrSingleToDoublePrecisionPerfRatio. CUDA 13 took it out of the device's properties.
PRECISION_RATIO = 87

Kernels: TypeAlias = Callable[[str], Any]


class Device:
    """A GPU, and the one stream on which all of the solver's work runs.

    Attributes:
        number: The device's number. By default the ranks of a node take its GPUs in turn.
        name: The card's name.
        capability: Its compute capability, as (major, minor).
        properties: What cudaGetDeviceProperties reports.
    """

    def __init__(self, number: int | None = None, local_rank: int = 0) -> None:
        self.cupy = cupy = installation.load_cupy()
        available = installation.count()
        self.number = number = local_rank % available if number is None else number
        if number >= available:
            raise BackendError(
                f"there is no device {number}: this process sees {available}, numbered from 0"
            )
        try:
            self._device = cupy.cuda.Device(number)
            # It stays current. Switching back would give every rank a context on device 0, and
            # CUDA-aware MPI works on the current device.
            self._device.use()
            self.properties = cupy.cuda.runtime.getDeviceProperties(number)
            self._stream = cupy.cuda.Stream(non_blocking=True)
        except (RuntimeError, MemoryError) as error:  # such as a device held by another process
            raise BackendError(f"device {number} cannot be opened: {error}") from None
        self.name: str = self.properties["name"].decode(errors="replace")
        self.capability: tuple[int, int] = self.properties["major"], self.properties["minor"]

    @contextmanager
    def active(self) -> Iterator[None]:
        """Make this CuPy's current device and stream for a while, and explain its errors."""
        cuda = self.cupy.cuda
        try:
            with self._device, self._stream:
                yield
        except cuda.memory.OutOfMemoryError as error:
            raise BackendError(
                f"device {self.number} ({self.name}) has too little free memory: {error}"
            ) from None
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            raise RunError(f"device {self.number} ({self.name}) failed: {error}") from error

    def free_memory(self) -> int:
        """Return the bytes that can still be allocated, after emptying CuPy's pool."""
        with self.active():
            pool = self.cupy.get_default_memory_pool()
            if pool.used_bytes() > RESERVE:
                gc.collect()  # an earlier run's arrays may only be waiting for this
            pool.free_all_blocks()
            free = self.cupy.cuda.runtime.memGetInfo()[0] - RESERVE
            if pool.get_limit():  # CUPY_GPU_MEMORY_LIMIT
                free = min(free, pool.get_limit() - pool.used_bytes())
            return max(free, 0)

    def precision_advice(self, precision: str) -> str | None:
        """Return a warning with its remedy, if "float64" is asked for and is slow on this card."""
        runtime = self.cupy.cuda.runtime
        with self.active():
            ratio = runtime.deviceGetAttribute(PRECISION_RATIO, self.number)
        return advice.precision(self.name, ratio, precision)

    def synchronize(self) -> None:
        """Wait for all work on the stream."""
        with self.active():
            self._stream.synchronize()

    def zeros(self, shape: tuple[int, ...], dtype: type) -> Any:
        """Return a device array of zeros."""
        with self.active():
            return self.cupy.zeros(shape, dtype)

    def upload(self, values: Array, dtype: type) -> Any:
        """Return a copy on the device. Unlike cupy.asarray, it makes none in pinned memory."""
        with self.active():
            array = self.cupy.empty(values.shape, dtype)
        self.send(np.ascontiguousarray(values, dtype), array)
        return array

    def pinned(self, shape: tuple[int, ...], dtype: type) -> Array:
        """Return a host array that the GPU can copy to and from directly."""
        size = math.prod(shape)
        with self.active():
            memory = self.cupy.cuda.alloc_pinned_memory(max(size, 1) * np.dtype(dtype).itemsize)
        return np.frombuffer(memory, dtype, size).reshape(shape)

    def send(self, values: Array, array: Any) -> None:
        """Copy to the device, and wait, so that ``values`` may be used again."""
        with self.active():
            if values.size:
                array.set(values)
            self._stream.synchronize()

    def fetch(self, array: Any, out: Array) -> Array:
        """Copy from the device, after all work so far."""
        with self.active():
            if out.size:
                array.get(out=out)
            else:
                self._stream.synchronize()
        return out

    def clear(self, array: Any) -> None:
        """Set a contiguous device array to zero, without waiting."""
        with self.active():
            array.data.memset_async(0, array.nbytes, self._stream)

    def copy(self, source: Any, target: Any) -> None:
        """Copy between contiguous device arrays, without waiting."""
        with self.active():
            target.data.copy_from_device_async(source.data, source.nbytes, self._stream)

    def compile(self, text: str) -> Kernels:
        """Compile a module, and return a look-up of its kernels by name. CuPy caches on disk."""
        with self.active():
            try:
                module = self.cupy.RawModule(code=text, options=OPTIONS)
                module.compile()
            except Exception as error:  # a missing library shows as one of many types
                reason = installation.why_not_compiled(error, self.name, self.capability)
                raise BackendError(reason) from None

        @cache
        def kernel(name: str) -> Any:
            with self.active():
                return module.get_function(name)

        return kernel

    def resident_blocks(self, kernel: Any, threads: int) -> int:
        """Estimate how many thread blocks of a kernel the whole GPU runs at a time."""
        with self.active():
            registers = 8 * math.ceil(kernel.num_regs / 8)
            shared_bytes = kernel.shared_size_bytes + 1024  # with the driver's own part
        limits = self.properties
        per_multiprocessor = min(
            limits["regsPerMultiprocessor"] // (registers * threads),
            limits["sharedMemPerMultiprocessor"] // shared_bytes,
            limits["maxThreadsPerMultiProcessor"] // threads,
        )
        return max(per_multiprocessor, 1) * limits["multiProcessorCount"]

    def capture(self, launches: Sequence["KernelLaunch"]) -> "GraphLaunch":
        """Record some launches as one CUDA graph, without running them."""
        with self.active():
            self._stream.begin_capture()
            try:
                for launch in launches:
                    launch()
            finally:
                graph = self._stream.end_capture()
        return GraphLaunch(self, graph, launches)


@dataclass(frozen=True, eq=False)
class KernelLaunch:
    """A launch of one kernel, on ``blocks`` thread blocks of ``threads`` threads.

    CuPy checks no argument, so each must be a device array or a NumPy scalar of the right type.
    """

    device: Device
    kernel: Any
    blocks: int
    threads: int
    arguments: tuple[Any, ...]

    def __call__(self) -> None:
        with self.device.active():
            self.kernel((self.blocks,), (self.threads,), self.arguments)


@dataclass(frozen=True, eq=False)
class GraphLaunch:
    """A launch of a CUDA graph. It keeps ``launches`` alive, whose arrays the graph points to."""

    device: Device
    graph: Any
    launches: Sequence[KernelLaunch]

    def __call__(self) -> None:
        with self.device.active():
            self.graph.launch()
