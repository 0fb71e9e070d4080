"""Grids are sized for the waves that a structure guides."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import gpu_elastic as ge
from gpu_elastic import physics
from gpu_elastic.planning.planner import discretise
from gpu_elastic.planning.sizing import modes
from tests.cases import FAST, SLOW, layers, misfit, shot

ALUMINIUM = ge.Isotropic(vp=6320.0, vs=3130.0, rho=2700.0)
BURST = ge.ToneBurst(1e5, 3)
HALF_SPACE = "free", "absorbing"
WATER = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0)


def slowest(stack, ends, frequency, motion="psv", upright=False):
    """Return the slowest mode's speed in a stack of (thickness, material), from the top down."""
    segments = []
    for thickness, material in stack:
        equation = physics.equation_of(material, ge.Physics(motion=motion))
        speeds = equation.speeds(equation.moduli(material, np.zeros(1), np.zeros(1)))
        path = np.array([[0.0, 0.0], [0.0, -thickness]])
        slow, fast = (speed.item() for speed in speeds)
        segments.append(modes.ColumnSegment(material, equation, slow, fast, path))
    return modes.find(segments, ends, frequency, upright).speed.min()


def scholte(vp, vs, rho, water=1000.0):
    """Return the Scholte speed under water of a given density, or Rayleigh's if that is 0."""

    def residual(c):
        p, s = np.sqrt(1 - (c / vp) ** 2), np.sqrt(1 - (c / vs) ** 2)
        load = water and water / rho * (c / vs) ** 4 * p / np.sqrt(1 - (c / 1500) ** 2)
        return (1 + s * s) ** 2 - 4 * p * s + load

    return brentq(residual, 0.5 * min(vs, 1500), min(vs, 1500 if water else vs) * (1 - 1e-9))


def test_rayleigh_speed():
    exact = scholte(3500, 2000, 2500, water=0)
    assert slowest([(900, FAST)], HALF_SPACE, 20) == pytest.approx(exact, 2e-3)


@pytest.mark.parametrize("floor", [(1900.0, 700.0, 1850.0), (5000.0, 3000.0, 2600.0)])
def test_scholte_speed(floor):
    solid = ge.Isotropic(**dict(zip(("vp", "vs", "rho"), floor, strict=True)))
    speed = slowest([(900, WATER), (900, solid)], HALF_SPACE, 20)
    assert speed == pytest.approx(scholte(*floor), 2e-3)


def test_love_speed():
    def residual(c):
        inside, outside = np.sqrt(1 / 1000**2 - 1 / c**2), np.sqrt(1 / c**2 - 1 / 2000**2)
        return 2e9 * inside * np.tan(40 * np.pi * 20 * inside) - 1e10 * outside

    speed = slowest([(20, SLOW), (900, FAST)], HALF_SPACE, 20, "sh")
    assert speed == pytest.approx(brentq(residual, 1001, 1280), 0.06)  # as found at a nearby k


@pytest.mark.parametrize("upright", [False, True])
def test_flexural_speed_follows_the_stiffness_along_the_plate(upright):
    ply = ge.Anisotropic(rho=1600.0, c11=1.4e11, c33=1.4e10, c13=5e9, c55=5e9)
    along, across = (1.4e10, 1.4e11) if upright else (1.4e11, 1.4e10)
    rigidity = (along - 5e9**2 / across) * 1e-3**3 / 12
    exact = (rigidity / 1.6 * (2000 * np.pi) ** 2) ** 0.25
    speed = slowest([(1e-3, ply)], ("free", "free"), 1e3, upright=upright)
    assert speed == pytest.approx(exact, 0.01)


def test_water_slows_the_bending_of_ice():
    ice = ge.Isotropic(vp=3800.0, vs=1900.0, rho=900.0)
    rigidity, w = 4 * 900 * 1900**2 * 0.75 * 0.1**3 / 12, 20 * np.pi
    k = brentq(lambda k: rigidity * k**4 - w**2 * (90 + 1000 / k), 0.1, 10)
    assert slowest([(0.1, ice), (90, WATER)], HALF_SPACE, 10) == pytest.approx(w / k, 0.02)


def plate(**grid):
    return ge.Case(
        domain=layers((-0.002, ALUMINIUM), x=(0.0, 0.1)),
        boundaries=ge.Boundaries(bottom="free"),
        time=ge.Time(end=7e-5, interval=5e-7),
        grid=ge.Grid(**grid),
        sources=[ge.Force(x=0.01, z=0.0, force=(0.0, -1.0), wavelet=BURST)],
        receivers=[ge.Receiver(x=0.09, z=0.0)],
    )


