"""The bundled inversion, as a user gets it."""

import runpy
from dataclasses import replace
from functools import partial

import pytest

import gpu_elastic as ge
from gpu_elastic.cli import main


@pytest.fixture
def script(tmp_path, capsys):
    assert main(["example", "inversion", "-o", str(tmp_path)]) == 0
    assert "invert.py" in capsys.readouterr().err
    return runpy.run_path(str(tmp_path / "invert.py"))


def test_its_first_step_leads_towards_the_body(script, tmp_path):
    case = ge.load_case(tmp_path / "case.toml")
    stage, truth = script["Misfit"](replace(case, sources=case.sources[2:3]), 2.0), script["TRUTH"]
    misfit, slope = stage(0 * truth.ravel())
    assert slope @ truth.ravel() == pytest.approx(-2 * misfit, rel=0.5)


@pytest.mark.long
def test_it_cuts_the_misfit_and_the_models_error(script, tmp_path, monkeypatch):
    # The script names no back end, and the emulated GPU that it would find is far too slow.
    for name in ("check", "run_each_source", "gradient"):
        monkeypatch.setattr(ge, name, partial(getattr(ge, name), backend="cpu"))
    fall, error = script["main"]()
    assert fall > 20 and error < 0.5
    assert (tmp_path / "inversion.png").stat().st_size > 20_000
