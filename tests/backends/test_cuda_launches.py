"""A step takes few launches, and its results do not depend on what shares one."""

import dataclasses
import gc

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Area, Update
from gpu_elastic.backends.cuda import items, sweeps
from gpu_elastic.backends.cuda.engine import CudaBackend
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import SAMPLE, TOLERANCE
from gpu_elastic.workflows.running import loop
from tests.emulator import emulated, memory, recording, traffic

from .test_cuda_checked import shot

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")  # short, coarse runs


def run(order, steps=6):
    with emulated(), recording() as record:
        result = ge.run(dataclasses.replace(shot(order, steps), output=ge.Output()), backend="cuda")
    return np.asarray(result.displacement), record


@pytest.mark.parametrize(
    ("order", "launches"),
    [
        (10, {"mix": 1, "sweep": 4, "walk": 4}),
        (6, {"interior": 2, "closure": 2, "dissipate": 1, "walk": 2}),
    ],
)
def test_a_step_on_three_blocks_of_two_kinds_is_one_small_graph(monkeypatch, order, launches):
    monkeypatch.setattr(loop, "MIN_CHUNK_STEPS", 100)  # or the clock would choose the chunks
    (_, short) = run(order, 6)
    (_, long) = run(order, 9)
    assert long.calls - short.calls == {"graph": 3}
    assert long.launches - short.launches == {name: 3 * n for name, n in launches.items()}


@pytest.mark.parametrize("order", [10, 6])
def test_results_do_not_depend_on_what_shares_a_launch(monkeypatch, order):
    fused, few = run(order)
    monkeypatch.setattr(items, "MOST_WALKED_BYTES", 0)
    monkeypatch.setattr(sweeps, "MOST_PARTS", 1)
    apart, many = run(order)
    assert few.launches["walk"] > many.launches["walk"] == 0
    assert many.launches["dot"] == 3 * few.launches["dot"]
    assert fused.any()
    np.testing.assert_array_equal(fused, apart)


def test_a_large_kernel_keeps_a_launch_of_its_own():
    problem = selftest.problem(SAMPLE[7], [(2049, 16), (1025, 16)])
    launches = traffic.of_a_step(problem, mode="fast").launches
    assert launches["band"] > 0 and launches["walk"] > 0


def test_more_areas_than_a_launch_takes():
    system = selftest.system(selftest.problem(SAMPLE[7], [(30, 40)]))
    areas = [Area(0, range(j, j + 1)) for j in range(2 * sweeps.MOST_PARTS + 1)]
    with emulated():
        assert len(CudaBackend().engine(system).sweep(Update.APPLY, 1.0, areas)) == 3
        assert max(selftest.errors(CudaBackend(), system, areas).values()) <= TOLERANCE


def test_steps_recorded_over_growing_areas_do_not_pile_up():
    with emulated():
        engine = CudaBackend().engine(selftest.system(selftest.problem(SAMPLE[7], [(30, 80)])))
        selftest.wire_nothing(engine)
        ticks = 2 * engine.sample(Register.V)
        held = []
        for rows in (range(1, 41), range(41, 81)):
            for last in rows:
                engine.record(engine.sweep(Update.PREDICT, 0.1, [Area(0, range(last))]) + ticks)()
            gc.collect()
            held.append(len(memory.allocations))
    assert held[1] <= held[0]
