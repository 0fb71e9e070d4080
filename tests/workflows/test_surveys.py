"""Many shots: a spread that moves, shots side by side, and a survey that is resumed."""

import os
import signal
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.solver import building
from gpu_elastic.solver.shot import Shot
from gpu_elastic.workflows.shots import worker_pool
from gpu_elastic.workflows.shots.loop import ShotLoop, ShotTask
from tests.cases import FAST, RICKER, TOML, assert_same, datasets, layers, long, misfit, shot
from tests.stepping.test_mpi import launch, needs_mpi

forks = pytest.mark.skipif(sys.platform != "linux", reason="shots run in turn")
SPREAD = [ge.Receiver(x=x, depth=0.0) for x in (-200.0, 160.0, 250.0)]


def survey(count=3, **changes):
    sources = [
        ge.Force(x=x, depth=30.0, force=(3e8, -1e9), wavelet=RICKER)
        for x in np.linspace(100, 500, count)
    ]
    return shot(**{"sources": sources, "spread": SPREAD, "time": ge.Time(end=0.6)} | changes)


@pytest.fixture(autouse=True)
def without_mpi(monkeypatch):
    """Another test in this process may have imported it."""
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)


def test_the_spread_follows_the_source_and_rolls_off_the_ends():
    case = survey()
    receivers = [[(r.name, r.x) for r in ge.shot_case(case, k).receivers] for k in range(3)]
    fixed = [("R0", 50), ("R1", 400)]
    assert receivers == [
        [*fixed, ("R3", 260), ("R4", 350)],
        [*fixed, ("R2", 100), ("R3", 460), ("R4", 550)],
        [*fixed, ("R2", 300), ("R3", 660)],
    ]
    (warning,) = (text for text in ge.check(case).warnings if "left out" in text)
    assert warning.startswith("in the shot of sources[0] (and 1 more), 1 of the spread's 3")
    ring = replace(case, boundaries=ge.Boundaries(left="periodic", right="periodic"))
    assert [r.x for r in ge.shot_case(ring, 2).receivers[2:]] == [300, 660, 50]


@pytest.mark.parametrize("backend", [long("numpy"), "cpu", "cuda"])
def test_each_shot_is_its_own_case_on_every_back_end(backend, tmp_path):
    """Under water, with loss, so that the probes have every kind of row."""
    water = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0)
    case = survey(
        domain=layers((-260.0, water), (-700.0, replace(FAST, qp=60.0, qs=30.0))),
        sources=[ge.Moment(x=x, z=-90.0, xx=1e9, zz=1e9, wavelet=RICKER) for x in (100.0, 500.0)],
        spread=[ge.Receiver(x=r.x, z=z) for r in SPREAD for z in (-50.0, -270.0)],
        output=ge.Output(quantities=["pressure", "stress"]),
        time=ge.Time(end=0.4),
    )
    paths = ge.run_each_source(case, tmp_path / "shots", backend=backend)
    in_survey = datasets(paths[1])
    alone = datasets(ge.run(ge.shot_case(case, 1), tmp_path / "alone.h5", backend=backend).path)
    assert in_survey.pop("receivers/channel").tolist() == [0, 1, 2, 3, 4, 5]
    assert in_survey.keys() == alone.keys() and abs(in_survey["receivers/pressure"]).max() > 0
    for key, values in alone.items():
        np.testing.assert_array_equal(in_survey[key], values, err_msg=key)


def test_a_recorded_wavelet_is_filtered_in_a_shot_as_in_a_run(tmp_path):
    noise = np.random.default_rng(1).normal(size=100) * np.hanning(100)
    case = survey(2, grid=ge.Grid(max_frequency=10.0, absorbing_width=300.0), time=ge.Time(end=1.5))
    record = ge.Record(noise, 0.01, "mm")
    case = replace(case, sources=[replace(s, wavelet=record) for s in case.sources])
    in_survey = ge.load_result(ge.run_each_source(case, tmp_path, backend="cpu")[1]).displacement
    assert misfit(in_survey, ge.run(ge.shot_case(case, 1), backend="cpu").displacement) < 1e-12


