"""What users have stored opens and resumes. The samples must never be regenerated."""

import pickle
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.cli import main
from tests.cases import DATA, assert_same
from tests.results.samples import made_in_python


def python_case(**changes):
    case = made_in_python(**changes)
    return replace(case, sources=case.sources[:1])


@pytest.mark.parametrize("version", [1, 2])
def test_stored_files_open_and_resume(version, backend, tmp_path):
    shutil.copytree(DATA / f"format_{version}", tmp_path, dirs_exist_ok=True)
    with h5py.File(tmp_path / "stopped.h5.checkpoint") as file:
        assert file.attrs["format_version"] == version
    stored = ge.load_result(tmp_path / "complete.h5")
    assert (stored.complete, stored.names) == (True, ["007", "Å"])
    assert stored.stress.shape == (2, 3, stored.time.size)
    assert stored.snapshot(-1)[1].values.any()
    assert stored.energy[-1] > 0
    assert stored.fibres[0].strain_rate.any()
    assert not ge.load_result(tmp_path / "stopped.h5").complete
    case = ge.load_case(tmp_path / "case.toml")
    ge.run(case, tmp_path / "stopped.h5", backend=backend, resume=True)
    assert_same(tmp_path / "stopped.h5", tmp_path / "complete.h5", 1e-10)


@pytest.mark.parametrize("folder", ["format_1_python", "format_2"])
def test_stored_functions_are_compared_by_their_own_rule(folder, tmp_path):
    shutil.copytree(DATA / folder, tmp_path, dirs_exist_ok=True)
    stopped = tmp_path / "python_stopped.h5"
    complete = tmp_path / "python_complete.h5"
    for path in (stopped, complete):
        with pytest.raises(ge.InputError, match="the stiffness of block 0 changed"):
            ge.run(python_case(vs=1001.0), path, resume=True)
    assert ge.run(python_case(), complete, resume=True).complete
    with pytest.raises(ge.RunError, match="wall time"):  # into a checkpoint of today's format
        ge.run(python_case(), stopped, backend="cpu", resume=True, wall_time=1e-9)
    ge.run(python_case(), stopped, backend="cpu", resume=True)
    assert_same(stopped, complete, 1e-10)
    assert ge.run(python_case(), stopped, resume=True).complete


def test_no_order_in_format_1_means_6(tmp_path):
    path = shutil.copy(DATA / "format_1_python" / "python_complete.h5", tmp_path)
    case = python_case()
    assert ge.run(replace(case, grid=replace(case.grid, order=6)), path, resume=True).complete
    with pytest.raises(ge.InputError, match=r"grid\.order changed from 6 to 10"):
        ge.run(replace(case, grid=replace(case.grid, order=10)), path, resume=True)


def test_shots_begun_in_format_1_end_on_its_grid(tmp_path):
    old = DATA / "format_1_python"
    for suffix in ("", ".checkpoint"):
        shutil.copy(old / f"python_stopped.h5{suffix}", tmp_path / f"shot_0000.h5{suffix}")
    first, second = ge.run_each_source(made_in_python(), tmp_path, backend="cpu", resume=True)
    assert_same(first, old / "python_complete.h5", 1e-10)
    assert ge.load_result(second).grid_points == ge.load_result(first).grid_points


@pytest.mark.parametrize("name", ["stopped.h5", "stopped.h5.checkpoint"])
def test_newer_format_is_refused(name, tmp_path):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    with h5py.File(tmp_path / name, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(ge.InputError, match=r"format_version 99.*upgrade"):
        ge.run(ge.load_case(tmp_path / "case.toml"), tmp_path / "stopped.h5", resume=True)


GRADIENT = DATA / "gradient_1"


def test_a_stored_gradient_opens_and_plots(tmp_path):
    stored = GRADIENT / "gradient.h5"
    with h5py.File(stored) as file:
        assert (file.attrs["kind"], file.attrs["format_version"]) == ("gradient", 1)
    assert main(["plot", str(stored), "-o", str(tmp_path / "all.png")]) == 0
    assert (tmp_path / "all.png").stat().st_size > 20_000
    assert main(["plot", str(stored), "-o", str(tmp_path / "vs.svg"), "--quantity", "vs"]) == 0
    assert "ln vs" in (tmp_path / "vs.svg").read_text()


def test_a_gradient_is_still_written_as_the_stored_one_was(tmp_path):
    stored = GRADIENT / "gradient.h5"
    fresh = tmp_path / "gradient.h5"
    inputs = [str(GRADIENT / "case.toml"), "--observed", str(GRADIENT / "observed.h5")]
    assert main(["gradient", *inputs, "-o", str(fresh), "--backend", "cpu", "--quiet"]) == 0
    assert_same(fresh, stored, 1e-8)
    with h5py.File(fresh) as new, h5py.File(stored) as old:
        assert new.attrs["misfit"] == pytest.approx(old.attrs["misfit"], rel=1e-8)
        for name in ("kind", "format_version", "quantity", "shots"):
            assert new.attrs[name] == old.attrs[name]


def test_a_gradient_of_a_newer_format_is_refused(tmp_path, capsys):
    path = shutil.copy(GRADIENT / "gradient.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    assert main(["plot", str(path), "-o", str(tmp_path / "kernels.png")]) == 2
    assert "format_version 99" in capsys.readouterr().err


def test_a_result_in_memory_becomes_the_file_that_a_run_would_write(tmp_path):
    rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
    case = ge.Case(
        domain=ge.Domain(x=(0.0, 300.0), layers=[ge.Layer(bottom=-300.0, material=rock)]),
        time=ge.Time(end=0.3, interval=2e-4),  # several batches of samples
        sources=[ge.Force(x=50.0, depth=50.0, force=(0.0, 1.0), wavelet=ge.Ricker(10.0))],
        receivers=[ge.Receiver(x=250.0, depth=0.0, name="Zürich"), ge.Receiver(x=250.0, z=-200.0)],
        fibres=[
            ge.Fibre(points=[(200.0, -50.0), (200.0, -250.0)], spacing=50.0, gauge_length=20.0)
        ],
        output=ge.Output(quantities=("velocity", "stress", "pressure")),
    )
    in_memory = ge.run(case)
    written = ge.run(case, tmp_path / "written.h5")
    assert in_memory.names == written.names
    assert np.array_equal(in_memory.stress, written.stress)
    pickle.loads(pickle.dumps(in_memory)).save(tmp_path / "saved.h5")

    def contents(name):
        def describe(key, item):
            ignored = "DIMENSION_LIST", "REFERENCE_LIST", "fingerprint", "loop_seconds"
            items[key] = {k: repr(v) for k, v in item.attrs.items() if k not in ignored}
            if isinstance(item, h5py.Dataset):
                axes = [scale.name for axis in item.dims for scale in axis.values()]
                items[key][""] = item[()].tolist(), item.maxshape, item.chunks, axes

        items = {}
        with h5py.File(tmp_path / name) as file:
            describe("/", file)
            file.visititems(describe)
        return items

    assert contents("saved.h5") == contents("written.h5")
