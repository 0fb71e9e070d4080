"""The array type of every annotation, and arrays that are aligned for SIMD loads."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> Array:
    """Return an array of zeros that starts on a 128-byte boundary, and so on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 128, np.uint8)
    start = -raw.ctypes.data % 128
    return raw[start : start + size].view(dtype).reshape(shape)
