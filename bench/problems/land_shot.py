"""The shot whose gradient both solvers compute. The peers read it without gpu_elastic.

A vertical force 10 m under a flat free surface, and 48 receivers on it. The speeds rise with depth
and are bilinear between samples 25 m apart. The observed traces come from a model with a slow body.
A gradient is with respect to the logarithms of the samples, shaped (vp or vs, x, z).
"""

from dataclasses import dataclass

import numpy as np

from bench.problems.cases import Array, Row

X = np.linspace(0.0, 1500.0, 61)
Z = np.linspace(-500.0, 0.0, 21)
DENSITY = 2000.0
_VS = (800.0 - 1.4 * Z) * (1 + 0.03 * np.sin(X[:, None] / 250))
START = np.array([1.8 * _VS, _VS])
TRUTH = START * (1 - 0.1 * np.exp(-(np.hypot((X[:, None] - 850) / 120, (Z + 100) / 60) ** 2)))


def hats(axis: Array, at: Array) -> Array:
    """Return the weights of linear interpolation, shaped (..., sample), constant past the ends."""
    return np.stack([np.interp(at, axis, unit) for unit in np.eye(len(axis))], axis=-1)


@dataclass(frozen=True)
class Bilinear:
    """A function of (x, z) that is bilinear between ``samples`` on the axes X and Z."""

    samples: Array

    def __call__(self, x: Array, z: Array) -> Array:
        return np.asarray(((hats(X, x) @ self.samples) * hats(Z, z)).sum(axis=-1))


def tables(speeds: Array = START) -> Row:
    """Return the case as a case file's tables."""
    vp, vs = map(Bilinear, speeds)
    wavelet = {"frequency": 8.0, "delay": 0.18}
    return {
        "domain": {"x": (X[0], X[-1]), "top": 0.0},
        "layers": [{"bottom": Z[0], "vp": vp, "vs": vs, "rho": DENSITY}],
        "time": {"end": 1.8, "interval": 0.004},
        "sources": [{"x": 390.0, "z": -10.0, "force": (0.0, -1e9), "wavelet": wavelet}],
        "receivers": [{"x": {"start": 45.0, "stop": 1455.0, "count": 48}, "depth": 0.0}],
    }
