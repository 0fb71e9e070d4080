"""Signals are put off but never lost, and a limit of wall time stops a run in good order."""

import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

import gpu_elastic as ge
from gpu_elastic.cli import main
from tests.cases import TOML, assert_same, shot, solver_of
from tests.results.test_checkpoint import before_step, interrupt

EXCEPTIONS = {
    signal.SIGINT: KeyboardInterrupt,
    signal.SIGTERM: SystemExit,
    signal.SIGUSR1: SystemExit,
}


@pytest.fixture(autouse=True)
def default_handlers():
    before = {number: signal.signal(number, signal.SIG_DFL) for number in EXCEPTIONS}
    signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture(scope="module")
def last_step():
    return solver_of(shot()).clock.total


def signal_before_step(number, at):
    return before_step(at, lambda: signal.raise_signal(number))


@pytest.mark.parametrize("number", EXCEPTIONS)
@pytest.mark.parametrize("late", [False, True])
def test_signal_ends_the_program_once_the_work_is_saved(number, late, last_step, tmp_path):
    message = "out.h5 is complete" if late else "at step 20 "
    with (
        signal_before_step(number, last_step if late else 20),
        pytest.raises(EXCEPTIONS[number], match=message) as caught,
    ):
        ge.run(shot(), tmp_path / "out.h5", backend="cpu")
    assert not isinstance(caught.value, Exception)
    assert ge.load_result(tmp_path / "out.h5").complete == late
    assert (tmp_path / "out.h5.checkpoint").exists() != late


def test_handler_of_the_program_is_called_after_the_checkpoint(last_step, tmp_path):
    calls = []
    signal.signal(
        signal.SIGTERM, lambda *_: calls.append(sorted(p.name for p in tmp_path.iterdir()))
    )
    with (
        signal_before_step(signal.SIGTERM, 20),
        pytest.raises(ge.RunError, match="interrupted at step 20 "),
    ):
        ge.run(shot(), tmp_path / "out.h5", backend="cpu")
    with signal_before_step(signal.SIGTERM, last_step):
        assert ge.run(shot(), tmp_path / "out.h5", backend="cpu", resume=True).complete
    assert calls == [["out.h5", "out.h5.checkpoint"], ["out.h5"]]


def test_run_outside_the_main_thread_leaves_the_signals_alone(tmp_path):
    def handlers():
        return {number: signal.getsignal(number) for number in EXCEPTIONS}

    during = []
    with before_step(20, lambda: during.append(handlers())), ThreadPoolExecutor() as pool:
        assert pool.submit(ge.run, shot(), tmp_path / "out.h5", backend="cpu").result().complete
    assert during == [handlers()]


def test_program_keeps_its_own_use_of_sigusr1(tmp_path):
    calls = []
    signal.signal(signal.SIGUSR1, lambda number, _: calls.append(number))
    with signal_before_step(signal.SIGUSR1, 20):
        assert ge.run(shot(), tmp_path / "out.h5", backend="cpu").complete
    assert calls == [signal.SIGUSR1]


def test_second_ctrl_c_stops_at_once_and_keeps_the_last_checkpoint(tmp_path):
    interrupt(shot(), tmp_path / "out.h5", "cpu")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    twice = before_step(50, lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)])
    with twice, pytest.raises(KeyboardInterrupt):
        ge.run(shot(), tmp_path / "out.h5", backend="cpu", resume=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_no_shot_begins_after_a_signal_in_the_last_step_of_another(last_step, tmp_path):
    case = shot(sources=shot().sources * 3)
    with (
        signal_before_step(signal.SIGINT, last_step),
        pytest.raises(KeyboardInterrupt, match="2 of 3 shots to go"),
    ):
        ge.run_each_source(case, tmp_path, backend="cpu")
    assert [path.name for path in tmp_path.iterdir()] == ["shot_0000.h5"]
    with pytest.raises(ge.RunError, match="wall time ran out with 3 of 3"):
        ge.run_each_source(case, tmp_path, backend="cpu", resume=True, wall_time=1e-9)


def test_runs_that_are_out_of_time_add_up_to_the_unbroken_one(backend, tmp_path):
    case = shot(time=ge.Time(end=0.3), checkpoint=ge.Checkpoint(wall_time=1e-9))
    for steps in (4, 8):
        with pytest.raises(ge.RunError, match=f"wall time ran out at step {steps} "):
            ge.run(case, tmp_path / "out.h5", backend=backend, resume=True)
    ge.run(case, tmp_path / "out.h5", backend=backend, resume=True, wall_time="1h")
    ge.run(replace(case, checkpoint=None), tmp_path / "whole.h5", backend=backend)
    assert_same(tmp_path / "out.h5", tmp_path / "whole.h5")


def test_command_tells_a_job_to_requeue_from_one_that_failed(tmp_path, capsys):
    (tmp_path / "case.toml").write_text(TOML + "[checkpoint]\nwall_time = 1e-9\n")
    line = ["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "out.h5"), "--resume"]
    line += ["--backend", "cpu"]
    assert main(line) == 75
    assert main([*line, "--wall-time", "3:50"]) == 2
    with signal_before_step(signal.SIGUSR1, 20):
        assert main([*line, "--wall-time", "3:50:00"]) == 1
    assert "error: interrupted at step 20 " in capsys.readouterr().err
    assert main([*line, "--wall-time", "600"]) == 0


def test_wall_time_without_a_file_is_not_passed_over():
    with pytest.raises(ge.InputError, match="wall_time needs an output file"):
        ge.run(shot(), wall_time=60)
    with pytest.warns(ge.CaseWarning, match="wall_time does not apply"):
        assert ge.run(shot(checkpoint=ge.Checkpoint(wall_time=1e-9)), backend="cpu").complete


def test_ways_to_write_a_time():
    seconds = {90: 90, "90": 90, "1.5 h": 5400, "230m": 13800, "3:50:00": 13800, "1-0:00:01": 86401}
    assert {text: ge.Checkpoint(wall_time=text).wall_time for text in seconds} == seconds
    for bad in (0, -1.0, True, "", "3:50", "0:00:00", "1:60:00", "4 weeks", "nan", "1e999"):
        with pytest.raises(ge.InputError, match="wall_time = "):
            ge.Checkpoint(wall_time=bad)
