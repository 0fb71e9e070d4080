"""Skipping what the waves have not reached changes nothing.

Under mpiexec: python -m tests.stepping.test_active_region BACKEND OUTPUT
"""

import sys
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.solver.shot import Shot
from gpu_elastic.stepping import active_region
from tests.cases import FAST, FREE, RICKER, SLOW, assert_same, execute, layers, long, misfit, shot
from tests.stepping.test_mpi import MPIEXEC, needs_mpi

WIDE = shot(
    domain=layers((-260.0, SLOW), (-700.0, FAST), x=(0.0, 4400.0)),
    receivers=[ge.Receiver(x=x, z=z) for x in (50.0, 1500.0, 2400.0, 4400.0) for z in (0, -600.0)],
    sources=[ge.Force(x=310.0, z=-420.0, force=(3e8, -1e9), wavelet=RICKER)],
    snapshots=ge.Snapshots(interval=0.15, stride=2),
    output=ge.Output(energy=True, energy_interval=0.1),
)
DEEP = layers((-260.0, SLOW), (-4400.0, FAST))
WATER = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0, qp=80.0)
MUD = replace(SLOW, qp=20.0, qs=10.0)
CASES = {
    "wide": WIDE,
    "lossy": replace(WIDE, domain=layers((-260.0, MUD), (-700.0, FAST), x=(0.0, 4400.0))),
    "wet": replace(WIDE, domain=layers((-700.0, WATER), x=(0.0, 4400.0))),
    "closed": replace(WIDE, boundaries=FREE),
    "deep": shot(
        domain=DEEP,
        sources=[ge.Moment(x=310.0, z=-3900.0, xz=1e10, wavelet=RICKER)],
        receivers=[ge.Receiver(x=700.0, z=z) for z in (0.0, -2000.0, -3000.0)],
        snapshots=WIDE.snapshots,
        output=WIDE.output,
    ),
}


def fields(result):
    patches = (p for k in range(result.snapshot_times.size) for p in result.snapshot(k))
    return np.concatenate([patch.values.ravel() for patch in patches])


@pytest.fixture
def regions(monkeypatch):
    """Lets small grids skip, and lists the regions that they use."""
    reached, seen = active_region.Wavefront.region, []

    def spy(self, step):
        seen.append(reached(self, step))
        return seen[-1]

    monkeypatch.setattr(active_region, "LEAST_POINTS", 0)
    monkeypatch.setattr(active_region.Wavefront, "region", spy)
    return seen


@pytest.mark.parametrize(
    ("name", "backend"), [*((name, "cpu") for name in CASES), ("closed", "numpy"), ("deep", "cuda")]
)
def test_skipping_changes_nothing_but_rounding(name, backend, regions, monkeypatch):
    skipping = ge.run(CASES[name], backend=backend)
    sizes = [
        sum(len(j) * len(i) for block in region.rectangles for j, i in block)
        for region in regions
        if region
    ]
    assert len(set(sizes)) > 2
    assert sizes[0] < 0.7 * skipping.grid_points
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    whole = ge.run(CASES[name], backend="cpu")
    for read in (lambda result: result.displacement, lambda result: result.energy, fields):
        assert misfit(read(skipping), read(whole)) < 1e-12


def test_nothing_grows_along_a_floor_ahead_of_the_waves(regions, monkeypatch):
    sea, mud = replace(WATER, qp=None), ge.Isotropic(vp=1700.0, vs=500.0, rho=1300.0)
    case = shot(
        domain=layers((-200.0, sea), (-400.0, mud), (-500.0, SLOW), x=(0.0, 1500.0)),
        receivers=[ge.Receiver(x=x, z=-200.0) for x in (50.0, 1000.0, 1500.0)],
        grid=ge.Grid(spacing=7.0, coarsen=False),
        time=ge.Time(end=0.5),
    )
    skipping = ge.run(case, backend="cpu")
    assert any(regions)
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    assert misfit(skipping.displacement, ge.run(case, backend="cpu").displacement) < 1e-12


