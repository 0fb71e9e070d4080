"""Sketches: random projections that tell whether two large arrays agree to within rounding."""

import json
import math
from functools import lru_cache

import numpy as np
from scipy.linalg import norm

from gpu_elastic.arrays import Array

TOLERANCE = 1e-9  # of the values' norm


class Sketch:
    """A summary of many values: two sums with weights of random phase, and the Euclidean norm.

    Every weight has modulus 1, so a change d of any one value moves each sum by |d|. Changes of
    many values move them by about the norm of the changes, which for rounding is tiny.

    A sketch starts empty, or from the text that `str` gave for another.

    Attributes:
        numbers: the real and imaginary parts of the two sums, and then the norm.
    """

    def __init__(self, text: str = "[0, 0, 0, 0, 0]") -> None:
        self.numbers: Array = np.array(json.loads(text), float)

    def __str__(self) -> str:
        return json.dumps(self.numbers.tolist())

    def add(self, piece: int, values: Array) -> None:
        """Include an array. Arrays may come in any order, if each has its own ``piece`` number."""
        width = values.shape[-1]
        rows = np.ascontiguousarray(values, float).reshape(-1, width)
        row_sums = (rows @ _column_weights(width)).view(complex)
        sums = (_phases(len(rows), piece + 1) * row_sums).sum(axis=0)
        self.merge(np.append(sums.view(float), norm(rows.ravel(), check_finite=False)))

    def merge(self, numbers: Array) -> None:
        """Include the values that another sketch's ``numbers`` stand for."""
        self.numbers[:4] += numbers[:4]
        self.numbers[4] = math.hypot(self.numbers[4], numbers[4])

    def matches(self, sketch: "Sketch") -> bool:
        """Return whether another sketch stands for the same values, to within the TOLERANCE."""
        return bool(np.abs(self.numbers - sketch.numbers).max() <= TOLERANCE * self.numbers[4])


@lru_cache(maxsize=8)
def _column_weights(count: int) -> Array:
    """Return the phases of so many columns, as real and imaginary parts: (count, 4)."""
    return _phases(count, 0).view(float)


def _phases(count: int, seed: int) -> Array:
    """Return (count, 2) points on the unit circle, from a hash that is the same on any machine."""
    bits = np.arange(1, 2 * count + 1, dtype=np.uint64) + np.uint64((seed << 32) % 2**64)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
        bits ^= bits >> np.uint64(32)
    return np.exp(2j * np.pi * (bits / 2.0**64)).reshape(count, 2)
