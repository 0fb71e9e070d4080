"""A run filters a record to its grids, and says what that cut."""

import re
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from tests.cases import SLOW, assert_same, layers, long, misfit, shot
from tests.quakes import G, motion

T = 0.005 * np.arange(700)
SLOW_PART, FAST_PART = [(0.01, 2.0, 1.7, 0.45)], [(2e-5, 40.0, 1.7, 0.45)]
RECORD = ge.Record(motion(T, 2, SLOW_PART + FAST_PART) / G, 0.005, "g", name="two\nbursts")


def driven(wavelet, end=2.5, **grid):
    source = ge.Force(x=310.0, z=-120.0, force=(3e10, -1e11), wavelet=wavelet)
    grid = ge.Grid(absorbing_width=300.0, **grid)
    return shot(sources=[source], time=ge.Time(end=end, interval=0.01), grid=grid)


def exact(t):
    return motion(t, 0, SLOW_PART)


@pytest.mark.parametrize("grid", [{}, long({"order": 4, "precision": "float32"})])
def test_the_run_feels_only_what_its_grid_carries(backend, grid):
    case = driven(RECORD, max_frequency=5, **grid)
    result = ge.run(case, backend=backend)
    plain = ge.run(driven(exact, max_frequency=5, **grid), backend="cpu")
    assert misfit(result.displacement, plain.displacement) < 2e-3
    cut = misfit(motion(T, 2, SLOW_PART), RECORD.values * G) ** 2
    assert f"nothing at 5 Hz, which cuts {cut:.1%}" in result.summary
    assert "two bursts: acceleration, 3.495 s from t = 0 s" in result.summary
    assert f"loses {cut:.0%} of its acceleration's energy" in result.summary
    assert "under-resolved" not in result.summary


def square(r, s):
    return 700 * r, 700 * (s - 1)


@pytest.mark.parametrize(
    "change, highest",
    [
        ({"grid": ge.Grid(spacing=25.0)}, 8.0),
        ({"grid": ge.Grid(spacing=25.0, order=6)}, 5.0),
        ({"grid": ge.Grid(spacing=25.0, max_frequency=6)}, 6.0),
        ({"domain": [ge.Block(mapping=square, shape=(29, 29), material=SLOW)]}, 8.0),
    ],
)
def test_given_cells_set_the_band(change, highest):
    case = replace(driven(RECORD), domain=layers((-700.0, SLOW)))
    plan = ge.check(replace(case, **change), backend="cpu")
    assert f"nothing at {highest:g} Hz" in plan.summary
    assert not any("under-resolved" in warning for warning in plan.warnings)


def test_without_a_stated_band_the_grid_follows_the_record():
    plan = ge.check(driven(RECORD), backend="cpu")
    highest, cut = re.search(r"nothing at (\S+) Hz, which cuts (\S+)%", plan.summary).groups()
    assert 40 < float(highest) < 60 and float(cut) < 1
    assert f"up to {highest} Hz" in plan.summary


def test_finer_grids_and_shots_keep_the_same_filter(tmp_path):
    case = driven(replace(RECORD, values=RECORD.values + 0.1 * np.sin(44 * T)), spacing=25.0)
    result = ge.run(case, backend="cpu", estimate_error=True)
    assert result.error_estimate < 0.02
    (path,) = ge.run_each_source(case, tmp_path, backend="cpu")
    np.testing.assert_array_equal(ge.load_result(path).displacement, result.displacement)
    planned = ge.run(case, backend="cpu", plan=ge.check(case, backend="cpu"))
    assert misfit(planned.displacement, result.displacement) < 1e-12


def test_resuming_knows_the_record_by_its_samples(tmp_path):
    case, path = driven(RECORD, spacing=25.0), tmp_path / "out.h5"
    with pytest.raises(ge.RunError, match="wall"):
        ge.run(case, path, backend="cpu", wall_time=1e-9)
    with pytest.raises(ge.InputError, match=r"wavelet.values changed"):
        ge.run(driven(replace(RECORD, values=-RECORD.values), spacing=25.0), path, resume=True)
    ge.run(driven(replace(RECORD, name="moved"), spacing=25.0), path, backend="cpu", resume=True)
    assert_same(path, ge.run(case, tmp_path / "whole.h5", backend="cpu").path)


def test_sources_that_differ_in_delay_share_their_record(tmp_path):
    case = driven(RECORD, max_frequency=5)
    copies = [replace(case.sources[0], wavelet=replace(RECORD, delay=k / 100)) for k in range(30)]
    case = replace(case, sources=copies)
    assert len(case.save(tmp_path / "case.toml")) == 2
    summary = ge.check(ge.load_case(tmp_path / "case.toml"), backend="cpu").summary
    assert summary.count("filtered") == 1 and "from t = 0 to 0.29 s" in summary


def test_a_grid_too_coarse_for_the_high_pass_is_named_as_the_cause():
    with pytest.raises(ge.InputError, match=r"filtered to the grid's 1.5 Hz: min_frequency = 1 "):
        ge.check(driven(replace(RECORD, min_frequency=1), max_frequency=1.5))


def test_float32_warns_where_a_large_displacement_drowns_the_acceleration():
    t = 0.01 * np.arange(4000)
    slow = ge.Record(motion(t) + 30 * np.tanh((t - 20) / 5), 0.01, "m")
    for record, warned in ((slow, True), (ge.Record(motion(t), 0.01, "m"), False)):
        plan = ge.check(driven(record, 40, max_frequency=20, precision="float32"), backend="cpu")
        assert any("in float32" in warning for warning in plan.warnings) == warned


@pytest.mark.parametrize(
    "change, end, words",
    [
        ({"values": RECORD.values + 0.002 * T}, 4, r"drifts, so a high pass at 1.14 Hz takes \d"),
        ({}, 1.5, r"lasts until 3.495 s, and \d+% of its energy comes after"),
        ({"delay": -1.5}, 4, "does not start from rest"),
    ],
)
def test_warnings(change, end, words):
    with pytest.warns(ge.CaseWarning) as caught:
        ge.check(driven(replace(RECORD, **change), end, max_frequency=5), backend="cpu")
    assert any(re.search(words, str(warning.message)) for warning in caught)
