"""The tables of docs/accuracy.md: python -m bench.accuracy [TABLE ...] [--cases FOLDER ...]

A case is a folder with case.toml and traces.csv. Without traces, a much finer run stands in.
"""

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gpu_elastic as ge
from bench.problems import cases, references
from bench.problems.cases import Array, Row

POINTS = (4, 5, 8, None)
ESTIMATED = (4, None, 8)
ACCURACIES = (1e-2, 1e-3)
STAND_IN = 24  # points per wavelength
# Flat layers as (bottom, vp, vs, rho), the length of the line in m, and the run's in s.
GUIDES = {
    "a half-space, 25 wavelengths": ([(-160, 1750, 1000, 2000)], 1000, 1.4),
    "a half-space, 125 wavelengths": ([(-160, 1750, 1000, 2000)], 5000, 5.8),
    "a half-space with vp/vs = 6, 25 wavelengths": ([(-160, 6000, 1000, 2000)], 1000, 1.4),
    "8 m of soil on rock": ([(-8, 700, 300, 1800), (-160, 3500, 2000, 2500)], 400, 1.6),
    "20 m of soil on rock": ([(-20, 1200, 600, 1900), (-160, 3000, 1700, 2500)], 1000, 2.4),
    "a 2 m slab on soil": ([(-2, 4000, 2300, 2400), (-100, 900, 400, 1800)], 400, 1.4),
}


def load(folder: Path, backend: str) -> tuple[ge.Case, Array]:
    """Return the folder's case, and its reference displacement."""
    case = replace(ge.load_case(folder / "case.toml"), output=ge.Output())  # displacement alone
    if not (folder / "traces.csv").exists():
        return case, run(case, backend, points_per_wavelength=STAND_IN).displacement
    columns = np.loadtxt(folder / "traces.csv", delimiter=",", skiprows=1).T[1:]
    return case, columns.reshape(len(case.receivers), -1, columns.shape[1])


def run(case: ge.Case, backend: str, estimate_error: bool = False, **grid: Any) -> ge.Result:
    varied = replace(case, grid=replace(case.grid, **grid))
    return ge.run(varied, backend=backend, estimate_error=estimate_error)


def percent(value: float) -> str:
    return np.format_float_positional(100 * value, 2, fractional=False, trim="-") + "%"


def misfits(case: ge.Case, exact: Array, backend: str) -> Iterator[str]:
    for points in POINTS:
        result = run(case, backend, points_per_wavelength=points)
        yield percent(cases.misfit(result.displacement, exact))


def estimates(case: ge.Case, exact: Array, backend: str) -> Iterator[str]:
    for points in ESTIMATED:
        result = run(case, backend, True, points_per_wavelength=points)
        assert result.error_estimate is not None
        true = cases.misfit(result.displacement, exact)
        yield f"{percent(true)}, × {result.error_estimate / true:.1f}"  # noqa: RUF001


def accuracies(case: ge.Case, exact: Array, backend: str) -> Iterator[str]:
    for accuracy in ACCURACIES:
        result = run(case, backend, accuracy=accuracy)
        missed = ", and says that it missed" if "was not reached" in result.summary else ""
        yield percent(cases.misfit(result.displacement, exact)) + missed


def guides(backend: str) -> Iterator[list[str]]:
    """Yield the misfits of surface waves, at 5 points a wavelength and by default."""
    lines = {name: _line(*guide) for name, guide in GUIDES.items()}
    for name, tables in lines.items():
        yield _compared(name, cases.from_tables(tables), references.layered(tables), backend)
    yield _compared("`wide_layers`", cases.load("wide_layers"), cases.exact("wide_layers"), backend)


def _compared(name: str, case: ge.Case, exact: Array, backend: str) -> list[str]:
    results = [run(case, backend, points_per_wavelength=points) for points in (5, None)]
    plain, default = (result.grid_points * result.steps for result in results)
    errors = (percent(cases.misfit(result.displacement, exact)) for result in results)
    return [name, *errors, f"{default / plain:.1f}"]


def _line(layers: list[tuple[int, ...]], length: float, end: float) -> Row:
    wavelet = {"frequency": 10.0, "delay": 0.15}
    return {
        "domain": {"x": (-0.07 * length, 1.03 * length), "top": 0.0},
        "layers": [dict(zip(("bottom", "vp", "vs", "rho"), row, strict=True)) for row in layers],
        "time": {"end": end, "interval": 0.004},
        "sources": [{"x": 0.0, "z": -5.0, "force": (0.0, -1e9), "wavelet": wavelet}],
        "receivers": [{"x": share * length, "depth": 0.0} for share in (0.6, 0.8, 1.0)],
    }


TABLES = {
    "misfit": (misfits, ["points per wavelength", *(n or "default" for n in POINTS)]),
    "estimate": (estimates, ["points per wavelength", *(n or "default" for n in ESTIMATED)]),
    "accuracy": (accuracies, ["`accuracy`", *ACCURACIES]),
}


def _print(header: list[Any], rows: Iterator[list[str]]) -> None:
    print("\n|", *(f"{cell} |" for cell in header))
    print("|---" * len(header) + "|")
    for row in rows:
        print("|", *(f"{cell} |" for cell in row), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help="of misfit, estimate, accuracy and guided")
    parser.add_argument("--cases", nargs="+", type=Path, help="default: tests/data/references/*")
    parser.add_argument("--backend", default="auto")
    args = parser.parse_args()
    known = [*TABLES, "guided"]
    if unknown := set(args.tables) - set(known):
        parser.error(f"there is no table {unknown.pop()}")
    warnings.simplefilter("ignore", ge.CaseWarning)
    folders = args.cases or sorted(path.parent for path in cases.REFERENCES.glob("*/case.toml"))
    loaded: dict[Path, tuple[ge.Case, Array]] = {}
    for name in args.tables or known:
        if name == "guided":
            _print(["case", "5 points", "default", "its cost"], guides(args.backend))
            continue
        loaded = loaded or {folder: load(folder, args.backend) for folder in folders}
        cells, header = TABLES[name]
        _print(header, ([f"`{f.name}`", *cells(*pair, args.backend)] for f, pair in loaded.items()))
