"""A run measures its own error, and refines until that is small enough."""

import os
import signal
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_elastic as ge
from bench.accuracy import tables as bench
from gpu_elastic.backends.base import host
from gpu_elastic.cli import main
from gpu_elastic.planning import refinement
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.resources import Resources
from gpu_elastic.solver.shot import Shot
from gpu_elastic.workflows.accuracy.convergence import obstacle
from tests.cases import DATA, FAST, FREE, RICKER, SLOW, TOML, assert_same, layers, misfit, shot
from tests.stepping.test_mpi import launch, needs_mpi

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")


def small(**grid):
    return shot(domain=layers((-500.0, FAST)), grid=ge.Grid(**grid))


def run(case, *output, **options):
    return ge.run(case, *output, backend="cpu", **options)


def assert_fair(result, true):
    assert 0.5 * true < result.error_estimate < 10 * true


@pytest.mark.parametrize(
    ("name", "grid"),
    [
        ("lamb", {"points_per_wavelength": 3}),
        ("lamb", {"order": 4, "points_per_wavelength": 7}),
        ("lamb", {"absorbing_width": 100.0}),
        ("near_interface", {}),
        ("love", {"points_per_wavelength": 4}),
    ],
)
def test_estimate_is_near_the_true_misfit(name, grid):
    case, exact = bench.load(DATA / "references" / name, "cpu")
    result = bench.run(case, "cpu", True, **grid)
    assert_fair(result, misfit(result.displacement, exact))
    each = np.array([misfit(*pair) for pair in zip(result.displacement, exact, strict=True)])
    assert np.all((result.receiver_errors > 0.5 * each) & (result.receiver_errors < 10 * each))
    assert f"at {result.names[result.receiver_errors.argmax()]}, the worst" in result.summary


def test_estimate_on_every_back_end_leaves_the_traces_as_they_were(backend):
    case = replace(small(points_per_wavelength=3), boundaries=FREE, time=ge.Time(end=0.6))
    measured, plain = ge.run(case, backend=backend, estimate_error=True), run(case)
    assert plain.error_estimate is None
    assert misfit(measured.displacement, plain.displacement) < 1e-9
    assert measured.error_estimate == pytest.approx(run(case, estimate_error=True).error_estimate)


def test_traces_are_compared_at_the_same_times_without_an_interval():
    sampled = run(small(), estimate_error=True)
    stepwise = run(replace(small(), time=ge.Time(end=0.8)), estimate_error=True)
    assert stepwise.error_estimate == pytest.approx(sampled.error_estimate, 0.2)


def test_every_quantity_and_fibre_has_its_own_estimate(tmp_path):
    more = {
        "output": ge.Output(quantities=["velocity", "stress"]),
        "fibres": [ge.Fibre(points=[[600, -50], [600, -400]], gauge_length=90.0)],
    }
    result = run(replace(small(), **more), tmp_path / "a.h5", estimate_error=True)
    fine = run(replace(small(points_per_wavelength=14), **more), tmp_path / "b.h5")
    keys = [f"receivers/{name}" for name in ("displacement", "velocity", "stress")]
    keys += ["fibres/fibre_0/strain", "fibres/fibre_0/strain_rate"]
    with h5py.File(result.path) as coarse_file, h5py.File(fine.path) as fine_file:
        estimates = [coarse_file[key].attrs["error_estimate"] for key in keys]
        for key, estimate in zip(keys, estimates, strict=True):
            assert 0.5 < estimate / misfit(coarse_file[key][()], fine_file[key][()]) < 10
        assert coarse_file.attrs["error_estimate"] == max(estimates) == result.error_estimate


def test_estimate_sees_the_time_step_where_there_is_no_warp():
    def case(step=None):
        push = ge.Traction(lambda x, z, t: np.exp(-(((x - 300) / 150) ** 2)) * RICKER(t))
        return replace(
            small(max_frequency=10.0, spacing=25.0),
            physics=ge.Physics(motion="sh"),
            sources=[],
            boundaries=replace(FREE, top=push),
            time=ge.Time(end=2.0, interval=0.02, step=step),
        )

    result = run(case(), estimate_error=True)
    assert result.error_estimate > 0.5 * misfit(result.displacement, run(case(2e-3)).displacement)


