"""Laws that the discrete scheme obeys, on every back end."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from tests.cases import FAST, FREE, OPEN, RICKER, SLOW, layers, long, misfit, shot

HILLS = layers(
    (
        lambda x: -260 + 20 * np.cos(x / 150),
        ge.Isotropic(vp=1800.0, vs=lambda x, z: 1000 - z / 9, rho=2000.0),
    ),
    (-700.0, ge.Thomsen(vp=3800.0, vs=2300.0, rho=2500.0, epsilon=0.15, delta=0.05, tilt=25.0)),
    top=lambda x: 25 * np.sin(x / 120),
)


def test_reciprocity_across_an_interface(backend):
    a, b = {"x": 150.0, "depth": 0.0}, {"x": 520.0, "z": -290.0}

    def response(source, force, receiver):
        sources = [ge.Force(**source, force=force, wavelet=RICKER)]
        case = shot(
            domain=HILLS, sources=sources, receivers=[ge.Receiver(**receiver)], boundaries=FREE
        )
        return ge.run(case, backend=backend).displacement[0]

    assert misfit(response(a, (1.0, 0.0), b)[1], response(b, (0.0, 1.0), a)[0]) < 1e-9


def test_rotated_medium_gives_the_rotated_answer(backend):
    def traces(degrees):
        c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        turn = np.array([[c, -s], [s, c]])
        stiffness = {
            "c11": 4.2e10,
            "c13": 1.1e10,
            "c33": 3.0e10,
            "c55": 1.0e10,
            "c15": 2e9,
            "c35": -1e9,
        }
        material = ge.Anisotropic(rho=2500.0, tilt=degrees, **stiffness)
        case = ge.Case(
            domain=layers((-400.0, material), x=(-400.0, 400.0), top=400.0),
            boundaries=OPEN,
            time=ge.Time(end=0.9, interval=0.01),
            sources=[ge.Force(x=0.0, z=0.0, force=turn @ [1.0, 2.0], wavelet=RICKER)],
            receivers=[
                ge.Receiver(x=x, z=z) for x, z in [[330, 0], [-90, 310], [200, -260]] @ turn.T
            ],
        )
        return turn.T @ ge.run(case, backend=backend).displacement

    assert misfit(traces(35.0), traces(0.0)) < 2e-3


def curved_stack(rows):
    def block(k, nr):
        def mapping(r, s):
            height = s - k
            return r + 0.05 * np.sin(3 * height + r), 0.5 * height + 0.04 * np.sin(5 * r + height)

        def wavy(base):
            return lambda x, z: base * (1 + k) * (1 + 0.3 * np.sin(7 * x + k) * np.cos(5 * z))

        material = ge.Lame(lam=wavy(5.0), mu=wavy(2.0), rho=wavy(1.0 + 2 * (k == 1)))
        return ge.Block(mapping=mapping, shape=(nr, rows[k]), material=material)

    return [block(k, nr) for k, nr in enumerate((43, 22, 43))]


def noise(seed):
    generator = np.random.default_rng(seed)
    return lambda x, z: generator.random((2, *x.shape))


@pytest.mark.parametrize(
    "grid", [{"order": 4}, {"order": 6}, {"closure": "mattsson"}, {"order": 10}], ids=str
)
def test_energy_is_conserved_from_random_data(grid, backend):
    """At order 10 the middle block is a thin one, with Lobatto rows."""
    case = ge.Case(
        domain=curved_stack((17, 7 if grid.get("order") == 10 else 18, 19)),
        boundaries=ge.Boundaries(left="fixed", right="free", bottom="fixed"),
        initial=ge.Initial(displacement=noise(1), velocity=noise(2)),
        time=ge.Time(end=10.0 if backend == "cpu" else 1.0),
        output=ge.Output(energy=True, energy_interval=0.1),
        grid=ge.Grid(**grid),
    )
    energy = ge.run(case, backend=backend).energy
    assert energy.size > 9
    assert np.abs(energy / energy[0] - 1).max() < 1e-12


def test_energy_is_the_work_that_a_force_did(backend):
    (force,) = shot().sources
    case = shot(
        boundaries=FREE,
        time=ge.Time(end=0.8, step=0.002),
        receivers=[ge.Receiver(x=force.x, z=force.z)],
        output=ge.Output(quantities=["velocity"], energy=True, energy_interval=0.4),
    )
    result = ge.run(case, backend=backend)
    power = RICKER(result.time) * (np.array(force.force) @ result.velocity[0])
    assert result.energy[-1] == pytest.approx(np.trapezoid(power, result.time), rel=3e-3)


@pytest.mark.parametrize(
    ("shape", "order"),
    [long("curved", 4), ("curved", 6), ("curved", 10), ("flat", 4), ("flat", 6), ("flat", 10)],
)
def test_back_ends_agree(shape, order):
    domain = HILLS if shape == "curved" else shot().domain
    moment = ge.Moment(x=500.0, depth=0.0, xx=1e10, xz=3e10, wavelet=ge.Gaussian(4.0))
    case = shot(
        domain=domain,
        sources=[*shot().sources, moment],
        boundaries=ge.Boundaries(right="fixed"),
        grid=ge.Grid(order=order, absorbing_width=300.0),
        output=ge.Output(quantities=["strain"], energy=True, energy_interval=0.2),
        snapshots=ge.Snapshots(times=[0.8]),
    )
    reference, *others = (ge.run(case, backend=name) for name in ("numpy", "cpu", "cuda"))
    for result in others:
        assert result.steps == reference.steps
        for name in ("displacement", "strain", "energy"):
            assert misfit(getattr(result, name), getattr(reference, name)) < 1e-12
        for patch, expected in zip(result.snapshot(), reference.snapshot(), strict=True):
            assert misfit(patch.values, expected.values) < 1e-12


@pytest.mark.parametrize("order", [6, 10])
def test_threads_do_not_change_a_bit(order):
    case = shot(domain=HILLS, grid=ge.Grid(order=order, spacing=5.0), time=ge.Time(end=0.3))
    one, many = (ge.run(case, backend="cpu", threads=n).displacement for n in (1, 5))
    assert np.abs(one).max() > 0
    np.testing.assert_array_equal(many, one)


@pytest.mark.parametrize(("order", "step"), [(6, 0.002), (10, 0.004)])
def test_float32_follows_float64_even_in_acceleration(order, step, backend):
    """At about a third of each order's own step, since rounding grows as the step falls."""
    case = shot(
        time=ge.Time(end=0.6, step=step),
        output=ge.Output(quantities=["acceleration"]),
        grid=ge.Grid(order=order, absorbing_width=300.0),
    )
    single = replace(case, grid=replace(case.grid, precision="float32"))
    exact, rounded = ge.run(case, backend="cpu"), ge.run(single, backend=backend)
    assert 1e-9 < misfit(rounded.displacement, exact.displacement) < 1e-5
    # The last sample's stencil is one-sided, so it alone has most of the rounding.
    assert misfit(rounded.acceleration[..., :-1], exact.acceleration[..., :-1]) < 5e-5
    assert misfit(rounded.acceleration, exact.acceleration) < 5e-4


