"""Our side of `bench.gradient`: whole calls on one thread, through the public API."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

import gpu_elastic as ge
from bench.common.timing import least_cpu
from bench.problems import cases, land_shot
from bench.problems.cases import Array, Row

warnings.simplefilter("ignore", ge.CaseWarning)  # advice on resolution, which the error measures
ONE_CORE: Row = {"backend": "cpu", "threads": 1}


def case(speeds: Array, **grid: Any) -> ge.Case:
    """Return the land shot with these samples of vp and vs, by default in float32."""
    tables = land_shot.tables()
    (layer,) = tables["layers"]
    for name, values in zip(("vp", "vs"), speeds, strict=True):
        layer[name] = ge.Gridded(values=values, x=land_shot.X, z=land_shot.Z)
    return cases.from_tables(tables, **{"precision": "float32"} | grid)


def averaging(shot: ge.Case) -> ge.Plan:
    """Return a plan for a range of speeds, as in an inversion. It averages the whole model."""
    return ge.check(shot, speed_range=(1, 1), **ONE_CORE)


def observe(density: float) -> Row:
    """Return the traces of the true model, at so many points per wavelength."""
    true = case(land_shot.TRUTH, points_per_wavelength=density)
    return {"traces": ge.run(true, plan=averaging(true), **ONE_CORE).displacement}


def gradient(shot: ge.Case, plan: ge.Plan, observed: Array, memory: float | None = None) -> Row:
    """Return the misfit's gradient with respect to the logarithms of vp and vs."""

    def objective(result: ge.Result) -> tuple[float, Array]:
        residual = result.displacement - observed
        weight = 1 / (observed**2).sum()
        return weight * (residual**2).sum() / 2, weight * residual

    (layer,) = ge.gradient(shot, objective, plan=plan, memory=memory, **ONE_CORE).layers
    derivatives = np.array([layer["vp"], layer["vs"]]) * land_shot.START
    return {"gradient": derivatives, "points": plan.grid_points, "steps": plan.steps}


def converged(density: float, observed: str) -> Row:
    """Return a fine grid's gradient, computed in little memory. ``observed`` is a .npy file."""
    shot = case(land_shot.START, points_per_wavelength=density)
    return gradient(shot, averaging(shot), np.load(observed), memory=8e8)


def ladder(rungs: list[Row], observed: str) -> Row:
    """Return each rung's gradient and its cost. The plan is made once, and is not timed."""

    def timed(grid: Row) -> Row:
        shot = case(land_shot.START, **grid)
        plan = averaging(shot)
        return least_cpu(lambda: gradient(shot, plan, traces))

    traces = np.load(observed)
    return {"rows": list(map(timed, rungs))}


def cost(density: float, end: float, precision: str) -> Row:
    """Time a forward run under hills, and gradients with all the memory and with a tenth."""
    flat = case(land_shot.START, points_per_wavelength=density, precision=precision)
    shot = replace(
        flat,
        domain=replace(flat.domain, top=lambda x: -20 + 20 * np.sin(x / 120)),
        time=replace(flat.time, end=end),
        sources=[replace(source, z=None, depth=10.0) for source in flat.sources],
        receivers=[ge.Receiver(x=receiver.x, depth=0.0) for receiver in flat.receivers],
    )
    plan = averaging(shot)
    forward = least_cpu(lambda: {"traces": ge.run(shot, plan=plan, **ONE_CORE).displacement})
    observed = forward.pop("traces") / 2
    # Two values a step for each of two components. The halos and the warp's steps add a little.
    field = 4 * np.dtype(precision).itemsize * plan.grid_points * plan.steps
    in_memory = least_cpu(lambda: gradient(shot, plan, observed, 2 * field))
    tenth = least_cpu(lambda: gradient(shot, plan, observed, field / 10))
    np.testing.assert_array_equal(in_memory.pop("gradient"), tenth.pop("gradient"))
    return {"forward": forward, "whole": in_memory, "tenth": tenth, "field_bytes": field}
