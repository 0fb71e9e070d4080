"""What a gradient returns, in how much memory, over how many shots, and what it refuses."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.adjoint import schedule
from gpu_elastic.adjoint.tape import Tape
from tests.adjoint.models import CASES, ROCK, SOIL, X, Z, antiplane, curved, lossy, marine, moved
from tests.cases import long, misfit

PUSH = ge.Ricker(6.0)
CPU = {"backend": "cpu"}


def energy(result, shot=0):
    return (1 + shot) * (result.displacement**2).sum() / 2, (1 + shot) * result.displacement


def test_the_value_is_the_runs_and_each_parameter_has_its_own_shape():
    case = curved()
    g = ge.gradient(case, energy, **CPU)
    assert g.value == pytest.approx(energy(ge.run(case, **CPU))[0], rel=1e-12)
    assert type(g.layers[1]["vs"]) is float and g.layers[0]["vs"].shape == SOIL.vs.values.shape
    assert g["layers[0].vs"] is g.layers[0]["vs"]
    assert set(g.sources[0]) == {"force", "wavelet"} and set(g.sources[1]) == {"xx", "zz", "xz"}
    planned = ge.gradient(case, energy, plan=ge.check(case, **CPU), **CPU)
    np.testing.assert_allclose(planned.layers[0]["vs"], g.layers[0]["vs"], rtol=1e-9)


def test_twice_the_density_gives_half_the_motion():
    """So the energy's logarithmic derivative with respect to all densities is exactly -2."""
    g = ge.gradient(curved(), energy, **CPU)
    total = (g.layers[0]["rho"] * SOIL.rho.values).sum() + g.layers[1]["rho"] * ROCK.rho
    assert total == pytest.approx(-2 * g.value, rel=1e-11)


def test_samples_keep_the_order_in_which_they_were_given():
    falling = ge.Gridded(values=SOIL.vs.values[:, ::-1], x=X, z=Z[::-1])
    rising, turned = (
        ge.gradient(antiplane(replace(SOIL, vs=vs)), energy, **CPU).layers[0]["vs"]
        for vs in (SOIL.vs, falling)
    )
    np.testing.assert_array_equal(turned, rising[:, ::-1])


def test_a_field_that_is_a_function_has_no_entry():
    assert set(ge.gradient(CASES["lame"](), energy, **CPU).layers[0]) == {"lam", "mu"}


def test_an_explosion_in_water_gives_each_of_its_moments_half():
    """The energy is quadratic in the moment M, so its derivative times M is twice itself."""
    case = marine(output=ge.Output())
    explosion = case.sources[1]
    g = ge.gradient(replace(case, sources=[explosion]), energy, **CPU)
    for name in ("xx", "zz"):
        assert g.sources[0][name] * explosion.xx == pytest.approx(g.value, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "backend"),
    [
        ("lossy water", "cpu"),
        ("periodic", "cpu"),
        ("order 6", "cpu"),
        ("sh", "numpy"),
        ("sh", "cuda"),
        long("lossy water", "numpy"),
        long("lossy water", "cuda"),
    ],
)
def test_less_memory_gives_the_same_bits(name, backend, monkeypatch):
    tapes = []
    initialise = Tape.__init__

    def noted(tape, *arguments):
        initialise(tape, *arguments)
        tapes.append(tape)

    case = CASES[name]()
    case = replace(case, output=ge.Output(), time=replace(case.time, end=0.6))
    monkeypatch.setattr(Tape, "__init__", noted)
    unbounded = ge.gradient(case, energy, backend=backend)
    budget = tapes[0].buffer.nbytes // 5
    bounded = ge.gradient(case, energy, backend=backend, memory=budget)
    assert tapes[0].repeated == 0 < tapes[1].repeated and tapes[1].buffer.nbytes <= budget
    for key in unbounded.layers[0]:
        np.testing.assert_array_equal(bounded.layers[0][key], unbounded.layers[0][key])


def test_a_jacobian_in_little_memory_can_be_used_again_and_again():
    case = curved(lossy(SOIL))
    names = ["layers[0].vp", "layers[0].qs"]
    unbounded, bounded = (ge.jacobian(case, names, memory=m, **CPU) for m in (None, 6e6))
    x, y = unbounded.parameters, unbounded.data
    np.testing.assert_array_equal(y, ge.run(case, **CPU).displacement.ravel())
    forward = unbounded @ x
    backward = unbounded.T @ y
    for _ in range(2):
        np.testing.assert_array_equal(bounded @ x, forward)
        np.testing.assert_array_equal(bounded.T @ y, backward)


