"""A run that is stopped, killed or starved loses nothing."""

import os
import resource
import signal
from contextlib import contextmanager
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.solver.shot import Shot
from tests.cases import FAST, TOML, assert_same, command, execute, layers, on_each_backend, shot


@contextmanager
def before_step(at, action):
    """Call ``action`` just before a shot takes step ``at``, which ends a chunk."""
    advance = Shot.advance

    def advance_with_action(self, most):
        if self.done + 1 == at:
            action()
        return advance(self, min(most, max(at - 1 - self.done, 1)))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Shot, "advance", advance_with_action)
        yield


def interrupt(case, path, backend, at=37, number=signal.SIGTERM, **options):
    """Run until a real signal arrives, just before step ``at``."""
    with (
        before_step(at, lambda: os.kill(os.getpid(), number)),
        pytest.raises((SystemExit, KeyboardInterrupt), match=f"interrupted at step {at} "),
    ):
        ge.run(case, path, backend=backend, **options)


@pytest.mark.parametrize(
    ("backend", "order", "precision"),
    [
        *on_each_backend(6, "float64"),
        *on_each_backend(10, "float64"),
        *on_each_backend(10, "float32", long_on=("numpy", "cuda")),
    ],
)
def test_resumed_run_equals_the_unbroken_one_bit_for_bit(case, order, precision, backend, tmp_path):
    fibre = ge.Fibre(points=[[100, -50], [100, -600]], gauge_length=90.0)
    case = replace(case, grid=replace(case.grid, order=order, precision=precision), fibres=[fibre])
    unbroken = tmp_path / "whole.h5"
    broken = tmp_path / "broken.h5"
    expected = ge.run(case, unbroken, backend=backend).displacement
    interrupt(case, broken, backend, at=3)
    interrupt(case, broken, backend, at=61, number=signal.SIGINT, resume=True)
    partial = ge.load_result(broken)
    assert not partial.complete
    assert 10 < partial.time.size < 81
    # Under the time warp a partial result's samples are provisional.
    bound = 1e-6 * np.abs(expected).max() if order == 10 else 0.0
    expected_so_far = expected[..., : partial.time.size]
    np.testing.assert_allclose(partial.displacement, expected_so_far, rtol=0, atol=bound)

    assert ge.run(case, broken, backend=backend, resume=True).complete
    assert_same(broken, unbroken)
    assert sorted(p.name for p in tmp_path.iterdir()) == ["broken.h5", "case.toml", "whole.h5"]


@pytest.mark.parametrize(
    ("first", "second"), [("numpy", "cpu"), ("cpu", "cuda"), ("cuda", "numpy")]
)
def test_checkpoint_resumes_on_another_back_end(case, first, second, tmp_path):
    ge.run(case, tmp_path / "whole.h5", backend="cpu")
    interrupt(case, tmp_path / "broken.h5", first)
    assert ge.run(case, tmp_path / "broken.h5", backend=second, resume=True).backend == second
    assert_same(tmp_path / "broken.h5", tmp_path / "whole.h5", 1e-12)


def test_changed_case_is_refused_with_the_change(case, tmp_path):
    path = tmp_path / "out.h5"
    interrupt(case, path, "cpu")
    before = (tmp_path / "out.h5.checkpoint").read_bytes()
    edits = {
        ("vs = 1000.0", "vs = 1001.0"): r"layers\[0\].vs changed from 1000.0 to 1001.0",
        ("350.0, 15.0", "350.0, 16.0"): r"domain.top changed",
        ("ricker", "gaussian"): r"sources\[0\].wavelet changed from Ricker to Gaussian",
        ("[grid]", "[grid]\norder = 4"): r"grid.order changed from unstated to 4",
    }
    for edit, message in edits.items():
        (tmp_path / "case.toml").write_text(TOML.replace(*edit))
        with pytest.raises(ge.InputError, match=message):
            ge.run(ge.load_case(tmp_path / "case.toml"), path, backend="cpu", resume=True)
    assert (tmp_path / "out.h5.checkpoint").read_bytes() == before
    (tmp_path / "case.toml").write_text("# a comment\n" + TOML + "[checkpoint]\nevery = 5.0\n")
    assert ge.run(ge.load_case(tmp_path / "case.toml"), path, backend="cpu", resume=True).complete


def test_changed_input_file_is_named(tmp_path):
    points = "[[0.0, 0.0], [350.0, 15.0], [700.0, -5.0]]"
    (tmp_path / "case.toml").write_text(TOML.replace(points, '{ file = "hill.csv" }'))
    (tmp_path / "hill.csv").write_text("x,z\n0,0\n350,15\n700,-5\n")
    interrupt(ge.load_case(tmp_path / "case.toml"), tmp_path / "out.h5", "cpu")
    (tmp_path / "hill.csv").write_text("x,z\n0,0\n350,14\n700,-5\n")
    with pytest.raises(ge.InputError, match=r"domain.top changed \(the data of hill.csv\)"):
        ge.run(ge.load_case(tmp_path / "case.toml"), tmp_path / "out.h5", resume=True)


