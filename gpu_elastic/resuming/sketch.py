"""A few numbers that stand for very many, and can be compared to within rounding."""

import json
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import norm

from gpu_elastic.arrays import Array

TOLERANCE = 1e-9  # of the values' norm


class Sketch:
    """Two sums of all the values, with weights of random phase, and the values' Euclidean norm.

    Every weight has modulus 1, so a change d of any one value moves each sum by |d|. Changes of
    many values move them by about the norm of the changes, which for rounding is tiny.
    """

    def __init__(self, text: str = "[0, 0, 0, 0, 0]") -> None:
        self.numbers: Array = np.array(json.loads(text), float)

    def __str__(self) -> str:
        return json.dumps(self.numbers.tolist())

    def add(self, piece: int, values: Array) -> None:
        """Take in an array. The order does not matter, if each has its own number."""
        rows = np.ascontiguousarray(values, float).reshape(-1, values.shape[-1])
        along = (rows @ _columns(rows.shape[1])).view(complex)
        sums = (_phases(len(rows), piece + 1) * along).sum(axis=0)
        self.merge(np.append(sums.view(float), norm(rows.ravel(), check_finite=False)))

    def merge(self, numbers: Array) -> None:
        self.numbers[:4] += numbers[:4]
        self.numbers[4] = math.hypot(self.numbers[4], numbers[4])

    def matches(self, other: "Sketch") -> bool:
        return bool(np.abs(self.numbers - other.numbers).max() <= TOLERANCE * self.numbers[4])


@lru_cache(maxsize=8)
def _columns(count: int) -> Array:
    return _phases(count, 0).view(float)


def _phases(count: int, series: int) -> Array:
    """(count, 2) points on the unit circle, from an integer hash that is the same everywhere."""
    bits = np.arange(1, 2 * count + 1, dtype=np.uint64) + np.uint64(series << 32 & 2**64 - 1)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
        bits ^= bits >> np.uint64(32)
    return np.exp(2j * np.pi * (bits / 2.0**64)).reshape(count, 2)
