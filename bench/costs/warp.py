"""The time warp's share of a long run with many receivers: python -m bench.warp

Times are the processor's, on one core. The smaller the grid, the larger the share.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpu_elastic as ge
from bench.common import machine
from gpu_elastic.timing.warp import SourceWarp, TraceWarp

CELL = 16.0  # 5 points a wavelength
STEP = 0.003  # about what is chosen for so long a run
INTERVAL = 0.016


def case(side: int, receivers: int, steps: int) -> ge.Case:
    """Return a flat half-space, whose steps are the cheapest there are."""
    length = CELL * side
    rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
    return ge.Case(
        domain=ge.Domain(x=(0.0, length), layers=[ge.Layer(bottom=-length, material=rock)]),
        time=ge.Time(end=steps * STEP, step=STEP, interval=INTERVAL),
        sources=[ge.Force(x=length / 2, depth=50.0, force=(0.0, 1.0), wavelet=ge.Ricker(10.0))],
        receivers=[ge.Receiver(x=x, depth=0.0) for x in np.linspace(0, length, receivers)],
        grid=ge.Grid(spacing=CELL),
    )


def measure(case: ge.Case) -> tuple[ge.Result, float, float]:
    """Run to a file, and return the result, its seconds, and those spent in the time warp."""
    spent = 0.0

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal spent
            began = time.process_time()
            result = method(*arguments)
            spent += time.process_time() - began
            return result

        return call

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(TraceWarp, "_advance", timed(TraceWarp._advance)),
        mock.patch.object(SourceWarp, "__call__", timed(SourceWarp.__call__)),
    ):
        began = time.process_time()
        result = ge.run(case, Path(folder, "long.h5"), backend="cpu", threads=1)
        return result, time.process_time() - began, spent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=300, help="cells each way")
    parser.add_argument("--receivers", type=int, default=1000)
    parser.add_argument("--steps", type=int, default=100_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ge.CaseWarning)
    ge.check(case(args.side, 1, 100), backend="cpu", threads=1)  # so that the kernels are compiled
    print("| points | steps | run | warp | share | peak memory |", "|---" * 6 + "|", sep="\n")
    # The shorter run shows whether memory grows with the steps.
    for steps in (args.steps // 10, args.steps):
        result, total, warping = measure(case(args.side, args.receivers, steps))
        print(
            f"| {result.grid_points:,} | {result.steps:,} | {total:.0f} s | {warping:.1f} s "
            f"| {warping / total:.1%} | {machine.peak_memory() / 1e6:.0f} MB |",
            flush=True,
        )
