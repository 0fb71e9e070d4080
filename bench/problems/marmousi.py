"""A land shot on Marmousi2 (Martin, Wiley and Marfurt, 2006), cut at the sea floor and smoothed.

The model is not ours to ship. GPU_ELASTIC_MARMOUSI names a folder with marmousi2.vp, .vs and
.rho: little-endian float32, 500 by 174 samples 20 m apart, depth fastest.

Each solver samples the same smooth function at its own nodes. On the raw samples the misfit would
measure how each averages them, and not how well it carries waves.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import gaussian_filter

Array = NDArray[np.float64]

VARIABLE = "GPU_ELASTIC_MARMOUSI"
KEYS = ("vp", "vs", "rho")
SHAPE = (500, 174)
SPACING = 20.0  # m
WATER = 23  # rows, of which the last has the sediment's speeds but still the water's density
SMOOTHING = 3.0  # samples: the Gaussian's standard deviation
RIM = 12  # samples, the Gaussian's reach, that repeat their neighbour at the sides and the bottom
X = SPACING * np.arange(SHAPE[0])
DEPTH = SPACING * np.arange(SHAPE[1] - WATER)


def absent() -> str | None:
    """Return why the model cannot be read, or None if it can."""
    if not os.environ.get(VARIABLE):
        return f"set {VARIABLE} to a folder with marmousi2.vp, .vs and .rho"
    for path in map(_path, KEYS):
        if not path.is_file() or path.stat().st_size != 4 * SHAPE[0] * SHAPE[1]:
            return f"{path} is not a file of {SHAPE[0]} by {SHAPE[1]} float32 samples"
    return None


def tables() -> dict[str, Any]:
    """Return the case as a case file's tables, with functions of (x, z) for the material.

    The sea floor is z = 0. The slowest S wave is about 100 m long at 10 Hz, a hundredth of the box.
    """
    if reason := absent():
        raise FileNotFoundError(reason)
    wavelet = {"kind": "ricker", "frequency": 4.0, "delay": 0.375}
    return {
        "domain": {"x": [X[0], X[-1]], "top": 0.0},
        "layers": [{"bottom": -DEPTH[-1]} | {key: Smoothed(key) for key in KEYS}],
        "time": {"end": 5.0, "interval": 0.004},
        "sources": [{"x": 5003.0, "z": -100.0, "force": [0.0, -1e9], "wavelet": wavelet}],
        "receivers": [
            {"x": {"start": 625.0, "stop": 9375.0, "count": 36}, "depth": 0.0},
            {"x": 6500.0, "depth": {"start": 300.0, "stop": 2750.0, "count": 8}},
        ],
    }


class Smoothed:
    """One parameter: a quintic spline through the smoothed samples, constant beyond the box.

    It levels off before the sides and the bottom, so the absorbing layers continue it smoothly.
    """

    def __init__(self, key: str) -> None:
        raw = np.fromfile(_path(key), "<f4").reshape(SHAPE).astype(float)
        levelled = np.pad(raw[RIM:-RIM, WATER:-RIM], ((RIM, RIM), (0, RIM)), "edge")
        power = 1 if key == "rho" else -1  # slowness is smoothed, which keeps travel times
        self.samples = gaussian_filter(levelled**power, SMOOTHING, mode="nearest") ** power
        self._spline = RectBivariateSpline(X, DEPTH, self.samples, kx=5, ky=5)

    def __call__(self, x: Array, z: Array) -> Array:
        """Return the values. It is quick if the points share few x and z, as on a flat grid."""
        x = np.clip(x, X[0], X[-1])
        depth = np.clip(-z, DEPTH[0], DEPTH[-1])
        columns = np.unique(x)
        rows = np.unique(depth)
        return self._spline(columns, rows)[columns.searchsorted(x), rows.searchsorted(depth)]


def _path(key: str) -> Path:
    return Path(os.environ[VARIABLE], f"marmousi2.{key}")