def test_estimate_sees_rounding_and_says_when_that_is_the_limit():
    """Tiny steps and two derivatives make much of rounding."""
    case = replace(
        small(points_per_wavelength=7, accuracy=4e-4),
        boundaries=FREE,
        time=ge.Time(end=0.6, step=3e-4),
        output=ge.Output(quantities=["acceleration"]),
    )
    with pytest.warns(ge.CaseWarning, match="not reached.*float32"):
        result = run(replace(case, grid=replace(case.grid, precision="float32")))
    assert_fair(
        result,
        misfit(
            result.acceleration,
            run(replace(case, grid=replace(case.grid, accuracy=None))).acceleration,
        ),
    )


def test_refinement_leaves_no_count_as_it_was():
    domain = layers((-100.0, SLOW), (-112.0, FAST), (-700.0, FAST), x=(0.0, 150.0))
    problem = discretise(shot(domain=domain, sources=[replace(shot().sources[0], x=50.0)]))
    for old, new in zip(problem.mesh.blocks, refinement.finer(problem, 1.5), strict=True):
        assert new.nr - 1 >= 1.5 * (old.layout.nr - 1)
        assert new.ns > old.layout.ns
        assert new.absorbers[2].coarse > 1.5 * old.layout.absorbers[2].coarse


def blocks(shape, **grid):
    def mapping(r, s):
        return 700 * r, 500 * (s - 1) + 20 * s * np.sin(3 * r)

    block = ge.Block(mapping=mapping, shape=shape, material=replace(FAST, vs=1400.0))
    return replace(small(**grid), domain=[block], boundaries=FREE)


@pytest.mark.parametrize("shape", [(15, 14), (20, 7)])
def test_accuracy_refines_blocks(shape, tmp_path):
    case, exact = blocks(shape, accuracy=3e-3), run(blocks((60, 45))).displacement
    assert misfit(run(blocks(shape)).displacement, exact) > 4.5e-3
    result = run(case, tmp_path / "a.h5")
    assert misfit(result.displacement, exact) < 3e-3
    assert run(case, tmp_path / "a.h5", resume=True).error_estimate == result.error_estimate


@pytest.mark.parametrize("accuracy", [1e-2, 1e-3])
def test_accuracy_is_met(accuracy):
    case, exact = bench.load(DATA / "references" / "lamb", "cpu")
    result = bench.run(case, "cpu", points_per_wavelength=3, accuracy=accuracy)
    assert result.error_estimate <= accuracy
    assert_fair(result, misfit(result.displacement, exact))
    assert "times finer" in result.summary
    assert "the error by refinement" in result.summary


def test_search_stops_where_memory_does(monkeypatch):
    case, begin = small(accuracy=1e-9), Resources.__init__

    def cramped(self, problem, *rest):
        monkeypatch.setattr(
            host, "free_memory", lambda: 10**10 if problem.mesh.points < most else 10**5
        )
        begin(self, problem, *rest)
        monkeypatch.setattr(host, "free_memory", lambda: 10**10)

    monkeypatch.setattr(Resources, "__init__", cramped)
    most = 2.5 * discretise(case).mesh.points
    with pytest.warns(ge.CaseWarning, match=r"accuracy = 1e-09 was not reached.*memory"):
        result = run(case)
    assert result.error_estimate > 1e-9
    assert "was not reached" in result.summary
    most = 1.1 * discretise(case).mesh.points
    monkeypatch.setattr(Shot, "advance", None)  # nothing may run
    for call in (lambda: ge.check(case, backend="cpu"), lambda: run(small(), estimate_error=True)):
        with pytest.raises(ge.InputError, match=r"measures the error: .* memory"):
            call()


@pytest.mark.parametrize(
    ("errors", "reason"),
    [
        ([1e-1, 1e-2, 2e-3], None),
        ([1.9, 2.0, 1.7], None),  # the phase is still lost
        ([1e-2, 2e-2, 3e-3], None),  # a jump falls differently on each grid
        ([1e-2, 9e-3, 1e-2], "stopped falling"),
        ([0.2, 0.13, 0.09], "so slowly"),
        ([0.9, 0.2, 0.04, 0.01, 3e-3, 1.1e-3], "at most 8"),
    ],
)
def test_search_ends(errors, reason):
    message = obstacle(errors, 1e-3)
    assert reason in message if reason else not message


def test_command_fails_if_the_accuracy_is_out_of_reach(tmp_path, capsys):
    on_the_source = replace(small(accuracy=1e-3), receivers=[ge.Receiver(x=310.0, z=-120.0)])
    replace(on_the_source, boundaries=FREE, time=ge.Time(end=0.5)).save(tmp_path / "case.toml")
    line = ["run", str(tmp_path / "case.toml"), "-o", str(tmp_path / "a.h5"), "--backend", "cpu"]
    assert main([*line, "--quiet"]) == 1
    assert "accuracy = 0.001 was not reached" in capsys.readouterr().err
    assert ge.load_result(tmp_path / "a.h5").error_estimate > 0.05


