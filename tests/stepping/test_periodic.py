"""Periodic sides: against a row of images, and against the same model with its seam elsewhere."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from tests.cases import FAST, RICKER, SLOW, assert_same, datasets, layers, long, misfit, shot
from tests.stepping import seas
from tests.stepping.test_mpi import job, launch, needs_mpi

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")

PERIOD = 640.0
RING = ge.Boundaries(left="periodic", right="periodic")
WATER = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0)


def wave(x):
    return np.sin(2 * np.pi * x / PERIOD + 1)


def ring(kind, order=10, start=0.0, precision="float64"):
    """One period of an endless model, from x = ``start``, with something of all at x = 0."""

    def inside(x):
        return start + (x - start) % PERIOD

    upper = replace(SLOW, vs=lambda x, z: 1000 + 60 * wave(x) ** 2)
    lower, bodies, sh = FAST, [], kind == "sh"
    if kind == "sea":
        upper, lower = replace(WATER, qp=50.0), replace(FAST, qp=40.0, qs=20.0)
    if kind == "bodies":
        lower = replace(FAST, vs=lambda x, z: np.where((x - 20) % PERIOD < 200, 1700.0, 2000.0))
        bodies = [
            ge.Circle(x=inside(15.0), z=-150.0, radius=50.0, void=True),
            ge.Circle(x=inside(-30.0), z=-600.0, radius=90.0, material=replace(FAST, vs=1800.0)),
        ]

    def block(top, bottom, shape, material):
        def mapping(r, s):
            x, bend = start + PERIOD * r, 9 * s * (1 - s) * (kind == "curved")
            return x + bend * wave(x), bottom + (top - bottom) * s + 10 * wave(x)

        return ge.Block(mapping=mapping, shape=shape, material=material)

    moment = {"xy": 1e10, "zy": 2e10} if sh else {"xx": 1e10, "xz": 3e10}
    return ge.Case(
        domain=[block(0, -400, (65, 25), upper), block(-400, -900, (33, 25), lower)],
        bodies=bodies,
        boundaries=RING,
        physics=ge.Physics(motion="sh" if sh else "psv"),
        time=ge.Time(end=0.4, interval=0.01, step=0.001),
        sources=[ge.Moment(x=inside(-7.0), z=-430.0, wavelet=ge.Ricker(8.0), **moment)],
        receivers=[
            ge.Receiver(x=inside(x), z=z) for x in (-3.0, 4.0, 250.0) for z in (-30.0, -700.0)
        ],
        output=ge.Output(quantities=["stress"], energy=True, energy_interval=0.1),
        snapshots=ge.Snapshots(interval=0.3, stride=1),
        grid=ge.Grid(order=order, precision=precision, absorbing_width=200.0),
    )


@pytest.mark.parametrize(
    ("upper", "order"),
    [(SLOW, 10), (WATER, 6), long(SLOW, 4), long(WATER, 10)],
)
def test_traces_are_those_of_a_row_of_sources(upper, order):
    """Nothing from the far sides of the wide box arrives in time."""
    case = shot(
        domain=layers((-260.0, upper), (-700.0, FAST), x=(0.0, PERIOD), top=lambda x: 9 * wave(x)),
        sources=[ge.Force(x=615.0, z=-300.0, force=(3e8, -1e9), wavelet=RICKER)],
        receivers=[ge.Receiver(x=x, z=z) for x in (0.0, 300.0, PERIOD) for z in (-15.0, -420.0)],
        time=ge.Time(end=0.7, interval=0.01, step=0.002),
        grid=ge.Grid(order=order, spacing=16.0, absorbing_width=300.0),
    )
    wide = replace(
        case,
        domain=replace(case.domain, x=(-3 * PERIOD, 4 * PERIOD)),
        sources=[replace(case.sources[0], x=615.0 + k * PERIOD) for k in range(-3, 4)],
    )
    ours = ge.run(replace(case, boundaries=RING), backend="cpu").displacement
    assert misfit(ours, ge.run(wide, backend="cpu").displacement) < 1e-4
    np.testing.assert_allclose(ours[:2], ours[-2:], rtol=0, atol=1e-13 * abs(ours).max())


def test_the_floor_of_a_gridded_sea_meets_itself():
    def traces(start):
        x, z = start + np.arange(0, PERIOD + 1, 8.0), np.arange(-700, 1, 5.0)
        wet = z > -100 + 12 * wave(x)[:, None]
        fields = {"vp": (1500, 2000), "vs": (0, 1100), "rho": (1000, 2000)}
        model = {k: ge.Gridded(values=np.where(wet, *v), x=x, z=z) for k, v in fields.items()}
        case = shot(
            domain=layers((-700.0, ge.Isotropic(**model)), x=(x[0], x[-1])),
            boundaries=RING,
            sources=[ge.Force(x=20.0, z=-200.0, force=(3e8, -1e9), wavelet=RICKER)],
            receivers=[ge.Receiver(x=200.0, z=z) for z in (-60.0, -420.0)],
            grid=ge.Grid(spacing=16.0, absorbing_width=300.0),
        )
        return ge.run(case, backend="cpu").displacement

    assert misfit(traces(0.0), traces(-PERIOD / 2)) < 1e-4


def test_a_body_in_layers_comes_round_the_seam():
    def traces(start):
        def inside(x):
            return start + (x - start) % PERIOD

        corners = np.array([(-80.0, -250.0), (120.0, -280.0), (60.0, -380.0)])
        case = shot(
            domain=layers((-700.0, SLOW), x=(start, start + PERIOD)),
            bodies=[ge.Polygon(points=corners, material=replace(SLOW, vs=1150.0, rho=3000.0))],
            boundaries=RING,
            sources=[ge.Force(x=inside(-20.0), z=-150.0, force=(3e8, -1e9), wavelet=RICKER)],
            receivers=[ge.Receiver(x=inside(x), z=-420.0) for x in (-100.0, 200.0)],
            grid=ge.Grid(spacing=16.0, absorbing_width=300.0),
        )
        return ge.run(case, backend="cpu").displacement

    assert misfit(traces(0.0), traces(-PERIOD / 2)) < 1e-3


KINDS = ("land", "sh", "sea", "bodies", "curved")


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        *((kind, 10) for kind in KINDS),
        *((kind, 6) if kind == "sea" else long(kind, 6) for kind in KINDS),
        *((kind, 4) if kind == "land" else long(kind, 4) for kind in KINDS),
    ],
)
def test_the_seam_may_lie_anywhere(kind, order, tmp_path):
    here, there = (
        datasets(ge.run(ring(kind, order, x), tmp_path / f"{x}.h5", backend="cpu").path)
        for x in (0.0, -PERIOD / 2)
    )
    # The points that integrate over a body's edge depend on where the seam cuts it.
    tolerance = 2e-3 if kind == "bodies" else 1e-11
    for key in ("receivers/displacement", "receivers/stress", "energy/energy"):
        assert misfit(here[key], there[key]) < tolerance
    for key in (f"snapshots/block_{k}/displacement" for k in (0, 1)):
        turned = np.roll(here[key][..., 1:], here[key].shape[-1] // 2, -1)
        assert misfit(turned, there[key][..., 1:]) < tolerance


@pytest.mark.parametrize("backend", ["numpy", "cuda"])
@pytest.mark.parametrize(
    "variant",
    [
        ("sea", 10, 0.0, "float64"),
        ("sh", 6, 0.0, "float32"),
        long(("curved", 4, 0.0, "float64")),
        long(("bodies", 10, 0.0, "float32")),
    ],
)
def test_back_ends_agree(variant, backend):
    case = replace(ring(*variant), time=ge.Time(end=0.22), snapshots=None)
    ours, theirs = (ge.run(case, backend=name).displacement for name in (backend, "cpu"))
    assert misfit(ours, theirs) < (1e-12 if variant[-1] == "float64" else 1e-4)


@pytest.mark.parametrize("order", [4, 6, 10])
def test_a_closed_ring_keeps_its_energy_at_its_own_step(order):
    case = replace(
        ring("land", order),
        boundaries=replace(RING, bottom="free"),
        time=ge.Time(end=6.0),
        snapshots=None,
    )
    energy = ge.run(case, backend="cpu").energy[10:]
    assert np.ptp(energy) < 1e-11 * energy.max()


@pytest.mark.parametrize("order", [4, 6, 10])
def test_a_thin_column_carries_a_plane_wave(order):
    """A load p(t) on a half-space moves the surface at p / (rho vp)."""
    case = shot(
        domain=layers((-600.0, FAST), x=(0.0, 200.0)),
        boundaries=replace(RING, top=ge.Traction(lambda x, z, t: (0, 1e6 * RICKER(t)))),
        sources=[],
        receivers=[ge.Receiver(x=x, depth=0.0) for x in (0.0, 77.0)],
        output=ge.Output(quantities=["velocity"]),
        grid=ge.Grid(order=order, spacing=20.0, max_frequency=10.0),
    )
    result = ge.run(case, backend="cpu")
    exact = 1e6 * RICKER(result.time) / (FAST.rho * FAST.vp)
    assert all(misfit(trace, exact) < 2e-3 for trace in result.velocity[:, 1])


def test_an_interrupted_run_resumes_bit_for_bit(tmp_path):
    case, path = ring("sea"), tmp_path / "resumed.h5"
    seas.interrupted(case, path, backend="cpu")
    assert not ge.load_result(path).complete
    ge.run(case, path, backend="cpu", resume=True)
    assert_same(path, ge.run(case, tmp_path / "whole.h5", backend="cpu").path)


@needs_mpi
def test_two_ranks_match_one_process(tmp_path):
    case = shot(boundaries=RING, grid=ge.Grid(order=10, spacing=6.0, absorbing_width=300.0))
    case.save(tmp_path / "case.toml")
    done = launch(2, "run", tmp_path / "case.toml", "-o", tmp_path / "two.h5", "--backend", "cpu")
    assert done.returncode == 0, done.stderr
    assert_same(tmp_path / "two.h5", ge.run(case, tmp_path / "one.h5", backend="cpu").path, 1e-12)


@needs_mpi
@pytest.mark.parametrize(("backend", "order"), [("cpu", 10), long("numpy", 6), long("cuda", 10)])
def test_ranks_match_one_process_and_resume(backend, order, tmp_path):
    done = job(3, backend, tmp_path, f"{order}-periodic", module="seas")
    assert done.returncode == 0, done.stderr
    folder = tmp_path / f"{order}-periodic"
    for name in ("whole_2", "whole_3", "resumed_1", "resumed_2", "resumed_3"):
        assert_same(folder / f"{name}.h5", folder / "whole_1.h5", 1e-11)


def test_a_saved_case_runs_with_its_error_measured(tmp_path):
    shot(boundaries=RING).save(tmp_path / "case.toml")
    case = ge.load_case(tmp_path / "case.toml")
    assert case.boundaries == RING
    result = ge.run(case, backend="cpu", estimate_error=True)
    finer = replace(case, grid=replace(case.grid, points_per_wavelength=14.0))
    error = misfit(result.displacement, ge.run(finer, backend="cpu").displacement)
    assert error / 3 < result.error_estimate < 3 * error


@pytest.mark.parametrize("sides", [{"left"}, {"right"}, {"top", "bottom"}])
def test_only_left_and_right_together(sides):
    with pytest.raises(ge.InputError, match="left and right together"):
        ge.Boundaries(**dict.fromkeys(sides, "periodic"))


def test_ground_that_does_not_meet_itself_is_named():
    case = shot(boundaries=RING)
    sloping = replace(case.domain, top=lambda x: x / 10)
    with pytest.raises(ge.InputError, match="top is at z = 0 on the left and at 70 on the right"):
        ge.check(replace(case, domain=sloping))
    with pytest.warns(ge.CaseWarning, match="each repeat starts 2 m off"):
        ge.check(replace(case, domain=replace(case.domain, top=lambda x: x / 350)))
    graded = layers((-700.0, replace(SLOW, vs=lambda x, z: 1000 - x / 5)))
    with pytest.warns(ge.CaseWarning, match=r"layers\[0\] differs between them"):
        ge.check(replace(case, domain=graded))
    assert not ge.check(case).warnings