def test_plane_waves_are_shots_too(tmp_path):
    waves = [
        ge.PlaneWave(x=350.0, z=-600.0, kind=kind, angle=angle, wavelet=ge.Ricker(4.0, 0.6))
        for kind, angle in (("p", 20.0), ("sv", -10.0))
    ]
    case = survey(sources=waves, time=ge.Time(end=1.1))
    in_survey = ge.load_result(ge.run_each_source(case, tmp_path, backend="cpu", threads=2)[1])
    alone = ge.run(ge.shot_case(case, 1), backend="cpu", plan=ge.check(case, backend="cpu"))
    assert misfit(in_survey.displacement, alone.displacement) < 1e-12


def test_one_run_takes_a_spread_only_with_one_source():
    case = survey()
    result = ge.run(replace(case, sources=case.sources[1:2]), backend="cpu")
    assert result.x.tolist() == [50, 400, 100, 460, 550]
    with pytest.raises(ge.InputError, match="3 would fire together"):
        ge.run(case)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"spread": [ge.Receiver(x=300.0, depth=0.0)]},
            r"whole spread of sources\[2\] lies outside",
        ),
        (
            {
                "spread": [ge.Receiver(x=100.0, z=-150.0)],
                "bodies": [ge.Circle(x=600.0, z=-150.0, radius=60.0, void=True)],
            },
            r"in the shot of sources\[2\].*receivers\[2\].*void",
        ),
    ],
)
def test_a_spread_that_has_no_place_is_refused_before_any_shot(changes, message, tmp_path):
    with pytest.raises(ge.InputError, match=message):
        ge.run_each_source(survey(**changes), tmp_path / "shots", backend="cpu")
    assert not (tmp_path / "shots").exists()


def watch(monkeypatch, action):
    """Call ``action(shot, x of its source)`` every ten steps."""
    advance = Shot.advance

    def watched(self, most):
        action(self, self.acquisition.sources.places.x[0])
        return advance(self, min(most, 10 - self.done % 10))

    monkeypatch.setattr(Shot, "advance", watched)


@pytest.fixture(scope="module")
def in_turn(tmp_path_factory):
    return ge.run_each_source(survey(5), tmp_path_factory.mktemp("turn"), backend="cpu", threads=1)


def assert_complete(folder, in_turn):
    assert sorted(path.name for path in folder.iterdir()) == [path.name for path in in_turn]
    for path in in_turn:
        assert_same(folder / path.name, path)


@forks
def test_shots_side_by_side_share_one_set_up_and_keep_their_bits(in_turn, tmp_path, monkeypatch):
    log = tmp_path / "log"
    build = building._stepper

    def note(text):
        with log.open("a") as file:
            file.write(f"{text}:{os.getpid()}\n")

    def noted_build(*arguments):
        note("build")
        return build(*arguments)

    def action(shot, x):
        note("step")
        if x == 200 and not shot.done:
            warnings.warn("from a shot", ge.CaseWarning, stacklevel=1)

    monkeypatch.setattr(building, "_stepper", noted_build)
    watch(monkeypatch, action)
    with pytest.warns(ge.CaseWarning) as caught:
        ge.run_each_source(survey(5), tmp_path / "shots", backend="cpu", threads=2)
    assert [str(warning.message) for warning in caught].count("from a shot") == 1
    first, *steps = log.read_text().split()
    assert first == f"build:{os.getpid()}"
    assert len(set(steps)) == 2 and all(line.startswith("step") for line in steps)
    assert_complete(tmp_path / "shots", in_turn)


