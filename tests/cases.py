"""Small cases, and the measures, that many tests share."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Hardware
from tests.conftest import BACKENDS, has_gpu

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
ROCK = {"vp": 3500.0, "vs": 2000.0, "rho": 2500.0}
FAST = ge.Isotropic(**ROCK)
SLOW = ge.Isotropic(vp=1750.0, vs=1000.0, rho=2000.0)
RICKER = ge.Ricker(4.0)
FREE = ge.Boundaries(left="free", right="free", bottom="free")
OPEN = ge.Boundaries(top="absorbing")

TOML = """
[domain]
x = [0.0, 700.0]
top = [[0.0, 0.0], [350.0, 15.0], [700.0, -5.0]]

[[layers]]
bottom = -260.0
vp = 1750.0
vs = 1000.0
rho = 2000.0

[[layers]]
bottom = -700.0
vp = 3500.0
vs = 2000.0
rho = 2500.0

[grid]
spacing = 13.0
absorbing_width = 300.0

[time]
end = 0.8
interval = 0.01

[output]
quantities = ["velocity", "stress"]
energy = true
energy_interval = 0.1

[snapshots]
interval = 0.3
stride = 3

[[sources]]
x = 310.0
z = -120.0
force = [3.0e8, -1.0e9]
wavelet = { kind = "ricker", frequency = 4.0 }

[[receivers]]
x = { start = 50.0, stop = 650.0, count = 3 }
depth = 0.0

[[receivers]]
x = 400.0
z = -420.0
"""


def long(*values):
    """One set of a test's parameters that runs only with --long."""
    return pytest.param(*values, marks=pytest.mark.long)


def on_each_backend(*values, long_on=()):
    """The parameters (backend, *values) for each back end. Those on ``long_on`` need --long."""
    return [
        long(backend, *values) if backend in long_on else pytest.param(backend, *values)
        for backend in BACKENDS
    ]


def misfit(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


def layers(*pairs, x=(0.0, 700.0), top=0.0):
    return ge.Domain(x=x, top=top, layers=[ge.Layer(bottom=b, material=m) for b, m in pairs])


def shot(**changes):
    """A force in a slow layer over a fast one: one 1:2 interface, 3,000 points, 90 steps."""
    case = ge.Case(
        domain=layers((-260.0, SLOW), (-700.0, FAST)),
        time=ge.Time(end=0.8, interval=0.01),
        sources=[ge.Force(x=310.0, z=-120.0, force=(3e8, -1e9), wavelet=RICKER)],
        receivers=[ge.Receiver(x=50.0, depth=0.0), ge.Receiver(x=400.0, z=-420.0)],
        grid=ge.Grid(absorbing_width=300.0),
    )
    return replace(case, **changes)


def solver_of(case, backend="cpu", threads=None, clock=None):
    """A solver, for tests that go under the public interface. A given clock is not checked."""
    return build_solver(discretise(case), Hardware(backend, threads), None, Decisions(clock=clock))


def command(*arguments):
    """The command line for gpu-elastic, with the emulator where it is needed."""
    emulated = "cuda" in arguments and not has_gpu()
    module = "tests.emulator" if emulated else "gpu_elastic"
    return [sys.executable, "-m", module, *map(str, arguments)]


def execute(line, **options):
    return subprocess.run(line, cwd=ROOT, capture_output=True, text=True, timeout=300, **options)


def datasets(path):
    """Every dataset of a result, by its path."""
    import h5py

    found = {}
    with h5py.File(path) as file:
        file.visititems(
            lambda key, item: found.update(
                {key: item[()]} if isinstance(item, h5py.Dataset) else {}
            )
        )
    return found


def assert_same(path, reference, tolerance=0.0):
    ours, theirs = datasets(path), datasets(reference)
    assert ours.keys() == theirs.keys()
    for key, expected in theirs.items():
        if tolerance and expected.dtype == float and expected.size:
            bound = tolerance * np.abs(expected).max()
            np.testing.assert_allclose(ours[key], expected, rtol=0, atol=bound, err_msg=key)
        else:
            np.testing.assert_array_equal(ours[key], expected, err_msg=key)
