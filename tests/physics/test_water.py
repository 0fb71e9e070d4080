"""Fluids: alone against Green's function, and coupled to solids."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2

import gpu_elastic as ge
from tests.cases import DATA, FREE, OPEN, RICKER, layers, misfit, on_each_backend

WATER = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0)
MUD = ge.Isotropic(vp=2000.0, vs=900.0, rho=1900.0)
ROCK = ge.Isotropic(vp=5200.0, vs=3000.0, rho=2700.0)
ALL = ge.Output(quantities=["velocity", "stress", "pressure", "divergence", "rotation"])
AT = (300.0, -260.0)


def explosion(x=AT[0], z=AT[1], wavelet=RICKER):
    return ge.Moment(x=x, z=z, xx=1e9, zz=1e9, wavelet=wavelet)


def ocean(source, material=WATER, **changes):
    case = ge.Case(
        domain=layers((-600.0, material), x=(0.0, 800.0)),
        time=ge.Time(end=1.0, interval=0.005),
        sources=[source],
        receivers=[ge.Receiver(x=610.0, z=-90.0), ge.Receiver(x=155.0, z=-500.0)],
        boundaries=OPEN,
        output=ALL,
    )
    return replace(case, **changes)


def exact(case, images=(), q=None):
    """Pressure and displacement in unbounded water, with mirror images (z, sign) of the source."""
    (source,), times = case.sources, np.arange(4096) * case.time.interval
    w = 2 * np.pi * np.fft.rfftfreq(times.size, times[1])[1:]
    g = np.arctan(1 / q) if q else 0.0
    speed = 1500 * np.cos(g / 2) * (1j * w / (2 * np.pi * 4)) ** (g / np.pi)
    spectrum = np.fft.rfft(source.wavelet(times))[1:]

    def potential(x, z):
        total = 0
        for level, sign in [(source.z, 1), *images]:
            offset = np.array([x - source.x, z - level])
            k, r = w / speed, np.hypot(*offset)
            if isinstance(source, ge.Moment):
                total += sign * -source.xx / speed**2 * hankel2(0, k * r) / 4j
            else:
                total += (offset @ source.force) / r * k / w**2 * hankel2(1, k * r) / 4j
        return total * spectrum

    def traces(values):
        count = round(case.time.end / times[1]) + 1
        return np.fft.irfft(np.insert(values, 0, 0, axis=-1))[..., :count]

    places = [(r.x, r.z) for r in case.receivers]
    pressure = np.array([w**2 * potential(*p) for p in places])
    gradient = [
        [potential(x + dx, z + dz) - potential(x - dx, z - dz) for dx, dz in 0.01 * np.eye(2)]
        for x, z in places
    ]
    motion = traces(np.array(gradient) / 20.0)
    return traces(pressure), motion - motion[..., :1], traces(-pressure / (1000 * speed**2))


def marine(**changes):
    """Ice, water and mud between curved surfaces, with 1:2 floors, in a closed box."""
    ice = ge.Isotropic(vp=3800.0, vs=1900.0, rho=920.0)
    water = ge.Isotropic(vp=lambda x, z: 1480 - 0.1 * z, vs=0.0, rho=lambda x, z: 1000 + x / 20)

    def block(upper, lower, shape, material):
        def mapping(r, s):
            level = lower + (upper - lower) * s
            return 700 * r, level + 18 * np.sin(4 * r + level / 300)

        return ge.Block(mapping=mapping, shape=shape, material=material)

    case = ge.Case(
        domain=[
            block(0, -300, (22, 16), ice),
            block(-300, -560, (43, 17), water),
            block(-560, -800, (22, 16), water),
            block(-800, -1050, (43, 16), MUD),
        ],
        time=ge.Time(end=0.7),
        sources=[explosion(310.0, -700.0, ge.Ricker(8.0))],
        receivers=[ge.Receiver(x=420.0, z=z) for z in (-120.0, -400.0, -900.0)],
        boundaries=replace(FREE, left="fixed"),
        output=replace(ALL, energy=True, energy_interval=0.05),
    )
    return replace(case, **changes)


@pytest.mark.parametrize("force", [False, True])
@pytest.mark.parametrize("q", [None, 30.0])
def test_sound_is_greens_function(force, q):
    source = ge.Force(x=AT[0], z=AT[1], force=(3e6, -1e6), wavelet=RICKER) if force else explosion()
    case = ocean(source, replace(WATER, qp=q))
    result, (pressure, motion, divergence) = ge.run(case, backend="cpu"), exact(case, q=q)
    assert misfit(result.pressure, pressure) < 2e-3
    assert misfit(result.displacement, motion) < 3e-3
    assert misfit(result.divergence, divergence) < 2e-3
    np.testing.assert_array_equal(result.stress[:, 0], -result.pressure)
    assert not result.rotation.any() and not result.stress[:, 2].any()


@pytest.mark.parametrize(("top", "sign"), [("free", -1), ("fixed", 1)])
@pytest.mark.parametrize("order", [4, 6, 10])
def test_the_surface_is_a_mirror(top, sign, order):
    case = ocean(explosion(), boundaries=ge.Boundaries(top=top), grid=ge.Grid(order=order))
    pressure = ge.run(case, backend="cpu").pressure
    assert misfit(pressure, exact(case, [(-AT[1], sign)])[0]) < (2e-3 if order == 10 else 5e-3)


def test_seabed():
    folder = DATA / "references" / "seabed"
    result = ge.run(ge.load_case(folder / "case.toml"), backend="cpu")
    motion, pressure = (
        np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1)[:, 1:].T
        for name in ("traces", "pressure")
    )
    assert misfit(result.displacement, motion.reshape(6, 2, -1)) < 1e-3
    assert misfit(result.pressure[:3], pressure) < 1e-3


def test_hard_rock_under_a_curved_floor_against_a_finer_grid():
    case = ge.Case(
        domain=layers((lambda x: -200 + 25 * np.sin(x / 160), WATER), (-600.0, ROCK), x=(0, 1000)),
        time=ge.Time(end=1.3, interval=0.005),
        sources=[explosion(150.0, -150.0)],
        receivers=[ge.Receiver(x=x, z=-200 + 25 * np.sin(x / 160)) for x in (500.0, 900.0)],
        output=ALL,
    )
    usual, finer = (
        ge.run(replace(case, grid=grid), backend="cpu")
        for grid in (ge.Grid(), ge.Grid(spacing=12.0))
    )
    assert misfit(usual.displacement, finer.displacement) < 1e-2
    assert misfit(usual.pressure, finer.pressure) < 1e-2


def test_a_node_on_the_floor_reads_the_solid_and_the_waters_pressure():
    receivers = [ge.Receiver(x=500.0, z=-300.0 + dz) for dz in (0.0, 1.0, -1.0)]
    case = ocean(
        explosion(z=-200.0), domain=layers((-300.0, WATER), (-600.0, MUD)), receivers=receivers
    )
    result = ge.run(case, backend="cpu")
    (node, wet, dry), (heard, above, below) = result.displacement, result.pressure
    assert misfit(node, dry) < 0.03 < 0.2 < misfit(node[0], wet[0])
    assert misfit(node[1], wet[1]) < 0.03
    assert misfit(heard, above) < 0.03 < 0.1 < misfit(heard, below)
    assert misfit(-result.stress[0, 1], heard) < 0.01


@pytest.mark.parametrize(
    ("backend", "order"), [*on_each_backend(6, long_on=("numpy", "cuda")), *on_each_backend(10)]
)
def test_energy_is_conserved_and_back_ends_agree(backend, order):
    case = marine(grid=ge.Grid(order=order), time=ge.Time(end=0.6))
    result, expected = (ge.run(case, backend=name) for name in (backend, "cpu"))
    late = result.energy[result.energy_times > 0.44]
    assert late.size > 2 and np.ptp(late) < 1e-12 * late[0]
    for name in ("displacement", "pressure", "rotation"):
        assert misfit(getattr(result, name), getattr(expected, name)) < 1e-11


@pytest.mark.parametrize("order", [4, 6, 10])
@pytest.mark.parametrize(
    ("solid", "columns"), [(ROCK, 17), (MUD, 17), (replace(MUD, vp=1600.0, vs=300.0), 33)]
)
def test_nothing_grows_where_a_floor_meets_the_absorbing_layers(order, solid, columns):
    def block(upper, columns, material):
        height = 18 * 240 / (columns - 1)

        def mapping(r, s):
            return 240 * r, upper + height * (s - 1)

        return ge.Block(mapping=mapping, shape=(columns, 19), material=material)

    noise = np.random.default_rng(1).standard_normal
    case = ge.Case(
        domain=[block(0.0, 17, WATER), block(-270.0, columns, solid)],
        time=ge.Time(end=10.0),
        grid=ge.Grid(order=order, max_frequency=5.0),
        boundaries=ge.Boundaries(bottom="free"),
        initial=ge.Initial(velocity=lambda x, z: noise((2, *x.shape)) * (z < -271)),
    )
    step = 0.97 * ge.check(case, backend="cpu").step_limit
    time = ge.Time(end=1500 * step, step=1.000001 * step, interval=1500 * step)
    output = ge.Output(energy=True, energy_interval=150 * step)
    energy = ge.run(replace(case, time=time, output=output), backend="cpu").energy
    assert (np.diff(energy) < 0).all()


def test_the_energy_is_the_work_of_the_force():
    force = ge.Force(x=310.0, z=-920.0, force=(0.0, 1e6), wavelet=ge.Ricker(4.0))
    case = marine(
        sources=[force], receivers=[ge.Receiver(x=310.0, z=-920.0)], time=ge.Time(end=1.0)
    )
    result = ge.run(case, backend="cpu")
    work = 1e6 * force.wavelet(result.time) @ result.velocity[0, 1] * result.time_step
    assert result.energy[-1] == pytest.approx(
        work, rel=1e-2
    )  # the discrete one is (w dt)^2 / 12 less


@pytest.mark.parametrize("order", [4, 10])
def test_reciprocity_across_the_floor(order):
    places = (310.0, -450.0), (480.0, -930.0)

    def trace(source, receiver, direction):
        force = ge.Force(x=source[0], z=source[1], force=direction, wavelet=RICKER)
        receivers = [ge.Receiver(x=receiver[0], z=receiver[1])]
        case = marine(sources=[force], receivers=receivers, grid=ge.Grid(order=order))
        return ge.run(replace(case, time=ge.Time(end=1.2)), backend="cpu").displacement[0]

    # The force in water acts through an integral in time, which is exact only with the warp.
    there, back = trace(*places, (1.0, 0.0))[1], trace(*places[::-1], (0.0, 1.0))[0]
    assert misfit(there, back) < (1e-6 if order == 10 else 1e-4)


@pytest.mark.parametrize(
    "quantity", ["displacement", "velocity", "pressure", "divergence", "rotation"]
)
@pytest.mark.parametrize("lossy", [False, True])
def test_snapshots_hold_what_receivers_read(quantity, lossy):
    pair = (replace(WATER, qp=80.0), replace(MUD, qp=50.0, qs=30.0)) if lossy else (WATER, MUD)
    case = ocean(
        explosion(),
        domain=layers((lambda x: -330 + 20 * np.cos(x / 130), pair[0]), (-600.0, pair[1])),
        time=ge.Time(end=0.7, step=0.002),
        snapshots=ge.Snapshots(times=[0.6], quantity=quantity, stride=4),
        boundaries=ge.Boundaries(),
    )
    patches = ge.run(case, backend="cpu").snapshot()
    x, z = (np.concatenate([getattr(p, a)[1:-1].ravel() for p in patches]) for a in "xz")
    far = np.hypot(x - AT[0], z - AT[1]) > 150
    receivers = [ge.Receiver(x=a, z=b) for a, b in zip(x[far], z[far], strict=True)]
    result = ge.run(replace(case, receivers=receivers), backend="cpu")
    shown = np.concatenate([p.values[..., 1:-1, :].reshape(-1, p.x[1:-1].size) for p in patches], 1)
    at = np.array(
        [
            np.interp(result.snapshot_times[0], result.time, trace)
            for trace in getattr(result, quantity).reshape(-1, result.time.size)
        ]
    )
    assert misfit(shown[:, far].T.ravel(), at) < 3e-3


def test_single_precision():
    double, single = (
        ge.run(marine(grid=ge.Grid(precision=p)), backend="cpu") for p in ("float64", "float32")
    )
    assert misfit(single.displacement, double.displacement) < 1e-4
    assert misfit(single.pressure, double.pressure) < 1e-4


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sources": [replace(explosion(), xz=1.0)]}, r"sources\[0\].*must be an explosion"),
        ({"output": ge.Output(quantities=["strain"])}, r"receivers\[0\].*divergence"),
        ({"fibres": [ge.Fibre(points=[(9, -9), (99, -9)], gauge_length=20.0)]}, "fibre must lie"),
        ({"body_forces": [ge.BodyForce(lambda x, z, t: (x, z))]}, "only point sources"),
        ({"boundaries": ge.Boundaries(top=ge.Traction(lambda x, z, t: (x, z)))}, "is a fluid"),
        ({"boundaries": ge.Boundaries(top=ge.Dirichlet(lambda x, z, t: (x, z)))}, "is a fluid"),
        ({"physics": ge.Physics(motion="sh"), "sources": [], "output": ge.Output()}, "no SH waves"),
        ({"bodies": [ge.Circle(x=99.0, z=-99.0, radius=30.0, material=MUD)]}, "reaches into"),
        ({"bodies": [ge.Circle(x=99.0, z=-99.0, radius=30.0, material=WATER)]}, "whole layer"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ge.InputError, match=message):
        ge.check(ocean(explosion(), **changes), backend="numpy")


def test_an_initial_field_in_water_is_not_dropped_in_silence():
    plan = ge.check(marine(initial=ge.Initial(velocity=lambda x, z: (x, z))), backend="cpu")
    assert any("fluids start from rest" in warning for warning in plan.warnings)
