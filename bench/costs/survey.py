"""32 small shots as one survey, against 32 separate runs: python -m bench.survey

Both ways write the same files, and may use every core. They are timed in turn, by the wall clock,
and the least of some rounds counts. The survey's traces must be those of the separate runs.
"""

import argparse
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import gpu_elastic as ge
from gpu_elastic.backends.base import host

TARGET = 0.6


def case(shots: int) -> ge.Case:
    """Return soil over rock, with 48 receivers that follow the shot: 14,000 points, 223 steps."""
    soil = ge.Isotropic(vp=1800.0, vs=900.0, rho=1900.0)
    rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
    layers = [ge.Layer(bottom=-150.0, material=soil), ge.Layer(bottom=-600.0, material=rock)]
    return ge.Case(
        domain=ge.Domain(x=(0.0, 2000.0), layers=layers),
        time=ge.Time(end=1.0, interval=0.004),
        sources=[
            ge.Force(x=x, depth=10.0, force=(0.0, -1e6), wavelet=ge.Ricker(8.0))
            for x in np.linspace(100, 1030, shots)
        ],
        spread=[ge.Receiver(x=x, depth=0.0) for x in np.linspace(80, 926, 48)],
    )


def in_python(survey: ge.Case, folder: Path) -> tuple[Callable[[], object], ...]:
    """Return two jobs in this process: the survey, and its shots run separately."""
    shots = [ge.shot_case(survey, k) for k in range(len(survey.sources))]
    options = {"backend": "cpu", "overwrite": True}
    return (
        lambda: ge.run_each_source(survey, folder / "shots", **options),
        lambda: [ge.run(shot, folder / f"{k}.h5", **options) for k, shot in enumerate(shots)],
    )


def as_commands(survey: ge.Case, folder: Path) -> tuple[Callable[[], object], ...]:
    """Return the same two jobs as `in_python`, with a command for each run."""

    def run(name: str, output: str, *flags: str) -> None:
        line = [sys.executable, "-m", "gpu_elastic", "run", folder / f"{name}.toml", "--quiet"]
        line += ["-o", folder / output, "--backend", "cpu", "--overwrite", *flags]
        subprocess.run(line, check=True)

    survey.save(folder / "survey.toml")
    shots = range(len(survey.sources))
    for k in shots:
        ge.shot_case(survey, k).save(folder / f"{k}.toml")
    return (
        lambda: run("survey", "shots", "--each-source"),
        lambda: [run(str(k), f"{k}.h5") for k in shots],
    )


def seconds(job: Callable[[], object]) -> float:
    began = time.perf_counter()
    job()
    return time.perf_counter() - began


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shots", type=int, default=32)
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ge.CaseWarning)
    survey = case(args.shots)
    ratios = []
    plan = ge.check(survey, backend="cpu")  # which also compiles the kernels
    print(f"{args.shots} shots of {plan.grid_points:,} points, on {host.cores()} cores")
    for way in (in_python, as_commands):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            jobs = way(survey, folder)
            together, apart = np.min([list(map(seconds, jobs)) for _ in range(args.rounds)], 0)
            for k, path in enumerate(sorted((folder / "shots").iterdir())):
                traces = ge.load_result(path).displacement
                expected = ge.load_result(folder / f"{k}.h5").displacement
                np.testing.assert_allclose(
                    traces, expected, rtol=0, atol=1e-12 * abs(expected).max()
                )
        ratios.append(together / apart)
        print(
            f"{way.__name__.replace('_', ' ')}: the survey {together:.2f} s, "
            f"separate runs {apart:.2f} s, ratio {ratios[-1]:.2f} (target {TARGET})"
        )
    return int(max(ratios) > TARGET)
