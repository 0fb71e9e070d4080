"""A plane wave with the rest of a run: its start, its refusals and its warnings."""

import re
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from bench.problems.sites import HALF_SPACE, PULSE, ROCK, SITE, SOIL, WATER, site
from tests.cases import assert_same, layers, misfit
from tests.stepping.seas import interrupted

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
VALLEY = [ge.Circle(x=0.0, z=0.0, radius=70.0, material=replace(SOIL, vs=600.0, vp=1200.0))]


def run(case, *output, **options):
    return ge.run(case, *output, backend="cpu", **options)


def delayed(delay, **changes):
    wave = {"x": 150.0, "z": 0.0, "wavelet": ge.Ricker(3.0, delay)}
    return site("sh", 40.0, HALF_SPACE, (-150.0, 30.0), wave=wave, bodies=VALLEY, **changes)


def test_a_wave_in_the_box_at_the_start_is_reported_with_the_delay_that_it_needs():
    (warning,) = ge.check(delayed(0.3)).warnings
    needed = float(re.search(r"in the box at t = 0.* a delay of (\S+) s", warning)[1])
    assert not ge.check(delayed(needed)).warnings
    assert ge.check(delayed(needed - 0.04)).warnings
    # The corner is 0.29 s before the wave's point, and the pulse has begun 0.36 s before its peak.
    assert needed == pytest.approx(0.65, abs=0.03)


def test_it_is_followed_from_before_the_start_so_the_rest_of_each_trace_is_right():
    early, late = run(delayed(0.1, end=1.0)), run(delayed(1.1, end=2.0))
    assert abs(early.displacement[..., 0]).max() > 0.1
    assert misfit(early.displacement, late.displacement[..., 200:]) < 1e-3


def test_sources_add_up_and_points_wait_for_the_start():
    case = delayed(0.3, end=1.0)
    other = ge.PlaneWave(x=0.0, depth=9.0, kind="sh", angle=-10.0, amplitude=-2.0, wavelet=PULSE)
    force = ge.Force(x=-20.0, z=-150.0, force=1e10, wavelet=ge.Ricker(3.0))
    whole = replace(case, sources=[force, *case.sources, other])
    plan = ge.check(whole)
    parts = [run(replace(case, sources=[s]), plan=plan).displacement for s in whole.sources]
    assert min(abs(part).max() for part in parts) > 0.1
    assert misfit(run(whole).displacement, sum(parts)) < 2e-4


@pytest.mark.parametrize("order", [6, 10])
def test_snapshots_hold_the_whole_wave_up_to_the_edges(order):
    snapshots = ge.Snapshots(times=[0.85], quantity="velocity")
    case = site("sh", 30.0, HALF_SPACE, wave={"z": 0.0}, end=0.9, snapshots=snapshots)
    result = run(replace(case, grid=ge.Grid(order=order), time=ge.Time(end=0.9, step=0.005)))
    (patch,), (time,) = result.snapshot(), result.snapshot_times
    ahead, behind = (
        sum(PULSE(t - (patch.x / 2 + sign * patch.z * 0.75**0.5) / ROCK.vs) for sign in (1, -1))
        for t in (time + 1e-5, time - 1e-5)
    )
    assert misfit(patch.values[0], (ahead - behind) / 2e-5) < 3e-3


def test_a_run_resumes_to_the_same_bits(backend, tmp_path):
    case, path = delayed(0.1, end=0.3), tmp_path / "resumed.h5"
    interrupted(case, path, backend=backend)
    assert not ge.load_result(path).complete
    ge.run(case, path, backend=backend, resume=True)
    assert_same(path, ge.run(case, tmp_path / "whole.h5", backend=backend).path)


@pytest.mark.parametrize(("amplitude", "scale"), [(1e30, 1.0), (1e-20, 1e-6)])
def test_amplitudes_and_lengths_are_free_of_scale(amplitude, scale):
    wave = {"z": 0.0, "amplitude": amplitude, "wavelet": ge.Ricker(3.0 / scale, 0.8 * scale)}
    case = site("sh", 30.0, ((-200.0 * scale, ROCK),), half=150.0 * scale, wave=wave)
    time, grid = ge.Time(end=1.3 * scale), ge.Grid(precision="float32")
    result = run(replace(case, time=time, grid=grid))
    assert misfit(result.displacement[0, 0] / amplitude, 2 * PULSE(result.time / scale)) < 5e-4


def test_a_wave_that_never_comes_is_reported():
    with pytest.warns(ge.CaseWarning, match="has not begun"):
        result = run(site("sh", 0.0, wave={"wavelet": ge.ToneBurst(3.0, delay=9.0)}, end=0.2))
    assert not result.displacement.any() and not result.outcrop.any()


def bent(r, s):
    return 300 * r - 150 + 20 * s * s, 200 * s - 200