def test_changed_function_is_noticed(tmp_path):
    def case(slope):
        return shot(domain=layers((-700.0, replace(FAST, vs=lambda x, z: 1500 - slope * z))))

    interrupt(case(0.1), tmp_path / "out.h5", "cpu")
    with pytest.raises(ge.InputError, match="the stiffness of block 0 changed"):
        ge.run(case(0.11), tmp_path / "out.h5", resume=True)
    assert ge.run(case(0.1), tmp_path / "out.h5", backend="cpu", resume=True).complete


@pytest.mark.parametrize("damage", ["truncated", "block_0/increment", "result", "state", "zeros"])
def test_damaged_checkpoint_is_refused(case, damage, tmp_path):
    interrupt(case, tmp_path / "out.h5", "cpu")
    saved = tmp_path / "out.h5.checkpoint"
    data = bytearray(saved.read_bytes())
    with h5py.File(saved) as file:
        chunk = file.get(damage, file["block_0/displacement"]).id.get_chunk_info(0)
    if damage == "truncated":
        del data[len(data) // 2 :]
    elif damage == "state":
        data = data.replace(b'"done": 37', b'"done": 36')
    elif damage == "zeros":  # as a power cut leaves them. HDF5's own checksum of zeros is zero
        data[chunk.byte_offset : chunk.byte_offset + chunk.size] = bytes(chunk.size)
    else:
        data[chunk.byte_offset + 99] ^= 1
    saved.write_bytes(data)
    with pytest.raises(ge.InputError, match="checkpoint is damaged"):
        ge.run(case, tmp_path / "out.h5", backend="cpu", resume=True)


def test_nothing_is_replaced_without_being_asked(case, tmp_path):
    path = tmp_path / "out.h5"
    interrupt(case, path, "cpu")
    with pytest.raises(ge.InputError, match=r"unfinished run.*--resume"):
        ge.run(case, path)
    ge.run(case, path, backend="cpu", resume=True)
    finished = path.read_bytes()
    with pytest.raises(ge.InputError, match=r"exists.*--overwrite"):
        ge.run(case, path)
    with pytest.raises(ge.InputError, match="another case"):
        ge.run(shot(), path, resume=True)
    assert ge.run(case, path, resume=True).complete

    interrupt(shot(), path, "cpu", overwrite=True)
    assert path.read_bytes() == finished
    assert not ge.load_result(tmp_path / "out.partial.h5").complete
    assert len(ge.run(shot(), path, backend="cpu", resume=True).names) == 2
    assert sorted(p.name for p in tmp_path.iterdir()) == ["case.toml", "out.h5"]


def test_partial_result_without_a_checkpoint_yields_only_to_its_own_case(case, tmp_path):
    interrupt(case, tmp_path / "out.h5", "cpu")
    (tmp_path / "out.h5.checkpoint").unlink()
    with pytest.raises(ge.InputError, match="another case"):
        ge.run(shot(), tmp_path / "out.h5", resume=True)
    assert ge.run(case, tmp_path / "out.h5", backend="cpu", resume=True).complete


def test_other_files_are_not_mistaken_for_partial_results(case, tmp_path):
    (tmp_path / "notes.h5").write_text("mine")
    with pytest.raises(ge.InputError, match="not a gpu-elastic result"):
        ge.run(case, tmp_path / "notes.h5", resume=True)
    assert (tmp_path / "notes.h5").read_text() == "mine"


def test_unwritable_or_open_result_is_found_before_the_loop(case, tmp_path, monkeypatch):
    ge.run(case, tmp_path / "out.h5", backend="cpu")
    monkeypatch.delattr(Shot, "advance")
    with (
        h5py.File(tmp_path / "out.h5"),
        pytest.raises(ge.InputError, match="open in another program"),
    ):
        ge.run(case, tmp_path / "out.h5", overwrite=True)
    for path, message in ((tmp_path / "no" / "out.h5", "no folder"), (tmp_path, "is a folder")):
        with pytest.raises(ge.InputError, match=message):
            ge.run(case, path, overwrite=True)


@pytest.mark.parametrize("limit", [20_000, 150_000])
def test_full_disk_leaves_the_earlier_result_and_checkpoint_whole(case, limit, tmp_path):
    """A limit on file size fails writes as a full disk does: the result's, or a checkpoint's."""
    path = tmp_path / "out.h5"
    ge.run(shot(), path, backend="cpu")
    interrupt(case, path, "cpu", overwrite=True)
    (tmp_path / "case.toml").write_text(TOML + "[checkpoint]\nevery = 1e-6\n")
    before = {p.name: p.read_bytes() for p in tmp_path.iterdir()}
    line = command(
        "run", tmp_path / "case.toml", "-o", path, "--backend", "cpu", "--resume", "--quiet"
    )
    process = execute(
        line, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    )
    assert process.returncode == 1
    assert "could not be written: File too large" in process.stderr
    assert "Traceback" not in process.stderr
    assert {p.name: p.read_bytes() for p in tmp_path.iterdir()} == before
    assert execute(line).returncode == 0
