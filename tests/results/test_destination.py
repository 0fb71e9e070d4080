"""Other programs, other runs and odd file systems cost no one their work."""

import errno
import fcntl
import os
import subprocess
import sys
from pathlib import Path

import h5py
import pytest

import gpu_elastic as ge
from gpu_elastic.workflows import api
from tests.cases import execute, shot
from tests.emulator.build import compiler
from tests.results.test_checkpoint import before_step, interrupt

NO_LOCKS = """
#include <cerrno>
#include <cstdlib>
extern "C" int flock(int, int) { errno = atoi(getenv("REFUSAL")); return -1; }
"""
RESUME = """
import os, sys, gpu_elastic as ge
from tests.cases import shot
for os.environ["REFUSAL"] in ("37", "524"):
    assert ge.run(shot(), sys.argv[1], backend="cpu", resume=True).displacement.any()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="LD_PRELOAD")
def test_file_system_without_locks(tmp_path):
    """The C library's call fails, so HDF5 meets the refusal too."""
    library = tmp_path / "flock.so"
    line = [compiler(), "-shared", "-fPIC", "-x", "c++", "-", "-o", library]
    subprocess.run(line, input=NO_LOCKS, text=True, check=True)
    interrupt(shot(), tmp_path / "out.h5", "cpu")
    environment = os.environ | {"LD_PRELOAD": str(library), "REFUSAL": "37"}
    done = execute([sys.executable, "-c", RESUME, tmp_path / "out.h5"], env=environment)
    assert done.returncode == 0, done.stderr


def test_viewer_is_noticed_where_a_lock_needs_a_file_open_for_writing(tmp_path, monkeypatch):
    def as_on_nfs(descriptor, operation, flock=fcntl.flock):
        if fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, "Bad file descriptor")
        flock(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    path = ge.run(shot(), tmp_path / "out.h5", backend="cpu").path
    with h5py.File(path), pytest.raises(ge.InputError, match="open in another program"):
        ge.run(shot(), path, overwrite=True)


def test_second_run_is_kept_out(tmp_path):
    def second():
        with pytest.raises(ge.InputError, match="being written by another run"):
            ge.run(shot(), tmp_path / "out.h5", backend="cpu")

    with before_step(20, second):
        assert ge.run(shot(), tmp_path / "out.h5", backend="cpu").complete


def test_checkpoint_that_moves_on_during_the_set_up_is_not_mixed_with_the_old(tmp_path):
    path = tmp_path / "out.h5"
    set_up = api.set_up
    interrupt(shot(), path, "cpu", at=20)

    def set_up_while_another_run_saves(*arguments):
        patch.undo()
        interrupt(shot(), path, "cpu", at=50, resume=True)
        return set_up(*arguments)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(api, "set_up", set_up_while_another_run_saves)
        with pytest.raises(ge.InputError, match="written by another run while"):
            ge.run(shot(), path, backend="cpu", resume=True)


def test_file_that_appears_during_the_run_is_left_alone(tmp_path):
    path = tmp_path / "out.h5"
    with (
        before_step(20, lambda: path.write_text("mine")),
        pytest.raises(ge.RunError, match=r"appeared during the run.*out\.new\.h5"),
    ):
        ge.run(shot(), path, backend="cpu")
    assert path.read_text() == "mine"
    assert ge.load_result(tmp_path / "out.new.h5").complete


def test_result_that_cannot_take_its_name_is_not_thrown_away(tmp_path, monkeypatch):
    """As when that one file is mounted into a container."""

    def mounted(source, target, rename=Path.replace):
        if target.name == "out.h5":
            raise OSError(errno.EBUSY, "Device or resource busy")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", mounted)
    with pytest.raises(ge.RunError, match=r"resource busy.*out\.new\.h5"):
        ge.run(shot(), tmp_path / "out.h5", backend="cpu")
    assert ge.load_result(tmp_path / "out.new.h5").complete


def test_name_for_partial_results_may_be_taken(tmp_path):
    path = tmp_path / "out.h5"
    taken = tmp_path / "out.partial.h5"
    ge.run(shot(), path, backend="cpu")
    taken.write_text("mine")
    interrupt(shot(), path, "cpu", overwrite=True)
    assert not ge.load_result(tmp_path / "out.partial2.h5").complete
    ge.run(shot(), path, backend="cpu", resume=True)
    assert sorted(tmp_path.iterdir()) == [path, taken]
    assert taken.read_text() == "mine"


def test_name_too_long_for_a_checkpoint_is_refused_at_once(tmp_path):
    with pytest.raises(ge.InputError, match="name too long"):
        ge.run(shot(), tmp_path / ("a" * 240 + ".h5"), backend="cpu")
