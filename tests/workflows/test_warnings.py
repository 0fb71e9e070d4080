"""A warning from `run` or `check` points at the line that called it, however deep it arose."""

import inspect
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

import gpu_elastic as ge
from gpu_elastic.workflows.running.job import warn_all
from tests.cases import FAST, FREE, layers, shot


def brief(**changes):
    defaults = {"domain": layers((-500.0, FAST)), "boundaries": FREE, "time": ge.Time(end=0.3)}
    return shot(**defaults | changes)


def assert_points_at_caller(message, function, *arguments):
    with pytest.warns(ge.CaseWarning, match=message) as caught:
        function(*arguments, backend="cpu")
    calling_line = inspect.currentframe().f_lineno - 1
    places = {(w.filename, w.lineno) for w in caught if w.category is ge.CaseWarning}
    assert places == {(__file__, calling_line)}


@pytest.mark.parametrize("function", [ge.check, ge.run])
def test_warning_of_the_plan(function):
    assert_points_at_caller("nothing is recorded", function, brief(receivers=[]))


@pytest.mark.parametrize("function", [ge.check, ge.run])
def test_warning_before_the_solver_is_built(function):
    domain = layers((-500.0, replace(FAST, rho=2.5)))
    assert_points_at_caller("g/cm", function, brief(domain=domain))


def test_warning_about_the_arguments():
    case = brief(checkpoint=ge.Checkpoint(every=60.0))
    assert_points_at_caller("no checkpoint is saved", ge.run, case)


def test_warning_from_inside_a_context_manager(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10_000))
    assert_points_at_caller("checkpoints may need", ge.run, brief(), tmp_path / "out.h5")


def test_warning_after_the_trials():
    case = brief(grid=ge.Grid(accuracy=1e-3), receivers=[ge.Receiver(x=310.0, z=-120.0)])
    assert_points_at_caller("was not reached", ge.run, case)


def test_only_the_reporting_rank_warns():
    with pytest.warns(ge.CaseWarning) as caught:
        warn_all(["from the root rank"], verbose=True)
        warn_all(["from another rank"], verbose=False)
    assert [str(warning.message) for warning in caught] == ["from the root rank"]
