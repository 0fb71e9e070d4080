"""Stand-ins for CuPy's device arrays and pinned memory. Arrays have no arithmetic."""

import bisect
import math
import mmap
import weakref

import numpy as np

from .machine import EmulatorError, count, settings
from .streams import Device, current_stream

allocations = weakref.WeakSet()
_pinned = weakref.WeakSet()


class OutOfMemoryError(MemoryError):
    """The stand-in for CuPy's error of this name."""


def used_bytes():
    return sum(a.bytes.size for a in allocations if a.device == Device._current)


def _untouched(nbytes):
    no_reserve = getattr(mmap, "MAP_NORESERVE", 0x4000)  # named from Python 3.13 on
    memory = mmap.mmap(-1, nbytes, mmap.MAP_PRIVATE | no_reserve)
    memory.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(memory, np.uint8)


class Allocation:
    """Device memory, which starts as NaN."""

    def __init__(self, nbytes, itemsize, lazy=False):
        current_stream()._forbid_capture("allocation")
        count("allocate")
        if used_bytes() + nbytes > settings.memory:
            raise OutOfMemoryError(f"Out of memory allocating {nbytes:,} bytes")
        self.bytes = _untouched(nbytes) if lazy else np.full(nbytes, 0xFF, np.uint8)
        self.start = self.bytes.ctypes.data
        self.itemsize = itemsize
        self.device = Device._current
        self.stream, self.ticket = None, 0
        allocations.add(self)

    def use(self, stream):
        if self.device != stream._device:
            raise EmulatorError(f"an array of device {self.device} used on {stream._device}")
        if self.stream not in (None, stream) and self.ticket > self.stream._finished:
            raise EmulatorError("an array used on two streams with no synchronization between")
        self.stream = stream
        self.ticket = stream._issued


def borrow(references, stream):
    """Marks weakly held allocations as in use. Like a graph, queued work keeps nothing alive."""
    for reference in references:
        allocation = reference()
        if allocation is None:
            raise EmulatorError("a graph uses an array that has been freed")
        allocation.use(stream)


class MemoryPointer:
    """An address in an allocation. Fills and copies from it are checked against its bounds."""

    def __init__(self, allocation, address):
        self._allocation = allocation
        self.ptr = address

    def _span(self, size):
        offset = self.ptr - self._allocation.start
        if not 0 <= size <= self._allocation.bytes.size - offset:
            raise EmulatorError(f"out-of-bounds copy or fill of {size} bytes")
        return self._allocation.bytes[offset : offset + size]

    def memset_async(self, value, size, stream=None):
        span = self._span(size)
        references = [weakref.ref(self._allocation)]

        def work(stream):
            borrow(references, stream)
            span.fill(value)

        (stream or current_stream())._submit(work)

    def copy_from_device_async(self, src, size, stream=None):
        target = self._span(size)
        source = src._span(size)
        references = [weakref.ref(self._allocation), weakref.ref(src._allocation)]

        def work(stream):
            borrow(references, stream)
            target[...] = source

        (stream or current_stream())._submit(work)


