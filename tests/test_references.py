"""Seismograms against exact solutions, in absolute amplitude and sign."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from bench.problems import cases
from gpu_elastic.planning.planner import discretise
from gpu_elastic.verify.green import full_space
from tests.cases import DATA, FAST, OPEN, RICKER, ROCK, SLOW, layers, misfit, solver_of

LIMITS = {"layer": 6e-4, "lamb": 1e-3, "near_interface": 3e-3}
POINT_STEPS = {"layer": 5.2e6, "lamb": 2.6e6}


def reference_misfit(name, backend, **grid):
    case = replace(ge.load_case(cases.REFERENCES / name / "case.toml"), grid=ge.Grid(**grid))
    return misfit(ge.run(case, backend=backend).displacement, cases.exact(name))


@pytest.mark.parametrize("name", LIMITS)
def test_default_settings_meet_the_reference(name, backend):
    assert reference_misfit(name, backend) < LIMITS[name]


@pytest.mark.parametrize("name", POINT_STEPS)
def test_five_points_a_wavelength_meet_it_within_the_budget(name):
    case = ge.load_case(cases.REFERENCES / name / "case.toml")
    problem = discretise(replace(case, grid=ge.Grid(points_per_wavelength=5)))
    assert problem.mesh.points * solver_of(problem.case).clock.total <= POINT_STEPS[name]
    assert (
        misfit(ge.run(problem.case, backend="cpu").displacement, cases.exact(name)) < LIMITS[name]
    )


@pytest.mark.parametrize(("order", "points"), [(6, (6, 8, 11)), (10, (4, 5, 6.5))])
@pytest.mark.parametrize("name", LIMITS)
def test_misfit_falls_under_refinement(name, order, points):
    errors = [reference_misfit(name, "cpu", order=order, points_per_wavelength=n) for n in points]
    assert (np.diff(np.log(errors)) < np.log(0.6)).all()


@pytest.mark.parametrize(
    ("grid", "limit"),
    [
        ({"order": 4}, 6e-3),
        ({"order": 6}, 3e-3),
        ({"closure": "mattsson"}, 6e-3),
        ({"precision": "float32"}, LIMITS["layer"]),
        ({"coarsen": False}, LIMITS["layer"]),
    ],
    ids=str,
)
def test_other_settings_meet_the_reference(grid, limit):
    assert reference_misfit("layer", "cpu", **grid) < limit


PLACES = np.array([[610.0, -90.0], [95.0, -640.0], [333.3, 0.0]])
SOURCE = np.array([291.0, -353.0])


def in_full_space(source, backend, **changes):
    case = ge.Case(
        domain=layers((-700.0, FAST)),
        boundaries=OPEN,
        time=ge.Time(end=1.0, interval=0.004),
        sources=[source],
        receivers=[ge.Receiver(x=x, z=z) for x, z in PLACES],
        output=ge.Output(quantities=["velocity", "acceleration", "strain", "stress"]),
    )
    return ge.run(replace(case, **changes), backend=backend)


def green(times, force, wavelet=RICKER, shift=(0.0, 0.0)):
    offsets = PLACES - SOURCE + shift
    return np.array([full_space(o, times, force=force, wavelet=wavelet, **ROCK) for o in offsets])


def green_gradient(times, force):
    """d u / d x and d u / d z at the receivers."""
    steps = 0.01 * np.eye(2)
    return [(green(times, force, shift=s) - green(times, force, shift=-s)) / 0.02 for s in steps]


@pytest.mark.parametrize(("order", "rest", "third"), [(6, 1, 1), (10, 0.25, 2.5)])
def test_force_gives_greens_function_in_every_quantity(order, rest, third, backend):
    """At order 10 the third receiver is nine cells up the source's own column, in its zigzag."""
    force = (3e8, -1e9)
    source = ge.Force(x=SOURCE[0], z=SOURCE[1], force=force, wavelet=RICKER)
    result = in_full_space(source, backend, grid=ge.Grid(order=order))
    t, h = result.time, 1e-4
    before, now, after = (green(t, force, lambda t, d=d: RICKER(t + d)) for d in (-h, 0.0, h))
    d_x, d_z = green_gradient(t, force)
    strain = np.stack([d_x[:, 0], d_z[:, 1], (d_z[:, 0] + d_x[:, 1]) / 2], axis=1)
    mu, p_modulus = ROCK["rho"] * ROCK["vs"] ** 2, ROCK["rho"] * ROCK["vp"] ** 2
    pressure = (p_modulus - 2 * mu) * (strain[:, [0]] + strain[:, [1]])
    for ours, exact, limit in [
        (result.displacement, now, 1e-3),
        (result.velocity, (after - before) / (2 * h), 2e-3),
        (result.acceleration, (after - 2 * now + before) / h**2, 3e-3),
        (result.strain, strain, 3e-3),
        (result.stress, 2 * mu * strain + pressure * [[1], [1], [0]], 3e-3),
    ]:
        assert misfit(ours[:2], exact[:2]) < rest * limit
        assert misfit(ours[2], exact[2]) < third * limit


