"""A varied case runs on another's plan."""

import pickle
from dataclasses import asdict, replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.stepping import eigenvalues
from tests.adjoint import models
from tests.cases import FAST, FREE, SLOW, layers, misfit, shot


def case(vs=1000.0, bottom=-260.0, fast=FAST, **changes):
    domain = layers((bottom, replace(SLOW, vs=vs)), (-700.0, fast))
    return shot(**{"domain": domain, "grid": ge.Grid(), "time": ge.Time(end=0.8)} | changes)


@pytest.fixture(scope="module")
def plan():
    return ge.check(case(), backend="cpu")


def test_own_plan_changes_nothing(backend):
    short = case(boundaries=FREE, time=ge.Time(end=0.3))
    plan = pickle.loads(pickle.dumps(ge.check(short, backend="cpu")))
    planned = ge.run(short, backend=backend, plan=plan).displacement
    assert misfit(planned, ge.run(short, backend="cpu").displacement) < 1e-9


def test_traces_vary_smoothly_across_a_change_of_grid(plan):
    def derivative(change):
        low, high = (ge.run(case(1000 + d), backend="cpu", plan=plan) for d in (-change, change))
        np.testing.assert_array_equal(low.time, high.time)
        assert (low.grid_points, low.steps) == (plan.grid_points, plan.steps)
        return (high.displacement - low.displacement) / (2 * change)

    assert ge.check(case(999.999), backend="cpu").shapes != plan.shapes
    assert misfit(derivative(1e-3), derivative(2.0)) < 1e-3


def test_a_slower_case_is_warned_and_its_error_is_measured(plan):
    with pytest.warns(ge.CaseWarning, match="under-resolved"):
        result = ge.run(case(550.0), backend="cpu", plan=plan, estimate_error=True)
    assert result.steps == plan.steps
    assert "set by the plan" in result.summary
    assert result.error_estimate > 5e-3


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        (case(fast=replace(FAST, vp=6000.0)), "not stable for this case"),
        (case(bottom=-260.01), r"layers\[0\] is 0.01 m off"),
        (case(domain=layers((-700.0, FAST))), "the domain is 1 layers, but 2"),
        (case(boundaries=FREE), "boundaries.bottom is closed"),
        (case(time=ge.Time(end=0.9)), "time.end is 0.9"),
        (case(grid=ge.Grid(order=6)), "grid.order is 6"),
        (case(grid=ge.Grid(accuracy=0.1)), "a plan fixes them"),
    ],
)
def test_what_does_not_fit_is_refused(plan, varied, message):
    with pytest.raises(ge.InputError, match=message):
        ge.run(varied, backend="cpu", plan=plan)


def test_work_on_other_grids_is_not_resumed(plan, tmp_path):
    ge.run(case(900.0), tmp_path / "a.h5", backend="cpu")
    with pytest.raises(ge.InputError, match="other grids than the plan's"):
        ge.run(case(900.0), tmp_path / "a.h5", backend="cpu", plan=plan, resume=True)


def test_a_plan_is_still_plain_figures(plan):
    with pytest.raises(ge.InputError, match="one that check returned"):
        ge.run(case(), plan=ge.Plan(**asdict(plan)))


def test_a_case_very_like_the_plans_is_not_measured_again(plan, monkeypatch):
    monkeypatch.setattr(eigenvalues, "step_limit", None)
    assert ge.run(case(1001.0), backend="cpu", plan=plan).steps == plan.steps
    with pytest.raises(TypeError, match="callable"):
        ge.run(case(1020.0), backend="cpu", plan=plan)


@pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")
def test_a_plan_for_a_range_serves_both_of_its_ends():
    def scaled(factor):
        slow, fast = (replace(m, vp=factor * m.vp, vs=factor * m.vs) for m in (SLOW, FAST))
        domain, time = layers((-260.0, slow), (-700.0, fast)), ge.Time(end=0.8, interval=0.01)
        return case(domain=domain, time=time)

    plan = ge.check(scaled(1), backend="cpu", speed_range=(0.7, 1.3))
    for factor in (0.7, 1.3):
        planned, unplanned = (ge.run(scaled(factor), backend="cpu", plan=p) for p in (plan, None))
        assert (planned.grid_points, planned.steps) == (plan.grid_points, plan.steps)
        assert misfit(planned.displacement, unplanned.displacement) < 2e-3
    with pytest.raises(ge.InputError, match="not stable for this case"):
        ge.run(scaled(1.4), backend="cpu", plan=plan)
    with pytest.raises(ge.InputError, match="factors on the case's own speeds"):
        ge.check(case(), speed_range=(800.0, 1200.0))


def test_a_planned_run_resumes_without_its_plan(tmp_path):
    """The fit of attenuation and the averaged tiles are then still the plan's."""
    soil = replace(models.SOIL, vs=models.model(1000, 1, 0.002), rho=2000.0, qp=60.0, qs=30.0)
    plan = ge.check(models.curved(soil), backend="cpu", speed_range=(1, 1.1))
    varied, path = models.curved(replace(soil, qs=20.0)), tmp_path / "a.h5"
    with pytest.raises(ge.RunError, match="wall time ran out"):
        ge.run(varied, path, backend="cpu", plan=plan, wall_time=1e-6)
    unbroken = ge.run(varied, backend="cpu", plan=plan).displacement
    resumed = ge.run(varied, path, backend="cpu", resume=True).displacement
    np.testing.assert_array_equal(resumed, unbroken)


def test_detail_that_the_plan_lacks_is_still_averaged():
    x, z = np.linspace(0, 600, 241), np.linspace(-520, 30, 221)
    body = np.hypot(x[:, None] - 330, z + 110) < 60
    smooth, sharp = (
        models.curved(replace(models.SOIL, vs=ge.Gridded(values=v, x=x, z=z), rho=2000.0))
        for v in (1000 + 0 * body, 1000 - 200 * body)
    )
    plan = ge.check(smooth, backend="cpu")
    fixed = replace(sharp, time=replace(sharp.time, step=plan.time_step))
    planned, unplanned = ge.run(sharp, backend="cpu", plan=plan), ge.run(fixed, backend="cpu")
    assert misfit(planned.displacement, unplanned.displacement) < 2e-3