def thin_bed():
    """A bed of three rows, with a 1:2 interface on each side, whose stiffness sets the step.

    It is so lossy that the run is not softened.
    """
    return shot(
        domain=layers(
            (-17.0, ge.Isotropic(vp=1660.0, vs=1020.0, rho=2300.0)),
            (-17.9, ge.Isotropic(vp=2090.0, vs=1270.0, rho=1870.0, qp=16.0, qs=9.0)),
            (-88.0, ge.Isotropic(vp=1960.0, vs=960.0, rho=2370.0, qp=9.0, qs=6.0)),
            (
                -247.0,
                ge.Thomsen(vp=3780.0, vs=1980.0, rho=2400.0, epsilon=0.05, delta=0.5, tilt=-60.0),
            ),
            x=(0.0, 610.0),
        ),
        sources=[ge.Force(x=5.0, depth=0.0, force=(2e5, 8e5), wavelet=ge.Ricker(10.0, delay=0.08))],
        receivers=[ge.Receiver(x=x, z=-17.0) for x in (20.0, 600.0)],
        grid=ge.Grid(points_per_wavelength=10.0, absorbing_width=50.0),
        time=ge.Time(end=0.06),
    )


def test_nothing_grows_where_the_region_cuts_a_welded_interface(backend, regions, monkeypatch):
    case = thin_bed()
    plan = ge.check(case, backend="cpu")
    assert plan.summary.count("1:2 interface") == 3
    skipping = ge.run(case, backend=backend, plan=plan)
    assert any(regions)
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    whole = ge.run(case, backend="cpu", plan=plan)
    # The wavelet starts with a jump, whose precursors run far along the bed.
    assert misfit(skipping.displacement, whole.displacement) < 1e-8


def test_nothing_grows_there_in_the_adjoint_pass(regions, monkeypatch):
    case = thin_bed()
    case = replace(case, receivers=case.receivers[:1], time=ge.Time(end=0.15))

    def by_shear_speeds():
        def energy(result):
            return (result.displacement**2).sum() / 2, result.displacement

        return [layer["vs"] for layer in ge.gradient(case, energy, backend="cpu").layers]

    skipping = by_shear_speeds()
    assert any(regions)
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    np.testing.assert_allclose(skipping, by_shear_speeds(), rtol=1e-9)


def test_source_that_starts_with_a_jump_is_not_outrun(regions, monkeypatch):
    case = replace(WIDE, sources=[replace(WIDE.sources[0], wavelet=ge.Ricker(4.0, delay=0.0))])
    skipping = ge.run(case, backend="cpu")
    assert any(regions)
    monkeypatch.setattr(active_region, "LEAST_POINTS", np.inf)
    assert misfit(skipping.displacement, ge.run(case, backend="cpu").displacement) < 1e-9


def test_same_bits_for_any_threads_and_across_a_resume(regions, monkeypatch, tmp_path):
    case = replace(CASES["closed"], checkpoint=ge.Checkpoint(every=1e-9))
    one = ge.run(CASES["closed"], tmp_path / "one.h5", backend="cpu", threads=1).path
    assert_same(ge.run(CASES["closed"], tmp_path / "3.h5", backend="cpu", threads=3).path, one)
    advance = Shot.advance

    def failing(self, most):
        if self.done == 21:
            raise OSError("planted")
        return advance(self, min(most, 7 - self.done % 7))

    with monkeypatch.context() as patch, pytest.raises((OSError, ge.RunError), match="planted"):
        patch.setattr(Shot, "advance", failing)
        ge.run(case, tmp_path / "two.h5", backend="cpu")
    regions.clear()
    resumed = ge.run(
        replace(case, checkpoint=None), tmp_path / "two.h5", backend="cpu", resume=True
    )
    assert regions[0].until == 32
    assert_same(resumed.path, one)


SHAFT = replace(CASES["deep"], boundaries=ge.Boundaries(left="fixed", right="free"), snapshots=None)


@needs_mpi
@pytest.mark.parametrize("backend", ["cpu", long("cuda")])
def test_ranks_whose_cuts_cross_the_rim_match_one_process(backend, tmp_path):
    script = sys.executable, "-m", "tests.stepping.test_active_region"
    done = execute([MPIEXEC, "-n", "3", *script, backend, str(tmp_path / "out.h5")])
    assert done.returncode == 0, done.stderr
    shared, alone = ge.load_result(tmp_path / "out.h5"), ge.run(SHAFT, backend="cpu")
    assert "3 ranks" in shared.summary
    assert misfit(shared.displacement, alone.displacement) < 1e-11
    assert misfit(shared.energy, alone.energy) < 1e-11


if __name__ == "__main__":
    from mpi4py.MPI import COMM_WORLD

    from tests.conftest import pytest_configure

    if sys.argv[1] == "cuda":
        pytest_configure(None)
    active_region.LEAST_POINTS = 0
    ge.run(SHAFT, sys.argv[2], backend=sys.argv[1], comm=COMM_WORLD)
