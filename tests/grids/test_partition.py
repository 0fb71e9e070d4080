import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.grids import partition
from gpu_elastic.planning.planner import discretise
from tests.cases import shot


@pytest.mark.parametrize("parts", [2, 3, 8, 31])
@pytest.mark.parametrize(("order", "spacing"), [(6, 0.5), (10, 0.2)])
def test_slabs_cover_every_row_once_and_share_the_work(order, spacing, parts):
    """Order 10 keeps its cuts farther from an interface, so it needs more rows to do as well."""
    problem = discretise(shot(grid=ge.Grid(order=order, spacing=spacing)))
    slabs = partition.slabs(
        problem.mesh, partition.balanced_cuts(problem.mesh, parts, lambda kind: 1.0)
    )
    for k, block in enumerate(problem.mesh.blocks):
        rows = sorted(j for own in slabs for slab in own if slab.number == k for j in slab.rows)
        assert rows == list(range(block.s.size))
    points = np.array([sum(slab.nr * slab.ns for slab in own) for own in slabs])
    assert points.size == parts
    assert points.max() < (1.02 if parts < 9 else 1.5) * points.mean()


@pytest.mark.parametrize("order", [6, 10])
def test_as_many_ranks_as_the_refusal_offers_do_fit(order):
    problem = discretise(shot(grid=ge.Grid(order=order, spacing=5.0)))
    with pytest.raises(ge.InputError, match=r"at most \d+ ranks, not 50") as refusal:
        partition.balanced_cuts(problem.mesh, 50, lambda kind: 1.0)
    most = int(str(refusal.value).split("at most ")[1].split()[0])
    cuts = partition.balanced_cuts(problem.mesh, most, lambda kind: 1.0)
    assert all(row in partition.allowed_cuts(problem.mesh)[block] for block, row in cuts)
    heights = [
        slab.ns for own in partition.slabs(problem.mesh, cuts) for slab in own if any(slab.cut)
    ]
    assert min(heights) >= partition.least_rows(problem.mesh)
