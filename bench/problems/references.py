"""Where each case's reference seismogram comes from. Slow ones are kept in the user's cache."""

import hashlib
import json
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

import gpu_elastic as ge
from bench.problems import cases, reflectivity
from bench.problems.cases import Array, Row
from gpu_elastic.backends.cpu.compiler import cache_folder
from gpu_elastic.verify.green import full_space

# For a case with no exact solution: the reference, and a coarser run whose distance from it
# bounds its error, provided that the finer run at least halves that error. The two take about five
# minutes of one core. They name their scheme, so the cache outlives changes to the default.
FINE, COARSE = ({"order": 6, "points_per_wavelength": density} for density in (22.0, 16.0))


class Reference(NamedTuple):
    """A case's reference seismograms, and how far from exact they may be."""

    traces: Array  # m, shaped (receiver, component, time)
    bound: float | None = None  # on its own misfit, unless it is exact


def find(name: str) -> Reference:
    """Return the case's reference: a stored table, an exact solution, or else a fine run."""
    if (table := cases.REFERENCES / name / "traces.csv").exists():
        columns = np.loadtxt(table, delimiter=",", skiprows=1).T[1:]
        return Reference(columns.reshape(-1, 2, columns.shape[1]))
    case = cases.read(name)
    if name == "full_space":
        return Reference(_closed_form(case))
    if name == "wide_layers":
        method = Path(reflectivity.__file__).read_text(encoding="utf-8")
        return Reference(cached(name, [case, method], lambda: layered(case)))

    def run(grid: Row) -> Array:
        return cached(name, [case, grid], lambda: ge.run(cases.load(name, **grid)).displacement)

    fine = run(FINE)
    return Reference(fine, cases.misfit(run(COARSE), fine))


def layered(case: Row) -> Array:
    """Return the exact seismograms of flat layers under a free surface."""
    return reflectivity.seismograms(case, cases.receiver_positions(case), cases.sample_times(case))


def cached(name: str, inputs: object, compute: Callable[[], Array]) -> Array:
    """Return what `compute` returns, from the cache if it has run before with the same `inputs`."""
    text = json.dumps(inputs, default=lambda field: field.samples.round(3).tolist())
    digest = hashlib.sha256(text.encode()).hexdigest()[:16]
    path = cache_folder() / "references" / f"{name}-{digest}.npy"
    if not path.exists():
        print(f"  computing a reference for {name}, to be kept as {path}", file=sys.stderr)
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:  # never half a file
            np.save(draft := Path(folder, path.name), compute())
            draft.replace(path)
    return np.asarray(np.load(path))


def _closed_form(case: Row) -> Array:
    source = case["sources"][0]
    layer = case["layers"][0]

    def ricker(t: Array) -> Array:
        a = (np.pi * source["wavelet"]["frequency"] * (t - source["wavelet"]["delay"])) ** 2
        return (1 - 2 * a) * np.exp(-a)

    medium = {key: layer[key] for key in ("vp", "vs", "rho")}
    offsets = [(x - source["x"], z - source["z"]) for x, z in cases.receiver_positions(case)]
    times = cases.sample_times(case)
    return np.array(
        [full_space(o, times, force=source["force"], wavelet=ricker, **medium) for o in offsets]
    )
