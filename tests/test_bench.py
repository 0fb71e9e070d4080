"""The benchmark's machinery. Nothing here depends on how long anything takes."""

import json
import sys
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from bench import __main__ as command
from bench.kernels import interior
from bench.peers.leapfrog import LeapfrogClock
from bench.peers.relaxation import Mechanisms, constant_q
from bench.peers.staggered import DOWNWARD, Setting, StaggeredGrid
from bench.problems import cases, marmousi, references
from bench.race import ladders, summary, tables, targets
from bench.race.runner import Runner
from bench.race.sections import KINDS, LEFT_OUT, OURS, PHYSICS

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


@pytest.mark.parametrize("kind", ["flat", *PHYSICS])
def test_a_bare_block_steps_as_a_run_would(kind, monkeypatch):
    solvers, shot = [], interior.Shot
    monkeypatch.setattr(interior, "Shot", lambda solver: solvers.append(solver) or shot(solver))
    interior.throughput(kind, 48, ladders.ORDER, "float64", "numpy", 1, seconds=1e-6)
    (solver,) = solvers
    law = solver.problem.mesh.blocks[0].law
    assert (bool(law.loss), law.fluid) == (kind == "lossy", kind == "water")
    assert solver.problem.mesh.operators.order == ge.Grid().order
    assert solver.stepper.softener.strength > 0


@pytest.mark.parametrize(
    "flag", ["--time-cap", "--memory-cap", "--threads", "--peer-python", "--peer-seconds"]
)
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


def test_targets_take_the_fastest_peer_among_runs_that_reach_the_goal():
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

    rows = [run(OURS, 9e-4, 1.0), run("devito", 2e-3, 0.5), run("deepwave", 8e-4, 2.0)]
    assert verdicts(rows) == [(None, None)] * 4  # the peer that was left out may be the fastest
    rows.append(run("devito-image", 8e-4, 12.0))
    assert verdicts(rows) == [(2.0, False), (0.5, False), (1.5, True), (0.75, False)]
    devito = [row for row in summary.times_to_misfit(rows) if row["solver"] == "devito"]
    assert [row["reached"] for row in devito] == [True, False]
    slow = {"case": "lamb", "solver": "devito-image", "status": LEFT_OUT, "expected_seconds": 2.5}
    assert verdicts([*rows[:3], slow]) == [(2.0, False), (0.5, False), (None, None), (0.75, False)]
    rows[1] |= {"status": "missing", "reason": "not installed"}
    assert verdicts(rows) == [(None, None)] * 4


@pytest.mark.parametrize("name", ["lamb", "layer"])
def test_the_wavenumber_sum_gives_the_stored_references(name):
    assert cases.misfit(references.layered(cases.read(name)), cases.exact(name)) < 3e-6


def test_the_wavenumber_sum_is_reciprocal_through_four_layers():
    case = cases.read("wide_layers") | {"time": {"end": 1.0, "interval": 0.004}}

    def trace(start, force, x, z):
        source = case["sources"][0] | {"x": start[0], "z": start[1], "force": force}
        return references.layered(case | {"sources": [source], "receivers": [{"x": x, "z": z}]})[0]

    shallow, deep = (0.0, -70.0), (600.0, -1000.0)
    assert cases.misfit(trace(shallow, (1, 0), *deep)[1], trace(deep, (0, 1), *shallow)[0]) < 1e-6
    with pytest.raises(ValueError, match="source's depth"):
        trace(shallow, (1, 0), 600.0, -70.0)


def test_a_reference_is_computed_once_for_the_same_inputs(tmp_path, monkeypatch):
    monkeypatch.setenv("GPU_ELASTIC_CACHE", str(tmp_path))
    calls = iter(range(3))
    found = [references.cached("a", [end], lambda: np.array(next(calls))) for end in (1, 2, 1)]
    assert found == [0, 1, 0]


