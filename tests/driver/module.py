"""Device memory, and PTX modules that run in it."""

import ctypes
import functools
import math
import re
import subprocess
from pathlib import Path

import numpy as np

from tests.emulator import build

from . import ptx, translate
from .ptx import DriverError

HERE = Path(__file__).parent
# Translated code is long and runs briefly, so optimising it would cost more than it saves.
FLAGS = ("-std=gnu++20", "-shared", "-fPIC", "-w", "-fwrapv", "-ffp-contract=off", f"-I{HERE}")


def compiled(text, *flags):
    """The path of a library made from C++ text."""

    def make(folder):
        command = [build.compiler(), *FLAGS, *flags, "-x", "c++", "-", "-o", folder / "driver.so"]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        if done.returncode:
            raise DriverError(done.stderr[:2000])

    key = text, FLAGS[:-1], flags, build.compiler(), (HERE / "threads.hpp").read_text()
    return build.cached(key, "driver.so", make)


@functools.cache
def scheduler():
    path = compiled((HERE / "threads.cpp").read_text(), "-O2", "-fno-semantic-interposition")
    launch = ctypes.PyDLL(str(path), mode=ctypes.RTLD_GLOBAL).ptx_launch
    launch.restype = ctypes.c_bool
    return launch


class Launch(ctypes.Structure):
    """The arguments of one launch, and its fault, as threads.cpp takes them."""

    _fields_ = (
        ("kernel", ctypes.c_void_p),
        ("parameters", ctypes.c_char_p),
        ("bounds", ctypes.c_void_p),
        ("sizes", ctypes.c_uint32 * 5),
        ("shape", ctypes.c_uint32 * 6),
        ("statement", ctypes.c_int),
        ("message", ctypes.c_char * 256),
    )


class Memory:
    """Allocations by address. Each is aligned as on a GPU, and starts full of NaN."""

    def __init__(self):
        self.blocks = {}

    def allocate(self, size):
        room = np.full(size + 512, 0xFF, np.uint8)
        block = room[-room.ctypes.data % 512 :][:size]
        self.blocks[block.ctypes.data] = block
        return block.ctypes.data

    def free(self, address):
        if self.blocks.pop(address, None) is None:
            raise DriverError(f"{address:#x} is not an allocation")

    def holds(self, address, size):
        return any(0 <= address - start <= b.size - size for start, b in self.blocks.items())

    def view(self, address, size):
        if not self.holds(address, size):
            raise DriverError(f"{size} bytes at {address:#x} are not within an allocation")
        return np.frombuffer((ctypes.c_char * size).from_address(address), np.uint8)


class Module:
    """A loaded PTX module: its kernels, compiled for the host, and its global variables."""

    def __init__(self, text, memory):
        self.memory = memory
        self.variables, functions = ptx.parse(text)
        self.kernels = {
            name: translate.Kernel(function, self.variables, functions)
            for name, function in functions.items()
            if function.is_kernel
        }
        count = len(self.variables)
        head = f'#include "threads.hpp"\nusing namespace ptx;\nu64 addresses[{count} + 1];\n'
        code = head + "".join(kernel.code for kernel in self.kernels.values())
        scheduler()
        self.library = ctypes.CDLL(str(compiled(code, "-O0", "-Wl,-Bsymbolic")))
        self.addresses = {name: memory.allocate(v.size) for name, v in self.variables.items()}
        for name, variable in self.variables.items():
            values = b"".join(self._initial(value, variable.item) for value in variable.values)
            memory.blocks[self.addresses[name]].data[:] = values.ljust(variable.size, b"\0")

    def _initial(self, text, size):
        bits = ptx.number(text)
        if bits is None:
            match = re.fullmatch(r"(?:generic\()?([\w$]+)\)?(?:\+(\d+))?", text)
            if not match or match[1] not in self.addresses:
                raise DriverError(f"unknown initial value {text}")
            bits = self.addresses[match[1]] + int(match[2] or 0)
        return bits.to_bytes(8, "little")[:size]

    def prepare(self, name, grid, block, arguments, dynamic_shared=0):
        """Copy the arguments from their addresses now, and return what runs the kernel later."""
        kernel = self.kernels[name]
        shared = kernel.sizes["shared"] + dynamic_shared
        if min(*grid, *block) < 1 or max(grid[1:]) > 65535 or grid[0] >= 2**31 or block[2] > 64:
            raise DriverError(f"{name}: a grid of {grid} blocks of {block} threads")
        if math.prod(block) > kernel.most_threads:
            raise DriverError(f"{name}: {block} threads, but at most {kernel.most_threads}")
        if shared > 48 * 1024:
            raise DriverError(f"{name}: {shared} bytes of shared memory")
        parameters = b""
        for i, (offset, size) in enumerate(kernel.parameters):
            parameters = parameters.ljust(offset, b"\xff") + ctypes.string_at(arguments[i], size)

        def run():
            # Modules of the same code share a library, but not their variables.
            addresses = ctypes.c_uint64 * len(self.addresses)
            addresses.in_dll(self.library, "addresses")[:] = [*self.addresses.values()]
            blocks = sorted((start, start + b.size) for start, b in self.memory.blocks.items())
            bounds = np.array(blocks, np.uint64)
            sizes = len(bounds), len(parameters), kernel.registers, shared, kernel.sizes["local"]
            entry = ctypes.cast(self.library[f"kernel_{name}"], ctypes.c_void_p)
            launch = Launch(entry, parameters, bounds.ctypes.data, sizes, (*grid, *block))
            if not scheduler()(ctypes.byref(launch)):
                where = f": {kernel.statements[launch.statement]}" if launch.statement >= 0 else ""
                raise DriverError(f"{name}: {launch.message.decode()}{where}")

        return run
