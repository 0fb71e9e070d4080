"""SH waves have all that P-SV waves have, on every back end.

Under mpiexec: python -m tests.physics.test_antiplane BACKEND OUTPUT
"""

import sys
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from tests.cases import DATA, FAST, FREE, OPEN, RICKER, SLOW, assert_same, execute, layers, misfit
from tests.results.test_checkpoint import interrupt
from tests.stepping.test_mpi import MPIEXEC, needs_mpi

RHO = 2500.0
QUANTITIES = ["displacement", "velocity", "acceleration", "strain", "stress"]
SOURCE = np.array([291.0, -353.0])
PLACES = np.array([[610.0, -90.0], [95.0, -640.0], [333.3, 0.0]])
HILLS = layers(
    (lambda x: -400 + 20 * np.cos(x / 150), ge.Isotropic(vs=lambda x, z: 1000 - z / 9, rho=2e3)),
    (-1100.0, ge.Thomsen(vs=2300.0, rho=RHO, gamma=0.15, tilt=25.0)),
    top=lambda x: 25 * np.sin(x / 120),
)


def tilted(matrix, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    turn = np.array([[c, -s], [s, c]])
    return turn @ matrix @ turn.T


# Each material, and its matrix from (du/dx, du/dz) to (s_xy, s_zy).
MEDIA = {
    "isotropic": (ge.Isotropic(vs=2000.0, rho=RHO), 1e10 * np.eye(2)),
    "voigt": (
        ge.Anisotropic(c66=1.4e10, c46=2e9, c44=1e10, rho=RHO, tilt=20.0),
        tilted([[1.4e10, 2e9], [2e9, 1e10]], 20.0),
    ),
    "thomsen": (
        ge.Thomsen(vs=2000.0, gamma=0.25, rho=RHO, tilt=-35.0),
        tilted([[1.5e10, 0], [0, 1e10]], -35.0),
    ),
}


def sh(**changes):
    usual = {
        "domain": HILLS,
        "physics": ge.Physics(motion="sh"),
        "time": ge.Time(end=0.8, interval=0.01),
        "sources": [ge.Force(x=310.0, z=-120.0, force=1e9, wavelet=RICKER)],
        "receivers": [ge.Receiver(x=50.0, depth=0.0), ge.Receiver(x=400.0, z=-520.0)],
        "grid": ge.Grid(absorbing_width=300.0),
    }
    return ge.Case(**usual | changes)


def everything():
    """A case that uses all that a checkpoint or another rank must carry."""
    return sh(
        sources=[ge.Moment(x=300.0, z=-230.0, xy=1e10, zy=3e10, wavelet=RICKER)],
        fibres=[ge.Fibre(points=[[600, -50], [400, -900]], gauge_length=200.0)],
        boundaries=ge.Boundaries(right=ge.Traction(lambda x, z, t: RICKER(t) * 100 * z)),
        time=ge.Time(end=0.4, interval=0.01, step=0.005),
        output=ge.Output(quantities=QUANTITIES, energy=True, energy_interval=0.2),
        snapshots=ge.Snapshots(interval=0.25, stride=2),
        grid=ge.Grid(order=10, spacing=11.0, absorbing_width=300.0),  # with rows for two ranks
    )


def green(offsets, times, stiffness):
    """(point, time), for a force of 1 N/m: the wavelet convolved with the line source's response

    1 / (2 pi sqrt(det C) sqrt(t^2 - T^2)), where T^2 = rho x.C^-1.x, integrated over t = T cosh s.
    """
    arrival = np.sqrt(RHO * np.einsum("pa,ab,pb->p", offsets, np.linalg.inv(stiffness), offsets))
    s, ds = np.linspace(0, 4, 300, retstep=True)
    delayed = RICKER(times[:, None] - arrival[:, None, None] * np.cosh(s))
    return np.trapezoid(delayed, dx=ds) / (2 * np.pi * np.sqrt(np.linalg.det(stiffness)))


def gradient(field, offsets):
    return np.stack([field(offsets + step) - field(offsets - step) for step in np.eye(2) / 2], 1)


def love(backend, **grid):
    folder = DATA / "references" / "love"
    case = replace(ge.load_case(folder / "case.toml"), grid=ge.Grid(**grid))
    exact = np.loadtxt(folder / "traces.csv", delimiter=",", skiprows=1).T[1:, None]
    return misfit(ge.run(case, backend=backend).displacement, exact)


def test_love_waves_meet_the_reference_by_default(backend):
    assert love(backend) < 5e-3


def test_love_misfit_falls_under_refinement():
    errors = [love("cpu", points_per_wavelength=n) for n in (5, 7, 10)]
    assert (np.diff(np.log(errors)) < np.log(0.6)).all()


@pytest.mark.parametrize(
    ("medium", "kind"),
    [("isotropic", "force"), ("isotropic", "moment"), ("voigt", "force"), ("thomsen", "moment")],
)
def test_sources_give_greens_function_in_every_quantity(medium, kind, backend):
    material, stiffness = MEDIA[medium]
    place, moment = {"x": SOURCE[0], "z": SOURCE[1], "wavelet": RICKER}, np.array([2e10, -3e10])
    force, couple = ge.Force(**place, force=-1e9), ge.Moment(**place, xy=moment[0], zy=moment[1])
    ends = PLACES[0] - [[0, 0], [60, 80], [120, 160], [220, 160]]  # of gauges, round a corner
    case = sh(
        domain=layers((-700.0, material)),
        boundaries=OPEN,
        grid=ge.Grid(),
        sources=[force if kind == "force" else couple],
        receivers=[ge.Receiver(x=x, z=z) for x, z in PLACES],
        fibres=[ge.Fibre(points=ends + np.array([0, 80]), gauge_length=100.0)],
        output=ge.Output(quantities=QUANTITIES),
    )
    result = ge.run(case, backend=backend)

    def exact(points, later=0.0):
        def unit(offsets):
            return green(offsets, result.time + later, stiffness)

        if kind == "force":
            return force.force * unit(points - SOURCE)
        return -moment @ gradient(unit, points - SOURCE)

    h, slope = 1e-4, gradient(exact, PLACES)
    before, now, after = (exact(PLACES, later)[:, None] for later in (-h, 0.0, h))
    expected = [now, (after - before) / (2 * h), (after - 2 * now + before) / h**2]
    for name, values in zip(QUANTITIES, [*expected, slope / 2, stiffness @ slope], strict=True):
        assert getattr(result, name).shape == values.shape
        assert misfit(getattr(result, name), values) < 1e-2, name
    (record,) = result.fibres
    before, after = (np.diff(exact(case.fibres[0].points, d), axis=0) / 200 for d in (-h, h))
    assert misfit(record.strain, (before + after) / 2) < 1e-2
    assert misfit(record.strain_rate, (after - before) / (2 * h)) < 1e-2


@pytest.mark.parametrize("grid", [{}, {"order": 4}], ids=["default", "fourth"])
def test_energy_is_conserved_in_a_curved_box_with_a_coarsening(grid, backend):
    def block(k, shape, material):
        def mapping(r, s):
            height = s - k
            return r + 0.05 * np.sin(3 * height + r), 0.5 * height + 0.04 * np.sin(5 * r + height)

        return ge.Block(mapping=mapping, shape=shape, material=material)

    def wavy(base):
        return lambda x, z: base * (1 + 0.3 * np.sin(7 * x) * np.cos(5 * z))

    def noise(x, z):
        return generator.random(x.shape)

    generator = np.random.default_rng(1)
    skew = ge.Anisotropic(c44=wavy(4.0), c66=7.0, c46=wavy(1.0), rho=3.0, tilt=wavy(20.0))
    case = sh(
        domain=[block(0, (61, 31), ge.Lame(mu=wavy(2.0), rho=wavy(1.0))), block(1, (31, 32), skew)],
        sources=[],
        receivers=[],
        boundaries=ge.Boundaries(left="fixed", right="free", bottom="fixed"),
        initial=ge.Initial(displacement=noise, velocity=noise),
        time=ge.Time(end=10.0 if backend == "cpu" else 0.5),
        output=ge.Output(energy=True, energy_interval=0.05),
        grid=ge.Grid(**grid),
    )
    energy = ge.run(case, backend=backend).energy
    assert energy.size > 9
    assert np.abs(energy / energy[0] - 1).max() < 1e-12


def test_reciprocity_across_an_interface(backend):
    places = [{"x": 150.0, "depth": 0.0}, {"x": 520.0, "z": -430.0}]
    case = sh(
        boundaries=FREE,
        receivers=[ge.Receiver(**place) for place in places],
    )
    there, back = (
        ge.run(replace(case, sources=[ge.Force(**p, force=1, wavelet=RICKER)]), backend=backend)
        for p in places
    )
    assert misfit(there.displacement[1], back.displacement[0]) < 1e-9


def test_energy_is_the_work_that_a_force_did():
    (force,) = sh().sources
    case = sh(
        boundaries=FREE,
        time=ge.Time(end=0.8, step=0.002),
        receivers=[ge.Receiver(x=force.x, z=force.z)],
        output=ge.Output(quantities=["velocity"], energy=True, energy_interval=0.4),
    )
    result = ge.run(case, backend="cpu")
    power = force.force * RICKER(result.time) * result.velocity[0, 0]
    assert result.energy[-1] == pytest.approx(np.trapezoid(power, result.time), rel=3e-3)


@pytest.mark.parametrize(
    ("side", "quantity"),
    [("left", 0), ("right", 1), ("bottom", 0), ("top", 1)],
)
def test_initial_and_side_data_carry_a_plane_wave_into_snapshots(side, quantity, backend):
    material, stiffness = MEDIA["voigt"]
    k = 2 * np.pi / 700 * np.array([0.6, 0.8])
    omega = np.sqrt(k @ stiffness @ k / RHO)
    normal = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}[side]

    def wave(amplitude, shape):
        return lambda x, z, t=0.0: amplitude * shape(k[0] * x + k[1] * z - omega * t)

    motion = wave(1.0, np.sin), wave(-omega, np.cos)
    sides = dict.fromkeys(["left", "right", "bottom", "top"], ge.Dirichlet(motion[0]))
    case = sh(
        domain=[
            ge.Block(mapping=lambda r, s: (700 * r, 300 * s), shape=(61, 31), material=material),
            ge.Block(
                mapping=lambda r, s: (700 * r, 600 * s - 600), shape=(31, 31), material=material
            ),
        ],
        boundaries=ge.Boundaries(
            **sides | {side: ge.Traction(wave(k @ stiffness @ normal, np.cos))}
        ),
        initial=ge.Initial(displacement=motion[0], velocity=lambda x, z: [motion[1](x, z)]),
        sources=[],
        grid=ge.Grid(),
        time=ge.Time(end=0.15),
        snapshots=ge.Snapshots(times=[0.15], quantity=QUANTITIES[quantity]),
    )
    result = ge.run(case, backend=backend)
    for patch in result.snapshot():
        exact = motion[quantity](patch.x, patch.z, result.snapshot_times[0])[None]
        assert patch.values.shape == exact.shape
        assert misfit(patch.values, exact) < 1e-3


