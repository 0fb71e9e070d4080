"""What cannot fit is refused, or warned of, before it is built."""

import shutil
import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.backends.base import host
from gpu_elastic.workflows.running import disk_space
from tests.cases import FAST, FREE, RICKER, layers, shot

FINE = shot(
    domain=layers((-700.0, FAST)),
    grid=ge.Grid(spacing=2.5, max_frequency=10.0),
    boundaries=FREE,
    time=ge.Time(end=0.003),
)
PLACES = np.random.default_rng(0).uniform(20, 680, (2000, 2)).tolist()
LINE = [[50.0, -50.0], [650.0, -650.0]]
LARGE_PARTS = {
    "sources": [ge.Force(x=x, z=-z, force=(1.0, 1.0), wavelet=RICKER) for x, z in PLACES],
    "receivers": [ge.Receiver(x=x, z=-z) for x, z in PLACES],
    "fibres": [ge.Fibre(points=LINE, gauge_length=300.0, spacing=4.0)],
    "body_forces": [ge.BodyForce(lambda x, z: (x, z), RICKER)] * 2,
}


def set_free_disk(monkeypatch, free):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))


@pytest.mark.parametrize("part", LARGE_PARTS)
def test_memory_is_foreseen_to_a_factor_of_two(part, monkeypatch):
    case = replace(FINE, **{part: LARGE_PARTS[part]})
    tracemalloc.start()
    try:
        ge.check(case, backend="cpu")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setattr(host, "free_memory", lambda: peak // 2)
    with pytest.raises(ge.InputError, match=f"of memory on this machine.* for .*{part[-6:]}"):
        ge.check(case, backend="cpu")
    monkeypatch.setattr(host, "free_memory", lambda: 2 * peak)
    assert ge.check(case, backend="cpu").steps


def test_check_warns_of_a_result_that_run_would_refuse(monkeypatch, tmp_path):
    case = replace(FINE, time=ge.Time(end=53.0), snapshots=ge.Snapshots(interval=1e-3))
    monkeypatch.setattr(host, "free_memory", lambda: 24 * 10**9)
    set_free_disk(monkeypatch, 50 * 10**9)
    with pytest.warns(ge.CaseWarning, match="the result needs 67 GB"):
        memory, folder = ge.check(case, backend="cpu").warnings[-2:]
    assert "24 GB are free in memory" in memory
    assert "50 GB are free in" in folder
    for output in (None, tmp_path / "out.h5"):
        with pytest.raises(ge.InputError, match="the result needs 67 GB"):
            ge.run(case, output, backend="cpu")
    assert not list(tmp_path.iterdir())


def test_size_counts_the_edges_that_a_wide_stride_keeps(tmp_path, monkeypatch):
    sizes = []

    def recording_size(*arguments, result_size=disk_space.result_size):
        sizes.append(result_size(*arguments))
        return sizes[-1]

    monkeypatch.setattr(disk_space, "result_size", recording_size)
    case = shot(
        domain=layers((-700.0, FAST), x=(0.0, 70000.0)),
        boundaries=FREE,
        snapshots=ge.Snapshots(interval=0.01, stride=30),
        time=ge.Time(end=1.0),
    )
    path = ge.run(case, tmp_path / "out.h5", backend="cpu").path
    assert 0.5 < sizes[0] / path.stat().st_size < 1.1


def test_disk_too_small_for_checkpoints_or_for_all_shots_is_warned_of(tmp_path, monkeypatch):
    set_free_disk(monkeypatch, 10_000)
    with pytest.warns(ge.CaseWarning, match="the result and its checkpoints may need"):
        ge.run(shot(), tmp_path / "out.h5", backend="cpu")
    with pytest.warns(ge.CaseWarning, match="4 shots need"):
        ge.run_each_source(shot(sources=shot().sources * 4), tmp_path, backend="cpu")
