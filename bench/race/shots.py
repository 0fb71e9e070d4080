"""Our whole runs, through the public API and the command line."""

import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import gpu_elastic as ge
from bench.common import machine
from bench.common.timing import fastest
from bench.problems import cases
from bench.problems.cases import Row
from gpu_elastic import examples
from gpu_elastic.planning.planner import discretise

STRIDE = 1.02  # between the resolutions that are tried
MOST_TRIES = 16
DEFAULT_DENSITY = 5.0  # points per wavelength


def shot(case: str, setting: Row, goal: float | None, backend: str, threads: int) -> Row:
    """Return one seismogram's misfit and cost.

    Given a goal, the points per wavelength move from the setting's to the fewest that reach it,
    as the peers' spacings were chosen. That search is not timed.
    """
    exact = cases.exact(case)

    def once(grid: Row) -> Row:
        begin = time.perf_counter()
        result = ge.run(cases.load(case, **grid), backend=backend, threads=threads)
        traces = result.displacement
        return {
            "total_seconds": time.perf_counter() - begin,
            "seconds": result.loop_seconds,
            "points": result.grid_points,
            "steps": result.steps,
            "misfit": cases.misfit(traces, exact),
            "setting": grid,
        }

    row = once(setting)
    if goal is not None:
        met = row["misfit"] <= goal
        for _ in range(MOST_TRIES):
            density = row["setting"]["points_per_wavelength"] * STRIDE ** (-1 if met else 1)
            trial = once(setting | {"points_per_wavelength": round(density, 2)})
            if met and trial["misfit"] > goal:
                break
            row = trial
            if not met and trial["misfit"] <= goal:
                break
    return fastest(lambda: once(row["setting"]), row)


def process(case: str, backend: str) -> Row:
    """Time `gpu-elastic run` as a process: once with no kernels cached, then the best of three."""
    program = "import sys; from gpu_elastic.cli import main; sys.exit(main())"
    timings = []
    with tempfile.TemporaryDirectory() as folder:
        caches = dict.fromkeys(("GPU_ELASTIC_CACHE", "CUPY_CACHE_DIR"), folder)
        for run in range(4):
            output = Path(folder, f"{run}.h5")
            arguments = ["run", str(cases.FILES[case]), "-o", str(output), "--backend", backend]
            start = time.perf_counter()
            subprocess.run(
                [sys.executable, "-c", program, *arguments], env=os.environ | caches, check=True
            )
            timings.append(time.perf_counter() - start)
        result = ge.load_result(output)
        misfit = cases.misfit(result.displacement, cases.exact(case))
    return {
        "chose": result.backend,
        "cold_seconds": timings[0],
        "total_seconds": min(timings[1:]),
        "misfit": misfit,
    }


def demo(factor: float, duration: float, backend: str, threads: int) -> Row:
    """Time the demo refined to about `factor` times its points, written to a file.

    Its record is shortened in step with its cells, so that the steps stay about as many, and then
    by `duration`.
    """
    case = ge.load_case(examples.case_path("demo"))
    ge.check(case, backend=backend, threads=threads)  # so that the kernels are compiled
    usual = discretise(case).mesh.points

    def density(points: float) -> float:
        """Return the points per wavelength that give about so many points."""
        estimate = DEFAULT_DENSITY  # the demo's guided waves ask for more
        for _ in range(3):  # the absorbing layers grow more slowly than the box
            trial = replace(case, grid=replace(case.grid, points_per_wavelength=estimate))
            estimate *= math.sqrt(points / discretise(trial).mesh.points)
        return estimate

    grid = case.grid
    scale = duration
    if factor != 1:
        finer = density(factor * usual)
        grid = replace(grid, points_per_wavelength=finer)
        scale = scale * density(usual) / finer
    snapshots = None
    if case.snapshots and case.snapshots.times:
        snapshots = ge.Snapshots(times=[t * scale for t in case.snapshots.times])
    interval = case.time.interval * scale if case.time.interval else None
    shortened = ge.Time(end=case.time.end * scale, interval=interval)
    case = replace(case, grid=grid, time=shortened, snapshots=snapshots)
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        result = ge.run(case, Path(folder, "demo.h5"), backend=backend, threads=threads)
        total = time.perf_counter() - start
    return {
        "points": result.grid_points,
        "steps": result.steps,
        "seconds": result.loop_seconds,
        "total_seconds": total,
        "peak_bytes": machine.peak_memory(),
    }
