"""What is sent to a checkout's process, and what comes back."""

from pathlib import Path
from typing import Any, NamedTuple

from numpy.typing import NDArray

Arrays = dict[str, NDArray[Any]]


class Request(NamedTuple):
    """A case file, and how to run it. ``end``, in seconds, replaces the case's end time."""

    path: Path
    backend: str
    threads: int
    end: float | None = None


class Measurement(NamedTuple):
    """The arrays that one call computed, and the wall time of its stages, both by name."""

    arrays: Arrays
    seconds: dict[str, float]