@pytest.fixture
def ramps(tmp_path, monkeypatch):
    """Files in Marmousi2's layout: water over a solid whose slownesses and density are linear."""
    x, depth = np.meshgrid(marmousi.X, 20.0 * (np.arange(174) - marmousi.WATER), indexing="ij")
    ramp = 1 + x / 4e4 - depth / 1e4
    for key, values in {"vp": 2000 / ramp, "vs": 1100 / ramp, "rho": 2000 * ramp}.items():
        (values * (depth >= 0)).astype("<f4").tofile(tmp_path / f"marmousi2.{key}")
    monkeypatch.setenv(marmousi.VARIABLE, str(tmp_path))


@pytest.mark.usefixtures("ramps")
def test_every_solver_sees_the_same_smoothed_model():
    grid = StaggeredGrid(cases.read("marmousi"), Setting(order=4, dz=10.0, aspect=2.0))
    theirs = grid.material(np.array([100.5, 150.5]), np.array([100.25, 300.25]))
    x, z = np.meshgrid([2005.0, 6005.0], [-1005.0, -1505.0])
    ours = cases.load("marmousi").domain.layers[0].material
    ramp = 1 + x / 4e4 + z / 1e4
    expected = np.array([2000 * ramp, 2000**3 / ramp, 2000 * 1100**2 / ramp])
    assert ours.moduli(x, z) == pytest.approx(expected, rel=1e-6)
    assert np.array([theirs[k] for k in ("rho", "c11", "c55")]) == pytest.approx(expected, rel=1e-6)
    corner = ours.vs(np.array([-500.0, 0.0, 20.0]), np.array([-4000.0, -3000.0, -2980.0]))
    assert np.ptp(corner) < 1e-6 * corner[0]


@pytest.mark.usefixtures("ramps")
@pytest.mark.parametrize("name", cases.NAMES)
def test_every_case_has_valid_rungs_and_the_same_receivers_for_all(name):
    tables = cases.read(name)
    for _, setting in ladders.OURS[name]:
        case = cases.load(name, **setting)
        assert case.grid == ge.Grid(**setting)
    places = [(r.x, -r.depth if r.z is None else r.z) for r in case.receivers]
    assert np.array(places) == pytest.approx(np.array(cases.receiver_positions(tables)))
    for peer in (p for p in ("devito", "deepwave") if (p, name) not in ladders.ABSENT):
        assert (
            min(StaggeredGrid(tables, Setting(**s)).points for s in ladders.PEERS[peer][name])
            > 1000
        )


@pytest.mark.parametrize(("files", "reason"), [(False, marmousi.VARIABLE), (True, "500 by 174")])
def test_marmousi_is_skipped_without_its_model(files, reason, tmp_path, monkeypatch):
    (tmp_path / "marmousi2.vp").write_bytes(b"cut short")
    monkeypatch.setenv(marmousi.VARIABLE, str(tmp_path) * files)
    arguments = ["--backend", "numpy", "--sections", "misfit", "--cases", "marmousi"]
    assert command.main([*arguments, "-o", str(tmp_path)]) == 0
    report = json.loads((tmp_path / "results.json").read_text())
    (row,) = report["sections"]["misfit"]
    assert row["status"] == "skipped"
    assert reason in row["reason"]


def test_only_the_chosen_cases_and_solvers_run(tmp_path, monkeypatch):
    monkeypatch.setattr(Runner, "measure", lambda *_, **__: {"status": "missing", "reason": ""})
    chosen = ["--cases", "layer", "lamb", "--solvers", "devito-image"]
    command.main(["--backend", "numpy", "--sections", "misfit", *chosen, "-o", str(tmp_path)])
    rows = json.loads((tmp_path / "results.json").read_text())["sections"]["misfit"]
    assert [row["case"] for row in rows] == ["layer", "layer", "lamb", "lamb"]
    assert {row["solver"] for row in rows} == {"devito-image"}


