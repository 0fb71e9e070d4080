"""The low-rank approximation to a finite fault radiates what its moments would one by one."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.acquisition import low_rank_sources
from gpu_elastic.model import wavelet_families
from gpu_elastic.solver.shot import Shot
from tests.cases import FAST, RICKER, layers, misfit, shot, solver_of

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
T = np.linspace(0.0, 0.75, 61)
WAVELETS = {
    "step": lambda s: ge.GaussianIntegral(4.0, 0.38 + 0.2 * s),
    "rise times": lambda s: ge.GaussianIntegral(4.0 - s * 997 % 1, 0.5 + 0.2 * s),
    "sampled": lambda s: ge.Sampled(T + 0.2 * s, RICKER(T)),
    "burst": lambda s: ge.ToneBurst(4.0, 2.0, 0.2 * s),
    "functions": lambda s: lambda t: RICKER(t - 0.2 * s),
    "begun, or never": lambda s: ge.Ricker(4.0, 0.2 * s if s < 0.9 else 1e9 * s),
}


def fault(count, wavelet=WAVELETS["step"], **changes):
    """Return a case whose fault crosses the interface, and varies a thousandfold in strength."""
    sources = [
        ge.Moment(
            x=200 + 200 * s, z=-330 + 150 * s, xx=-2e9 * s, xz=1e7 * 1e3**s, wavelet=wavelet(s)
        )
        for s in ((np.arange(count) + 0.5) / count).tolist()
    ]
    grid = ge.Grid(max_frequency=8.0, absorbing_width=300.0)
    return shot(**{"sources": sources, "grid": grid} | changes)


def difference(case, monkeypatch, backend="cpu"):
    """Return the misfit between runs with and without the low-rank approximation."""
    low_rank = ge.run(case, backend=backend).acceleration
    monkeypatch.setattr(low_rank_sources, "MIN_WAVELETS", 10**9)
    exact = ge.run(case, backend="cpu").acceleration
    assert (low_rank != exact).any()
    return misfit(low_rank, exact)


ACCELERATION = ge.Output(quantities=["acceleration"])


@pytest.mark.parametrize("name", WAVELETS)
def test_shared_channels_change_nothing_that_matters(name, monkeypatch):
    assert difference(fault(200, WAVELETS[name], output=ACCELERATION), monkeypatch) < 1e-5


def test_on_every_back_end_beside_water(backend, monkeypatch):
    """Explosions in the water share channels too. Forces there keep their own."""
    sea = layers((-260.0, ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0, qp=50.0)), (-700.0, FAST))
    case = fault(150, domain=sea, output=ACCELERATION, time=ge.Time(end=0.7))
    sources = [s if s.z < -260 else replace(s, zz=s.xx, xz=0.0) for s in case.sources]
    sources += [
        ge.Force(x=100.0 + k, z=-99.0, force=(1e6, 0), wavelet=ge.Ricker(4.0, 0.4 + k / 999))
        for k in range(30)
    ]
    assert difference(replace(case, sources=sources), monkeypatch, backend) < 1e-5


def test_the_loads_follow_the_faults_length_and_not_its_number_of_moments():
    case = fault(2000)
    sources = Shot(solver_of(case)).source_map
    assert sources.channels.count < 80
    assert sources.loads.matrix.nnz < 0.06 * 2000 * 2 * 12**2


def test_a_bad_wavelet_is_named():
    sources = list(fault(200).sources)
    sources[77] = replace(sources[77], wavelet=lambda t: np.where(t > 0.3, np.nan, 0.0))
    with pytest.raises(ge.InputError, match=r"sources\[77\].wavelet at t = 0.3"):
        ge.run(fault(200, sources=sources), backend="cpu")


class Backward(ge.Ricker):
    """A subclass whose delay does not shift it as it does a Ricker wavelet."""

    def __call__(self, t):
        return super().__call__(-t)


def test_only_delayed_copies_are_one_family():
    first = ge.Sampled(T, RICKER(T))
    wavelets = [
        *(ge.Ricker(4.0, delay) for delay in (0.5, 0.25, 0.75)),
        ge.Ricker(5.0, 0.5),
        ge.Gaussian(4.0, 0.5),
        *(Backward(4.0, delay) for delay in (0.5, 0.25)),
        first,
        replace(first, times=T + 12.3),
        replace(first, times=T * 1.001),
        replace(first, times=T**1.001 * T[-1] ** -0.001),
        replace(first, values=2 * first.values),
    ]
    shared = {
        tuple(members): delays.tolist()
        for members, delays in wavelet_families.families(wavelets)
        if len(members) > 1
    }
    assert shared == {(1, 0, 2): [0.0, 0.25, 0.5], (7, 8): [0.0, 12.3]}
    assert wavelet_families.extremes(wavelets[:4]) == [1, 2, 3]
