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
    tables = land_shot.tables(speeds)
    (source,) = tables["sources"]
    vp, vs = (ge.Gridded(values=values, x=land_shot.X, z=land_shot.Z) for values in speeds)
    material = ge.Isotropic(vp=vp, vs=vs, rho=land_shot.DENSITY)
    layer = ge.Layer(bottom=land_shot.Z[0], material=material)
    return ge.Case(
        domain=ge.Domain(**tables["domain"], layers=[layer]),
        grid=ge.Grid(**{"precision": "float32"} | grid),
        time=ge.Time(**tables["time"]),
        sources=[ge.Force(**source | {"wavelet": ge.Ricker(**source["wavelet"])})],
        receivers=[ge.Receiver(x=x, z=z) for x, z in cases.receiver_positions(tables)],
    )


def averaging(shot: ge.Case) -> ge.Plan:
    """A plan for a range of speeds, as in an inversion. It averages the model everywhere."""
    return ge.check(shot, speed_range=(1, 1), **ONE_CORE)


def observe(density: float) -> Row:
    true = case(land_shot.TRUTH, points_per_wavelength=density)
    return {"traces": ge.run(true, plan=averaging(true), **ONE_CORE).displacement}


def gradient(shot: ge.Case, plan: ge.Plan, observed: Array, memory: float | None = None) -> Row:
    def objective(result: ge.Result) -> tuple[float, Array]:
        residual, weight = result.displacement - observed, 1 / (observed**2).sum()
        return weight * (residual**2).sum() / 2, weight * residual

    (by,) = ge.gradient(shot, objective, plan=plan, memory=memory, **ONE_CORE).layers
    found = np.array([by["vp"], by["vs"]]) * land_shot.START
    return {"gradient": found, "points": plan.grid_points, "steps": plan.steps}


def converged(density: float, observed: str) -> Row:
    """A fine run, in little memory. ``observed`` is a .npy file."""
    shot = case(land_shot.START, points_per_wavelength=density)
    return gradient(shot, averaging(shot), np.load(observed), memory=8e8)


def ladder(rungs: list[Row], observed: str) -> Row:
    """Each rung's gradient and its cost. The plan is made once, and is not timed."""

    def timed(grid: Row) -> Row:
        plan = averaging(shot := case(land_shot.START, **grid))
        return least_cpu(lambda: gradient(shot, plan, traces))

    traces = np.load(observed)
    return {"rows": list(map(timed, rungs))}


def cost(density: float, end: float, precision: str) -> Row:
    """The same model under hills: a forward run, and gradients in all the memory and in a tenth."""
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
    whole, tenth = (
        least_cpu(lambda memory=memory: gradient(shot, plan, observed, memory))
        for memory in (2 * field, field / 10)
    )
    np.testing.assert_array_equal(whole.pop("gradient"), tenth.pop("gradient"))
    return {"forward": forward, "whole": whole, "tenth": tenth, "field_bytes": field}
