"""gpu-elastic run and check: their output, their messages and their exit status."""

import os
import signal
import subprocess
from dataclasses import replace

import h5py
import pytest

import gpu_elastic as ge
from gpu_elastic.backends.cpu import compiler
from gpu_elastic.cli import main
from tests.cases import FAST, ROOT, TOML, assert_same, command, layers, shot


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.toml").write_text(TOML)
    return str(tmp_path / "case.toml")


def test_run_writes_the_documented_file(case, backend, tmp_path, capsys):
    assert main(["run", case, "-o", str(tmp_path / "out.h5"), "--backend", backend]) == 0
    out, messages = capsys.readouterr()
    assert out == ""
    for part in (
        "order 10",
        "1:2 interface",
        "per wavelength",
        "time step",
        "memory",
        backend,
        "100%",
    ):
        assert part in messages
    with h5py.File(tmp_path / "out.h5") as file:
        attrs = file.attrs
        assert (attrs["format_version"], attrs["complete"], attrs["backend"]) == (1, 1, backend)
        assert (attrs["case"], attrs["package_version"]) == (TOML, ge.__version__)
        assert attrs["steps"] * attrs["time_step"] == pytest.approx(0.8)
        assert attrs["grid_points"] > 0
        assert attrs["loop_seconds"] > 0
        assert file["receivers/displacement"].shape == (4, 2, 81)
        assert file["receivers/x"][()].tolist() == [50, 350, 650, 400]


def test_check_prints_the_plan_and_warns(case, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(TOML.replace("13.0", "30.0"))
    assert main(["check", case, "--backend", "cpu"]) == 0
    out, messages = capsys.readouterr()
    assert "time step" in out
    assert messages.startswith("warning: layers[0] is under-resolved")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rum"], "Did you mean 'run'"),
        (["check", "CASE", "--backend", "cdua"], "Did you mean 'cuda'"),
        (["check", "CASE", "--threads", "0"], "threads = 0"),
        (["check", "CASE", "--backend", "cpu", "--device", "0"], "names a GPU"),
        (["check", "absent.toml"], "absent.toml"),
        (["run", "CASE", "-o", "CASE", "--overwrite"], "is the case file"),
    ],
)
def test_bad_input_exits_2_with_one_line(case, arguments, message, capsys):
    assert main([case if word == "CASE" else word for word in arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_sigterm_exits_1_with_a_checkpoint_and_a_partial_result(case, tmp_path):
    (tmp_path / "case.toml").write_text(
        TOML.replace("end = 0.8", "end = 9000.0").replace("0.3\n", "90.0\n")
    )
    line = command("run", case, "-o", tmp_path / "out.h5", "--backend", "cpu")
    with subprocess.Popen(line, cwd=ROOT, stderr=subprocess.PIPE) as process:
        while process.stderr.read(1) not in (b"|", b""):  # the progress bar
            continue
        process.send_signal(signal.SIGTERM)
        assert b"Continue with --resume" in process.stderr.read()
    assert process.returncode == 1
    assert not ge.load_result(tmp_path / "out.h5").complete
    assert (tmp_path / "out.h5.checkpoint").exists()


def test_user_without_a_home_is_told_where_kernels_can_go(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    for name in ("GPU_ELASTIC_CACHE", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", str)  # as for a user whom the system does not list
    assert compiler.Compiler().load('extern "C" int homeless() { return 7; }').homeless() == 7
    assert "Set GPU_ELASTIC_CACHE to a folder that can be written" in caplog.text
    assert not list(tmp_path.iterdir())


def test_stated_step_that_only_order_6_can_take_gets_that_order(backend, tmp_path):
    def case(step=None, **grid):
        soil = replace(FAST, vs=lambda x, z: 1900 - z / 9)
        time = ge.Time(end=0.3, step=step)
        return shot(domain=layers((-700.0, soil)), time=time, grid=ge.Grid(spacing=25.0, **grid))

    limit_10 = ge.check(case(order=10), backend="cpu").step_limit
    limit_6 = ge.check(case(order=6), backend="cpu").step_limit
    step = (limit_10 + limit_6) / 2
    path = tmp_path / "out.h5"
    with pytest.raises(ge.RunError, match="wall time"):
        ge.run(case(step), path, backend=backend, wall_time=1e-9)
    result = ge.run(case(step), path, backend=backend, resume=True)
    assert "not order 10, since time.step" in result.summary
    assert_same(path, ge.run(case(step, order=6), tmp_path / "six.h5", backend=backend).path)
    refusals = set()
    for refused in (case(2 * limit_6), case(2 * limit_6, order=10)):
        with pytest.raises(ge.InputError, match="is unstable") as caught:
            ge.check(refused, backend="cpu")
        refusals.add(str(caught.value))
    assert len(refusals) == 1
    with pytest.raises(ge.InputError, match="is unstable"):
        ge.check(case(step, order=10), backend="cpu")
