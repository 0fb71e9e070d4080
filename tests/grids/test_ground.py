"""Thin layers, bodies, cliffs and air, against exact solutions and against each other."""

from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.planning.planner import discretise
from tests.cases import DATA, FAST, FREE, RICKER, ROCK, SLOW, layers, misfit, shot
from tests.results.test_checkpoint import interrupt

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
WEDGE = [(0, -200), (200, -150), (500, 0), (700, 0)]
HOLE = ge.Circle(x=500, z=-300, radius=90, void=True)


def reference(name, **grid):
    folder = DATA / "references" / name
    result = ge.run(
        replace(ge.load_case(folder / "case.toml"), grid=ge.Grid(**grid)), backend="cpu"
    )
    exact = np.loadtxt(folder / "traces.csv", delimiter=",", skiprows=1)[:, 1:].T
    return misfit(result.displacement, exact.reshape(result.displacement.shape)), result


def traces(backend="cpu", **parts):
    return ge.run(shot(**parts), backend=backend).displacement


def test_a_thin_bed_is_accurate_and_cheap():
    error, result = reference("thin_bed")
    assert error < 1e-3 and result.steps <= 2 * reference("layer")[1].steps


@pytest.mark.parametrize("points", [6, 7, 10, 14])
def test_refining_never_averages_that_bed_away(points):
    case = ge.load_case(DATA / "references/thin_bed/case.toml")
    assert (
        len(discretise(replace(case, grid=ge.Grid(points_per_wavelength=points))).mesh.blocks) == 3
    )


def test_lens():
    assert reference("lens")[0] < min(0.007, reference("lens", points_per_wavelength=4)[0])


def test_cavity():
    error, result = reference("cavity")
    coarse, holed = reference("cavity", points_per_wavelength=5)
    whole = replace(ge.load_case(DATA / "references/cavity/case.toml"), bodies=[])
    usual = ge.check(replace(whole, grid=ge.Grid(points_per_wavelength=5)), backend="cpu")
    assert error < min(0.01, coarse / 2) and holed.steps < min(4 * usual.steps, result.steps)


def test_everything_together_is_alike_on_every_back_end(backend):
    parts = {
        "domain": layers((WEDGE, SLOW), (-700.0, FAST)),
        "bodies": [ge.Ellipse(x=450, z=-250, radii=(400, 80), tilt=30, material=SLOW), HOLE],
        "grid": ge.Grid(spacing=35),
        "time": ge.Time(end=0.3, interval=0.01),
        "receivers": [ge.Receiver(x=300, depth=0)],
    }
    assert misfit(traces(backend, **parts), traces(**parts)) < 1e-9


def test_a_void_across_an_interface_and_a_side_keeps_its_energy():
    void = ge.Circle(x=650, z=-270, radius=120, void=True)
    case = shot(bodies=[void], boundaries=FREE, grid=ge.Grid(spacing=30), time=ge.Time(end=6.0))
    case = replace(case, output=ge.Output(energy=True), receivers=[])
    result = ge.run(case, backend="cpu")
    energy = result.energy[result.energy_times > 1.5]
    assert result.steps > 1500 and np.ptp(energy) < 1e-8 * energy.mean()


@pytest.mark.parametrize("order", [6, 10])
def test_a_layer_may_thin_out_to_nothing(order):
    blunt = [(x, min(z, -0.01)) for x, z in WEDGE]
    merged = {
        "grid": ge.Grid(order=order),
        "bodies": [ge.Circle(x=9, z=-600, radius=80, material=FAST)],
    }
    a, b = (traces(domain=layers((s, SLOW), (-700.0, FAST)), **merged) for s in (WEDGE, blunt))
    assert misfit(a, b) < 2e-3


def test_stored_layouts_give_the_same_blocks_and_messages_the_users_layers():
    case = shot(domain=layers((WEDGE, SLOW), (-400.0, FAST), (-700.0, FAST)))
    problem = discretise(case)
    again = discretise(case, [block.layout for block in problem.mesh.blocks])
    assert [block.key for block in again.mesh.blocks] == ["layers[0] and layers[1]", "layers[2]"]
    assert (
        again.mesh.points == problem.mesh.points
        and "layers[0] thins to 0 m" in problem.findings.notes[0][1]
    )


def test_stress_is_that_of_the_users_own_layer():
    receivers = [ge.Receiver(x=x, depth=0) for x in (100, 600)]
    domain, output = (
        layers((WEDGE, SLOW), (-700.0, FAST)),
        ge.Output(quantities=["strain", "stress"]),
    )
    result = ge.run(shot(domain=domain, receivers=receivers, output=output), backend="cpu")
    for strain, stress, solid in zip(result.strain, result.stress, (SLOW, FAST), strict=True):
        assert misfit(stress[2], 2 * solid.rho * solid.vs**2 * strain[2]) < 1e-9


@pytest.mark.parametrize("tilt", [0, 35])
def test_a_hairline_crack_lets_little_of_a_wave_through(tilt):
    parts = {
        "domain": layers((-700.0, FAST)),
        "boundaries": FREE,
        "sources": [ge.Force(x=300, z=-100, force=(1, 1), wavelet=RICKER)],
        "receivers": [ge.Receiver(x=450, z=-620)],
    }
    crack = ge.Ellipse(x=350, z=-353, radii=(900, 1e-3), tilt=tilt, void=True)
    assert abs(traces(bodies=[crack], **parts)).max() < 0.08 * abs(traces(**parts)).max()


