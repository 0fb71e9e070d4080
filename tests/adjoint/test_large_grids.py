"""Gradients on grids so large that both passes skip the points that no wave has reached."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.stepping import active_region
from tests.adjoint.models import PULSE, SOIL, WATER, antiplane, curved, lossy, marine
from tests.adjoint.test_exactness import assert_exact, flat
from tests.cases import misfit

GRID = ge.Grid(spacing=2.5, max_frequency=10.0, absorbing_width=60.0, split=False)
SHORT = {"grid": GRID, "time": ge.Time(end=0.12)}
RECEIVER = ge.Receiver(x=260.0, depth=0.0)


def first_source_only(case):
    return replace(case, sources=case.sources[:1])


def solid():
    return first_source_only(curved(receivers=[RECEIVER], **SHORT))


def fibre():
    """The fibre's far end hears the source, so the adjoint field starts from all along it."""
    well = ge.Fibre(points=[(590.0, -30.0), (230.0, -30.0)], gauge_length=60.0)
    return first_source_only(antiplane(lossy(SOIL), receivers=[], fibres=[well], **SHORT))


def sea():
    """The edges of both regions cross a sea floor."""
    case = marine(
        replace(WATER, rho=1020.0),
        sources=[ge.Force(x=90.0, z=-150.0, force=(5e8, 1e8), wavelet=PULSE)],
        receivers=[ge.Receiver(x=130.0, z=-70.0), ge.Receiver(x=120.0, z=-260.0)],
        output=ge.Output(),
        **SHORT,
    )
    return replace(case, grid=replace(GRID, spacing=3.0))


def planned(case):
    plan = ge.check(case, backend="cpu")
    assert plan.grid_points > active_region.LEAST_POINTS
    return plan


def energy(result):
    return (result.displacement**2).sum() / 2, result.displacement


@pytest.mark.parametrize("model", [solid, fibre, sea])
def test_central_differences_and_dot_product(model):
    case = model()
    assert_exact(case, planned(case))


@pytest.fixture(scope="module")
def reference():
    """A case, its plan, and its gradient on one thread with ample memory."""
    case = solid()
    plan = planned(case)
    return case, plan, flat(ge.gradient(case, energy, plan=plan, backend="cpu", threads=1), case)


@pytest.mark.parametrize("options", [{"threads": 3}, {"memory": 2e7}], ids=["threads", "memory"])
def test_threads_and_memory_change_no_bit(reference, options):
    case, plan, expected = reference
    gradient = ge.gradient(case, energy, plan=plan, backend="cpu", **options)
    np.testing.assert_array_equal(flat(gradient, case), expected)


def test_skipping_changes_nothing_but_rounding(reference, monkeypatch):
    case, plan, skipping = reference
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    everywhere = flat(ge.gradient(case, energy, plan=plan, backend="cpu"), case)
    assert 0 < misfit(skipping, everywhere) < 1e-10  # zero would mean that nothing was skipped
