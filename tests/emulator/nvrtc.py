"""Compiles CUDA source with NVRTC, as CuPy would, and reads what the kernels use. Needs no GPU."""

import ctypes
import dataclasses
import functools
import math
import re

from . import build

ARCHITECTURES = (75, 80, 90, 120)
# What CuPy adds to a module's options, apart from include paths and the architecture.
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")

# Per multiprocessor: warps, blocks, and KiB of shared memory. All have 65,536 registers.
LIMITS = {75: (32, 16, 64), 80: (64, 32, 164), 90: (64, 32, 228), 120: (48, 24, 100)}


class NvrtcError(Exception):
    """An error or a warning from NVRTC."""


@dataclasses.dataclass(frozen=True)
class Resources:
    """The registers and memory that one kernel uses on one architecture."""

    architecture: int
    registers: int  # per thread
    shared: int  # bytes per block
    stack: int  # bytes per thread of local memory: spills, and arrays indexed at run time
    spilled: int

    def occupancy(self, threads):
        """The share of a multiprocessor's warps that blocks of this size can fill."""
        most_warps, most_blocks, shared_kib = LIMITS[self.architecture]
        warps = math.ceil(threads / 32)
        # Four partitions each hand out 16,384 registers, to a warp in units of 256.
        by_registers = 4 * (16384 // (256 * math.ceil(self.registers / 8))) // warps
        reserved = 1024 if self.architecture >= 80 else 0
        by_shared = shared_kib * 1024 // max(256 * math.ceil((self.shared + reserved) / 256), 1)
        return min(most_blocks, most_warps // warps, by_registers, by_shared) * warps / most_warps


@functools.cache
def library():
    """NVRTC, found as CuPy finds it, or None."""
    try:
        from cuda.pathfinder import load_nvidia_dynamic_lib

        return ctypes.CDLL(load_nvidia_dynamic_lib("nvrtc").abs_path)
    except (ImportError, RuntimeError):
        return None


def supports(architecture):
    return library() is not None and (architecture < 100 or version() >= (12, 8))


def version():
    major = ctypes.c_int()
    minor = ctypes.c_int()
    library().nvrtcVersion(ctypes.byref(major), ctypes.byref(minor))
    return major.value, minor.value


def _compile(source, options):
    """The compiler's log, after making machine code."""
    encoded = (ctypes.c_char_p * len(options))(*(option.encode() for option in options))
    program = ctypes.c_void_p()
    size = ctypes.c_size_t()
    library().nvrtcCreateProgram(ctypes.byref(program), source.encode(), b"k.cu", 0, None, None)
    try:
        status = library().nvrtcCompileProgram(program, len(options), encoded)
        library().nvrtcGetProgramLogSize(program, ctypes.byref(size))
        log = ctypes.create_string_buffer(size.value)
        library().nvrtcGetProgramLog(program, log)
    finally:
        library().nvrtcDestroyProgram(ctypes.byref(program))
    if status:
        raise NvrtcError(log.value.decode())
    return log.value.decode()


def resources(source, options, architecture):
    """`Resources` by kernel name. Raises `NvrtcError` at an error or a warning."""
    options = [*options, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    options.append("--diag-suppress=177")  # each variant leaves some constants unused
    if version() >= (12, 9):
        options.append("--no-cache")  # a hit in the driver's cache would leave the log empty

    def make(folder):
        (folder / "nvrtc.log").write_text(_compile(source, options))

    log = build.cached((source, options, version()), "nvrtc.log", make).read_text()
    if "warning" in log:
        raise NvrtcError(log)
    kernels = {}
    for name, text in re.findall(r"entry function '(\w+)'(.*?Used[^\n]*)", log, flags=re.DOTALL):
        shared = re.search(r"(\d+) bytes smem", text)
        kernels[name] = Resources(
            architecture,
            registers=int(re.search(r"Used (\d+) registers", text)[1]),
            shared=int(shared[1]) if shared else 0,
            stack=int(re.search(r"(\d+) bytes stack frame", text)[1]),
            spilled=int(re.search(r"(\d+) bytes spill stores", text)[1]),
        )
    return kernels
