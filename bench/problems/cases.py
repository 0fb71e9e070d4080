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
    """Why the case cannot run here, if it cannot."""
    return marmousi.absent() if name == "marmousi" else None


def read(name: str) -> Row:
    """The case as plain tables."""
    if name == "marmousi":
        return marmousi.tables()
    return tomllib.loads(FILES[name].read_text(encoding="utf-8"))


def load(name: str, **grid: Any) -> "ge.Case":
    """The case for our solver, with these arguments of `ge.Grid`."""
    import gpu_elastic as ge

    if name in FILES:
        return replace(ge.load_case(FILES[name]), grid=ge.Grid(**grid))
    case = read(name)
    (layer,), (source,) = case["layers"], case["sources"]
    layers = [ge.Layer(bottom=layer.pop("bottom"), material=ge.Isotropic(**layer))]
    wavelet = ge.Ricker(**{key: source["wavelet"][key] for key in ("frequency", "delay")})
    return ge.Case(
        domain=ge.Domain(**case["domain"], layers=layers),
        grid=ge.Grid(**grid),
        time=ge.Time(**case["time"]),
        sources=[ge.Force(**source | {"wavelet": wavelet})],
        receivers=[ge.Receiver(x=x, z=z) for x, z in receiver_positions(case)],
    )


def sample_times(case: Row) -> Array:
    """The times at which the seismograms are compared, in s."""
    end, interval = case["time"]["end"], case["time"]["interval"]
    return np.linspace(0.0, end, round(end / interval) + 1)


def receiver_positions(case: Row) -> list[tuple[float, float]]:
    """(x, z) of each receiver, in m. The top of every case is flat."""

    def along(value: float | Row) -> Any:
        is_line = isinstance(value, dict)
        return np.linspace(value["start"], value["stop"], value["count"]) if is_line else value

    top = case["domain"]["top"]
    lines = [
        np.broadcast(along(r["x"]), along(r["z"]) if "z" in r else top - along(r["depth"]))
        for r in case["receivers"]
    ]
    return [(float(x), float(z)) for line in lines for x, z in line]


def exact(name: str) -> Array:
    """The reference displacement in m, shaped (receiver, component, time)."""
    from bench.problems import references

    return references.find(name).traces


def misfit(traces: Array, reference: Array) -> float:
    """Relative L2 difference over all receivers, components and samples; no rescaling or shift."""
    if traces.shape != reference.shape:
        raise ValueError(f"traces are shaped {traces.shape}, the reference {reference.shape}")
    return float(np.linalg.norm(traces - reference) / np.linalg.norm(reference))
