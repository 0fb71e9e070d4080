"""Calling compiled kernels through ctypes, with their arguments packed once."""

import ctypes
import os
import struct
import weakref
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cpu.compiler import Compiler
from gpu_elastic.errors import BackendError

# The format "0q" pads to a multiple of 8 bytes, where kernels/host.hpp expects each argument.
_POINTER = struct.Struct("P0q")
_HEADER = struct.Struct("Pq")  # a kernel's address, and the size of its arguments
_END = _POINTER.pack(0)


class Call:
    """A launch of one or more kernels, which `replay` in kernels/pool.cpp runs.

    Attributes:
        packed: For each kernel, a header and then its arguments.
        owners: The objects whose memory the arguments point to, which must stay alive.
    """

    __slots__ = ("_replay", "_terminated", "owners", "packed")

    def __init__(self, replay: Any, packed: bytes, owners: object) -> None:
        self._replay = replay
        self.packed = packed
        self.owners = owners
        self._terminated = packed + _END

    def __call__(self) -> None:
        self._replay(self._terminated)


class Pool:
    """A thread pool (kernels/pool.cpp). Its threads end once it and its calls are freed."""

    def __init__(self, compiler: Compiler, threads: int) -> None:
        text = source.precision(float) + source.text("cpu/host.hpp", "cpu/pool.cpp")
        library = compiler.load(text)
        library.open_pool.restype = ctypes.POINTER(ctypes.c_int)
        library.replay.restype = None
        pointer = library.open_pool(threads)
        creator = os.getpid()

        def close() -> None:
            if os.getpid() == creator:  # a forked child has none of the threads
                library.close_pool(pointer)

        weakref.finalize(self, close)
        started = pointer[0]
        if started < threads:
            raise BackendError(f"only {started} of {threads} threads could be started")
        self._replay = library.replay
        self._pointer = bytes(pointer)

    def call(self, kernel: Any, *arguments: Any, owner: object = None) -> Call:
        """Return a call of one kernel, which keeps its arguments and ``owner`` alive.

        Arrays and Structs are passed by pointer. NumPy scalars and bytes are passed by value.
        """
        packed = b"".join([self._pointer, *map(_packed, arguments)])
        header = _HEADER.pack(_POINTER.unpack(kernel)[0], len(packed))
        return Call(self._replay, header + packed, (self, arguments, owner))

    def join(self, calls: Sequence[Call]) -> Call:
        """Return one call that runs the given calls in order, without returning to Python."""
        return Call(self._replay, b"".join([call.packed for call in calls]), tuple(calls))


class Struct:
    """A C struct of pointers and NumPy scalars, which keeps its arrays alive."""

    def __init__(self, *members: Any) -> None:
        self._members = members
        codes, values = zip(*map(_member, members), strict=True)
        self._memory = np.frombuffer(struct.pack("".join(codes) + "0q", *values), np.int64)
        self.pointer = _packed(self._memory)


def address(array: Array) -> int:
    """Return array.ctypes.data, several times faster."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))
    except (TypeError, ValueError):  # it is empty, read-only or strided
        return array.ctypes.data


def _member(value: Any) -> tuple[str, float]:
    """Return the format code and the value of one member of a Struct."""
    if isinstance(value, np.ndarray):
        return "P", address(value)
    return value.dtype.char, value.item()


def _packed(value: Any) -> bytes:
    """Return the bytes of one argument of a kernel."""
    if isinstance(value, np.generic):
        return _format(value.dtype.char).pack(value)
    if isinstance(value, bytes):
        return value
    return value.pointer if isinstance(value, Struct) else _POINTER.pack(address(value))


@cache
def _format(code: str) -> struct.Struct:
    """Return the padded format of one scalar."""
    return struct.Struct(code + "0q")
