"""The comparison of two checkouts. Nothing here depends on how long anything takes."""

import math
import re
import shutil

import numpy as np
import pytest

from bench.compare.command import main
from bench.compare.comparison import compare_arrays, relative_difference
from bench.problems.cases import ROOT

CASE = """
domain = { x = [0.0, 400.0], top = 0.0 }
layers = [{ bottom = -300.0, vp = 2000.0, vs = 1000.0, rho = 2000.0 }]
time = { end = 2.0, interval = 0.01 }
receivers = [{ x = 300.0, depth = 0.0 }]

[[sources]]
x = 150.0
z = -100.0
force = [0.0, 1e9]
wavelet = { kind = "ricker", frequency = 5.0, delay = 0.3 }
"""
# Appended to a copy of the package, to change what it makes of a case file.
ALTERATION = """
from dataclasses import replace

_load_case = load_case

def load_case(path):
    case = _load_case(path)
    {statement}
"""
STRONGER = "return replace(case, sources=[replace(case.sources[0], force=(0.0, 1.000001e9))])"


@pytest.fixture
def compare(tmp_path, capsys):
    """A function that compares on CASE alone, and returns the exit status and the report."""
    (tmp_path / "case.toml").write_text(CASE)

    def run(other, *options):
        status = main([str(other), str(tmp_path / "case.toml"), "--only", *options])
        return status, capsys.readouterr().out

    return run


def altered_checkout(folder, statement):
    package = shutil.copytree(ROOT / "gpu_elastic", folder / "gpu_elastic")
    with (package / "__init__.py").open("a") as file:
        file.write(ALTERATION.format(statement=statement))
    return folder


def test_a_checkout_equals_itself(compare):
    status, report = compare(ROOT, "--repeats", "1")
    assert status == 0, report
    assert "4 comparisons: 4 equal, 0 failed" in report
    assert "stopped by the other at step" in report
    assert "stopped by this checkout at step" in report
    for stage in ("check", "loop", "run", "gradient"):
        assert f"\n{stage}: " in report


def test_a_difference_fails_unless_it_is_tolerated(compare, tmp_path):
    other = altered_checkout(tmp_path, STRONGER)
    status, report = compare(other, "--parts", "results", "gradients")
    assert status == 1
    assert re.search(r"FAIL results .* arrays differ, most .*: 1.0e-06", report), report
    assert re.search(r"FAIL gradients .* arrays differ", report), report
    options = ["--parts", "results", "--tolerance", "1e-5", "--max-point-steps", "3e5"]
    status, report = compare(other, *options)
    assert status == 0, report
    assert "1 comparisons: 0 equal, 0 failed" in report
    assert "shortened to end at" in report


def test_a_case_that_the_other_refuses_is_listed(compare, tmp_path):
    other = altered_checkout(tmp_path, "raise InputError('too new')")
    status, report = compare(other, "--parts", "results")
    assert "refused by the other: too new" in report
    assert "FAIL" not in report
    assert (status, report.splitlines()[-1]) == (1, "nothing could be compared")


def test_only_equal_bits_count_as_equal():
    values = np.array([0.0, 2.0])
    assert relative_difference(values.copy(), values) == 0
    assert relative_difference(np.array([np.nan]), np.array([np.nan])) == 0
    assert relative_difference(np.array([1.0, 2.0]), values) == 0.5
    assert relative_difference(np.array([-0.0, 2.0]), values) > 0
    for unlike in (np.array([np.nan, 2.0]), values[:1], values.astype(np.float32)):
        assert relative_difference(unlike, values) == math.inf
    assert compare_arrays({"a": values}, {"a": values, "b": values}).difference == math.inf


@pytest.mark.parametrize(
    "arguments",
    [
        [ROOT / "docs"],
        [ROOT, ROOT / "absent.toml"],
        [ROOT, "--only", "absent"],
        [ROOT, "--repeats", "0"],
        [ROOT, "--tolerance", "nan"],
    ],
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(SystemExit, match="2"):
        main([str(argument) for argument in arguments])