def test_commands_say_what_they_do(tmp_path, capsys):
    path, out = str(tmp_path / "case.toml"), str(tmp_path / "a.h5")
    small().save(path)
    assert main(["run", path, "-o", out, "--estimate-error", "--backend", "cpu"]) == 0
    assert "the worst receiver" in capsys.readouterr().err
    assert main(["run", path, "-o", out + "s", "--estimate-error", "--each-source"]) == 2
    small(accuracy=0.01).save(path, overwrite=True)
    assert main(["run", path, "-o", out + "s", "--each-source"]) == 2
    assert capsys.readouterr().err.count("does not apply to --each-source") == 2
    assert main(["check", path, "--backend", "cpu"]) == 0
    assert "until the error is under 0.01" in capsys.readouterr().out
    assert sorted(os.listdir(tmp_path)) == ["a.h5", "case.toml"]  # noqa: PTH208


def test_bad_requests_are_refused():
    with pytest.raises(ge.InputError, match="no receivers or fibres"):
        run(replace(small(), receivers=[]), estimate_error=True)
    with pytest.raises(ge.InputError, match=r"for 1%, give 0\.01"):
        ge.Grid(accuracy=1)
    with pytest.raises(ge.InputError, match="pass --estimate-error"):
        _ = run(small()).receiver_errors


def stopped_in(number, case, path, **options):
    """Interrupt the run of that number within one call, and return what each run began as."""
    advance, shots = Shot.advance, []

    def eventful(self, most):
        if not shots or shots[-1][0] is not self:
            shots.append((self, self.done))
        if len(shots) == number and self.done == 20:
            os.kill(os.getpid(), signal.SIGTERM)
        return advance(self, min(most, 10 - self.done % 10))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Shot, "advance", eventful)
        if number:
            with pytest.raises(SystemExit, match="Continue with --resume"):
                run(case, path, **options)
        else:
            run(case, path, **options)
    return [(bool(shot.solver.problem.case.snapshots), done) for shot, done in shots]


def test_search_goes_on_after_an_interrupt_in_any_of_its_runs(tmp_path):
    case = replace(
        small(points_per_wavelength=3, accuracy=1e-3), snapshots=ge.Snapshots(times=[0.5])
    )
    unbroken, broken = tmp_path / "whole.h5", tmp_path / "broken.h5"
    assert stopped_in(0, case, unbroken) == [(False, 0)] * 3 + [(True, 0)]
    run(small(), broken)
    old = broken.read_bytes()
    stopped_in(2, case, broken, overwrite=True)
    assert broken.read_bytes() == old
    with pytest.raises(ge.InputError, match="unfinished runs that measure an error"):
        run(case, broken)
    assert stopped_in(3, case, broken, resume=True) == [(False, 30), (False, 0), (True, 0)]
    assert stopped_in(0, case, broken, resume=True) == [(True, 30)]
    assert_same(broken, unbroken)
    assert {path.name for path in tmp_path.iterdir()} == {"whole.h5", "broken.h5"}


def test_estimate_is_added_to_a_complete_result(tmp_path):
    path, expected = tmp_path / "a.h5", run(small(), estimate_error=True).error_estimate
    stopped_in(2, small(), path, estimate_error=True)
    assert ge.load_result(path).complete
    assert ge.load_result(path).error_estimate is None
    assert stopped_in(0, small(), path, estimate_error=True, resume=True) == [(False, 30)]
    assert ge.load_result(path).error_estimate == expected
    assert stopped_in(0, small(), path, estimate_error=True, resume=True) == []


@needs_mpi
def test_ranks_search_together(tmp_path):
    text = TOML.replace("spacing = 13.0", "order = 6\nspacing = 22.0\naccuracy = 0.02")
    (tmp_path / "case.toml").write_text(text)
    done = launch(2, "run", tmp_path / "case.toml", "-o", tmp_path / "two.h5", "--backend", "cpu")
    assert done.returncode == 0, done.stderr
    alone = run(ge.load_case(tmp_path / "case.toml"), tmp_path / "one.h5")
    assert "times finer" in alone.summary
    assert_same(tmp_path / "two.h5", alone.path, 1e-6)
