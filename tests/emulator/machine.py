"""The emulated machine's settings, and the record of what it was asked to do."""

import contextlib
import dataclasses
import os
from collections import Counter


class EmulatorError(BaseException):
    """A fault that hardware would punish later, rarely, or with wrong numbers.

    It is no `Exception`, so that code under test cannot take it for a missing GPU and fall back.
    """


@dataclasses.dataclass
class Settings:
    """The emulated machine, and how strictly its kernels are checked."""

    mode: str = os.environ.get("EMULATOR_MODE", "fast")  # a key of build.MODES
    reverse_threads: bool = os.environ.get("EMULATOR_ORDER") == "reverse"
    reverse_blocks: bool = reverse_threads
    devices: int = 2
    memory: int = 16 * 2**30  # bytes per device
    pool_limit: int = 0  # none
    multiprocessors: int = 1
    resident_threads: int = 128  # on each. So few make long marches, which are fastest here
    precision_ratio: int = 2  # of float32 to float64 speed


@dataclasses.dataclass
class Record:
    """Counts of calls, and bytes of global memory by kernel (in "track" mode)."""

    calls: Counter = dataclasses.field(default_factory=Counter)
    launches: Counter = dataclasses.field(default_factory=Counter)
    # What threads load and store.
    requested: Counter = dataclasses.field(default_factory=Counter)
    # The 32-byte sectors that a block loads plus those it stores, as if each block had a cache of
    # its own and shared nothing with the others.
    moved: Counter = dataclasses.field(default_factory=Counter)


settings = Settings()
records = []


@contextlib.contextmanager
def configured(**changes):
    """Changes fields of `Settings` for a while."""
    before = dataclasses.asdict(settings)
    vars(settings).update(vars(dataclasses.replace(settings, **changes)))
    try:
        yield
    finally:
        vars(settings).update(before)


@contextlib.contextmanager
def recording():
    """Yields a `Record` of what happens inside."""
    records.append(Record())
    try:
        yield records[-1]
    finally:
        records.pop()


def count(call):
    for record in records:
        record.calls[call] += 1