@pytest.mark.parametrize("side", ["left", "right", "bottom", "top"])
def test_data_on_each_side_carry_a_plane_wave(side, backend):
    """A P wave crosses an interface, with its traction on one side and displacement on the rest."""
    direction, k, rock = np.array([0.6, 0.8]), 2 * np.pi / 700, FAST
    omega, mu = k * rock.vp, rock.rho * rock.vs**2
    stress = k * (
        (rock.rho * rock.vp**2 - 2 * mu) * np.eye(2) + 2 * mu * np.outer(direction, direction)
    )
    normal = {"left": (-1, 0), "right": (1, 0), "bottom": (0, -1), "top": (0, 1)}[side]

    def wave(amplitude, shape):
        return lambda x, z, t=0.0: np.multiply.outer(
            amplitude, shape(k * (0.6 * x + 0.8 * z) - omega * t)
        )

    sides = dict.fromkeys(["left", "right", "bottom", "top"], ge.Dirichlet(wave(direction, np.sin)))
    case = ge.Case(
        domain=[
            ge.Block(mapping=lambda r, s: (700 * r, 300 * s), shape=(61, 24), material=rock),
            ge.Block(mapping=lambda r, s: (700 * r, 400 * (s - 1)), shape=(31, 19), material=rock),
        ],
        boundaries=ge.Boundaries(**sides | {side: ge.Traction(wave(stress @ normal, np.cos))}),
        initial=ge.Initial(
            displacement=wave(direction, np.sin), velocity=wave(-omega * direction, np.cos)
        ),
        time=ge.Time(end=0.3),
        snapshots=ge.Snapshots(times=[0.3]),
    )
    for patch in ge.run(case, backend=backend).snapshot():
        assert misfit(patch.values, wave(direction, np.sin)(patch.x, patch.z, 0.3)) < 1e-4


