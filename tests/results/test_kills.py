"""A run or a survey that is killed again and again ends with the bits of an unbroken one."""

import os
import signal
import subprocess
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

import gpu_elastic as ge
from tests.cases import ROOT, TOML, assert_same, command, execute, long

# Nothing is absorbed, so an error at any moment would still show at the end.
CLOSED_SIDES = '[boundaries]\nleft = "free"\nright = "fixed"\nbottom = "free"\n'
FREQUENT_CHECKPOINTS = "[checkpoint]\nevery = 0.01\n"


def closed_box(end):
    """The text of a case that rings for ``end`` seconds."""
    text = TOML.replace("end = 0.8", f"end = {end}")
    return text.replace("0.1\n", "3.0\n").replace("0.3\n", "9.0\n") + CLOSED_SIDES


@contextmanager
def killed_on_exit(line):
    """Start a command. On leaving, kill it and the processes that it forked."""
    with subprocess.Popen(line, cwd=ROOT, stderr=subprocess.DEVNULL, process_group=0) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL, "the run ended before it was killed"


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None, "the run ended before it was killed"
        time.sleep(2e-4)


def checkpoints(folder):
    """The time at which each checkpoint in the folder was written."""
    times = {}
    for path in folder.glob("*.checkpoint"):
        with suppress(FileNotFoundError):  # its shot has just ended
            times[path] = path.stat().st_mtime_ns
    return times


def wait_for_a_new_checkpoint(folder, process):
    before = checkpoints(folder).items()
    wait_for(lambda: checkpoints(folder).items() - before, process)


def freeze_during_a_save(draft, process, generator):
    """Stop the process at a moment when it is writing ``draft``."""
    while True:
        wait_for(draft.exists, process)
        time.sleep(generator.uniform(0, 0.002))
        process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
        if draft.exists():
            return
        process.send_signal(signal.SIGCONT)


@pytest.mark.parametrize("kills", [6, long(20)])
def test_repeated_kills_lose_nothing(kills, tmp_path):
    """Each kill follows a new checkpoint, and every other one falls within a save."""
    case = tmp_path / "case.toml"
    output = tmp_path / "out.h5"
    draft = tmp_path / "out.h5.checkpoint.part"
    case.write_text(closed_box(80.0) + FREQUENT_CHECKPOINTS)
    line = command("run", case, "-o", output, "--backend", "cpu", "--resume")
    generator = np.random.default_rng(8)
    torn_saves = 0
    for k in range(kills):
        with killed_on_exit(line) as process:
            wait_for_a_new_checkpoint(tmp_path, process)
            time.sleep(generator.uniform(0, 0.02))
            if k % 2:
                freeze_during_a_save(draft, process, generator)
        torn_saves += draft.exists()
    assert torn_saves >= kills // 2

    case.write_text(closed_box(80.0))
    assert execute(line).returncode == 0
    unbroken = ge.run(ge.load_case(case), tmp_path / "whole.h5", backend="cpu")
    assert_same(output, unbroken.path)


def test_a_survey_that_is_killed_loses_nothing(tmp_path):
    """The kills fall on shots that run side by side, in turn, and side by side again."""
    case = tmp_path / "case.toml"
    folder = tmp_path / "shots"
    text = closed_box(30.0).replace("x = 310.0", "x = [110.0, 310.0, 510.0]")
    case.write_text(text + FREQUENT_CHECKPOINTS)
    line = command("run", case, "-o", folder, "--each-source", "--backend", "cpu", "--resume")
    for threads in ("2", "1", "2"):
        with killed_on_exit([*line, "--threads", threads]) as process:
            wait_for_a_new_checkpoint(folder, process)

    case.write_text(text)
    done = execute(line)
    assert done.returncode == 0, done.stderr
    unbroken = ge.run_each_source(ge.load_case(case), tmp_path / "whole", backend="cpu")
    assert sorted(path.name for path in folder.iterdir()) == [path.name for path in unbroken]
    for path in unbroken:
        assert_same(folder / path.name, path)
