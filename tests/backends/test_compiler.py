"""The kernel cache, and the choice of back end."""

import multiprocessing
import os
import platform
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.backends.cpu import compiler
from gpu_elastic.solver.shot import Shot
from gpu_elastic.timing.clock import Clock
from tests.cases import FAST, ROOT, TOML, command, execute, shot, solver_of

PROGRAM = """
from gpu_elastic.backends.cpu.compiler import Compiler
print(Compiler().load('extern "C" int answer() { return 42; }').answer())
"""


def start(cache):
    environment = os.environ | {"GPU_ELASTIC_CACHE": str(cache)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], env=environment, cwd=ROOT, **pipes)


def test_processes_share_the_cache_and_survive_damage(tmp_path):
    assert [p.communicate()[0] for p in [start(tmp_path) for _ in range(3)]] == 3 * ["42\n"]
    (library,) = tmp_path.iterdir()
    whole = library.read_bytes()
    stamp = library.stat().st_mtime_ns
    assert start(tmp_path).communicate()[0] == "42\n"
    assert library.stat().st_mtime_ns == stamp
    library.write_bytes(whole[: len(whole) // 3])
    assert start(tmp_path).communicate()[0] == "42\n"
    assert library.read_bytes() == whole


def test_cache_that_cannot_be_written_costs_only_time(tmp_path):
    (tmp_path / "file").touch()
    out, error = start(tmp_path / "file" / "cache").communicate()
    assert out == "42\n"
    assert "cannot be cached" in error


def test_cache_key_covers_flags_and_processor(tmp_path, monkeypatch):
    monkeypatch.setenv("GPU_ELASTIC_CACHE", str(tmp_path))
    for flags, processor in (("", "one"), ("-O1", "one"), ("", "other")):
        monkeypatch.setenv("CXX", f"c++ {flags}")
        monkeypatch.setattr(compiler, "_processor", lambda processor=processor: processor)
        compiler._load.cache_clear()
        compiler.Compiler().load("int x;")
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 flags")
@pytest.mark.parametrize("flags", ["-mno-avx512f", "-mno-avx"])
@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_narrower_vectors_give_the_same_answer(flags, precision, monkeypatch):
    case = shot(
        boundaries=ge.Boundaries(right="free"), grid=ge.Grid(precision=precision, spacing=9.0)
    )
    usual = ge.run(case, backend="cpu").displacement
    monkeypatch.setenv("CXX", f"c++ {flags}")
    bound = 300 * np.finfo(precision).eps * np.abs(usual).max()
    np.testing.assert_allclose(ge.run(case, backend="cpu").displacement, usual, rtol=0, atol=bound)


def test_without_a_compiler_auto_says_why_and_cpu_is_an_error(tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    environment = os.environ | {"CXX": "no-such-compiler", "CUDA_VISIBLE_DEVICES": ""}
    auto = execute(command("check", tmp_path / "case.toml"), env=environment)
    assert auto.returncode == 0
    assert "numpy: " in auto.stdout
    assert "not cpu: CXX = 'no-such-compiler' was not found" in auto.stdout
    named = execute(command("check", tmp_path / "case.toml", "--backend", "cpu"), env=environment)
    assert named.returncode == 2
    assert "the cpu back end cannot run" in named.stderr


def peak():
    return np.abs(
        ge.run(shot(grid=ge.Grid(spacing=5.0)), backend="cpu", threads=2).displacement
    ).max()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_work_in_a_forked_child():
    expected = peak()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(peak).get(timeout=120) == expected


def test_a_run_that_blew_up_leaves_nothing_behind_for_the_next():
    """Row buffers outlive a run, and widths just past a vector read beyond what is written."""
    for nr in (65, 66):
        block = ge.Block(mapping=lambda r, s: (r, s), shape=(nr + 40, 20), material=FAST)
        case = ge.Case(
            domain=[block],
            time=ge.Time(end=1.0),
            grid=ge.Grid(precision="float32", absorbing_width=9 / (nr + 39)),
            initial=ge.Initial(displacement=lambda x, z: (np.sin(99 * x), z)),
        )
        unstable = Shot(solver_of(case, "cpu", 1, Clock(100)))
        unstable.start()
        unstable.advance(50)
        assert not unstable.is_finite()
        narrow = replace(block, shape=(nr - 18, 20))
        sound = replace(
            case,
            domain=[narrow],
            time=ge.Time(end=1e-4),
            grid=replace(case.grid, absorbing_width=1e-3),
        )
        assert ge.run(sound, backend="cpu", threads=1).complete