@pytest.fixture(scope="module")
def converged():
    return ge.run(plate(order=6, points_per_wavelength=48), backend="cpu").displacement


def test_a_thin_plate_is_right_by_default(converged):
    result = ge.run(plate(), backend="cpu")
    assert misfit(result.displacement, converged) < 5e-3
    assert re.search(r"set by a wave of 1,\d\d0 m", result.summary)
    assert "warning" not in result.summary


def test_a_plate_on_end_is_right_by_default(converged):
    case = replace(
        plate(),
        domain=layers((-0.1, ALUMINIUM), x=(0.0, 0.002)),
        boundaries=ge.Boundaries(top="absorbing", left="free", right="free"),
        sources=[ge.Force(x=0.002, z=-0.01, force=(-1.0, 0.0), wavelet=BURST)],
        receivers=[ge.Receiver(x=0.002, z=-0.09)],
    )
    assert misfit(ge.run(case, backend="cpu").displacement[:, 0], converged[:, 1]) < 5e-3


@pytest.mark.parametrize("grid", [{"points_per_wavelength": 7}, {"order": 6}, {"order": 4}])
def test_a_coarse_plate_gets_a_warning_whose_remedy_works(grid, converged):
    with pytest.warns(ge.CaseWarning) as caught:
        coarse = ge.run(plate(**grid), backend="cpu")
    assert misfit(coarse.displacement, converged) > 0.05
    (text,) = (str(w.message) for w in caught if "too coarse for a wave" in str(w.message))
    points = int(re.search(r"points_per_wavelength = (\d+)", text)[1])
    mended = ge.run(plate(**grid | {"points_per_wavelength": points}), backend="cpu")
    assert misfit(mended.displacement, converged) < 0.01
    assert "too coarse" not in mended.summary


def test_blocks_get_the_warning_too():
    block = ge.Block(
        mapping=lambda r, s: (0.1 * r, 0.002 * (s - 1)), shape=(36, 5), material=ALUMINIUM
    )
    warnings = ge.check(replace(plate(), domain=[block]), backend="cpu").warnings
    assert any("domain[0] is too coarse" in text and "as many cells" in text for text in warnings)


def spacings(case):
    return np.array([block.spacing for block in discretise(case).mesh.blocks])


def test_a_longer_path_gets_a_finer_grid():
    near = shot(domain=layers((-700.0, FAST)))
    far = replace(near, domain=layers((-700.0, FAST), x=(0.0, 4e4)), time=ge.Time(end=25.0))
    assert spacings(near)[0, 0] > 38
    assert 25 < spacings(far)[0, 0] < 32
    assert spacings(replace(far, time=near.time))[0, 0] > 38  # no wave has time to go far


def test_only_blocks_that_the_wave_reaches_pay():
    soil = ge.Isotropic(vp=700.0, vs=300.0, rho=1800.0)
    domain = layers((-20.0, soil), (-700.0, FAST), (-1400.0, FAST))
    case = shot(domain=domain, time=ge.Time(end=4.0))
    ratio = spacings(case) / spacings(replace(case, grid=ge.Grid(points_per_wavelength=5)))
    assert ratio[1, 1] < 0.8
    assert ratio[2, 1] == 1


def test_both_sides_of_a_hard_sea_floor_carry_the_scholte_wave():
    rock = ge.Isotropic(vp=5200.0, vs=3000.0, rho=2600.0)
    blast = ge.Moment(x=100.0, z=-280.0, xx=1.0, zz=1.0, wavelet=ge.Ricker(4.0))
    case = shot(domain=layers((-300.0, WATER), (-700.0, rock)), sources=[blast])
    water, floor = spacings(case)
    assert max(water[0], *floor) <= 1500 / 10 / 5


def test_what_is_recorded_does_not_change_the_grid():
    case = plate()
    more = replace(case, receivers=[ge.Receiver(x=0.02, z=0.0)], snapshots=ge.Snapshots(interval=1))
    np.testing.assert_array_equal(spacings(more), spacings(case))


def test_only_receivers_near_a_source_get_a_warning():
    def warned(x, **grid):
        case = shot(receivers=[ge.Receiver(x=x, z=-120.0)], grid=ge.Grid(**grid))
        return any("cells of sources[0]" in w for w in ge.check(case, backend="cpu").warnings)

    assert warned(390.0)
    assert not warned(450.0)
    assert not warned(390.0, order=6)
