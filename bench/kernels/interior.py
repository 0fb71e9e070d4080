"""The rate of the production time step on a bare block, and of a whole shot beside it."""

import math
import sys
import time
import tracemalloc
from types import FrameType
from typing import Any

import numpy as np

import gpu_elastic as ge
from bench.common import machine
from bench.problems import models
from bench.problems.cases import Row
from bench.race.ladders import ORDER
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.timing.clock import Clock

MOST_STEPS = 10**6


def throughput(
    kind: str, n: int, order: int, precision: str, backend: str, threads: int, seconds: float
) -> Row:
    """Return the point-steps a second: the best of three spans, each about `seconds` long.

    It goes under the public API to skip the search for the step, which would take the longest.
    So the softening is a nominal one, which costs the same.
    """
    case = models.bare(kind, n, order, precision, MOST_STEPS)
    before = machine.peak_memory()
    problem = discretise(case)
    softening = (models.SAFE_STEP / 10) ** 2 if problem.mesh.operators.softened else 0.0
    clock = Clock(MOST_STEPS, softening=softening)
    solver = build_solver(problem, Hardware(backend, threads), decisions=Decisions(clock=clock))
    shot = Shot(solver)
    shot.start()

    def pace(count: int) -> float:
        """Take so many steps, and return the seconds a step."""
        start = time.perf_counter()
        goal = shot.done + count
        while shot.done < goal:
            shot.advance(goal - shot.done)
        solver.engine.synchronize()
        return (time.perf_counter() - start) / count

    count = min(math.ceil(seconds / pace(2)), MOST_STEPS // 4)
    best = min(pace(count) for _ in range(3))
    if not shot.is_finite():
        raise FloatingPointError(f"the {kind} block's fields are not finite")
    points = solver.problem.mesh.points
    real = np.dtype(precision).itemsize
    planes = solver.engine.system.media[0].kind.planes
    row = {
        "points": points,
        "rate": points / best,
        "array_bytes_per_point": solver.resources.memory(solver.engine.system.storage) / points,
        "peak_bytes_per_point": (machine.peak_memory() - before) / points,
        # Per point-step. The least: u and v read and written, and each coefficient read once.
        "least_bytes": real * (8 + planes),
        # With a sweep for each stage: also a written and read, and u and the coefficients reread.
        "two_sweep_bytes": real * (14 + 2 * planes),
        # A multiply-add for each tap of the constant-coefficient stencils, in both stages.
        "least_flops": 2 * 2 * (8 * order + 4),
    }
    if backend == "numpy":
        tracemalloc.start()
        pace(1)
        row["temporary_planes"] = tracemalloc.get_traced_memory()[1] / (points * real)
        tracemalloc.stop()
    return row


def whole_shot(kind: str, n: int, steps: int, backend: str, threads: int, seconds: float) -> Row:
    """Time a shot with 1,000 receivers, and a bare block of as many points before and after it."""
    plan = ge.check(models.survey(kind, n, 1, steps), backend=backend, threads=threads)
    same = (kind, math.isqrt(plan.grid_points), ORDER, "float64", backend, threads, seconds)
    bare = [throughput(*same)["rate"]]
    start = time.perf_counter()
    result = ge.run(models.survey(kind, n, 1000, steps), backend=backend, threads=threads)
    total = time.perf_counter() - start
    bare.append(throughput(*same)["rate"])
    return {
        "points": result.grid_points,
        "steps": result.steps,
        "blocks": plan.shapes,
        "seconds": result.loop_seconds,
        "total_seconds": total,
        "rate": result.grid_points * result.steps / result.loop_seconds,
        "bare_rate": max(bare),
    }


def python_lines(n: int, receivers: int, backend: str, threads: int) -> Row:
    """Count the lines of Python that each further step of a run executes."""
    lines = 0

    def count(_frame: FrameType, event: str, _argument: Any) -> Any:
        nonlocal lines
        if event == "line":
            lines += 1
        return count

    totals = {}
    for steps in (16, 256, 1024):  # the first only fills caches
        case = models.survey("flat-constant", n, receivers, steps)
        lines = 0
        sys.settrace(count)
        result = ge.run(case, backend=backend, threads=threads)
        sys.settrace(None)
        totals[steps] = lines
    return {"points": result.grid_points, "lines_per_step": (totals[1024] - totals[256]) / 768}
