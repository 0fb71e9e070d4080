"""Softened closures with data on the sides, initial fields, thin layers and snapshots."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.parallel import transfer
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.shot import Shot
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.verify import manufactured, trial
from tests.cases import FAST, FREE, SLOW, layers, misfit, shot

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")


def solution(n, sides="Dirichlet"):
    """The paper's manufactured solution, with default settings."""
    case = replace(manufactured.case(n, trial.FULL_STEP), grid=ge.Grid())
    if sides == "Dirichlet":
        return case

    def traction(sign):
        return ge.Traction(lambda x, z, t: sign * manufactured.stress(x, z, t)[0])

    return replace(case, boundaries=replace(case.boundaries, left=traction(-1), right=traction(1)))


def error(case, backend="cpu"):
    return trial.error(ge.run(case, backend=backend), manufactured.displacement)


@pytest.mark.parametrize("sides", ["Dirichlet", "Traction"])
def test_manufactured_solution_converges_at_fifth_order_or_better(sides):
    sizes = np.array([41, 61, 91])
    errors = [error(solution(n, sides)) for n in sizes]
    assert (np.diff(np.log(errors)) / np.diff(np.log(sizes - 1)) < -5).all()
    assert errors[-1] < 3e-8


def test_manufactured_solution_on_every_back_end(backend):
    assert error(solution(27), backend) < 1e-4


def test_snapshot_and_receivers_at_the_start_show_the_initial_field(backend):
    places = [(0.0, 0.0), (3.0, -2.0), (700.0, -257.0), (350.0, -262.0)]

    def field(x, z):
        return np.array([np.sin(x / 300 + z / 200), np.cos(x / 250 - z / 400)])

    case = shot(
        boundaries=FREE,
        initial=ge.Initial(displacement=field),
        receivers=[ge.Receiver(x=x, z=z) for x, z in places],
        time=ge.Time(end=0.01),
        snapshots=ge.Snapshots(times=[0.0]),
    )
    result = ge.run(case, backend=backend)
    for patch in result.snapshot():
        np.testing.assert_allclose(np.diff(patch.x, 2), 0, atol=1e-9)
        np.testing.assert_allclose(np.diff(patch.z, 2, axis=0), 0, atol=1e-9)
        assert np.abs(patch.values - field(patch.x, patch.z)).max() < 1e-5
    assert np.abs(result.displacement[..., 0].T - field(result.x, result.z)).max() < 1e-5


def test_softening_lengthens_the_step(monkeypatch):
    case = shot(boundaries=FREE)
    softened = ge.check(case, backend="cpu").step_limit
    monkeypatch.setattr(eigenvalues, "softening", lambda stepper: 0.0)
    assert softened > 1.7 * ge.check(case, backend="cpu").step_limit


@pytest.mark.parametrize("thickness", [8.0, 60.0, 200.0])
def test_thin_layer_of_the_same_material_is_invisible(thickness):
    def traces(*pairs):
        case = shot(domain=layers(*pairs), grid=ge.Grid(spacing=20.0))
        return ge.run(case, backend="cpu").displacement

    whole = traces((-460.0, SLOW), (-900.0, FAST))
    thin = traces((-250.0, SLOW), (-250.0 - thickness, SLOW), (-460.0, SLOW), (-900.0, FAST))
    assert misfit(thin, whole) < 5e-4


def test_traces_do_not_depend_on_where_chunks_end(monkeypatch):
    case = replace(solution(27), receivers=[ge.Receiver(x=0.2, z=3.3), ge.Receiver(x=3, depth=0)])
    advance, traces = Shot.advance, []
    for chunk in (1, 4):
        monkeypatch.setattr(Shot, "advance", lambda s, most, n=chunk: advance(s, min(most, n)))
        traces.append(ge.run(case, backend="cpu").displacement)
    np.testing.assert_array_equal(*traces)


def test_snapshots_do_not_depend_on_the_height_of_a_strip(monkeypatch):
    case = shot(snapshots=ge.Snapshots(times=[0.6]))
    whole = ge.run(case, backend="cpu").snapshot()
    monkeypatch.setattr(transfer, "TRANSFER_POINTS", 400)
    for patch, expected in zip(ge.run(case, backend="cpu").snapshot(), whole, strict=True):
        assert misfit(patch.values, expected.values) < 1e-14


def test_blocks_too_small_for_order_ten_keep_order_six():
    def block(k, nr):
        return ge.Block(
            mapping=lambda r, s: (700 * r, 350 * (s - 1 - k)), shape=(nr, 16), material=FAST
        )

    case = shot(domain=[block(0, 33), block(1, 17)], boundaries=FREE)
    summary = ge.check(case, backend="cpu").summary
    assert "order 6, full-step closure" in summary
    assert "not order 10, since domain[1] has 17 points along r" in summary
    with pytest.raises(ge.InputError, match=r"domain\[1\] has 17 points along r, but order 10"):
        discretise(replace(case, grid=ge.Grid(order=10)))