def varied(kind="sv", angle=0.0, strata=SITE, **changes):
    return lambda: site(kind, angle, strata, **{"end": 0.1} | changes)


def sides(**named):
    return {"boundaries": ge.Boundaries(**named)}


REFUSED = {
    "kind = 'love' is not known": varied("love"),
    "angle = 90 must be between -90 and 90": varied(angle=90.0),
    'needs physics.motion = "sh"': varied("sh", physics=ge.Physics()),
    'needs physics.motion = "psv"': varied("p", physics=ge.Physics(motion="sh")),
    'bottom must be "absorbing"': varied(**sides(bottom="fixed")),
    "condition of boundaries.left": varied(**sides(left="free")),
    "condition of boundaries.right": varied("sh", 5.0, **sides(right="free")),
    'cannot be "periodic"': varied(angle=5.0, **sides(left="periodic", right="periodic")),
    "leave out initial": varied(initial=ge.Initial(velocity=lambda x, z: (x, z))),
    'is a fluid, so plane_wave.kind must be "p"': varied(strata=((-200.0, WATER),)),
    "Scalar material": varied(strata=((-200.0, ge.Scalar(speed=900.0, rho=1000.0)),)),
    "bottom must be level": varied(domain=layers(([(0, -300), (700, -320)], ROCK))),
    "is above the domain": varied(wave={"z": 200.0}),
    "x = 900 is outside the domain": varied(wave={"x": 900.0}),
    "does not fix the wave": varied(angle=45.0, wave={"motion": "outcrop"}),
    "needs vertical sides": varied(domain=[ge.Block(mapping=bent, shape=(21, 21), material=ROCK)]),
    "carries its energy downward": varied(
        "sh", 85.0, ((-200.0, ge.Anisotropic(c44=3e9, c66=3e9, c46=-1e9, rho=2000.0)),)
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_their_cause(message):
    with pytest.raises(ge.InputError, match=re.escape(message)):
        ge.check(REFUSED[message]())


def test_a_plan_without_a_plane_wave_is_refused():
    case = site("sh", 0.0, end=0.1)
    plan = ge.check(replace(case, sources=[ge.Force(x=0, z=-99, force=1.0, wavelet=PULSE)]))
    with pytest.raises(ge.InputError, match="take the plan from a case that has one"):
        run(case, plan=plan)


WARNED = {
    "slopes by 10% at the left edge": {
        "domain": layers(*HALF_SPACE, x=(-150.0, 150.0), top=lambda x: x / 10)
    },
    "along the bottom varies by 22%": {
        "strata": ((-200.0, ge.Isotropic(vs=lambda x, z: 1000 + x / 3, rho=2000.0)),)
    },
    "not at rest even at": {"wave": {"wavelet": ge.GaussianIntegral(3.0, -9.0)}},
    "Delay its wavelet by 0.1": {
        "wave": {"wavelet": ge.Sampled(t := np.linspace(0, 2, 201), ge.Ricker(3.0, 0.4)(t)), "z": 0}
    },
}


@pytest.mark.parametrize("message", WARNED)
def test_warnings(message):
    assert message in "".join(ge.check(site("sh", 0.0, **{"end": 1.0} | WARNED[message])).warnings)


CASE = """
domain = { x = [0.0, 300.0] }
layers = [{ bottom = -200.0, vp = 2400.0, vs = 1200.0, rho = 2200.0 }]
time = { end = 1.0 }

[[sources]]
x = 0.0
z = -200.0
wavelet = { kind = "ricker", frequency = 3.0 }
plane_wave = %s
"""


def test_the_case_files_keys(tmp_path):
    def load(table):
        (tmp_path / "case.toml").write_text(CASE % table)
        return ge.load_case(tmp_path / "case.toml").sources[0]

    given = {"kind": "sv", "angle": -20.0, "amplitude": 0.5, "motion": "outcrop"}
    expected = ge.PlaneWave(x=0.0, z=-200.0, wavelet=ge.Ricker(3.0), **given)
    assert load('{ kind = "SV", angle = -20, amplitude = 0.5, motion = "Outcrop" }') == expected
    assert load('{ kind = "p" }') == ge.PlaneWave(x=0, z=-200, kind="p", wavelet=ge.Ricker(3.0))
    for table, message in {
        "{ angle = 3 }": "sources[0].plane_wave.kind is missing",
        '{ kind = "p", angel = 3 }': "sources[0].plane_wave.angel",
        '{ kind = "p", angle = 120 }': "sources[0].plane_wave.angle = 120",
        '{ kind = "p", amplitude = "1 cm" }': "sources[0].plane_wave.amplitude",
        '"p"': "sources[0].plane_wave = 'p' must be a table",
    }.items():
        with pytest.raises(ge.InputError, match=re.escape(message)):
            load(table)
