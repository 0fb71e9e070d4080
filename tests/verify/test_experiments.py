"""The experiments on the production loop, and the record of their large rows."""

from dataclasses import replace

import pytest

import gpu_elastic as ge
from bench.verification import record as verification
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import cfl, criteria, energy, experiments, paper, stoneley, trial
from gpu_elastic.verify.experiments import Task
from gpu_elastic.verify.trial import FOURTH, FULL_STEP, MATTSSON, SCHEMES

CPU = Hardware("cpu", threads=1)
RECORD = verification.load()
each_scheme = pytest.mark.parametrize("scheme", SCHEMES, ids=str)


def passing(tasks):
    rows = list(experiments.rows(tasks, CPU))
    assert [row["failures"] for row in rows] == [[]] * len(tasks)
    return rows


@each_scheme
@pytest.mark.parametrize(("name", "mu"), [("manufactured", 1.0), ("stoneley", 1.0)])
def test_errors_and_rates_are_the_printed_ones_and_the_recorded_ones(scheme, name, mu):
    rows = passing(experiments.tasks([name], [scheme], [61, 121], [mu]))
    assert rows[1]["paper_rate"] > 4
    for row in rows:
        same = ("experiment", "order", "closure", "n", "mu")
        (recorded,) = [r for r in RECORD if all(r.get(key) == row.get(key) for key in same)]
        assert row["error"] == pytest.approx(recorded["error"], rel=0.01)
        assert row["error"] > 0.9 * row["paper"]


def test_nearly_incompressible_stoneley_wave():
    (row,) = passing([Task("stoneley", 61, MATTSSON, 0.01)])
    assert row["error"] > 0.97 * row["paper"]
    assert row["history"]["error"][-1] == row["error"]
    assert row["history"]["time"][-1] == pytest.approx(63.03, abs=0.01)


@pytest.mark.parametrize(
    "task",
    [Task("manufactured", 32, FULL_STEP), Task("stoneley", 17, FOURTH, 0.6)],
    ids=lambda task: task.name,
)
def test_rows_that_were_not_printed_pass_and_agree_on_every_back_end(backend, task):
    row = criteria.judged(task.measure(Hardware(backend, threads=1)))
    assert (row["backend"], row["paper"], row["failures"]) == (backend, None, [])
    assert row["error"] > row["limit"] / 10
    assert row["error"] == pytest.approx(task.measure(CPU)["error"], rel=1e-8)


def test_the_start_is_exact_for_dirichlet_data_cubic_in_time(backend):
    """An error of dt^3 beside the sides would show only in the largest rows."""

    def motion(x, z, t):
        return t**3 + t + 0 * x, 0 * x

    sides = dict.fromkeys(SIDES, ge.Dirichlet(motion))
    case = replace(
        stoneley.case(10, FOURTH, stoneley.Wave(1.0)),
        boundaries=ge.Boundaries(**sides),
        initial=ge.Initial(velocity=lambda x, z: (1.0, 0.0)),
        body_forces=[
            ge.BodyForce(lambda x, z, rho=rho: (rho, 0.0), lambda t: 6 * t, layer=k)
            for k, rho in enumerate([1.0, 1.9999])
        ],
        time=ge.Time(end=1.0),
        snapshots=ge.Snapshots(times=[1.0]),
    )
    assert trial.error(ge.run(case, backend=backend), motion) < 1e-13


def test_energy_stays_to_the_end():
    (row,) = passing([Task("energy", 31, FULL_STEP)])
    assert 0 < row["drift"] < 1e-13
    assert row["history"]["time"][-1] > 99


def test_energy_on_every_back_end(backend):
    row = energy.measure(19, FOURTH, Hardware(backend, threads=1), end=2.0)
    assert 0 < row["drift"] < 1e-13


@pytest.mark.parametrize(("scheme", "theta"), [(FOURTH, 0.98), (MATTSSON, 0.65), (FULL_STEP, 0.99)])
def test_theta(scheme, theta):
    (row,) = passing([Task("cfl", 31, scheme)])
    assert theta <= row["theta"] <= theta + 0.01
    assert theta < row["theta_spectral"] < theta + 0.011


def test_the_search_sees_the_limit_on_every_back_end(backend):
    hardware = Hardware(backend, threads=1)
    assert cfl.is_stable(21, FOURTH, hardware, 0.98)
    assert not cfl.is_stable(21, FOURTH, hardware, 1.02)


def test_interface_matrix():
    rows = passing(experiments.tasks(["interface"], SCHEMES))
    assert [row["n"] for row in rows if row["paper"]] == list(paper.EIGENVALUES)
    assert all((row["row_dominance"] > 0) == (row["order"] == 4) for row in rows)


def test_the_record_is_whole_and_passes():
    commands = {row["command"].partition(" --backend")[0] for row in RECORD}
    assert commands == {verification.command(task) for task in verification.tasks()}
    assert [row["command"] for row in RECORD if not criteria.judged(row, RECORD)["passed"]] == []


def test_the_docs_show_the_record():
    pytest.importorskip("matplotlib")
    from bench.verification import report

    page = (report.DOCS / "verification.md").read_text()
    assert all(table in page for table in report.tables(RECORD).values())