def test_slow_rungs_and_peers_without_attenuation_are_left_out(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(Runner, "measure", lambda *_, **__: {"status": "missing", "reason": ""})
    chosen = ["--cases", "layer", "lossy", "--solvers", "deepwave", "--peer-seconds", "5"]
    command.main(["--backend", "numpy", "--sections", "misfit", *chosen, "-o", str(tmp_path)])
    rows = json.loads((tmp_path / "results.json").read_text())["sections"]["misfit"]
    assert [row["status"] for row in rows] == ["missing", LEFT_OUT, LEFT_OUT]
    assert "deepwave on lossy: its elastic propagator has no attenuation" in capsys.readouterr().out


@pytest.mark.parametrize("q", [20.0, 200.0])
def test_the_peers_memory_variables_give_constant_q(q):
    """Step the stress under a strain that oscillates at the reference frequency."""
    dt, w = 1e-3, 2 * np.pi * 10.0
    mechanisms = Mechanisms(cases.read("lossy"), 4, dt, undisperse=False)
    (at_once,), (defect,) = mechanisms.split(mechanisms.central(np.array([q])))
    decay, gain = np.transpose(mechanisms.updates())
    memory = np.zeros(4)
    for strain in np.exp(1j * w * dt * np.arange(3000)):
        modulus = at_once + memory.sum() / strain
        memory = decay * memory + gain * defect * strain
    assert modulus.real / modulus.imag == pytest.approx(q, rel=0.01)
    assert 1 / (modulus**-0.5).real == pytest.approx(1, abs=1e-4)  # the phase speed
    assert modulus == pytest.approx(constant_q(np.array([q]), np.array([w]), w).item(), rel=3e-4)


def test_the_peers_source_has_the_cases_force_and_place():
    grid = StaggeredGrid(cases.read("lamb"), Setting(order=4, dz=7.0, source_skip=2))
    nodes, weights = grid.source(DOWNWARD)
    assert weights.sum() * grid.dx * grid.dz == pytest.approx(1e9, rel=1e-5)
    assert np.average(nodes[:, 0] + 0.5, weights=weights) * grid.dz == pytest.approx(50, rel=1e-5)


def test_the_peers_time_dispersion_is_removed():
    """An oscillator, stepped by leapfrog, must come out the same for any step."""
    case = cases.read("lamb")

    def trace(dt, undisperse):
        clock, (velocity, stress), record = LeapfrogClock(case, dt, undisperse), (0.0, 0.0), []
        for force in clock.source():
            record.append(velocity)
            velocity += dt * (force - stress)
            stress += dt * (2 * np.pi * 12) ** 2 * velocity
        return clock.traces(np.array(record))[:400]  # it is still swinging where the record is cut

    exact = trace(2e-5, undisperse=False)
    assert cases.misfit(trace(2e-3, undisperse=True), exact) < 1e-3
    assert cases.misfit(trace(2e-3, undisperse=False), exact) > 1e-2


@pytest.mark.parametrize(
    ("peer", "case"), [("devito", "lamb"), ("devito", "lossy"), ("deepwave", "lamb")]
)
def test_a_peers_first_rung_reaches_one_percent(peer, case):
    pytest.importorskip(peer)
    setting = ladders.PEERS[peer][case][0]
    row = replace(RUNNER, memory_cap=0).measure(
        "bench.peers.tasks:shot", peer=peer, case=case, setting=setting
    )
    assert cases.misfit(np.array(row["traces"]), cases.exact(case)) < 1e-2


def test_the_table_of_times_gives_the_lead_over_the_fastest_peer_that_reached_the_goal():
    def run(solver, misfit, seconds):
        cost = {"seconds": seconds, "total_seconds": seconds + 1, "points": 1, "steps": 1}
        labels = {"status": "ok", "case": "lamb", "solver": solver, "setting": {}}
        return labels | cost | {"misfit": misfit}

    rows = [run(OURS, 9e-4, 1.0), run("devito", 2e-3, 0.5), run("deepwave", 8e-4, 2.0)]
    page = tables.renewed("| case |\n|---|\n| old |\n\nRest.\n", "| case |", tables.times(rows))
    assert page.splitlines()[2:] == [
        "| `lamb` | 1% | 1 (2) | 0.5 (1.5) | | 2 (3) | 0.5 (0.75) |",
        "| `lamb` | 0.1% | 1 (2) | | | 2 (3) | 2 (1.5) |",
        "",
        "Rest.",
    ]
