"""The benchmark's machinery. Nothing here depends on how long anything takes."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

from bench import __main__ as command
from bench import cases, interior, ladders, summary, targets
from bench.peers.leapfrog import Clock
from bench.peers.staggered import DOWNWARD, Grid, Setting
from bench.runner import Runner
from bench.sections import KINDS, OURS

RUNNER = Runner(backend="numpy", quick=True, threads=1, time_cap=120, memory_cap=2**31)


def test_a_run_writes_its_report_and_picture(tmp_path):
    arguments = ["--quick", "--backend", "cpu", "--threads", "1", "-o", str(tmp_path)]
    assert command.main([*arguments, "--sections", "method"]) == 0
    report = json.loads((tmp_path / "results.json").read_text())
    refined, uniform = report["sections"]["method"]
    assert max(refined["misfit"], uniform["misfit"]) < 0.1
    assert refined["points"] < uniform["points"]
    assert report["hardware"]["processors"] >= 1
    assert report["versions"]["numpy"] == np.__version__
    assert {target["met"] for target in report["targets"]} == {None}
    assert (tmp_path / "method.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("kind", "planes"), list(zip(KINDS, (0, 3, 3, 7, 11), strict=True)))
def test_each_kind_of_block_stores_what_its_name_says(kind, planes):
    row = interior.throughput(kind, 48, 6, "float64", "numpy", 1, seconds=1e-6)
    assert row["least_bytes"] == 8 * (8 + planes)
    assert row["points"] == pytest.approx(48**2, rel=0.05)


@pytest.mark.parametrize("flag", ["--time-cap", "--memory-cap", "--threads", "--peer-python"])
def test_a_bad_value_is_refused(flag, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main([flag, "0", "-o", str(tmp_path)])
    assert flag in capsys.readouterr().err.splitlines()[-1]


def test_a_row_that_fails_says_why(tmp_path, monkeypatch):
    (tmp_path / "rows.py").write_text(
        "import time\n"
        "def slow(): time.sleep(60)\n"
        "def greedy(): return {'size': len(bytearray(2**32))}\n"
        "def absent(): raise ModuleNotFoundError(name='devito')\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert replace(RUNNER, time_cap=0.5).measure("rows:slow")["status"] == "timeout"
    if sys.platform == "linux":
        assert "MemoryError" in RUNNER.measure("rows:greedy")["reason"]
    assert RUNNER.measure("rows:absent") == {
        "status": "missing",
        "reason": 'devito is not installed: pip install ".[bench]"',
    }


def test_targets_take_the_better_peer_among_runs_that_reach_the_goal():
    def run(solver, misfit, seconds):
        cost = {"seconds": seconds, "total_seconds": seconds + 1, "points": 1, "steps": 1}
        return {
            "status": "ok",
            "case": "lamb",
            "solver": solver,
            "misfit": misfit,
            "setting": {},
        } | cost

    def verdicts(rows):
        lamb = [
            t for t in targets.evaluate({"misfit": rows}, "cpu") if t["name"].startswith("lamb")
        ]
        return [(target["value"], target["met"]) for target in lamb]

    rows = [run(OURS, 9e-4, 1.0), run("devito", 2e-3, 0.5), run("deepwave", 8e-4, 12.0)]
    assert verdicts(rows) == [(12.0, True), (0.5, False), (6.5, False), (0.75, False)]
    devito = [row for row in summary.times_to_misfit(rows) if row["solver"] == "devito"]
    assert [row["reached"] for row in devito] == [True, False]
    rows[1] |= {"status": "missing", "reason": "not installed"}
    assert verdicts(rows) == [(None, None)] * 4


def test_the_peers_source_has_the_cases_force_and_place():
    grid = Grid(cases.read("lamb"), Setting(order=4, dz=7.0, source_skip=2))
    nodes, weights = grid.source(DOWNWARD)
    assert weights.sum() * grid.dx * grid.dz == pytest.approx(1e9, rel=1e-5)
    assert np.average(nodes[:, 0] + 0.5, weights=weights) * grid.dz == pytest.approx(50, rel=1e-5)


def test_the_peers_time_dispersion_is_removed():
    """An oscillator, stepped by leapfrog, must come out the same for any step."""
    case = cases.read("lamb")

    def trace(dt, undisperse):
        clock, (velocity, stress), record = Clock(case, dt, undisperse), (0.0, 0.0), []
        for force in clock.source():
            record.append(velocity)
            velocity += dt * (force - stress)
            stress += dt * (2 * np.pi * 12) ** 2 * velocity
        return clock.traces(np.array(record))[:400]  # it is still swinging where the record is cut

    exact = trace(2e-5, undisperse=False)
    assert cases.misfit(trace(2e-3, undisperse=True), exact) < 1e-3
    assert cases.misfit(trace(2e-3, undisperse=False), exact) > 1e-2


@pytest.mark.parametrize("peer", ["devito", "deepwave"])
def test_a_peers_first_rung_reaches_one_percent(peer):
    pytest.importorskip(peer)
    setting = ladders.PEERS[peer]["lamb"][0]
    row = replace(RUNNER, memory_cap=0).measure(
        "bench.peers.tasks:shot", peer=peer, case="lamb", setting=setting
    )
    assert cases.misfit(np.array(row["traces"]), cases.exact("lamb")) < 1e-2
