"""What a result was measured on."""

import os
import platform
import resource
import shlex
import subprocess
from importlib import metadata
from pathlib import Path

from bench.problems.cases import ROOT, Row

PACKAGES = ("gpu-elastic", "numpy", "scipy", "h5py", "cupy-cuda12x", "cupy-cuda13x", "cuda-toolkit")


def processors() -> int:
    """Return the number of processors that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def memory() -> int:
    """Return the machine's memory in bytes, or its container's limit if that is less."""
    total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    limit = _text("/sys/fs/cgroup/memory.max").strip()
    return min(total, int(limit)) if limit.isdigit() else total


def peak_memory() -> int:
    """Return the most bytes that this process has held."""
    # Linux's ru_maxrss would start from the parent's size.
    for line in _text("/proc/self/status").splitlines():
        if line.startswith("VmHWM:"):
            return 1024 * int(line.split()[1])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS


def compiler() -> list[str]:
    """Return the command that starts the C++ compiler."""
    return shlex.split(os.environ.get("CXX") or "c++")


def hardware() -> Row:
    """Return a description of the processor, memory, GPUs and system."""
    lines = (line.partition(":") for line in _text("/proc/cpuinfo").splitlines())
    cpu = {key.strip(): value.strip() for key, _, value in lines}
    flags = cpu.get("flags", cpu.get("Features", "")).split()
    query = "--query-gpu=name,memory.total,driver_version"
    return {
        "cpu": cpu.get("model name") or platform.machine(),
        "vector_extensions": [f for f in ("avx2", "fma", "avx512f", "asimd", "sve") if f in flags],
        "cache": cpu.get("cache size"),
        "processors": processors(),
        "memory_bytes": memory(),
        "gpus": _lines("nvidia-smi", query, "--format=csv,noheader"),
        "system": platform.platform(),
        "load_at_start": os.getloadavg()[0],
    }


def versions() -> Row:
    """Return the versions of gpu_elastic and what it uses. A peer's rows carry its own."""
    row: Row = {"python": platform.python_version()}
    for package in PACKAGES:
        for distribution in metadata.distributions(name=package):
            row[package] = distribution.version
    row["compiler"] = next(iter(_lines(*compiler(), "--version")), None)
    commit = _lines("git", "-C", str(ROOT), "describe", "--always", "--dirty")
    return row | {"commit": next(iter(commit), None)}


def _text(path: str) -> str:
    return Path(path).read_text() if Path(path).exists() else ""


def _lines(*command: str) -> list[str]:
    """Return the lines that a command prints, or none if it is absent or fails."""
    try:
        return subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines()
    except (OSError, subprocess.CalledProcessError):
        return []
