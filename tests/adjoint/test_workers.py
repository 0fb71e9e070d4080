"""The shots of gradients and Jacobians, side by side in forked processes."""

import multiprocessing
import os
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.adjoint.tape import Tape
from gpu_elastic.workflows.derivatives import differentiation
from gpu_elastic.workflows.derivatives.differentiation import Differentiation
from tests.adjoint.models import SOIL, WATER, antiplane, lossy, marine

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="shots run in turn")
EACH = {"each_source": True, "backend": "cpu"}
SHORT = ge.Time(end=0.25, interval=0.007)


@pytest.fixture(autouse=True)
def eager_workers(monkeypatch):
    """Workers then start for any shots, even if another test has imported MPI."""
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    monkeypatch.setattr(differentiation, "START_SHOTS", -np.inf)


@pytest.fixture
def shot_processes(tmp_path, monkeypatch):
    """A function that returns the processes which ran shots since it was last called."""
    log = tmp_path / "processes"

    def note(_number):
        with log.open("a") as file:
            print(os.getpid(), file=file)

    def processes():
        ids = set(map(int, log.read_text().split()))
        log.unlink()
        return ids

    before("forward", note, monkeypatch)
    return processes


def before(method, action, monkeypatch):
    """Call ``action`` with the first argument of a method of `Differentiation`, before it runs."""
    original = getattr(Differentiation, method)

    def watched(self, first, *others):
        action(first)
        return original(self, first, *others)

    monkeypatch.setattr(Differentiation, method, watched)


def survey(count=4):
    case = antiplane(time=SHORT)
    sources = [replace(case.sources[0], x=x) for x in np.linspace(210.0, 400.0, count)]
    return replace(case, sources=sources)


def energy(result, shot):
    return (1 + shot) * (result.displacement**2).sum() / 2, (1 + shot) * result.displacement


def assert_equal(first, second):
    np.testing.assert_equal(vars(first), vars(second))


def test_the_gradient_does_not_depend_on_the_workers(shot_processes):
    """In lossy water the sources and the receivers depend on the materials too."""
    case = marine(lossy(WATER), lossy(SOIL), time=SHORT, snapshots=ge.Snapshots(times=[0.2]))
    calls = []

    def objective(result, shot):
        calls.append((os.getpid(), shot))
        assert result.snapshot()[0].values.size
        return (result.stress**2).sum() / 2, {"stress": result.stress}

    alone = ge.gradient(case, objective, threads=1, **EACH)
    assert shot_processes() == {os.getpid()}
    for workers in (2, 3):
        assert_equal(ge.gradient(case, objective, threads=workers, **EACH), alone)
        assert len(shot_processes() - {os.getpid()}) == workers
    assert calls == 3 * [(os.getpid(), shot) for shot in range(3)]


def test_workers_serve_the_numpy_back_end(shot_processes):
    options = {"each_source": True, "backend": "numpy"}
    with_workers = ge.gradient(survey(2), energy, threads=2, **options)
    assert len(shot_processes()) == 2
    assert_equal(with_workers, ge.gradient(survey(2), energy, threads=1, **options))


def test_a_jacobian_does_not_depend_on_the_workers(shot_processes):
    def products(threads):
        operator = ge.jacobian(survey(3), "layers[0].vs", threads=threads, **EACH)
        x, y = operator.parameters, operator.data
        vectors = [y, operator.T @ y, operator @ x]
        with ThreadPoolExecutor() as pool:  # which may not fork
            vectors.append(pool.submit(operator.rmatvec, y).result())
        return [*vectors, operator @ x]

    with_workers = products(2)
    assert len(shot_processes() - {os.getpid()}) == 6
    np.testing.assert_equal(with_workers, products(1))


def test_memory_bounds_the_tapes_of_all_workers(shot_processes, monkeypatch):
    sizes = []
    initialise = Tape.__init__

    def measured(tape, *arguments):
        initialise(tape, *arguments)
        sizes.append(tape.buffer.nbytes)

    monkeypatch.setattr(Tape, "__init__", measured)
    unbounded = ge.gradient(survey(3), energy, threads=3, **EACH)
    assert len(shot_processes()) == 3
    for tapes, processes in [(2.9, 2), (1.9, 1), (0.5, 1)]:
        bounded = ge.gradient(survey(3), energy, threads=3, memory=tapes * sizes[0], **EACH)
        assert len(shot_processes()) == processes
        assert_equal(bounded, unbounded)


def test_too_few_shots_to_repay_the_workers_run_in_turn(shot_processes, monkeypatch):
    monkeypatch.setattr(differentiation, "START_SHOTS", 1.0)
    ge.gradient(survey(2), energy, threads=2, **EACH)
    assert shot_processes() == {os.getpid()}


def test_a_workers_warning_reaches_the_caller(monkeypatch):
    before("forward", lambda k: warnings.warn(f"in {k}", ge.CaseWarning, stacklevel=1), monkeypatch)
    with pytest.warns(ge.CaseWarning) as caught:
        ge.gradient(survey(3), energy, threads=2, **EACH)
    messages = [str(warning.message) for warning in caught]
    assert messages[-3:] == ["in 0", "in 1", "in 2"]
    assert caught[-1].filename == __file__


@pytest.mark.parametrize("threads", [1, 2])
def test_errors_reach_the_caller_and_leave_no_worker(threads, monkeypatch):
    planted = KeyboardInterrupt()

    def interrupted(result, shot):
        if shot == 1:
            raise planted
        return energy(result, shot)

    def refuse(number):
        if number == 1:
            raise ge.InputError("planted")

    with pytest.raises(KeyboardInterrupt) as caught:
        ge.gradient(survey(), interrupted, threads=threads, **EACH)
    assert caught.value is planted
    with pytest.raises(ge.InputError, match=r"^shot 0: the objective returned 1\.0"):
        ge.gradient(survey(), lambda *_: 1.0, threads=threads, **EACH)
    before("forward", refuse, monkeypatch)
    with pytest.raises(ge.InputError, match=r"^shot 1: planted"):
        ge.gradient(survey(), energy, threads=threads, **EACH)
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("method", ["forward", "adjoint"])
def test_a_killed_worker_is_an_error(method, monkeypatch):
    parent = os.getpid()

    def kill(shot):
        number = shot if method == "forward" else shot.sources.numbers[0]
        if number == 1 and os.getpid() != parent:
            os.kill(os.getpid(), signal.SIGKILL)

    before(method, kill, monkeypatch)
    with pytest.raises(ge.RunError, match="shot 1: its process was ended by signal 9"):
        ge.gradient(survey(), energy, threads=2, **EACH)
    assert not multiprocessing.active_children()