def test_force_in_soft_ground_leaves_no_zigzag_along_its_grid_lines():
    soft = ROCK | {"vp": 8000.0}
    offsets = np.array([[0.0, 400.0], [0.0, 600.0], [600.0, 0.0]])
    case = ge.Case(
        domain=layers((-400.0, ge.Isotropic(**soft)), x=(-400.0, 1000.0), top=1000.0),
        boundaries=OPEN,
        time=ge.Time(end=1.0, interval=0.004),
        sources=[ge.Force(x=0.0, z=0.0, force=(1.0, 2.0), wavelet=RICKER)],
        receivers=[ge.Receiver(x=x, z=z) for x, z in offsets],
        grid=ge.Grid(spacing=40.0),
    )
    result = ge.run(case, backend="cpu")
    for offset, ours in zip(offsets, result.displacement, strict=True):
        exact = full_space(offset, result.time, force=(1.0, 2.0), wavelet=RICKER, **soft)
        assert misfit(ours, exact) < 1e-3


def test_moment_tensor_gives_the_gradient_of_greens_function(backend):
    xx, zz, xz = 6e11, -3e11, 1e12
    source = ge.Moment(x=SOURCE[0], z=SOURCE[1], xx=xx, zz=zz, xz=xz, wavelet=RICKER)
    result = in_full_space(source, backend)
    exact = -green_gradient(result.time, (xx, xz))[0] - green_gradient(result.time, (xz, zz))[1]
    assert misfit(result.displacement, exact) < 4e-3


TIMES = np.arange(0.0, 1.0, 0.005)
WAVELETS = [
    ge.Gaussian(5.0),
    ge.GaussianDerivative(4.5),
    ge.GaussianIntegral(5.0),
    ge.ToneBurst(6.0, cycles=3),
    ge.Sampled(TIMES, RICKER(TIMES)),
]


@pytest.mark.parametrize("wavelet", WAVELETS, ids=lambda w: type(w).__name__)
def test_every_wavelet_gets_a_grid_that_resolves_it(wavelet):
    source = ge.Force(x=SOURCE[0], z=SOURCE[1], force=(1.0, 2.0), wavelet=wavelet)
    result = in_full_space(source, "cpu")
    assert misfit(result.displacement, green(result.time, (1.0, 2.0), wavelet)) < 2e-3


def test_waves_cross_every_kind_of_interface_unchanged(backend):
    """One material on a stack of curved blocks: coarse over fine, conforming, fine over coarse."""

    def level(k, r):
        return -175.0 * k + 12.0 * np.sin(np.pi * r) ** 4 * (k == 2)

    def block(k, nr):
        def mapping(r, s):
            z = (1 - s) * level(k + 1, r) + s * level(k, r)
            return 700.0 * r + 10.0 * (np.sin(np.pi * r) * np.sin(np.pi * z / 700)) ** 2, z

        return ge.Block(mapping=mapping, shape=(nr, 16), material=FAST)

    source = ge.Force(x=SOURCE[0], z=SOURCE[1] + 90, force=(1.0, 2.0), wavelet=RICKER)
    result = in_full_space(source, backend, domain=list(map(block, range(4), (31, 61, 61, 31))))
    assert misfit(result.displacement, green(result.time, (1.0, 2.0), shift=(0, -90))) < 1e-3


def test_surfaces_that_slope_into_the_absorbing_layers_scatter_nothing(backend):
    """In one material, a curved interface and a curved absorbing top and bottom are invisible."""
    surfaces = [(lambda x: -200 + 40 * np.sin(x / 130), FAST), (lambda x: -720 - x / 9, FAST)]
    domain = layers(*surfaces, top=lambda x: 60 + 40 * np.sin(x / 200))
    source = ge.Force(x=SOURCE[0], z=SOURCE[1], force=(1.0, 2.0), wavelet=RICKER)
    result = in_full_space(source, backend, domain=domain)
    assert misfit(result.displacement, green(result.time, (1.0, 2.0))) < 1e-3


def test_tilted_half_space_gives_the_turned_reference(backend):
    c, s = np.cos(0.25), np.sin(0.25)
    turn, folder = np.array([[c, -s], [s, c]]), DATA / "references" / "lamb"
    case = ge.load_case(folder / "case.toml")

    def turned(point, **changes):
        x, z = turn @ [point.x, point.z or 0.0]
        return replace(point, x=x, z=z, depth=None, **changes)

    case = replace(
        case,
        domain=layers((-650.0, FAST), x=(-100.0, 1100.0), top=lambda x: x * s / c),
        sources=[turned(source, force=turn @ source.force) for source in case.sources],
        receivers=[turned(receiver) for receiver in case.receivers],
    )
    exact = cases.exact("lamb")
    assert misfit(turn.T @ ge.run(case, backend=backend).displacement, exact) < 7e-3


def test_layers_of_13_cells_still_give_a_fifth_of_a_percent(backend):
    case = cases.load("full_space", points_per_wavelength=3.7, absorbing_width=275.0)
    assert misfit(ge.run(case, backend=backend).displacement, cases.exact("full_space")) < 2e-3


def test_absorbing_layers_add_at_most_a_thousandth(backend):
    def box(margin):
        return ge.Case(
            domain=layers((-250.0, SLOW), (-700.0 - margin, FAST), x=(-margin, 700.0 + margin)),
            time=ge.Time(end=2.0, interval=0.01, step=0.0083),
            sources=[ge.Force(x=200.0, depth=0.0, force=(1.0, 2.0), wavelet=RICKER)],
            receivers=[ge.Receiver(x=x, z=z) for x in (0, 500, 700) for z in (0, -400, -700)],
        )

    large = ge.run(box(3500.0), backend="cpu")
    assert misfit(ge.run(box(0.0), backend=backend).displacement, large.displacement) < 1e-3
