"""The host's memory and cores, and the base of the engines whose fields live in host memory."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Engine


class HostEngine(Engine):
    """An engine whose arrays are NumPy's. Subclasses allocate them.

    Attributes:
        state: All registers, as one flat array.
        step: One integer, the number of the current step within its chunk.
        amplitudes: The amplitudes of the loads over a chunk, flattened.
        recorded: The samples of a chunk, as (step, signal).
    """

    state: Array
    step: Array
    amplitudes: Array
    recorded: Array

    def begin(self, amplitudes: Array) -> None:
        self.step[0] = 0
        self.amplitudes[: amplitudes.size] = amplitudes.ravel()

    def samples(self, steps: int) -> Array:
        return self.recorded[:steps]

    def clear(self, register: Register) -> None:
        self.view(register, 0, len(self.system.storage.span(register)))[:] = 0

    def read(self, register: Register, start: int, stop: int) -> Array:
        return np.array(self.view(register, start, stop))

    def write(self, register: Register, start: int, values: Array) -> None:
        self.view(register, start, start + values.size)[:] = values

    def view(self, register: Register, start: int, stop: int) -> Array:
        first = self.system.storage.span(register).start
        return self.state[first + start : first + stop]


def free_memory() -> int:
    """Return the bytes that this process can still use, within its container's or job's limit."""
    try:
        free = _labelled_number("/proc/meminfo", "MemAvailable:") * 1024
    except (OSError, ValueError):
        if not hasattr(os, "sysconf"):
            return 2**62  # unknown, so an allocation that fails is the only check
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for folder in _control_groups():
        try:
            limit = int((folder / "memory.max").read_text())
            free = min(free, limit - _labelled_number(folder / "memory.stat", "anon"))
        except (OSError, ValueError):  # no limit on this level
            continue
    return free


@cache
def _control_groups() -> list[Path]:
    """Return the folders of the control groups around this process that can limit its memory."""
    try:
        group = Path(Path("/proc/self/cgroup").read_text().rpartition("0::/")[2].strip())
    except OSError:
        return []
    folders = (Path("/sys/fs/cgroup") / level for level in (group, *group.parents))
    return [folder for folder in folders if os.access(folder / "memory.max", os.R_OK)]


def cores() -> int:
    """Return the default number of threads: OMP_NUM_THREADS, or this process's usable cores."""
    requested = os.environ.get("OMP_NUM_THREADS", "")
    if requested.isdecimal() and int(requested) > 0:
        return int(requested)
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    try:
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
    except (OSError, ValueError):
        return count or 1
    return max(1, min(count or 1, quota // period))


def _labelled_number(path: str | Path, label: str) -> int:
    """Return the integer that follows ``label`` in a text file."""
    words = Path(path).read_text().split()
    return int(words[words.index(label) + 1])
