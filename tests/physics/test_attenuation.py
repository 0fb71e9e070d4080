"""Constant Q: against exact seismograms, spectral ratios and the energy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import hankel2

import gpu_elastic as ge
from gpu_elastic.assembly.materials.passivity import passive
from gpu_elastic.model import voigt
from gpu_elastic.physics import attenuation
from gpu_elastic.tracing import Traced, jvp
from tests.cases import DATA, FAST, FREE, OPEN, SLOW, layers, long, misfit, shot
from tests.physics.test_water import marine

SH = ge.Physics(motion="sh")


def lossy(qp=30.0, qs=15.0, **changes):
    domain = layers((-260.0, replace(SLOW, qp=qp, qs=qs)), (-700.0, FAST))
    return shot(domain=domain, **changes)


def along(material, direction, force, physics=None, distances=(900.0, 1500.0)):
    """Velocity along a force, at two distances in a direction from it, in unbounded ground."""
    ends = np.outer(distances, direction)
    low, high = np.minimum(ends[-1], 0) - 150, np.maximum(ends[-1], 0) + 150
    case = ge.Case(
        domain=layers((low[1], material), x=(low[0], high[0]), top=high[1]),
        time=ge.Time(end=1.3, interval=0.004),
        sources=[ge.Force(x=0.0, z=0.0, force=force, wavelet=ge.Ricker(10.0))],
        receivers=[ge.Receiver(x=x, z=z) for x, z in ends],
        boundaries=OPEN,
        physics=physics or ge.Physics(),
    )
    return np.einsum("rct,c->rt", ge.run(case, backend="cpu").displacement, np.ravel(force))


@pytest.mark.parametrize(("grid", "bound"), [({}, 3e-3), ({"order": 6}, 4e-3)])
def test_reference(grid, bound):
    folder = DATA / "references" / "lossy"
    case = replace(ge.load_case(folder / "case.toml"), grid=ge.Grid(**grid))
    exact = np.loadtxt(folder / "traces.csv", delimiter=",", skiprows=1)[:, 1:].T
    assert misfit(ge.run(case, backend="cpu").displacement, exact.reshape(6, 2, -1)) < bound


@pytest.mark.parametrize("q", [10.0, 60.0, 500.0])
def test_q_from_spectral_ratios(q):
    """Against the same ratio without loss, which takes out the spreading and the grid."""
    frequencies = np.fft.rfftfreq(1024, 0.004)
    band = (frequencies > 3) & (frequencies < 22)

    def ratio(qs):
        material = ge.Isotropic(vs=2000.0, rho=2500.0, qs=qs)
        near, far = np.fft.rfft(along(material, (1, 0), 1.0, SH, (400.0, 1000.0)), 1024)[:, band]
        return far / near

    def exact(qs):
        g, w = np.arctan(1 / qs), 2 * np.pi * frequencies[band]
        k = w / (2000 * np.cos(g / 2) * (1j * w / (2 * np.pi * 10)) ** (g / np.pi))
        return hankel2(0, 1000 * k) / hankel2(0, 400 * k)

    measured, expected = (np.log(abs(f(q) / f(1e9))) for f in (ratio, exact))
    np.testing.assert_allclose(measured, expected, rtol=0.03)


def test_an_anisotropic_solid_has_qp_and_qs_along_its_tilted_axis():
    rock = ge.Thomsen(vp=3000.0, vs=1900.0, rho=2500.0, epsilon=0.2, delta=0.2, tilt=30.0)
    damped, axis, origin = replace(rock, qp=60.0, qs=25.0), (-0.5, 0.75**0.5), np.zeros((2, 1))
    whole, loss = damped.moduli(*origin), damped.moduli(*origin, np.reciprocal)
    unturned = [voigt.rotate(list(m[1:]), np.array(-30.0)) for m in (whole, loss)]
    np.testing.assert_allclose(np.divide(*np.array(unturned)[:, [0, 3, 5], 0]), [60, 60, 25])

    traces = [along(material, axis, (0.75**0.5, 0.5)) for material in (damped, rock)]
    near, far = np.log(np.divide(*np.abs(np.fft.rfft(traces, 1000)[..., 48])))  # at 12 Hz
    assert np.pi * 12 * 600 / 1900 / (near - far) == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_a_very_large_q_is_elastic(precision):
    changes = {"grid": ge.Grid(precision=precision), "time": ge.Time(end=0.8, step=0.008)}
    lossless = ge.run(shot(**changes), backend="cpu").displacement
    assert misfit(ge.run(lossy(1e9, 1e9, **changes), backend="cpu").displacement, lossless) < 1e-5


def everything(order=10):
    """Lossy ice, water and mud in a closed curved box."""
    case = marine(grid=ge.Grid(order=order), time=ge.Time(end=0.6))
    qualities = [(80.0, 40.0), (60.0, None), (None, None), (lambda x, z: 30 + x / 50, 12.0)]
    blocks = [
        replace(block, material=replace(block.material, qp=qp, qs=qs))
        for block, (qp, qs) in zip(case.domain, qualities, strict=True)
    ]
    return replace(case, domain=blocks)


@pytest.mark.parametrize("order", [6, 10])
def test_back_ends_agree(backend, order):
    case = replace(everything(order), time=ge.Time(end=0.3))
    result, expected = (ge.run(case, backend=name) for name in (backend, "cpu"))
    for name in ("displacement", "stress", "divergence", "energy"):
        assert misfit(getattr(result, name), getattr(expected, name)) < 1e-11


@pytest.mark.parametrize("case", [everything(), everything(4), lossy(boundaries=FREE)])
def test_the_energy_falls_at_every_step_once_the_source_is_silent(case):
    case = replace(
        case, time=ge.Time(end=1.2), output=ge.Output(energy=True, energy_interval=0.004)
    )
    result = ge.run(case, backend="cpu")
    energy = result.energy[result.energy_times > 0.75]
    assert (np.diff(energy) < 0).all()
    assert 0.2 * energy[0] < energy[-1] < 0.95 * energy[0]


def test_stress_follows_the_complex_modulus():
    material = ge.Isotropic(vs=2000.0, rho=2500.0, qs=15.0)
    case = shot(
        domain=layers((-700.0, material)),
        sources=[ge.Force(x=310.0, z=-120.0, force=1e9, wavelet=ge.Ricker(4.0))],
        time=ge.Time(end=1.5, interval=0.01),
        physics=replace(SH, q_frequency=1.0),
        output=ge.Output(quantities=["strain", "stress"]),
    )
    result = ge.run(case, backend="cpu")
    g, frequencies = np.arctan(1 / 15), np.fft.rfftfreq(1000, 0.01)
    modulus = 2 * 2500 * (2000 * np.cos(g / 2)) ** 2 * (1j * frequencies) ** (2 * g / np.pi)
    expected = np.fft.irfft(modulus * np.fft.rfft(result.strain, 1000))[..., : result.time.size]
    assert misfit(result.stress, expected) < 3e-3


def test_a_lossy_body_is_a_lossy_layer():
    """The layer as a polygon, drawn over lossless ground, and a gridded Q."""
    corners = [(-50.0, 50.0), (750.0, 50.0), (750.0, -260.0), (-50.0, -260.0)]
    q = ge.Gridded(values=np.full((2, 2), 15.0), x=[-50.0, 750.0], z=[50.0, -700.0])
    body = ge.Polygon(points=corners, material=replace(FAST, qp=30.0, qs=q))
    layered, drawn, elastic = (
        ge.run(shot(domain=layers(*pairs), bodies=bodies), backend="cpu").displacement
        for pairs, bodies in (
            ([(-260.0, replace(FAST, qp=30.0, qs=15.0)), (-700.0, FAST)], []),
            ([(-700.0, FAST)], [body]),
            ([(-700.0, FAST)], []),
        )
    )
    assert misfit(drawn, layered) < 0.05 * misfit(elastic, layered)


def test_only_lossy_blocks_pay():
    both = layers(
        (-260.0, replace(SLOW, qp=30.0, qs=15.0)), (-700.0, replace(FAST, qp=99.0, qs=50.0))
    )
    none, one, two = (ge.check(c, backend="cpu") for c in (shot(), lossy(), shot(domain=both)))
    assert none.memory < one.memory < two.memory
    assert "Q" in one.summary and "Q" not in none.summary


@pytest.mark.parametrize("step", [1e-4, 2e-3, 5e-3])
@pytest.mark.parametrize("q", [2.0, 10.0, 500.0, 1e12])
def test_mechanisms_take_energy_and_leave_a_stiffness(step, q):
    loss = attenuation.Loss((15.0, 157.0), 77.0, 63.0, (q, q), 0)
    fitted = attenuation.fit(attenuation.with_fewest_mechanisms(loss, step, 0.01), step)
    assert min(fitted.weights) >= 0 and max(fitted.gains) < 1
    assert 0 < fitted.relaxed(np.array(q)) < 1 < fitted.unrelaxed(np.array(q))
    assert fitted.misfit < (0.03 if q >= 10 else 0.05)


def test_a_qp_that_makes_compression_gain_energy_gets_a_warning():
    assert any("bulk modulus" in w for w in ge.check(lossy(60.0, 15.0), backend="cpu").warnings)
    assert not any("bulk" in w for w in ge.check(lossy(30.0, 15.0), backend="cpu").warnings)


@pytest.mark.parametrize(
    ("qp", "qs", "message"),
    [
        (None, 20.0, "qp is missing"),
        (20.0, None, "qs is missing"),
        (20.0, -5.0, "qs = -5 must be positive"),
        (20.0, 0.02, "too low"),
        (20.0, lambda x, z: x - 300, "qs = .* at x = .* must be positive"),
    ],
)
def test_refusals(qp, qs, message):
    with pytest.raises(ge.InputError, match=message):
        ge.check(lossy(qp, qs), backend="numpy")


@pytest.mark.parametrize("grid", [{}, long({"precision": "float32"}), long({"order": 6})])
def test_a_lossy_wedge_in_elastic_rock_only_loses_energy(grid):
    """Averaging made the rock beside it gain energy, a thousandfold each second."""
    soil = ge.Isotropic(vp=700, vs=300, rho=1850, qp=50, qs=25)
    rock = ge.Isotropic(vp=2400, vs=1300, rho=2400)
    case = ge.Case(
        domain=layers(([(0, 0), (20, 0), (200, -16)], soil), (-80.0, rock), x=(0, 200)),
        boundaries=FREE,
        time=ge.Time(end=10.0),
        grid=ge.Grid(spacing=6.0, **grid),
        output=ge.Output(energy=True, energy_interval=0.5),
        sources=[ge.Moment(x=70, z=-2, xz=1.0, wavelet=ge.Ricker(4.0))],
    )
    energy = ge.run(case, backend="cpu").energy[2:]
    assert (np.diff(energy) < 0).all() and energy[-1] > 0


@pytest.mark.parametrize("size", [2, 3])
def test_the_passive_part_of_a_loss_and_its_derivative(size):
    random, (i, j) = np.random.default_rng(size).normal, np.triu_indices(size)
    root, skew = random(size=(2, 200, size, size))
    matrices = (
        root @ root.mT + 0.1 * np.eye(size),
        0.05 * root @ (skew + skew.mT + 2 * np.eye(size)) @ root.mT,
    )
    both = np.stack([m[:, i, j].T for m in matrices])
    found = np.zeros((200, size, size))
    found[:, i, j] = found[:, j, i] = passive(*both).T
    was = np.linalg.eigvalsh(matrices[1])[:, 0] > 0
    assert 5 < was.sum() < 195 and np.linalg.eigvalsh(found).min() > -1e-12
    np.testing.assert_array_equal(found[was][:, i, j], matrices[1][was][:, i, j])
    assert np.linalg.eigvalsh(matrices[0] - found).min() > 0

    traced, change = Traced(both), random(size=both.shape)
    (slope,) = jvp({traced.node: change}, [passive(*traced).node])
    central = (passive(*(both + 1e-9 * change)) - passive(*(both - 1e-9 * change))) / 2e-9
    assert misfit(slope, central) < 1e-5
