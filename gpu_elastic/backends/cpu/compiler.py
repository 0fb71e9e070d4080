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
FLAGS: tuple[str, ...] = (
    "-std=c++17",
    "-O2",
    "-ftree-vectorize",
    "-fPIC",
    "-shared",
    "-pthread",
    "-w",
)
FLAGS += ("-ffp-contract=fast", "-fno-signed-zeros", "-fno-trapping-math", "-fopenmp-simd")
_MET: set[str] = set()


def cache_folder() -> Path:
    if named := os.environ.get("GPU_ELASTIC_CACHE"):
        return Path(named)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gpu-elastic"  # noqa: PTH111


class Compiler:
    """The system's C++ compiler: $CXX, or the first of the usual names."""

    def __init__(self) -> None:
        named = shlex.split(os.environ.get("CXX", ""))
        found = next(filter(None, map(shutil.which, named[:1] or ["g++", "clang++", "c++"])), None)
        if not found:
            missing = f"CXX = '{named[0]}' was not found" if named else "no C++ compiler was found"
            raise BackendError(f"{missing}. Install g++ or clang++, or name one in CXX")
        on_x86 = platform.machine().lower() in ("x86_64", "amd64")
        native = ["-march=native", "-mprefer-vector-width=512"] if on_x86 else ["-mcpu=native"]
        # The user's own flags come last, so that they win.
        self.command = (found, *FLAGS, *native, *named[1:])
        self.version = _version(found)

    def load(self, source: str) -> ctypes.CDLL:
        return _load(self.command, self.version, source, cache_folder())

    def load_all(self, sources: Sequence[str]) -> list[ctypes.CDLL]:
        """Those that this process has not met yet are compiled side by side."""
        if new := [source for source in sources if source not in _MET]:
            with ThreadPoolExecutor(host.cores()) as pool:
                list(pool.map(self.load, new))
            _MET.update(new)
        return list(map(self.load, sources))


@cache
def _load(command: tuple[str, ...], version: str, source: str, folder: Path) -> ctypes.CDLL:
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
            kept = _keep(built.read_bytes(), folder, key)
            with suppress(OSError):  # either folder may be mounted without permission to execute
                return ctypes.CDLL(str(built))
            return ctypes.CDLL(str(kept or built))
    except OSError as error:
        raise BackendError(
            f"a kernel could not be built and loaded: {error}. "
            "Set TMPDIR to a folder where files can be written and executed"
        ) from None


def _keep(library: bytes, folder: Path, key: str) -> Path | None:
    """Add to the cache in one step, so that no other process sees half a file."""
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
        _say_once(
            f"kernels cannot be cached in {folder} ({error.strerror}), so every run compiles them. "
            "Set GPU_ELASTIC_CACHE to a folder that can be written"
        )
        return None


@cache
def _say_once(message: str) -> None:
    log.warning(message)


def _run(command: list[str], source: str = "") -> str:
    try:
        done = subprocess.run(
            command, input=source, capture_output=True, text=True, errors="replace"
        )
    except OSError as error:
        raise BackendError(f"{command[0]} cannot be started: {error.strerror}") from None
    if done.returncode:
        lines = [line for line in done.stderr.splitlines() if "error" in line]
        raise BackendError(f"{command[0]} failed: {(lines or [done.stderr.strip()])[0][:300]}")
    return done.stdout


@cache
def _version(program: str) -> str:
    return _run([program, "--version"]).partition("\n")[0]


@cache
def _processor() -> str:
    """What -march=native depends on."""
    keys = ("model name", "flags", "Features", "CPU implementer", "CPU part")
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return f"{platform.machine()} {platform.processor()} {platform.node()}"
    return platform.machine() + "".join(sorted({line for line in lines if line.startswith(keys)}))


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:24]
