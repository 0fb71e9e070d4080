"""One grid over several ranks, and shots shared between them."""

import os
import shutil
import sys
import sysconfig
import warnings
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.backends.base import host
from tests.cases import TOML, assert_same, command, datasets, execute, on_each_backend, shot
from tests.stepping import ranks, seas

MPIEXEC = shutil.which("mpiexec", path=sysconfig.get_path("scripts")) or shutil.which("mpiexec")
needs_mpi = pytest.mark.skipif(MPIEXEC is None, reason='no mpiexec: pip install ".[dev]"')

SHOTS = TOML + "".join(
    f"[[sources]]\nx = {x}\ndepth = 9.0\nforce = [1.0, 0.0]\n"
    'wavelet = { kind = "ricker", frequency = 4.0 }\n'
    for x in (100.0, 500.0, 600.0)
)


def mpiexec(*line):
    """MPICH's ranks sleep while they wait, since there may be more of them than cores."""
    patient = {"MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "MPIR_CVAR_POLLS_BEFORE_YIELD": "1"}
    return execute([MPIEXEC, *map(str, line)], env=os.environ | patient)


def job(count, *arguments, module="ranks"):
    return mpiexec("-n", count, sys.executable, "-m", f"tests.stepping.{module}", *arguments)


def launch(count, *arguments):
    return mpiexec("-n", count, *command(*arguments))


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("alone")
    return {n: ge.run(ranks.case(n), folder / f"{n}.h5", backend="cpu").path for n in (6, 10)}


@needs_mpi
@pytest.mark.parametrize(
    ("backend", "count"),
    [
        *on_each_backend(2, long_on=("numpy", "cuda")),
        *on_each_backend(3, long_on=("numpy",)),
        *on_each_backend(4, long_on=("numpy", "cpu", "cuda")),
    ],
)
def test_ranks_match_one_process(count, backend, alone, tmp_path):
    done = job(count, "cuts", backend, tmp_path / "out.h5")
    assert done.returncode == 0, done.stderr
    assert_same(tmp_path / "out.h5", alone[6], 1e-12)


@needs_mpi
def test_halos_that_mpi_takes_from_the_devices_memory_change_nothing(alone, tmp_path):
    done = job(2, "aware", "cuda", tmp_path / "out.h5")
    assert done.returncode == 0, done.stderr
    assert_same(tmp_path / "out.h5", alone[6], 1e-12)


@needs_mpi
@pytest.mark.parametrize("backend", on_each_backend(long_on=("numpy", "cuda")))
def test_checkpoint_resumes_on_another_number_of_ranks(backend, alone, tmp_path):
    path = tmp_path / "out.h5"
    assert job(2, "interrupt", backend, path).returncode == 0
    assert not ge.load_result(path).complete
    done = job(3, "resume", backend, path)
    assert done.returncode == 0, done.stderr
    assert_same(path, alone[10], 1e-11)


@needs_mpi
@pytest.mark.parametrize("backend", on_each_backend(long_on=("numpy",)))
def test_water_loss_and_bodies_match_one_process_and_resume(backend, tmp_path):
    """Each checkpoint is from three ranks, and resumes on one, two and three."""
    variants = {
        "cpu": ["10-closed", "10-open"],
        "numpy": ["6-closed"],
        "cuda": ["6-open"],
    }[backend]
    compare_seas(backend, tmp_path, variants)


@needs_mpi
@pytest.mark.parametrize("backend", on_each_backend(long_on=("numpy", "cuda")))
def test_a_plane_wave_and_a_fault_match_one_process_and_resume(backend, tmp_path):
    compare_seas(backend, tmp_path, ["10-wave" if backend == "cpu" else "6-wave"])


def compare_seas(backend, tmp_path, variants):
    done = job(3, backend, tmp_path, *variants, module="seas")
    assert done.returncode == 0, done.stderr
    for folder in (tmp_path / variant for variant in variants):
        assert_same(folder / "resumed_3.h5", folder / "whole_3.h5")
        for name in ("whole_2", "whole_3", "resumed_1", "resumed_2"):
            # Pressure in water is a second difference in time, which magnifies rounding.
            assert_same(folder / f"{name}.h5", folder / "whole_1.h5", 1e-11)
            ours, theirs = (datasets(folder / f"{n}.h5") for n in (name, "whole_1"))
            for key in ("receivers/displacement", "energy/energy"):
                assert abs(ours[key] - theirs[key]).max() < 1e-12 * abs(theirs[key]).max()


@pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
def test_water_loss_and_bodies_resume_in_single_precision(backend, tmp_path):
    case, path = seas.case("10-closed", "float32"), tmp_path / "resumed.h5"
    seas.interrupted(case, path, backend=backend)
    assert not ge.load_result(path).complete
    ge.run(case, path, backend=backend, resume=True)
    assert_same(path, ge.run(case, tmp_path / "whole.h5", backend=backend).path)


@needs_mpi
def test_failure_of_one_rank_ends_all_with_one_message(tmp_path):
    done = job(3, "crash", "cpu", tmp_path / "out.h5")
    assert done.returncode == 1
    assert done.stderr.count("error on rank 1: out of memory: planted") == 1
    assert "Traceback" not in done.stderr
    assert not (tmp_path / "out.h5").exists()


@needs_mpi
@pytest.mark.parametrize("level", ["guest", "funneled"])
def test_callers_messages_and_thread_level_are_respected(level, tmp_path):
    done = job(2, level, "cpu", tmp_path / "shots")
    assert done.returncode == 0, done.stderr
    assert len(list((tmp_path / "shots").iterdir())) == 3
    assert done.stderr.count("dealt out in turn") == (level == "funneled")
    assert done.stdout.count("only its main thread") == 2 * (level == "funneled")


@pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2, reason="one core"
)
def test_rank_that_the_launcher_bound_to_one_core_says_so(monkeypatch):
    def warned(**options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ge.check(shot(), backend="cpu", **options)
        return sum("--bind-to none" in str(warning.message) for warning in caught)

    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "1")
    monkeypatch.delenv("OMP_NUM_THREADS")
    cores, several = os.sched_getaffinity(0), host.cores() > 1
    assert not warned()
    os.sched_setaffinity(0, {min(cores)})
    try:
        assert (warned(), warned(threads=2), warned(threads=1)) == (several, 1, 0)
        assert os.sched_getaffinity(0) == {min(cores)}
    finally:
        os.sched_setaffinity(0, cores)


