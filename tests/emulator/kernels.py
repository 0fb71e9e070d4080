"""Stand-ins for RawModule and RawKernel. Unlike CuPy's, they check each launch's arguments."""

import ctypes
import math
import weakref

import numpy as np

from . import build
from .machine import EmulatorError, records, settings
from .memory import borrow, ndarray, reached
from .streams import current_stream

MOST_BLOCKS = (2**31 - 1, 65535, 65535)
MOST_THREADS = (1024, 1024, 64)
MOST_ARGUMENT_BYTES = 4096


class CUDADriverError(RuntimeError):
    """The stand-in for CuPy's error of this name."""


class RawModule:
    """The stand-in for cupy.RawModule, which compiles its source for the host."""

    def __init__(self, *, code, options=()):
        if not isinstance(code, str) or not isinstance(options, tuple):
            raise TypeError("code must be a str, and options a tuple")
        self._code = code
        self._defines = tuple(option for option in options if option.startswith("-D"))

    def compile(self):
        current_stream()._forbid_capture("loading a module")
        self._mode = settings.mode
        self._library = build.module(self._code, self._defines, self._mode)

    def get_function(self, name):
        self.compile()
        return RawKernel(self._library, name, tracked=self._mode == "track")


class RawKernel:
    """The stand-in for cupy.RawKernel, which checks its arguments against the parameters."""

    # The most that allow four blocks of 128 threads, on the A100 whose limits the device reports.
    num_regs = 128
    shared_size_bytes = 40 * 1024

    def __init__(self, library, name, tracked):
        if not hasattr(library, f"emu_run_{name}"):
            raise CUDADriverError(f"CUDA_ERROR_NOT_FOUND: named symbol not found: {name}")
        self.name = name
        self._tracked = tracked
        self._entry = ctypes.cast(library[f"emu_run_{name}"], ctypes.c_void_p)
        self._most_threads = library[f"emu_threads_{name}"]()
        table = (ctypes.c_int * 3 * 256)()
        size = library[f"emu_describe_{name}"](table)
        self._parameters = [(bool(p), chr(kind), nbytes) for p, kind, nbytes in table[:size]]

    def __call__(self, grid, block, args):
        shape = (ctypes.c_uint * 6)(*_extent(grid, MOST_BLOCKS), *_extent(block, MOST_THREADS))
        if math.prod(shape[3:]) > self._most_threads:
            raise CUDADriverError(f"CUDA_ERROR_INVALID_VALUE: too many threads for {self.name}")
        if not isinstance(args, tuple) or len(args) != len(self._parameters):
            raise EmulatorError(f"{self.name} takes a tuple of {len(self._parameters)} arguments")
        values = [self._pack(position, value) for position, value in enumerate(args)]
        if sum(map(len, values)) > MOST_ARGUMENT_BYTES:
            raise EmulatorError(f"{self.name}: over {MOST_ARGUMENT_BYTES} bytes of arguments")
        references = [
            weakref.ref(a) for value in args if isinstance(value, ndarray) for a in reached(value)
        ]
        buffers = [ctypes.create_string_buffer(value, len(value)) for value in values]
        pointers = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))

        def work(stream):
            borrow(references, stream)
            self._run(shape, pointers, buffers, references)

        current_stream()._submit(work)

    def _pack(self, position, value):
        """The bytes that CuPy would pass, if they are what the parameter expects."""
        pointer, kind, nbytes = self._parameters[position]
        if isinstance(value, ndarray):
            value._check_contiguous()
            packed = np.uint64(value.data.ptr if value.size else 0)
            is_pointer = True
            dtype = value.dtype
        elif value is None:
            raise EmulatorError(f"{self.name}: CuPy does not promise a null pointer for None")
        else:
            packed = np.asarray(value)  # an int becomes int64 and a float double, as in CuPy
            if packed.size != 1 or packed.dtype.kind not in "biufV":
                raise TypeError(f"{self.name}: unsupported argument of type {type(value)}")
            is_pointer = False
            dtype = packed.dtype
        if (is_pointer, dtype.kind, dtype.itemsize) != (pointer, kind, nbytes):
            wanted = f"a struct of {nbytes} bytes" if kind == "V" else np.dtype(f"{kind}{nbytes}")
            raise EmulatorError(
                f"{self.name}: argument {position} is {dtype}{'*' if is_pointer else ''}, "
                f"but the kernel takes {wanted}{'*' if pointer else ''}"
            )
        return packed.tobytes()

    def _run(self, shape, pointers, buffers, references):
        runtime = build.runtime()
        if self._tracked:
            for buffer in (pointers, *buffers):
                runtime.emu_track(ctypes.addressof(buffer), ctypes.sizeof(buffer), 0)
            for allocation in {reference() for reference in references}:
                runtime.emu_track(allocation.start, allocation.bytes.size, allocation.itemsize)
        order = settings.reverse_threads, settings.reverse_blocks
        fault = runtime.emu_launch(self._entry, pointers, shape, *order)
        traffic = (ctypes.c_uint64 * 4)()
        if self._tracked:
            runtime.emu_finish_tracking(traffic)
        if fault:
            raise EmulatorError(f"{self.name}: {fault.decode()}")
        for record in records:
            record.launches[self.name] += 1
            record.requested[self.name] += traffic[0] + traffic[1]
            record.moved[self.name] += traffic[2] + traffic[3]


def _extent(sizes, limits):
    if not isinstance(sizes, tuple) or not 1 <= len(sizes) <= 3:
        raise TypeError("grid and block must be tuples of one to three numbers")
    sizes = (*sizes, 1, 1)[:3]
    if min(sizes) < 1:
        raise EmulatorError(f"an empty launch {sizes}: CuPy would make each 0 a 1")
    if any(size > limit for size, limit in zip(sizes, limits, strict=True)):
        raise CUDADriverError(f"CUDA_ERROR_INVALID_VALUE: {sizes} exceeds {limits}")
    return sizes
