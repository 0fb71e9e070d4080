"""What each operation of an engine gives on random fields, for comparing back ends."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.storage import Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.products import Axpy, Rectangle
from gpu_elastic.backends.base.protocol import (
    Area,
    Engine,
    Launch,
    Loads,
    SparseMap,
    Update,
    Wiring,
)
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import ALIGNMENT, Slab
from gpu_elastic.physics.attenuation import Loss, Mechanisms

MECHANISMS = Mechanisms(
    Loss((1.0, 9.0), 3.0, 3.0, (20.0, 20.0), 2), (0.1, 0.8), (0.7, 1.3), 0, 0, 0
)


def with_another_medium(plain: System) -> System:
    """A copy with further coefficients on its first slab, as attenuation has."""
    result, other = copy(plain), copy(plain.media[0])
    other.rows, other.planes = other.rows.copy(), aligned_zeros(other.planes.shape, plain.dtype)
    other.planes[:] = plain.media[0].planes
    stiffness = other.planes if other.kind.pointwise else other.rows
    stiffness[-other.kind.entries :] *= 0.75
    result.media = [*plain.media, other]
    return result


def outcomes(engine: Engine, areas: Sequence[Area] = ()) -> dict[str, Array]:
    """What each operation gives, starting from the same random fields."""
    size, random = engine.system.size, np.random.default_rng(1)
    slabs, stride = engine.system.storage.slabs, engine.system.storage.stride
    areas = areas or [Area(k, range(slab.ns)) for k, slab in enumerate(slabs)]
    places = _places(slabs)
    start = np.zeros((3, size))
    start[:, places] = random.uniform(-1, 1, (3, places.size))
    fields = Register.U, Register.V, Register.A

    def after(*launches: Launch) -> Array:
        for field in fields:
            engine.write(field, 0, start[field])
        for launch in launches:
            launch()
        return np.array([engine.read(field, 0, size) for field in fields])

    results = {stage.name.lower(): after(*engine.sweep(stage, 0.2, areas)) for stage in Update}
    # The same points again, from V, which lies a stride after U.
    others = [
        replace(area, medium=k, source_offset=stride)
        for k, medium in enumerate(engine.system.media[len(slabs) :], len(slabs))
        for area in areas
        if medium.slab is slabs[area.slab]
    ]
    results["add twice"] = after(*engine.sweep(Update.ADD, 0.2, [*areas, *others]))
    if engine.system.operators.family == "wide":
        results["columns"] = after(*engine.sweep(Update.PREDICT, 0.2, _some_columns(areas, slabs)))
    results["project"] = after(*engine.project(Register.U, 2))
    if engine.system.storage.strips:
        results["rim"] = _rim(engine, after)
    moved = places[places % 3 > 0][:300]
    sources = np.concatenate([moved, moved + stride + 1, moved[::-1] + 2 * stride])
    entries = SparseMap(np.tile(moved, 3), sources, random.uniform(-1, 1, sources.size))
    results["mix"] = after(*engine.mix(entries))
    chain = engine.project(Register.U, 2) + engine.mix(entries) + engine.project(Register.A)
    results["record"] = after(engine.record(chain + engine.sweep(Update.CORRECT, 0.2, areas)))
    results["combine"] = after(lambda: engine.combine(0.5, Register.U, -2.0, Register.A))
    count = size // 2 // ALIGNMENT * ALIGNMENT  # so that V holds both mechanisms' fields
    results["add places"] = after(*engine.add(0.5, stride + ALIGNMENT, -2.0, 0, count))
    for name, share in (("relax", None), ("relax a fluid", random.uniform(0, 1, count))):
        results[name] = after(*engine.relax(0, stride, 2 * stride, count, MECHANISMS, share))
    results["dot"] = np.array([engine.dot(Register.U, field) for field in fields])

    chosen = np.sort(random.choice(places, 140, replace=False))
    loads, weights = (sparse.csr_array(random.uniform(-1, 1, (140, n))) for n in (3, 140))
    probes = sparse.csr_array((weights.data, chosen[weights.indices], weights.indptr), (140, size))
    engine.wire(Wiring([Loads(loads, chosen)], probes, chunk=3))
    engine.begin(random.uniform(-1, 1, (2, 2, 3)))
    step = engine.record(engine.inject(0, 1, Register.U, 2) + engine.sample(Register.V))
    results["inject"] = after(step, step)
    results["sample"] = np.array(engine.samples(2))
    return results


def _some_columns(areas: Sequence[Area], slabs: Sequence[Slab]) -> list[Area]:
    """The areas without their second and their last but one step of columns."""
    result = []
    for area in areas:
        edges = [*range(0, slabs[area.slab].nr, COLUMN_STEP), slabs[area.slab].nr]
        spans = edges[:2], edges[2:-2], edges[2:][-2:]
        result += [replace(area, columns=range(s[0], s[-1])) for s in spans if s[1:]]
    return result


def _rim(engine: Engine, after: Callable[..., Array]) -> Array:
    """A sweep into a copy of the rim, projected there, and the fields that it must leave alone."""
    system = engine.system
    areas = [Area(s.slab, s.rows, s.columns, s) for s in system.storage.strips]
    first = system.storage.rim_copies[0]
    rows = [system.rim.rows(interface, first) for interface in system.interfaces]
    fields = after(*engine.sweep(Update.APPLY, 0.2, areas), *engine.project(Register.A, 1, rows))
    copy = engine.read(Register.A, first, first + system.storage.rim_size)
    return np.append(fields, copy[system.rim.copies])


def of_products(engine: Engine) -> dict[str, Array]:
    """What each of a gradient's operations gives, one after the other."""
    storage, products, random = engine.system.storage, engine.products(), np.random.default_rng(1)
    fields, places = (Register.U, Register.V, Register.A), _places(storage.slabs)
    for field in fields:
        values = np.zeros(storage.size)
        values[places] = random.uniform(-1, 1, places.size)
        engine.write(field, 0, values)
    u, v, a = (storage.span(field).start for field in fields)
    sums = storage.span(Register.SUMS)
    launches, place = products.damp(0.7, Register.V, Register.A), sums.start
    for k, slab in enumerate(storage.slabs):
        whole = Rectangle(k, range(slab.ns), range(slab.nr))
        launches += products.correlate(0.3, Register.U, Register.V, whole, place)
        place += slab.block.kind.entries * slab.plane
    launches += products.chain([Axpy(u, 0.5, v, keep=0.25), Axpy(v, 2.0, u, a)], storage.size)
    for launch in launches:
        launch()
    buffer = products.buffer(storage.size + 3)
    products.keep(v, storage.size, buffer, 3)
    products.recall(u, storage.size, buffer, 3)
    results = {"damp": Register.A, "chain": Register.U, "correlate": Register.SUMS}
    return {name: engine.read(r, 0, len(storage.span(r))) for name, r in results.items()}


def _places(slabs: Sequence[Slab]) -> Array:
    parts = (r.index(*np.ogrid[: r.components, : r.nr, r.rows.start : r.rows.stop]) for r in slabs)
    return np.concatenate([part.ravel() for part in parts])