@needs_mpi
def test_command_splits_the_grid_and_speaks_once(tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    arguments = "run", tmp_path / "case.toml", "-o", tmp_path / "out.h5", "--backend", "cpu"
    done = launch(2, *arguments)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("on each of 2 ranks") == 1
    assert done.stderr.count("not order 10, since its grid has too few rows for 2 ranks") == 1
    case = ge.load_case(tmp_path / "case.toml")
    ge.run(replace(case, grid=replace(case.grid, order=6)), tmp_path / "alone.h5", backend="cpu")
    assert_same(tmp_path / "out.h5", tmp_path / "alone.h5", 1e-12)
    again = launch(2, *arguments)
    assert (again.returncode, again.stderr.count("error:")) == (2, 1)


@needs_mpi
def test_ranks_with_different_cases_are_refused(tmp_path):
    lines = []
    for name, text in (("a.toml", TOML), ("b.toml", SHOTS)):
        (tmp_path / name).write_text(text)
        lines += [":", "-n", "1", *command("check", tmp_path / name)]
    done = mpiexec(*lines[1:])
    assert (done.returncode, done.stderr.count("different cases")) == (2, 1)


def test_launcher_without_mpi4py_is_an_error_not_two_copies(tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    (tmp_path / "mpi4py.py").write_text("raise ImportError('absent')")
    environment = os.environ | {"PMI_SIZE": "2", "PYTHONPATH": str(tmp_path)}
    done = execute(
        command("run", tmp_path / "case.toml", "-o", tmp_path / "out.h5"), env=environment
    )
    assert done.returncode == 2
    assert 'pip install ".[mpi]"' in done.stderr


def test_each_shot_equals_its_source_alone(backend, tmp_path):
    (tmp_path / "case.toml").write_text(SHOTS)
    case = ge.load_case(tmp_path / "case.toml")
    case = replace(case, sources=case.sources[:2])
    paths = ge.run_each_source(case, tmp_path / "shots", backend=backend)
    assert [path.name for path in paths] == ["shot_0000.h5", "shot_0001.h5"]
    ge.run(replace(case, sources=case.sources[1:]), tmp_path / "alone.h5", backend=backend)
    assert_same(paths[1], tmp_path / "alone.h5")


@needs_mpi
def test_failed_shot_spares_the_others_and_resume_skips_them(tmp_path):
    (tmp_path / "case.toml").write_text(SHOTS)
    folder = tmp_path / "shots"
    (folder / "shot_0001.h5").mkdir(parents=True)
    arguments = "run", tmp_path / "case.toml", "-o", folder, "--each-source", "--backend", "cpu"
    done = launch(2, *arguments)
    assert (done.returncode, done.stderr.count("1 of 4 shots failed")) == (1, 1)
    finished = {path: path.stat().st_mtime_ns for path in folder.iterdir() if path.is_file()}
    assert len(finished) == 3
    assert launch(2, *arguments).returncode == 2

    (folder / "shot_0001.h5").rmdir()
    assert launch(3, *arguments, "--resume").returncode == 0
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    together = ge.run(ge.load_case(tmp_path / "case.toml"), backend="cpu").displacement
    total = sum(ge.load_result(path).displacement for path in folder.iterdir())
    np.testing.assert_allclose(total, together, rtol=0, atol=1e-13 * np.abs(together).max())