@forks
def test_a_signal_saves_the_shots_under_way_and_resume_ends_them(in_turn, tmp_path, monkeypatch):
    parent = os.getpid()

    def action(shot, x):
        if x == 300 and shot.done == 20:
            os.kill(parent, signal.SIGTERM)
            time.sleep(10 * worker_pool.POLL_SECONDS)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="shots to go"):
        watch(patch, action)
        ge.run_each_source(survey(5), tmp_path, backend="cpu", threads=2)
    assert (tmp_path / "shot_0002.h5.checkpoint").exists()
    results = [ge.load_result(path) for path in tmp_path.glob("*.h5")]
    finished = {r.path: r.path.stat().st_mtime_ns for r in results if r.complete}
    ge.run_each_source(survey(5), tmp_path, backend="cpu", threads=2, resume=True)
    assert finished and {path: path.stat().st_mtime_ns for path in finished} == finished
    assert_complete(tmp_path, in_turn)


@forks
def test_a_process_that_is_killed_costs_one_shot(in_turn, tmp_path, monkeypatch):
    parent = os.getpid()

    def action(shot, x):
        if x <= 200 and shot.done == 20 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)

    message = r"2 of 5 shots failed:\s+shot_0000.h5: its process was ended by signal 9"
    with monkeypatch.context() as patch, pytest.raises(ge.RunError, match=message):
        watch(patch, action)
        ge.run_each_source(survey(5), tmp_path, backend="cpu", threads=2)
    assert len(list(tmp_path.glob("*.h5"))) == 3
    ge.run_each_source(survey(5), tmp_path, backend="cpu", threads=2, resume=True)
    assert_complete(tmp_path, in_turn)


@forks
def test_a_bug_in_a_shot_reaches_the_caller(tmp_path, monkeypatch):
    watch(monkeypatch, lambda shot, x: {}["planted"])
    with pytest.raises(KeyError, match="planted") as caught:
        ge.run_each_source(survey(), tmp_path, backend="cpu", threads=2)
    assert "in watched" in caught.value.__notes__[0]
    assert not list(tmp_path.iterdir())


@forks
def test_only_shots_that_gain_and_fit_run_side_by_side(monkeypatch):
    monkeypatch.setattr(worker_pool.host, "free_memory", lambda: 2e9)
    asked = [(10**4, 32, 8), (10**4, 3, 8), (10**5, 2, 8), (10**6, 32, 8), (10**6, 32, 2)]
    assert [worker_pool.processes(*case) for case in asked] == [8, 3, 1, 1, 2]


@pytest.mark.parametrize("workers", [1, pytest.param(3, marks=forks)])
def test_the_loop_keeps_the_order_of_slow_and_of_stored_shots(workers):
    asked = []
    collected = []

    def run(number, caller):
        time.sleep(0.05 if number % 3 == 0 else 0.0)
        return caller.ask(10 * number)

    def answer(number, question):
        asked.append(number)
        return question + 1

    stored = {1: "stored", 5: "stored"}
    task = ShotTask(run, lambda _, outcome: collected.append(outcome), answer, stored.get)
    ShotLoop(survey(7), Communicator()).run(task, workers)
    assert asked == [0, 2, 3, 4, 6]
    assert collected == [1, "stored", 21, 31, 41, "stored", 61]


def planned_survey(backend):
    """A survey, and a plan for slower and faster models, whose grids and step are not its own."""
    case = survey(2, time=ge.Time(end=0.3))
    return case, ge.check(case, backend=backend, speed_range=(0.85, 1.1))


def assert_as_run_alone(paths, case, plan, backend):
    for number, path in enumerate(paths):
        alone = ge.run(ge.shot_case(case, number), plan=plan, backend=backend)
        result = ge.load_result(path)
        assert (result.grid_points, result.steps) == (alone.grid_points, alone.steps)
        assert alone.displacement.any()
        np.testing.assert_array_equal(result.displacement, alone.displacement)


@pytest.mark.parametrize(
    ("backend", "threads"), [("cpu", 1), ("cpu", 2), ("numpy", 2), ("cuda", 1)]
)
def test_shots_on_a_plan_equal_runs_on_that_plan(backend, threads, tmp_path):
    case, plan = planned_survey(backend)
    paths = ge.run_each_source(case, tmp_path, plan=plan, backend=backend, threads=threads)
    assert_as_run_alone(paths, case, plan, backend)