@pytest.mark.parametrize("separable", [False, True])
def test_body_force_in_proportion_to_density_moves_the_body_rigidly(separable, backend):
    def force(k, rho):
        if separable:
            return ge.BodyForce(lambda x, z: (rho, -2 * rho), lambda t: 1 + t, layer=k)
        return ge.BodyForce(lambda x, z, t: (rho * (1 + t), -2 * rho * (1 + t)), layer=k)

    forces = [force(0, SLOW.rho), force(1, FAST.rho)]
    case = shot(sources=[], body_forces=forces, boundaries=FREE, grid=ge.Grid(spacing=14.0))
    result = ge.run(case, backend=backend)
    path = np.outer([1, -2], result.time**2 / 2 + result.time**3 / 6)
    assert misfit(result.displacement, np.stack([path, path])) < 1e-10


def test_fibre_records_the_stretch_between_the_ends_of_each_gauge(backend):
    """Along straight legs, the mean axial strain is the ends' relative displacement over L."""
    fibre = ge.Fibre(points=[[100, -20], [340, -340], [640, -340]], gauge_length=100.0, name="well")
    ends = [ge.Receiver(x=x, z=z) for x, z in zip(*fibre.at(100.0 * np.arange(8)), strict=True)]
    sources = [ge.Force(x=560.0, z=-90.0, force=(1e9, 1e9), wavelet=RICKER)]
    case = shot(
        fibres=[fibre], receivers=ends, sources=sources, output=ge.Output(quantities=["velocity"])
    )
    result = ge.run(case, backend=backend)
    (record,) = result.fibres
    tangents = np.array(4 * [[0.6, -0.8]] + 3 * [[1.0, 0.0]])
    assert (record.name, record.distance.tolist()) == ("well", list(range(50, 700, 100)))
    for ours, motion in (
        (record.strain, result.displacement),
        (record.strain_rate, result.velocity),
    ):
        assert misfit(ours, np.einsum("kc,kct->kt", tangents, np.diff(motion, axis=0)) / 100) < 2e-3


@pytest.mark.parametrize("quantity", ["displacement", "velocity"])
def test_snapshots_hold_what_a_receiver_on_a_grid_point_records(quantity, backend):
    case = shot(
        receivers=[ge.Receiver(x=700.0, z=0.0), ge.Receiver(x=0.0, z=-700.0)],
        time=ge.Time(end=0.8, interval=0.0005, step=0.004),  # snapshots keep the step's error
        output=ge.Output(quantities=[quantity]),
        snapshots=ge.Snapshots(interval=0.35, quantity=quantity, stride=3),
    )
    result = ge.run(case, backend=backend)
    np.testing.assert_allclose(result.snapshot_times, [0, 0.35, 0.7], atol=0.51 * result.time_step)
    upper, lower = result.snapshot(2)
    corners = np.array([upper.values[:, -1, -1], lower.values[:, 0, 0]])
    traces = getattr(result, quantity).reshape(4, -1)
    recorded = [np.interp(result.snapshot_times[2], result.time, trace) for trace in traces]
    assert (upper.x[-1, -1], upper.z[-1, -1], lower.z[0, 0]) == (700.0, 0.0, -700.0)
    assert misfit(corners.ravel(), recorded) < (1e-4 if quantity == "displacement" else 1e-2)
