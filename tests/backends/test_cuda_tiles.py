"""Tiles cover each point once, fit their thread blocks, and suit the size of the GPU."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_elastic import operators
from gpu_elastic.backends.cuda import narrow, tiles, wide
from gpu_elastic.backends.cuda.tiles import MARCH_THREADS, LineRange, Region
from gpu_elastic.operators.line import touching

A100 = 4 * 108  # marches at a time
OPEN = (False, False)
TOP = (False, True)
BOTH = (True, True)
SLOTS = st.integers(1, 1000)


@st.composite
def spans(draw, least, thin=()):
    closed = draw(st.tuples(st.booleans(), st.booleans()))
    sizes = st.integers(least, least + 12) | st.integers(least, 300)
    n = draw(sizes | st.sampled_from(thin) if thin and all(closed) else sizes)
    first = draw(st.just(0) | st.integers(0, n - 1))
    return LineRange(n, closed, range(first, draw(st.just(n) | st.integers(first + 1, n))))


def whole(n, closed):
    return LineRange(n, closed, range(n))


def coverage(region, listed):
    count = np.zeros((region.r.n, region.s.n), int)
    for i0, i1, j0, j1 in listed[:, :4]:
        assert 0 <= i0 < i1 <= region.r.n and 0 <= j0 < j1 <= region.s.n
        count[i0:i1, j0:j1] += 1
    return count


def assert_each_point_once(regions, listed):
    for number, region in enumerate(regions):
        expected = np.outer(*(np.isin(range(span.n), span.points) for span in region[:2]))
        assert (coverage(region, listed[listed[:, 4] == number]) == expected).all()


def lines(regions, tile):
    r, s, _ = regions[tile[4]]
    return r._replace(points=range(*tile[:2])), s._replace(points=range(*tile[2:4]))


@given(st.sampled_from([4, 6]), st.data())
def test_a_narrow_sweep_takes_each_point_once(order, data):
    table = operators.load(order)
    regions = [Region(*(data.draw(spans(table.min_points)) for _ in "rs")) for _ in range(2)]
    plan = narrow.plan(table, regions, data.draw(SLOTS), damping=False)
    assert_each_point_once(regions, tiles.join(plan.values()))
    for tile in plan["interior"]:
        assert len(touching(table, *lines(regions, tile)[0])) <= MARCH_THREADS
        for line in lines(regions, tile):
            assert not table.end_rules(*line[:2]).keys() & set(touching(table, *line))
    for tile in plan["closure"]:
        r, s = lines(regions, tile)
        passes = (len(touching(table, *a)) * len(b.points) for a, b in ((r, s), (s, r)))
        assert max(passes) <= narrow.TILE_THREADS


@given(st.data())
def test_a_wide_sweep_takes_each_point_once(data):
    table = operators.load(10)
    line = spans(16, thin=range(3, 14))
    regions = [Region(data.draw(line), data.draw(line)) for _ in range(2)]
    (listed,) = wide.plan(table, regions, data.draw(SLOTS), damping=True).values()
    assert_each_point_once(regions, listed)

    def reaching(n, closed, points):
        """From the matrices, on a line that goes on past its open ends."""
        low, high = (0 if end else table.spread for end in closed)
        slope = table.matrices(low + n + high, closed)[0]
        rows = slope[:, low + points.start : low + points.stop].tocoo().row - low
        return range(min(rows.min(), points.start), max(rows.max() + 1, points.stop))

    for tile in (*listed[:5], *listed[-5:]):
        r, s = lines(regions, tile)
        across = reaching(*r)
        down = reaching(*s)
        if not tile[5]:
            assert len(across) * len(s.points) + len(r.points) * len(down) <= wide.CROSS_POINTS
            continue
        assert len(across) <= MARCH_THREADS
        dense = len(table.table["first_derivative"])
        for (n, closed, _), points in ((r, across), (s, down)):
            assert not (closed[0] and points.start < dense)
            assert not (closed[1] and points.stop > n - dense)


@pytest.mark.parametrize(
    "calm", [(9, 130, 7, 50), (0, 200, 0, 50), (200, 200, 50, 50), (70, 71, 0, 3)]
)
def test_damping_takes_the_layers_once(calm):
    region = Region(whole(200, OPEN), LineRange(50, OPEN, range(2, 48)), calm)
    listed = narrow.plan(operators.load(6), [region], 1, damping=True)["dissipate"]
    expected = np.zeros((200, 50), int)
    expected[:, 2:48] = 1
    expected[calm[0] : calm[1], calm[2] : calm[3]] = 0
    assert (coverage(region, listed) == expected).all()
    sizes = (listed[:, 1] - listed[:, 0]) * (listed[:, 3] - listed[:, 2])
    assert (sizes <= narrow.TILE_THREADS).all()


@pytest.mark.parametrize("order", [10, 6])
@pytest.mark.parametrize("n", [512, 1000, 2048, 4096, 5000, 30000])
def test_marches_fill_an_a100(order, n):
    listed = tiles.marches(operators.load(order), [Region(whole(n, OPEN), whole(n, TOP))], A100)
    rounds = len(listed) / A100
    assert rounds / np.ceil(rounds) > 0.9
    if n >= 4096:  # and are long enough for their ends not to matter
        assert np.median(listed[:, 3] - listed[:, 2]) >= 100


@pytest.mark.parametrize(("family", "order"), [(wide, 10), (narrow, 6)])
def test_a_thin_block_has_two_closure_tiles_for_every_multiprocessor(family, order):
    plan = family.plan(
        operators.load(order), [Region(whole(4096, OPEN), whole(16, BOTH))], 1, False
    )
    assert len(tiles.join(plan.values())) >= 2 * 108