def test_gradients_beside_an_averaged_jump_get_a_warning():
    lens = ge.Circle(x=500, z=-300, radius=90, material=FAST)
    receivers = [ge.Receiver(x=0.0, z=-600.0), ge.Receiver(x=500.0, z=-205.0)]

    def warned(quantity):
        output = ge.Output(quantities=[quantity])
        case = shot(
            domain=layers((-700.0, SLOW)), bodies=[lens], receivers=receivers, output=output
        )
        return [w for w in ge.check(case, backend="numpy").warnings if "jump that is averaged" in w]

    assert not warned("velocity")
    assert [text.split()[:2] for text in warned("stress")] == [["receivers[1]", "is"]]


def test_a_cliff_becomes_a_slope_and_says_so():
    top = [(0, 40), (400, 40), (400, 0), (700, 0)]
    problem = discretise(shot(domain=layers((-700.0, FAST), top=top)))
    assert "cliff of 40 m at x = 400" in problem.findings.warnings[0]
    ends = problem.mesh.blocks[0].geometry.top(np.array([100.0, 400.0, 690.0]))
    np.testing.assert_allclose(ends, [40, 20, 0], atol=0.05)


@pytest.mark.parametrize("empty", [0.0, np.nan])
def test_air_over_the_terrain_is_left_out(empty):
    x, z, top = np.linspace(0, 700, 36), np.linspace(-700, 100, 41), [(0, 7), (700, 67)]
    air = z > np.interp(x, *np.transpose(top))[:, None]
    masked = {k: ge.Gridded(values=np.where(air, empty, v), x=x, z=z) for k, v in ROCK.items()}
    a, b = (traces(domain=layers((-700.0, m), top=top)) for m in (ge.Isotropic(**masked), FAST))
    assert misfit(a, b) < 1e-6


def test_air_in_the_ground_gets_advice():
    x, z = np.linspace(0, 700, 8), np.linspace(-700, 0, 8)
    air = np.outer(x == 300, z == -400)
    slow = {k: ge.Gridded(values=np.where(air, v / 1e3, v), x=x, z=z) for k, v in ROCK.items()}
    with pytest.raises(ge.InputError, match=r"x = 300 to 300 and z = -400.*void = true"):
        discretise(shot(domain=layers((-700.0, ge.Isotropic(**slow)))))


REFUSED = {
    r"receivers\[0\] .* inside the void bodies\[0\]": {"receivers": [ge.Receiver(x=500, z=-300)]},
    r"sources\[0\] .* inside the void": {
        "sources": [ge.Force(x=500, z=-300, force=(0, 1), wavelet=RICKER)]
    },
    r"the fibre .* inside the void": {
        "fibres": [ge.Fibre(points=[(300, -300), (690, -300)], gauge_length=50)]
    },
    r"bodies\[0\].* outside the domain": {"bodies": [replace(HOLE, z=300)]},
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(ge.InputError, match=message):
        ge.check(shot(**{"bodies": [HOLE]} | REFUSED[message]), backend="numpy")


def test_a_polygon_out_of_order_is_refused():
    with pytest.raises(ge.InputError, match="sides from points 0 and 2 cross"):
        ge.Polygon(points=[(0, 0), (1, 1), (1, 0), (0, 1)], void=True)


def test_results_and_plots_show_bodies(tmp_path):
    case = shot(
        bodies=[HOLE],
        output=ge.Output(model=True),
        time=ge.Time(end=0.05),
        grid=ge.Grid(spacing=30),
    )
    result = ge.run(case, tmp_path / "a.h5", backend="cpu")
    with h5py.File(tmp_path / "a.h5") as file:
        body = file["bodies/body_0"]
        np.testing.assert_allclose(np.hypot(body["x"][()] - 500, body["z"][()] + 300), 90)
    for subject in (case, result):
        patches = ge.plot(subject, kind="model", quantity="vs").axes[0].patches
        assert [len(patch.get_xy()) for patch in patches if patch.get_fill()] == [257]


def test_a_run_resumes_with_the_same_ground_and_no_other(tmp_path):
    def case(speed):
        solid = ge.Isotropic(vp=2000, vs=lambda x, z: speed + 0 * x, rho=2000)
        return shot(
            domain=layers((WEDGE, SLOW), (-700.0, FAST)),
            bodies=[ge.Circle(x=150, z=-500, radius=90, material=solid), HOLE],
            grid=ge.Grid(spacing=35),
            checkpoint=ge.Checkpoint(),
        )

    whole, path = ge.run(case(1000), backend="cpu"), tmp_path / "a.h5"
    interrupt(case(1000), path, "cpu")
    with pytest.raises(ge.InputError, match="stiffness of block 0 changed"):
        ge.run(case(1001), path, backend="cpu", resume=True)
    resumed = ge.run(case(1000), path, backend="cpu", resume=True)
    np.testing.assert_array_equal(resumed.displacement, whole.displacement)