def test_body_forces_in_proportion_to_density_move_the_body_rigidly(backend):
    case = sh(
        domain=layers((-260.0, SLOW), (-700.0, FAST)),
        sources=[],
        body_forces=[
            ge.BodyForce(lambda x, z: -2 * SLOW.rho, lambda t: 1 + t, layer=0),
            ge.BodyForce(lambda x, z, t: -2 * FAST.rho * (1 + t), layer=1),
        ],
        boundaries=FREE,
        grid=ge.Grid(spacing=14.0),
        time=ge.Time(end=0.2),
    )
    result = ge.run(case, backend=backend)
    assert misfit(result.displacement, -(result.time**2) - result.time**3 / 3) < 1e-10


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_resuming_changes_no_bit(precision, backend, tmp_path):
    case = replace(everything(), grid=replace(everything().grid, precision=precision))
    whole = ge.run(case, tmp_path / "whole.h5", backend=backend)
    interrupt(case, tmp_path / "broken.h5", backend, at=27)
    assert not ge.load_result(tmp_path / "broken.h5").complete
    ge.run(case, tmp_path / "broken.h5", backend=backend, resume=True)
    assert_same(tmp_path / "broken.h5", whole.path)
    exact = ge.run(everything(), backend="cpu").displacement
    assert misfit(whole.displacement, exact) < (1e-12 if precision == "float64" else 1e-4)