@pytest.mark.parametrize("weight", [1, 4])
@pytest.mark.parametrize("count", [1, 30, 1000])
def test_a_schedule_goes_through_every_frame_within_its_room(count, weight):
    least = schedule.least_capacity(count, weight)
    for room in (least, least + 1, count // 10 + least, count):
        covered = []
        steps = 0
        saved = ()
        for leg in schedule.legs(count, room, weight):
            assert weight * len(leg.checkpoints) + len(leg.frames) <= room
            assert leg.checkpoints[: leg.held] == saved[: leg.held]
            steps += leg.frames.stop - (leg.checkpoints[leg.held - 1] if leg.held else 0)
            covered = [*leg.frames, *covered]
            saved = leg.checkpoints
        assert covered == list(range(count))
        assert steps <= count * (2 if room >= 100 else 1 + schedule.MOST_REPEATS)


def test_shots_add_up_with_a_spread_that_moves():
    spread = [ge.Receiver(x=x, depth=0.0) for x in (-150.0, 140.0)]
    case = antiplane(spread=spread)
    plan = ge.check(case, **CPU)
    total = ge.gradient(case, energy, plan=plan, each_source=True, **CPU)
    parts = [
        ge.gradient(ge.shot_case(case, k), lambda r, k=k: energy(r, k), plan=plan, **CPU)
        for k in range(2)
    ]
    assert total.value == pytest.approx(parts[0].value + parts[1].value, rel=1e-3)
    assert misfit(total.layers[0]["vs"], parts[0].layers[0]["vs"] + parts[1].layers[0]["vs"]) < 1e-3
    assert total.sources[1]["xy"] == pytest.approx(parts[1].sources[0]["xy"], rel=1e-3)

    operator = ge.jacobian(case, "layers[0].vs", plan=plan, each_source=True, **CPU)
    assert operator.shapes == [[(4, 1, 65)], [(3, 1, 65)]]
    weights = operator.data * np.repeat([1, 2], [4 * 65, 3 * 65])
    assert misfit(operator.T @ weights, total.layers[0]["vs"].ravel()) < 1e-10
    x = operator.parameters
    assert weights @ (operator @ x) == pytest.approx(x @ (operator.T @ weights), rel=1e-10)


def test_the_sum_over_shots_does_not_depend_on_the_threads():
    case = antiplane()
    case = replace(case, sources=[*case.sources, replace(case.sources[0], x=400.0)])
    one, three = (ge.gradient(case, energy, each_source=True, threads=n, **CPU) for n in (1, 3))
    assert three.value == one.value
    np.testing.assert_array_equal(three.layers[0]["vs"], one.layers[0]["vs"])


def test_a_model_for_which_the_plans_step_is_not_stable_is_refused():
    plan = ge.check(antiplane(), speed_range=(0.9, 1.1), **CPU)
    faster = antiplane(lower=replace(ROCK, vp=2 * ROCK.vp, vs=2 * ROCK.vs))
    with pytest.raises(ge.InputError, match="not stable for this case"):
        ge.gradient(faster, pytest.fail, plan=plan, **CPU)


def test_body_forces_tractions_and_snapshots_may_be_there():
    def push(x, z):
        return 1e5 * np.exp(-((x - 300) ** 2 + (z + 100) ** 2) / 60**2)

    case = replace(
        antiplane(),
        body_forces=[ge.BodyForce(function=push, wavelet=PUSH)],
        sources=[],
        boundaries=ge.Boundaries(top=ge.Traction(lambda x, z, t: 1e6 * PUSH(t) * np.cos(x / 90))),
        snapshots=ge.Snapshots(interval=0.2, quantity="velocity"),
        output=ge.Output(energy=True),
    )
    plan = ge.check(case, **CPU)
    step = 0.01
    g = ge.gradient(case, energy, plan=plan, **CPU)
    runs = (ge.run(moved(case, {"layers[0].rho": h}), plan=plan, **CPU) for h in (step, -step))
    ahead, behind = (energy(result)[0] for result in runs)
    assert g.layers[0]["rho"].sum() == pytest.approx((ahead - behind) / (2 * step), rel=1e-6)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda r: 1.0, "not its value and its derivative"),
        (lambda r: (1.0, r.displacement[0]), r"has shape \(1, 65\), but displacement has"),
        (lambda r: (1.0, {"velocity": r.displacement}), "records displacement. Return a dict"),
        (lambda r: (1.0, np.nan * r.displacement), "derivative by displacement"),
        (lambda r: (np.nan, r.displacement), "the objective's value"),
    ],
)
def test_a_wrong_objective(objective, message):
    with pytest.raises(ge.InputError, match=message):
        ge.gradient(antiplane(), objective, **CPU)


WAVE = ge.PlaneWave(x=0.0, z=-480.0, kind="p", wavelet=ge.Ricker(4.0))


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"sources": [WAVE]}, {}, r"sources\[0\] is a plane wave"),
        ({"initial": ge.Initial(velocity=lambda x, z: (x, z))}, {}, "an initial field"),
        ({"boundaries": ge.Boundaries(top=ge.Dirichlet(lambda *_: (0, 0)))}, {}, "prescribes"),
        ({"boundaries": ge.Boundaries(top=ge.Traction(lambda *_: (0, 0)))}, {}, "from rest"),
        ({"grid": ge.Grid(accuracy=0.01)}, {}, "grid.accuracy"),
        ({"receivers": []}, {}, "no receivers"),
        ({"sources": []}, {"each_source": True}, "no shot"),
        ({}, {"memory": 1000}, r"but needs .* or more"),
    ],
)
def test_what_is_refused_before_any_step(changes, options, message):
    with pytest.raises(ge.InputError, match=message):
        ge.gradient(curved(**changes), pytest.fail, **options, **CPU)


def test_an_unknown_name_is_refused():
    with pytest.raises(ge.InputError, match=r"'layers\[1\].mu', but there are .*layers\[1\].vs"):
        ge.jacobian(antiplane(), ["layers[1].mu"], **CPU)
