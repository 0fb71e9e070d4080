"""Limiting OpenBLAS to one thread. On a busy machine, threads slow small matrices a hundredfold."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import product
from typing import Any

from numpy.linalg import _umath_linalg

_LOCK = threading.RLock()  # the thread count belongs to the whole process


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the body with NumPy's OpenBLAS on one thread. Any other library is left as it is."""
    if (controls := _thread_controls()) is None:
        yield
        return
    get_threads, set_threads = controls
    with _LOCK:
        previous = get_threads()
        set_threads(1)
        try:
            yield
        finally:
            set_threads(previous)


@cache
def _thread_controls() -> tuple[Any, Any] | None:
    """Return OpenBLAS's functions that get and set its thread count. Their names vary by build."""
    for prefix, suffix in product(("scipy_", ""), ("64_", "")):
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(_umath_linalg.__file__)
            return (
                library[f"{prefix}openblas_get_num_threads{suffix}"],
                library[f"{prefix}openblas_set_num_threads{suffix}"],
            )
    return None