@needs_mpi
def test_ranks_match_one_process(backend, tmp_path):
    script = sys.executable, "-m", "tests.physics.test_antiplane"
    done = execute([MPIEXEC, "-n", "2", *script, backend, str(tmp_path / "out.h5")])
    assert done.returncode == 0, done.stderr
    assert "2 ranks" in ge.load_result(tmp_path / "out.h5").summary
    alone = ge.run(everything(), tmp_path / "alone.h5", backend="cpu")
    assert_same(tmp_path / "out.h5", alone.path, 1e-11)


AT = {"x": 300.0, "z": -100.0, "wavelet": RICKER}
PSV = {"physics": ge.Physics(), "domain": layers((-700.0, FAST))}
REFUSALS = {
    r"motion = 'love' is not known": lambda: sh(physics=ge.Physics(motion="love")),
    r"force = .* must be one number, along y": lambda: sh(sources=[ge.Force(**AT, force=(0, 1))]),
    r"force = 1.* must be a pair": lambda: sh(**PSV),
    r"moment.xz = 1 has no effect.*give xy, zy": lambda: sh(sources=[ge.Moment(**AT, xz=1)]),
    r"moment.zy = 1 has no effect": lambda: sh(**PSV, sources=[ge.Moment(**AT, zy=1)]),
    r"layers\[0\]: vp is missing": lambda: sh(physics=ge.Physics()),
    r"layers\[0\]: c44 is missing": lambda: sh(
        domain=layers((-700.0, ge.Anisotropic(c11=4, c13=1, c33=4, c55=1, rho=1)))
    ),
    r"c46 = 3, .* not positive definite": lambda: ge.Anisotropic(c44=2, c66=4, c46=3, rho=1),
    r"gamma = -0.5 must exceed": lambda: ge.Thomsen(vs=1, rho=1, gamma=-0.5),
    r"initial.velocity returned .* not the y component": lambda: sh(
        initial=ge.Initial(velocity=lambda x, z: (x, z))
    ),
    r"initial.displacement returned": lambda: sh(
        initial=ge.Initial(displacement=lambda x, z: np.stack([x, z]))
    ),
    r"body_forces\[0\].* not the y component": lambda: sh(
        body_forces=[ge.BodyForce(lambda x, z: (x, z), RICKER)]
    ),
    r"top.* not the y component": lambda: sh(
        boundaries=ge.Boundaries(top=ge.Traction(lambda x, z, t: (0, 1)))
    ),
    r"left.* not the y component": lambda: sh(
        boundaries=ge.Boundaries(left=ge.Dirichlet(lambda x, z, t: (0, 1)))
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_belongs_to_the_other_motion_is_refused_before_the_loop(message):
    with pytest.raises(ge.InputError, match=message):
        ge.check(REFUSALS[message](), backend="cpu")


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    from tests.conftest import pytest_configure

    if sys.argv[1] == "cuda":
        pytest_configure(None)
    ge.run(everything(), sys.argv[2], backend=sys.argv[1], comm=COMM_WORLD)
