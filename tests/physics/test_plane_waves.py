"""Incident plane waves against exact solutions."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from bench.accuracy import plane_waves as measured
from bench.accuracy.plane_waves import run
from bench.costs import site_response
from bench.problems import cases
from bench.problems import sites as exact
from bench.problems.sites import LOSSY, PULSE, ROCK, SEA, SITE, SOIL, WATER, site
from tests.cases import OPEN, long, misfit

pytestmark = pytest.mark.filterwarnings("error::gpu_elastic.CaseWarning")


def test_the_reference_site_and_its_error_estimate():
    error, estimate = measured.reference()
    assert error < 2e-4
    assert error / 2 < estimate < 4 * error


@pytest.mark.parametrize(
    "grid", [{"order": 6}, long({"order": 4}), {"precision": "float32"}], ids=str
)
def test_other_settings_meet_the_reference(grid):
    case = replace(ge.load_case(cases.REFERENCES / "site" / "case.toml"), grid=ge.Grid(**grid))
    assert misfit(run(case).displacement, cases.exact("site")) < 1e-3


@pytest.mark.parametrize("kind", [long("sh"), "p"])
def test_every_back_end_gives_a_half_spaces_surface(kind, backend):
    case = site(kind, 25.0, ((-100.0, ROCK),), wave={"z": 0.0}, end=1.2)
    result = ge.run(case, backend=backend)
    motion = [2.0] if kind == "sh" else exact.free_surface(kind, 25.0, ROCK).real
    assert misfit(result.displacement[0], np.outer(motion, PULSE(result.time))) < 5e-4


@pytest.mark.parametrize("angle", [-40.0, 30.0, long(31.0), long(45.0), long(85.0)])
def test_past_the_critical_angle(angle):
    """The surface moves with the wavelet's Hilbert transform, which has begun before t = 0."""
    surface, outcrop = measured.half_space(angle)
    assert surface < 3e-4 and outcrop < 1e-6


@pytest.mark.parametrize(("kind", "angle"), [("sh", 40.0), ("p", 50.0), ("sv", 35.0)])
def test_an_outcrop_moves_as_given(kind, angle):
    wave = {"z": 0.0, "motion": "outcrop", "amplitude": 0.3}
    result = run(site(kind, angle, ((-100.0, ROCK),), wave=wave, end=1.4))
    component = 1 if kind == "p" else 0
    for motion in (result.displacement[0], result.outcrop):
        assert misfit(motion[component], 0.3 * PULSE(result.time)) < 5e-4


@pytest.mark.parametrize("kind", ["sh", "sv"])
def test_a_lossy_layer_has_the_closed_form_transfer_function(kind):
    assert measured.transfer(kind) < 0.01


@pytest.mark.parametrize("angle", [30.0, long(0.0), long(60.0), long(89.0)])
def test_a_semicircular_valley_meets_trifunacs_series(angle):
    assert measured.valley(angle)[0] < 0.02


def test_a_semicircular_canyon_meets_trifunacs_series():
    assert measured.valley(30.0, None)[0] < 0.006


TILTED = ge.Thomsen(vp=2400.0, vs=1200.0, rho=2200.0, epsilon=0.2, delta=0.1, gamma=0.2, tilt=25.0)


@pytest.mark.parametrize(
    ("kind", "material"),
    [("p", WATER), ("sh", TILTED), ("sv", TILTED), ("p", TILTED)],
    ids=["water", "sh", "sv", "p"],
)
def test_a_full_space_holds_the_incident_wave_alone(kind, material):
    places = np.array([[-150.0, -200.0], [40.0, -70.0], [150.0, 0.0]])
    receivers = [ge.Receiver(x=x, z=z) for x, z in places]
    case = site(kind, 55.0, ((-200.0, material),), receivers=receivers, boundaries=OPEN, end=1.5)
    result = run(case)
    angle = np.radians(55.0)
    normal = np.array([np.sin(angle), np.cos(angle)])
    speed, motion = exact.christoffel(material, kind, normal)
    delays = (places - [0.0, -200.0]) @ normal / speed
    expected = motion[:, None] * PULSE(result.time - delays[:, None, None])
    assert misfit(result.displacement, expected) < 5e-4


def vs_with_gradient(x, z):
    return 300.0 - 4.0 * z


THIN_BEDS = (-3.0, SOIL), (-4.0, ROCK), *SITE
LEVEL_SITES = {
    "sh, lossy": site("sh", -60.0, LOSSY),
    "lossy sea": site("p", 30.0, SEA),
    "gradient": site("sh", 30.0, ((-200.0, ge.Isotropic(vs=vs_with_gradient, rho=2000.0)),)),
    "periodic": site("sv", 0.0, boundaries=ge.Boundaries(left="periodic", right="periodic")),
    "free sides": site("sh", 0.0, boundaries=ge.Boundaries(left="free", right="free")),
    "thin absorbers": site("sh", 20.0, grid=ge.Grid(absorbing_width=10.0)),
    "step": site("sh", 20.0, wave={"wavelet": ge.GaussianIntegral(3.0, 0.8)}),
    "layer": site("sv", 20.0),
    "thin beds": site("sh", 20.0, THIN_BEDS),
    "past critical": site("sv", -40.0),
    "gaussian past critical": site("sv", 40.0, wave={"wavelet": ge.Gaussian(3.0, 0.8)}),
    "lossy": site("sv", 35.0, LOSSY),
    "thin beds, sv": site("sv", 20.0, THIN_BEDS),
    "fast lid": site("sv", 25.0, ((-40.0, ROCK), (-120.0, replace(SOIL, vp=1200.0, vs=600.0)))),
    "ice": site("p", 20.0, ((-30.0, ROCK), (-90.0, WATER), SITE[1])),
    "thin rock": site("sv", 20.0, (SITE[0], (-45.0, ROCK))),
    "open top": site("p", 25.0, boundaries=OPEN),
    "order 4": site("sv", -40.0, LOSSY, grid=ge.Grid(order=4)),
    "order 6": site("p", 30.0, SEA, grid=ge.Grid(order=6)),
    "order 6, thin absorbers": site("sv", 20.0, grid=ge.Grid(order=6, absorbing_width=10.0)),
    "float32": site("sv", 20.0, LOSSY, grid=ge.Grid(precision="float32")),
    "record": site(
        "sv", 10.0, LOSSY, wave={"wavelet": replace(site_response.record(12.0), delay=1.0)},
        end=12.0, grid=ge.Grid(max_frequency=20.0),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", LEVEL_SITES)
def test_level_layers_give_one_delayed_trace_up_to_the_edges(name):
    """Level layers scatter nothing, so any difference between the traces is the loads' error."""
    warnings.filterwarnings("ignore", "the time step is")
    assert measured.spread(LEVEL_SITES[name]) < 4e-4


@pytest.mark.parametrize(
    ("shape", "kind", "limit"),
    [
        ("cliff", "sh", 5e-4),
        ("slope", "sh", 2e-3),
        ("cliff", "sv", 1e-3),
        long("wedge", "sv", 1e-3),
        long("slope", "sv", 4e-3),
    ],
)
def test_edges_that_differ_or_slope_act_as_a_larger_box_does(shape, kind, limit):
    assert measured.edges(shape, kind) < limit
