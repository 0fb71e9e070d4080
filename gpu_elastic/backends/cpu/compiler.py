"""Compiling C++ at run time, with a cache on disk that processes and machines can share."""

import ctypes
import errno
import hashlib
import logging
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpu_elastic.backends.base import host
from gpu_elastic.errors import BackendError

log = logging.getLogger("gpu_elastic")

# No -ffast-math: it would reorder sums, and set the denormal mode of the whole process.
FLAGS = (
    "-std=c++17",
    "-O2",
    "-ftree-vectorize",
    "-fPIC",
    "-shared",
    "-pthread",
    "-w",
    "-ffp-contract=fast",
    "-fno-signed-zeros",
    "-fno-trapping-math",
    "-fopenmp-simd",
)
_loaded_sources: set[str] = set()


def cache_folder() -> Path:
    """Return the folder of compiled kernels: GPU_ELASTIC_CACHE, or one in the user's cache."""
    if folder := os.environ.get("GPU_ELASTIC_CACHE"):
        return Path(folder)
    # Unlike Path.expanduser, this does not raise if no home folder is known.
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(user_cache) / "gpu-elastic"


class Compiler:
    """The system's C++ compiler: $CXX, or the first of the usual names.

    Attributes:
        command: The program and its flags.
        version: The first line that it prints for --version.
    """

    def __init__(self) -> None:
        cxx = shlex.split(os.environ.get("CXX", ""))
        candidates = cxx[:1] or ["g++", "clang++", "c++"]
        program = next(filter(None, map(shutil.which, candidates)), None)
        if not program:
            missing = f"CXX = '{cxx[0]}' was not found" if cxx else "no C++ compiler was found"
            raise BackendError(f"{missing}. Install g++ or clang++, or name one in CXX")
        on_x86 = platform.machine().lower() in ("x86_64", "amd64")
        native = ["-march=native", "-mprefer-vector-width=512"] if on_x86 else ["-mcpu=native"]
        # The user's own flags come last, so that they win.
        self.command = (program, *FLAGS, *native, *cxx[1:])
        self.version = _version(program)

    def load(self, source: str) -> ctypes.CDLL:
        """Return the library of a source text, from the cache or newly compiled."""
        return _load(self.command, self.version, source, cache_folder())

    def load_all(self, sources: Sequence[str]) -> list[ctypes.CDLL]:
        """Return the libraries of several texts. New ones are compiled in parallel."""
        if new := [source for source in sources if source not in _loaded_sources]:
            with ThreadPoolExecutor(host.cores()) as pool:
                list(pool.map(self.load, new))
            _loaded_sources.update(new)
        return list(map(self.load, sources))


@cache
def _load(command: tuple[str, ...], version: str, source: str, folder: Path) -> ctypes.CDLL:
    """Load a library from the cache ``folder``, or else build it and store it there."""
    key = _digest("\n".join([*command, version, _processor(), source]).encode())
    # A file's name carries its checksum, because loading a truncated library kills the process.
    with suppress(OSError):
        for path in folder.glob(f"{key}-*.so"):
            with suppress(OSError):
                if path.stem == f"{key}-{_digest(path.read_bytes())}":
                    return ctypes.CDLL(str(path))
    try:
        with tempfile.TemporaryDirectory(prefix="gpu-elastic-") as scratch:
            built = Path(scratch) / f"{key}.so"
            _run([*command, "-x", "c++", "-", "-o", str(built)], source)
            cached = _store(built.read_bytes(), folder, key)
            with suppress(OSError):  # either folder may be mounted without permission to execute
                return ctypes.CDLL(str(built))
            return ctypes.CDLL(str(cached or built))
    except OSError as error:
        raise BackendError(
            f"a kernel could not be built and loaded: {error}. "
            "Set TMPDIR to a folder where files can be written and executed"
        ) from None


def _store(library: bytes, folder: Path, key: str) -> Path | None:
    """Add a library to the cache atomically. Return its path, or None if that fails."""
    path = folder / f"{key}-{_digest(library)}.so"
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        if folder.parts[:1] == ("~",):  # which would become a folder among the user's files
            raise OSError(errno.ENOENT, "no home folder is known")
        folder.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(library)
        return draft.replace(path)
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        _warn_once(
            f"kernels cannot be cached in {folder} ({error.strerror}), so every run compiles them. "
            "Set GPU_ELASTIC_CACHE to a folder that can be written"
        )
        return None


@cache
def _warn_once(message: str) -> None:
    log.warning(message)


def _run(command: list[str], source: str = "") -> str:
    """Run the compiler with ``source`` as its input, and return what it prints."""
    try:
        process = subprocess.run(
            command, input=source, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise BackendError(f"{command[0]} cannot be started: {error.strerror}") from None
    if process.returncode:
        errors = (line for line in process.stderr.splitlines() if "error" in line)
        reason = next(errors, process.stderr.strip())
        raise BackendError(f"{command[0]} failed: {reason[:300]}")
    return process.stdout


@cache
def _version(program: str) -> str:
    return _run([program, "--version"]).partition("\n")[0]


@cache
def _processor() -> str:
    """Return a description of the processor, which the result of -march=native depends on."""
    keys = ("model name", "flags", "Features", "CPU implementer", "CPU part")
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return platform.machine() + "".join(sorted({line for line in lines if line.startswith(keys)}))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
