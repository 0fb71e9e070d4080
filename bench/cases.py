"""The cases that have an exact seismogram, and the misfit to it."""

import tomllib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Row = dict[str, Any]

ROOT = Path(__file__).resolve().parents[1]
REFERENCES = ROOT / "tests" / "data" / "references"
CASES = {
    "lamb": REFERENCES / "lamb" / "case.toml",
    "layer": REFERENCES / "layer" / "case.toml",
    "full_space": ROOT / "bench" / "full_space.toml",
}


def read(name: str) -> Row:
    """The case file as plain tables."""
    return tomllib.loads(CASES[name].read_text(encoding="utf-8"))


def sample_times(case: Row) -> Array:
    """The times at which the seismograms are compared, in s."""
    end, interval = case["time"]["end"], case["time"]["interval"]
    return np.linspace(0.0, end, round(end / interval) + 1)


def receiver_positions(case: Row) -> list[tuple[float, float]]:
    """(x, z) of each receiver, in m. The top of every case is flat."""
    top = case["domain"]["top"]
    return [(r["x"], r["z"] if "z" in r else top - r["depth"]) for r in case["receivers"]]


def exact(name: str) -> Array:
    """The exact displacement in m, shaped (receiver, component, time)."""
    if name == "full_space":
        return _closed_form(read(name))
    table = np.loadtxt(REFERENCES / name / "traces.csv", delimiter=",", skiprows=1)
    return table[:, 1:].T.reshape(-1, 2, len(table))


def misfit(traces: Array, reference: Array) -> float:
    """Relative L2 difference over all receivers, components and samples; no rescaling or shift."""
    if traces.shape != reference.shape:
        raise ValueError(f"traces are shaped {traces.shape}, the reference {reference.shape}")
    return float(np.linalg.norm(traces - reference) / np.linalg.norm(reference))


def _closed_form(case: Row) -> Array:
    from gpu_elastic.verify.green import full_space  # here, since the peers run without it

    source, layer = case["sources"][0], case["layers"][0]

    def ricker(t: Array) -> Array:
        a = (np.pi * source["wavelet"]["frequency"] * (t - source["wavelet"]["delay"])) ** 2
        return (1 - 2 * a) * np.exp(-a)

    medium = {key: layer[key] for key in ("vp", "vs", "rho")}
    offsets = [(x - source["x"], z - source["z"]) for x, z in receiver_positions(case)]
    times = sample_times(case)
    return np.array(
        [full_space(o, times, force=source["force"], wavelet=ricker, **medium) for o in offsets]
    )
