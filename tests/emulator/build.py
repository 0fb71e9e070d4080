"""Compiles CUDA source for the host, and keeps the libraries on disk by a hash of their inputs."""

import ctypes
import functools
import hashlib
import os
import platform
import re
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
COMMON = ["-std=c++17", "-fPIC", "-fno-exceptions", "-fno-stack-protector"]
CUDA_MACROS = ["-D__CUDACC__", "-D__CUDACC_RTC__", "-D__CUDA_ARCH__=800"]
NATIVE = ["-march=native"] if platform.machine() == "x86_64" else []

# Compiler flags by mode. Like NVRTC, "fast" fuses multiplies and adds.
MODES = {
    "fast": ["-O2", "-ftree-slp-vectorize", "-ffp-contract=fast", "-fno-math-errno", *NATIVE],
    # The thread sanitizer only supplies the calls to tracker.cpp, and cannot see into memcpy.
    "track": ["-O1", "-fsanitize=thread", "-fno-tree-loop-distribute-patterns"],
    "sanitize": ["-O1", "-g1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}

KERNEL = re.compile(
    r'extern\s+"C"\s+__global__\s+void\s+(?:__launch_bounds__\s*\(([^{;]*?)\)\s*)?(\w+)\s*\('
)
SHARED = re.compile(r"__shared__\s+([^;\[]*?)\b(\w+)\s*((?:\[[^\];]*\])*)\s*;")
PREFETCH = re.compile(r'asm volatile\("prefetch[^"]*" ::"l"\((\w+)\)\);')


class CompileException(Exception):
    """A failure to compile, named as CuPy's is."""


def compiler():
    # Not CXX: tests of the cpu back end point that at compilers which do not exist.
    return os.environ.get("EMULATOR_CXX", "g++")


def _run(*arguments):
    # A sanitizer preloaded into this process has no business in the compiler.
    environment = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
    command = [compiler(), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    if done.returncode:
        raise CompileException(done.stderr)
    return done.stdout


def sanitizer_environment():
    """The environment of a process that may use the "sanitize" mode."""
    libraries = [
        _run(f"-print-file-name={name}").strip() for name in ("libasan.so", "libstdc++.so")
    ]
    return os.environ | {"LD_PRELOAD": " ".join(libraries), "ASAN_OPTIONS": "detect_leaks=0"}


@functools.cache
def _toolchain():
    target = _run(*NATIVE, "-dM", "-E", "-x", "c++", os.devnull)  # version and CPU features
    own = [path.read_text() for path in sorted([*HERE.glob("*.?pp"), Path(__file__)])]
    return repr((sorted(target.splitlines()), own))


# Read once: tests of the product's own cache change these variables.
CACHE = Path(
    os.environ.get("EMULATOR_CACHE")
    or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpu_elastic-emulator"
)


def cached(key, name, make):
    """The file for `key`, which `make(folder)` writes as folder/name if there is none."""
    path = CACHE / f"{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}-{name}"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            make(Path(folder))
            (Path(folder) / name).replace(path)
    return path


@functools.cache
def runtime():
    """The scheduler and the tracker. Their state is global, so calls hold the interpreter lock."""
    flags = ["-DEMU_UCONTEXT="] if os.environ.get("EMULATOR_UCONTEXT") else []
    sources = [HERE / "fibers.cpp", HERE / "tracker.cpp"]

    def make(folder):
        options = ["-O2", "-fcf-protection=none"] if NATIVE else ["-O2"]
        _run(*COMMON, *options, *flags, "-shared", *sources, "-ldl", "-o", folder / "library.so")

    path = cached((flags, _toolchain()), "library.so", make)
    library = ctypes.PyDLL(str(path), mode=ctypes.RTLD_GLOBAL)
    library.emu_launch.restype = ctypes.c_char_p
    library.emu_launch.argtypes = [ctypes.c_void_p] * 3 + [ctypes.c_int] * 2
    library.emu_track.argtypes = [ctypes.c_size_t] * 3
    return library


def _translate(text):
    """Preprocessed CUDA as C++: shared arrays announce themselves, and kernels get entry points."""
    exports = [
        f"EMU_EXPORT({name}, {bounds.split(',')[0] or 1024})"
        for bounds, name in KERNEL.findall(text)
    ]
    text = SHARED.sub(r'static \1 \2\3; emu_shared(&\2, sizeof \2, "shared array \2");', text)
    if "__shared__" in text:
        raise CompileException("the emulator takes one static __shared__ array per declaration")
    text = re.sub(r"__grid_constant__ (\w+)", r"\1&", text)  # so that no thread copies it
    text = PREFETCH.sub(r"(void)*(const volatile char*)(\1);", text)  # so its address is checked
    text = re.sub(r"#pragma unroll *$", "#pragma GCC unroll 16", text, flags=re.MULTILINE)
    return "\n".join([text, *exports, ""])


@functools.cache
def module(source, defines, mode):
    """The library that holds the `extern "C"` kernels of `source`."""
    if re.search(r"^\s*#\s*include", source, flags=re.MULTILINE):
        raise CompileException("#include: NVRTC has no headers, and CuPy's cache ignores ours")

    def make(folder):
        cuda = folder / "kernel.cu"
        cpp = folder / "kernel.cpp"
        compiled = folder / "kernel.o"
        cuda.write_text(source)
        cpp.write_text(_translate(_run("-E", "-x", "c++", *COMMON, *CUDA_MACROS, *defines, cuda)))
        prelude = [
            "-include",
            HERE / "prelude.hpp",
            "-fno-semantic-interposition",
            "-fno-gnu-unique",
        ]
        _run(*COMMON, *MODES[mode], *prelude, "-c", cpp, "-o", compiled)
        linked = MODES[mode] if mode == "sanitize" else []
        _run("-shared", *linked, "-Wl,-Bsymbolic", compiled, "-o", folder / "library.so")

    runtime()
    return ctypes.PyDLL(str(cached((source, defines, mode, _toolchain()), "library.so", make)))
