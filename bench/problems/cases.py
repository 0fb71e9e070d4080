"""The benchmark's cases, their reference seismograms, and the misfit to those.

The peers read this module without gpu_elastic, so that is imported only where it is used.
"""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bench.problems import marmousi

if TYPE_CHECKING:
    import gpu_elastic as ge

Array = NDArray[np.float64]
Row = dict[str, Any]

ROOT = Path(__file__).resolve().parents[2]
REFERENCES = ROOT / "tests" / "data" / "references"
FILES = {
    "lamb": REFERENCES / "lamb" / "case.toml",
    "layer": REFERENCES / "layer" / "case.toml",
    "lossy": REFERENCES / "lossy" / "case.toml",
    "full_space": Path(__file__).with_name("full_space.toml"),
    "wide_layers": Path(__file__).with_name("wide_layers.toml"),
}
NAMES = (*FILES, "marmousi")


def absent(name: str) -> str | None:
    """Return why the case cannot run here, or None if it can."""
    return marmousi.absent() if name == "marmousi" else None


def read(name: str) -> Row:
    """Return the case as a case file's tables."""
    if name == "marmousi":
        return marmousi.tables()
    return tomllib.loads(FILES[name].read_text(encoding="utf-8"))


def load(name: str, **grid: Any) -> "ge.Case":
    """Return the case for gpu_elastic, with these arguments of `ge.Grid`."""
    import gpu_elastic as ge

    if name in FILES:
        return replace(ge.load_case(FILES[name]), grid=ge.Grid(**grid))
    return from_tables(read(name), **grid)


def from_tables(tables: Row, **grid: Any) -> "ge.Case":
    """Return a case of flat isotropic layers and one Ricker force, given as plain tables."""
    import gpu_elastic as ge

    layers = []
    for layer in tables["layers"]:
        material = ge.Isotropic(vp=layer["vp"], vs=layer["vs"], rho=layer["rho"])
        layers.append(ge.Layer(bottom=layer["bottom"], material=material))
    (source,) = tables["sources"]
    wavelet = ge.Ricker(source["wavelet"]["frequency"], delay=source["wavelet"]["delay"])
    return ge.Case(
        domain=ge.Domain(**tables["domain"], layers=layers),
        grid=ge.Grid(**grid),
        time=ge.Time(**tables["time"]),
        sources=[ge.Force(**source | {"wavelet": wavelet})],
        receivers=[ge.Receiver(x=x, z=z) for x, z in receiver_positions(tables)],
    )


def sample_times(case: Row) -> Array:
    """Return the times at which the seismograms are compared, in s."""
    end = case["time"]["end"]
    interval = case["time"]["interval"]
    return np.linspace(0.0, end, round(end / interval) + 1)


def receiver_positions(case: Row) -> list[tuple[float, float]]:
    """Return (x, z) of each receiver, in m. The top of every case is flat."""

    def along(value: float | Row) -> Any:
        is_line = isinstance(value, dict)
        return np.linspace(value["start"], value["stop"], value["count"]) if is_line else value

    positions = []
    for receiver in case["receivers"]:
        if "z" in receiver:
            levels = along(receiver["z"])
        else:
            levels = case["domain"]["top"] - along(receiver["depth"])
        positions += [(float(x), float(z)) for x, z in np.broadcast(along(receiver["x"]), levels)]
    return positions


def exact(name: str) -> Array:
    """Return the reference displacement in m, shaped (receiver, component, time)."""
    from bench.problems import references

    return references.find(name).traces


def misfit(traces: Array, reference: Array) -> float:
    """Return the relative L2 difference over all samples, with no rescaling or shift."""
    if traces.shape != reference.shape:
        raise ValueError(f"traces are shaped {traces.shape}, the reference {reference.shape}")
    return float(np.linalg.norm(traces - reference) / np.linalg.norm(reference))
