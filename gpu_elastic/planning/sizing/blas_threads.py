"""Small matrices on one thread. On a busy machine OpenBLAS's threads slow them a hundredfold."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from typing import Any

from numpy.linalg import _umath_linalg

_LOCK = threading.RLock()  # the count belongs to the whole process


@contextmanager
def one_thread() -> Iterator[None]:
    """For NumPy's own OpenBLAS. Any other library is left as it is."""
    if (controls := _controls()) is None:
        yield
        return
    get, put = controls
    with _LOCK:
        before = get()
        put(1)
        try:
            yield
        finally:
            put(before)


@cache
def _controls() -> tuple[Any, Any] | None:
    for prefix, suffix in product(("scipy_", ""), ("64_", "")):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(_umath_linalg.__file__)
            name = f"{prefix}openblas_{{}}_num_threads{suffix}"
            return library[name.format("get")], library[name.format("set")]
    return None