class ndarray:
    """A device array, which can be sliced and copied but has no arithmetic."""

    def __init__(self, allocation, values):
        self._allocation = allocation
        self._values = values
        self.shape = values.shape
        self.dtype = values.dtype
        self.size = values.size
        self.nbytes = values.nbytes
        self.data = MemoryPointer(allocation, values.ctypes.data)

    @property
    def __cuda_array_interface__(self):
        self._check_contiguous()
        return self._values.__array_interface__ | {"stream": None}

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __getitem__(self, index):
        parts = index if isinstance(index, tuple) else (index,)
        if not all(isinstance(part, int | np.integer | slice) for part in parts):
            raise EmulatorError("indexing with an array launches one of CuPy's own kernels")
        return ndarray(self._allocation, self._values[(*parts, ...)])

    def reshape(self, *shape):
        self._check_contiguous()
        return ndarray(self._allocation, self._values.reshape(*shape))

    def _check_contiguous(self):
        if not self._values.flags.c_contiguous:
            raise EmulatorError("a strided device array: kernels and copies see a bare pointer")

    def _begin_transfer(self, host, stream):
        self._check_contiguous()
        if not isinstance(host, np.ndarray):
            raise TypeError("Only numpy.ndarray can be copied to or from a device array")
        if host.dtype != self.dtype:
            raise TypeError(f"{host.dtype} array cannot be copied to or from {self.dtype} array")
        if host.shape != self.shape:
            raise ValueError(f"Shape mismatch: {host.shape} and {self.shape}")
        stream._forbid_capture("a host transfer")
        stream._submit(self._allocation.use)
        count("pinned transfer" if _is_pinned(host) else "pageable transfer")

    def set(self, arr, stream=None):
        stream = stream or current_stream()
        self._begin_transfer(arr, stream)
        self._values[...] = arr
        if _is_pinned(arr):  # the driver copies pageable memory before it returns, but not this
            sent = arr.tobytes()

            def check():
                if arr.tobytes() != sent:
                    raise EmulatorError("a pinned buffer changed while it was being uploaded")

            stream._checks.append(check)

    def get(self, *, out=None):
        stream = current_stream()
        out = np.empty(self.shape, self.dtype) if out is None else out
        self._begin_transfer(out, stream)
        if not out.flags.c_contiguous:
            raise RuntimeError("`out` cannot be specified when copying to non-contiguous ndarray")
        stream.synchronize()
        out[...] = self._values
        return out


def reached(array):
    """The allocations that a kernel may use through an argument. uint64 is only for addresses."""
    reachable = {array._allocation}
    if array.dtype == np.uint64:
        live = sorted((a for a in allocations if a.bytes.size), key=lambda a: a.start)
        starts = [allocation.start for allocation in live]
        for address in set(array._values.ravel().tolist()) - {0}:
            allocation = live[bisect.bisect(starts, address) - 1]
            if not 0 <= address - allocation.start < allocation.bytes.size:
                raise EmulatorError("a table holds the address of no array, or of a freed one")
            reachable.add(allocation)
    return reachable


def empty(shape, dtype=float):
    shape = tuple(map(int, np.atleast_1d(shape)))
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf":
        raise ValueError(f"Unsupported dtype {dtype}")
    allocation = Allocation(math.prod(shape) * dtype.itemsize, dtype.itemsize)
    return ndarray(allocation, allocation.bytes.view(dtype).reshape(shape))


def zeros(shape, dtype=float):
    array = empty(shape, dtype)
    array.data.memset_async(0, array.nbytes)
    return array


def vast_zeros(shape, dtype):
    """A device array, and the host's view of it, whose pages exist only once they are used."""
    itemsize = np.dtype(dtype).itemsize
    allocation = Allocation(math.prod(shape) * itemsize, itemsize, lazy=True)
    values = allocation.bytes.view(dtype).reshape(shape)
    return ndarray(allocation, values), values


class PinnedMemoryPointer(bytearray):
    """A buffer of pinned host memory. It compares by identity, so that a set can hold it."""

    __hash__ = object.__hash__
    __eq__ = object.__eq__


def alloc_pinned_memory(size):
    current_stream()._forbid_capture("allocation")
    count("allocate")
    # CuPy's pool rounds sizes up, so the buffer is longer than was asked.
    memory = PinnedMemoryPointer(b"\xff" * (size + 512))
    memory._start = np.frombuffer(memory, np.uint8).ctypes.data
    _pinned.add(memory)
    return memory


def _is_pinned(array):
    return any(0 <= array.ctypes.data - memory._start < len(memory) for memory in _pinned)


class MemoryPool:
    """The stand-in for CuPy's default pool, which only reports usage."""

    def used_bytes(self):
        return used_bytes()

    def get_limit(self):
        return settings.pool_limit

    def free_all_blocks(self):
        """Nothing to do: the stand-in frees an array's memory with the array."""