def stop_in_the_second_shot(case, folder, monkeypatch, **options):
    def action(shot, x):
        if x == 500 and shot.done == 20:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(SystemExit, match="1 of 2 shots to go"):
        watch(patch, action)
        ge.run_each_source(case, folder, backend="cpu", threads=1, **options)
    assert (folder / "shot_0001.h5.checkpoint").exists()


def test_shots_on_a_plan_are_resumed(tmp_path, monkeypatch, capsys):
    case, plan = planned_survey("cpu")
    stop_in_the_second_shot(case, tmp_path, monkeypatch, plan=plan)
    paths = ge.run_each_source(case, tmp_path, plan=plan, backend="cpu", resume=True, progress=True)
    assert "shot_0000.h5: already complete" in capsys.readouterr().err
    assert_as_run_alone(paths, case, plan, "cpu")


def test_shots_on_other_grids_than_the_plans_are_not_resumed(tmp_path, monkeypatch):
    case, plan = planned_survey("cpu")
    stop_in_the_second_shot(case, tmp_path, monkeypatch)
    for name in ("shot_0000.h5", "shot_0001.h5.checkpoint"):
        before = {path: path.read_bytes() for path in tmp_path.iterdir()}
        with pytest.raises(ge.InputError, match=f"{name} is on other grids than the plan's"):
            ge.run_each_source(case, tmp_path, plan=plan, backend="cpu", resume=True)
        assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
        (tmp_path / "shot_0000.h5").unlink(missing_ok=True)
    paths = ge.run_each_source(case, tmp_path, plan=plan, backend="cpu", overwrite=True)
    assert_as_run_alone(paths, case, plan, "cpu")


def test_a_plan_that_does_not_serve_the_survey_is_refused(tmp_path):
    case, plan = planned_survey("cpu")
    refusals = [
        (case, "fine", "plan"),
        (replace(case, time=ge.Time(end=0.4)), plan, "time.end is 0.4, but 0.3 in the plan"),
        (replace(case, grid=ge.Grid(accuracy=0.01)), plan, "a plan fixes them"),
    ]
    for other_case, other_plan, message in refusals:
        with pytest.raises(ge.InputError, match=message):
            ge.run_each_source(other_case, tmp_path / "shots", plan=other_plan, backend="cpu")
    assert not (tmp_path / "shots").exists()


def test_a_finished_shot_whose_case_has_changed_is_refused(in_turn, tmp_path):
    stored = in_turn[0].read_bytes()
    (tmp_path / "shot_0000.h5").write_bytes(stored)
    first, *others = survey(5).sources
    changed = survey(sources=[replace(first, depth=31.0), *others])
    with pytest.raises(ge.RunError, match=r"shot_0000.h5 belongs to another case.*depth changed"):
        ge.run_each_source(changed, tmp_path, backend="cpu", resume=True)
    assert (tmp_path / "shot_0000.h5").read_bytes() == stored


def test_shots_left_from_a_longer_survey_are_named(in_turn, tmp_path):
    (tmp_path / "shot_0004.h5").write_bytes(in_turn[4].read_bytes())
    with pytest.warns(ge.CaseWarning, match="also holds shot_0004.h5, of another survey"):
        ge.run_each_source(survey(2), tmp_path, backend="cpu")


@needs_mpi
def test_ranks_share_a_survey_from_a_case_file(tmp_path):
    text = TOML.replace("x = 310.0", "x = { start = 100.0, stop = 500.0, count = 3 }")
    (tmp_path / "case.toml").write_text(f"{text}\n[[spread]]\nx = [-200.0, 160.0]\ndepth = 0.0\n")
    options = "-o", tmp_path / "shots", "--each-source", "--backend", "cpu"
    done = launch(2, "run", tmp_path / "case.toml", *options)
    assert done.returncode == 0, done.stderr
    case = ge.load_case(tmp_path / "case.toml")
    assert_complete(tmp_path / "shots", ge.run_each_source(case, tmp_path / "alone", backend="cpu"))
