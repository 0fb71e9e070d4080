"""Memory follows the grid, and not the length of the run."""

import tracemalloc

import numpy as np
import pytest

import gpu_elastic as ge
from bench.problems import models
from gpu_elastic.model.settings import Time
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.shot import Shot
from gpu_elastic.timing import frequency_map
from gpu_elastic.timing.clock import Clock
from gpu_elastic.timing.resampler import Resampler
from gpu_elastic.timing.warp import Warp
from tests.cases import layers, long, shot, solver_of


def peak_memory(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_traces_and_snapshots_stream_to_disk(tmp_path):
    def run(end):
        case = shot(
            receivers=[ge.Receiver(x=x, depth=0.0) for x in np.linspace(0, 700, 300)],
            time=ge.Time(end=end),
            snapshots=ge.Snapshots(interval=0.5),
            grid=ge.Grid(order=6, absorbing_width=300.0),  # the warp adds a window: see below
        )
        return peak_memory(lambda: ge.run(case, tmp_path / f"{end}.h5", backend="cpu"))[1]

    short, long = run(10.0), run(80.0)
    assert (tmp_path / "80.0.h5").stat().st_size > 3 * short
    assert long < 1.2 * short


@pytest.mark.parametrize("band", [0.4, 0.7, 1.3])
def test_window_of_the_warp_stops_growing(band):
    for steps in (10**4, 10**6, 10**8):
        assert Warp(frequency_map.design(band, steps), steps).window <= 8192


@pytest.mark.parametrize(
    ("curved", "name"), [(False, "cpu"), long(False, "numpy"), (True, "cpu"), (True, "numpy")]
)
def test_set_up_needs_little_more_than_the_arrays(curved, name):
    material = ge.Isotropic(vp=3500.0, vs=lambda x, z: 1800 - z / 9, rho=2500.0)
    domain = layers((-700.0, material), top=lambda x: 9 * np.sin(x / 90))
    n = 1400 if name == "cpu" else 760
    if curved:
        mapping = lambda r, s: (700 * r + 9 * np.sin(np.pi * r) ** 4 * s * s, 700 * s - 700)  # noqa: E731
        domain = [ge.Block(mapping=mapping, shape=(n, n), material=material)]
    grid = ge.Grid(order=4, absorbing_width=10.0, spacing=None if curved else 700 / n)
    plan, peak = peak_memory(lambda: ge.check(shot(domain=domain, grid=grid), backend=name))
    assert plan.memory < peak < 1.5 * plan.memory
    assert peak_memory(lambda: discretise(shot(domain=domain, grid=grid)))[1] < 0.15 * plan.memory
    if name == "cpu":
        assert plan.memory < (110 if curved else 77) * plan.grid_points


@pytest.mark.parametrize("interval", [None, 0.0007, 0.013, 0.31])
def test_resampling_is_accurate_and_blind_to_the_chunks(interval):
    steps, omega = 200, 60.0
    signal = np.sin(omega * np.linspace(0, 1, steps + 1) + 1)[:, None]

    def resampled(chunk):
        resampler = Resampler(Time(end=1.0, interval=interval), steps, 1)
        parts = np.split(signal, range(chunk, steps + 1, chunk))
        windows = [window for part in parts for window in resampler.push(part)]
        return np.hstack([[w.times, *(w.read(slice(1), d)[0] for d in range(3))] for w in windows])

    t, *values = resampled(1000)
    np.testing.assert_allclose(t, np.arange(0, 1 + 1e-9, interval or 1 / steps))
    for d, derivative in enumerate(values):
        np.testing.assert_allclose(
            derivative / omega**d, np.sin(omega * t + 1 + d * np.pi / 2), atol=10.0 ** (2 * d - 7)
        )
    for chunk in (1, 7):
        np.testing.assert_array_equal(resampled(chunk), [t, *values])


def test_softened_sides_keep_under_two_kilobytes_for_each_point_on_them():
    def beyond_the_arrays(n):
        case = models.bare("mapped", n, 10, "float64", 10)
        solver = solver_of(case, clock=Clock(10, softening=1e-8))
        shot = Shot(solver)
        shot.start()
        shot.advance(1)
        return tracemalloc.get_traced_memory()[0] - solver.resources.memory(
            solver.resources.storage
        )

    beyond_the_arrays(30)  # which imports and compiles
    assert peak_memory(lambda: beyond_the_arrays(300))[0] < 2000 * (4 * 300)
