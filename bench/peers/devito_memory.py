"""Where Devito's arrays start.

It puts each at the start of a page, so the fields of one point evict each other from the cache.
With four mechanisms of relaxation that makes a step about five times slower.
"""

from typing import Any

import numpy as np
from devito.data.allocators import PosixAllocator

SHIFT = 160  # values: whole cache lines, so that arrays stay aligned for vectors


class Shifted(PosixAllocator):
    """An allocator that shifts an array by its `number` among those that one loop reads."""

    def __init__(self, number: int) -> None:
        self.number = number

    def alloc(self, shape: Any, dtype: Any, padding: Any = 0) -> Any:
        before, after = np.broadcast_to(padding, 2).tolist()
        return super().alloc(shape, dtype, (before + SHIFT * self.number, after))
