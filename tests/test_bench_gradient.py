"""The benchmark of gradients. Nothing here depends on how long anything takes."""

import numpy as np
import pytest

from bench.gradient import runs, study
from bench.problems import cases
from bench.race.runner import Runner


def test_a_rung_counts_only_if_all_finer_ones_reach_the_goal():
    rows = [{"error": e, "seconds": k} for k, e in enumerate([0.009, 0.011, 0.008, 0.004])]
    assert study.first_within(rows, 0.01) is rows[2]
    assert study.first_within(rows[:2], 0.01) is None


@pytest.mark.long
def test_the_cost_is_measured_under_terrain():
    row = runs.cost(density=2.5, end=1.8, precision="float32")
    assert row["whole"]["points"] == row["tenth"]["points"] > 5000


@pytest.mark.long
def test_deepwaves_gradient_is_ours(tmp_path):
    pytest.importorskip("deepwave")
    runner = Runner(backend="cpu", quick=True, threads=1, time_cap=300, memory_cap=0)
    np.save(observed := str(tmp_path / "observed.npy"), runs.observe(5.0)["traces"])
    ours, theirs = (
        runner.measure(task, rungs=rungs[1:2], observed=observed)["rows"][0]["gradient"]
        for task, _, rungs in study.LADDERS.values()
    )
    assert cases.misfit(np.array(theirs), np.array(ours)) < 0.03
