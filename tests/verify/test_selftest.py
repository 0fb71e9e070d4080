"""Every operation of the compiled back ends gives what NumPy's does."""

import platform
from dataclasses import replace
from itertools import cycle, pairwise, product

import numpy as np
import pytest

from gpu_elastic import Boundaries, Gridded, Isotropic, backends
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area, Update
from gpu_elastic.backends.cpu import layered
from gpu_elastic.backends.cpu.engine import CpuBackend
from gpu_elastic.grids import partition
from gpu_elastic.grids.block import Shape
from gpu_elastic.verify import selftest
from gpu_elastic.verify.selftest import SAMPLE, TOLERANCE, VARIANTS, Variant
from tests.cases import long

# Every kind of block once, with the orders and precisions in turn.
SCHEMES = cycle([(6, "float64"), (4, "float32"), (4, "float64"), (6, "float32"), (6, "float64")])
KINDS = [
    next((v for v in SAMPLE if (v.shape, v.equation, v.pointwise) == kind), None)
    or Variant(*next(SCHEMES), *kind)
    for kind in product(Shape, selftest.EQUATIONS, (False, True))
]
WIDE = SAMPLE[6:8]  # the general sweep of order 10, and the shortcut for flat layers
FREE = Boundaries(bottom="free", left="free", right="free")
OPEN = Boundaries(top="absorbing")


@pytest.fixture(params=["cpu", "cuda"])
def compiled(request):
    return backends.select(request.param)[0]


def assert_agrees(backend, system, areas=()):
    errors = selftest.errors(backend, system, areas)
    assert max(errors.values()) <= TOLERANCE, errors


def test_variants_are_what_they_say():
    for variant in VARIANTS:
        assert {p.kind for p in selftest.system(selftest.problem(variant)).media} == {variant.kind}


def marked(variant):
    """Each variant is a kernel to compile, so order 4, and order 6 in float32, need --long."""
    is_repeat = variant.order == 4 or (variant.order, variant.precision) == (6, "float32")
    return long(variant) if is_repeat else variant


@pytest.mark.parametrize("variant", [marked(variant) for variant in KINDS], ids=str)
def test_kinds(compiled, variant):
    assert_agrees(compiled, selftest.system(selftest.problem(variant)))


@pytest.mark.parametrize(
    ("variant", "closure"), [(SAMPLE[0], "full-step"), (SAMPLE[0], "mattsson"), (SAMPLE[3], None)]
)
def test_blocks_so_small_that_closures_meet(compiled, variant, closure):
    least = {6: 16, 4: 10}[variant.order]
    for extra_r, extra_s in [(0, 0), (1, 5), (5, 1), (5, 5), (6, 7), (7, 3), (3, 6), (40, 5)]:
        shapes = [(least + extra_r, least + extra_s)] * 2
        assert_agrees(compiled, selftest.system(selftest.problem(variant, shapes, FREE, closure)))


@pytest.mark.parametrize("columns", [101, 102, 103, 225])  # 20 more with the layers: 122 is a tile
def test_open_sides_and_widths_around_a_tile(compiled, columns):
    assert_agrees(compiled, selftest.system(selftest.problem(SAMPLE[0], [(columns, 17)], OPEN)))


def test_fine_block_below(compiled):
    assert_agrees(compiled, selftest.system(selftest.problem(SAMPLE[0], [(31, 16), (61, 23)])))


@pytest.mark.parametrize("rows", [range(3), range(5, 14), range(9, 33), range(37, 40)])
def test_some_rows_only(compiled, rows):
    system = selftest.system(selftest.problem(SAMPLE[0], [(45, 40)], FREE))
    assert_agrees(compiled, system, [Area(0, rows)])


def test_media_cut_between_ranks(compiled):
    problem = selftest.problem(SAMPLE[0], [(45, 40)])
    for slabs in partition.slabs(problem.mesh, [(0, 39), (0, 33), (0, 6)]):
        assert_agrees(compiled, System(problem, Storage(slabs)))


@pytest.mark.parametrize("variant", WIDE, ids=str)
@pytest.mark.parametrize(
    ("shapes", "sides"),
    [
        ([(14, 14)], FREE),  # closures meet
        ([(75, 15), (75, 3), (38, 13), (38, 18)], FREE),  # Lobatto rows, and 1:2 between them
        ([(76, 70)], OPEN),  # longer than the line whose closures stand for it
        ([(540, 3)], OPEN),  # several tiles
    ],
    ids=["small", "thin", "open", "long"],
)
def test_order_10_on_blocks_of_any_size(variant, shapes, sides):
    problem = selftest.problem(variant, shapes, sides)
    assert_agrees(backends.select("cpu")[0], selftest.system(problem))


@pytest.mark.parametrize("variant", WIDE, ids=str)
def test_order_10_cut_between_ranks(variant):
    problem = selftest.problem(variant, [(65, 60)])
    for slabs in partition.slabs(problem.mesh, [(0, 47), (0, 36), (0, 12)]):
        assert_agrees(backends.select("cpu")[0], System(problem, Storage(slabs)))


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_flat_shortcut_where_only_some_rows_are_alike(precision, monkeypatch):
    z = np.linspace(-60.0, 0.0, 61)
    vs = Gridded(x=[0.0], z=z, values=1 + 5e-7 * np.maximum(z[None] + 30, 0) ** 4)
    material = Isotropic(rho=2.0, vp=3.0, vs=vs)
    monkeypatch.setattr(selftest, "_material", lambda *_: material)
    system = selftest.system(
        selftest.problem(replace(WIDE[1], precision=precision), [(76, 61)], OPEN)
    )
    (medium,) = system.media
    _, taps, _ = layered.row_bands(medium, system.operators)
    assert 20 < (taps[: medium.slab.ns, 0, 1] == 0).sum() < 60  # those that take the centred rule
    assert_agrees(backends.select("cpu")[0], system)


def swept(system, threads=1, rows=(), columns=()):
    """Return the state after every update in turn, with the slab cut at these rows and columns."""
    engine = CpuBackend(threads).engine(system)
    (slab,) = system.storage.slabs
    areas = [
        Area(0, range(*down), range(*across))
        for down in pairwise([0, *rows, slab.ns])
        for across in pairwise([0, *columns, slab.nr])
    ]
    places = slab.index(*np.ogrid[: slab.components, : slab.nr, : slab.ns])
    for register in Register.U, Register.V:
        engine.at(register)[places] = np.random.default_rng(register).uniform(-1, 1, places.shape)
    for update in Update:
        engine.record(engine.sweep(update, 0.2, areas))()
    return engine.state


@pytest.mark.parametrize("variant", [*WIDE, SAMPLE[8]], ids=str)
def test_order_10_gives_the_same_bits_however_it_is_shared_out(variant):
    system = selftest.system(selftest.problem(variant, [(136, 50)]))
    uncut = swept(system)
    np.testing.assert_array_equal(swept(system, threads=3), uncut)
    cut = swept(system, rows=(1, 9, 20, 48, 49, 55), columns=(16, 32, 96, 144))
    np.testing.assert_array_equal(cut, uncut)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="x86 flags")
def test_order_10_with_narrower_vectors(monkeypatch):
    monkeypatch.setenv("CXX", "c++ -mno-avx")
    assert_agrees(CpuBackend(1), selftest.system(selftest.problem(WIDE[1])))
