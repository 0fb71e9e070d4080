"""Misfit to the exact seismograms, by resolution: python -m bench.accuracy"""

import argparse
import warnings
from dataclasses import replace

import gpu_elastic as ge
from bench import cases

POINTS = (6, 8, 12, 16)


def misfit(name: str, backend: str, grid: ge.Grid) -> float:
    case = replace(ge.load_case(cases.REFERENCES / name / "case.toml"), grid=grid)
    return cases.misfit(ge.run(case, backend=backend).displacement, cases.exact(name))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    backend = parser.parse_args().backend
    warnings.simplefilter("ignore", ge.CaseWarning)
    print("| points per wavelength |", *(f"{n} |" for n in POINTS))
    print("|---" * (1 + len(POINTS)) + "|")
    for name in ("layer", "lamb", "near_interface"):
        errors = (misfit(name, backend, ge.Grid(points_per_wavelength=n)) for n in POINTS)
        print(f"| `{name}` |", *(f"{100 * error:.2g}% |" for error in errors), flush=True)


if __name__ == "__main__":
    main()
