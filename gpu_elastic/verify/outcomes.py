"""The result of each operation of an engine on random fields, for comparing back ends."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.storage import Operand, Register, RimCopy
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.operations import run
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
from gpu_elastic.couplings.welded import WeldedCoupling
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import ALIGNMENT, Slab
from gpu_elastic.physics.attenuation import Loss, Mechanisms

MECHANISMS = Mechanisms(
    Loss((1.0, 9.0), 3.0, 3.0, (20.0, 20.0), 2), (0.1, 0.8), (0.7, 1.3), 0, 0, 0
)
FIELDS = Register.U, Register.V, Register.A
SIGNALS = 140  # the loads and the probes of the wiring


def with_another_medium(system: System) -> System:
    """Return a copy of a system with a second medium on its first slab, as attenuation has."""
    first = system.media[0]
    medium = copy(first)
    medium.rows = first.rows.copy()
    medium.planes = aligned_zeros(first.planes.shape, system.dtype)
    medium.planes[:] = first.planes
    stiffness = medium.planes if medium.kind.pointwise else medium.rows
    stiffness[-medium.kind.entries :] *= 0.75
    extended = copy(system)
    extended.media = [*system.media, medium]
    return extended


def outcomes(engine: Engine, areas: Sequence[Area] = ()) -> dict[str, Array]:
    """Return each operation's result by name, always starting from the same random fields.

    The sweeps take ``areas``, or else every slab.
    """
    storage = engine.system.storage
    size = storage.size
    stride = storage.stride
    random = np.random.default_rng(1)
    areas = areas or [Area(k, range(slab.ns)) for k, slab in enumerate(storage.slabs)]
    points = _point_offsets(storage.slabs)
    initial = np.zeros((3, size))
    initial[:, points] = random.uniform(-1, 1, (3, points.size))

    def after(*launches: Launch) -> Array:
        """Return the fields after some launches on the initial ones."""
        for field in FIELDS:
            engine.write(field, 0, initial[field])
        run(launches)
        return np.array([engine.read(field, 0, size) for field in FIELDS])

    results = _sweeps(engine, areas, after)
    welded = WeldedCoupling(engine.system)
    project = welded.project(engine, Operand(Register.U), 2).apply()
    results["project"] = after(*project)
    if storage.strips:
        results["rim"] = _rim(engine, welded, after)
    targets = points[points % 3 > 0][:300]
    sources = np.concatenate([targets, targets + stride + 1, targets[::-1] + 2 * stride])
    entries = SparseMap(np.tile(targets, 3), sources, random.uniform(-1, 1, sources.size))
    results["mix"] = after(*engine.mix(entries))
    chain = project + engine.mix(entries) + welded.project(engine, Operand(Register.A)).apply()
    results["record"] = after(engine.record(chain + engine.sweep(Update.CORRECT, 0.2, areas)))
    results["combine"] = after(lambda: engine.combine(0.5, Register.U, -2.0, Register.A))
    count = size // 2 // ALIGNMENT * ALIGNMENT  # so that V holds both mechanisms' fields
    results["add places"] = after(*engine.add(0.5, stride + ALIGNMENT, -2.0, 0, count))
    for name, share in (("relax", None), ("relax a fluid", random.uniform(0, 1, count))):
        results[name] = after(*engine.relax(0, stride, 2 * stride, count, MECHANISMS, share))
    results["dot"] = np.array([engine.dot(Register.U, field) for field in FIELDS])

    chosen = np.sort(random.choice(points, SIGNALS, replace=False))
    loads = sparse.csr_array(random.uniform(-1, 1, (SIGNALS, 3)))
    weights = sparse.csr_array(random.uniform(-1, 1, (SIGNALS, SIGNALS)))
    probes = sparse.csr_array(
        (weights.data, chosen[weights.indices], weights.indptr), (SIGNALS, size)
    )
    engine.wire(Wiring([Loads(loads, chosen)], probes, chunk=3))
    engine.begin(random.uniform(-1, 1, (2, 2, 3)))
    step = engine.record(engine.inject(0, 1, Register.U, 2) + engine.sample(Register.V))
    results["inject"] = after(step, step)
    results["sample"] = np.array(engine.samples(2))
    return results


def _sweeps(engine: Engine, areas: Sequence[Area], after: Callable[..., Array]) -> dict[str, Array]:
    """Return the result of each kind of sweep."""
    system = engine.system
    slabs = system.storage.slabs
    results = {update.name.lower(): after(*engine.sweep(update, 0.2, areas)) for update in Update}
    # The same points again with each further medium, from V, which lies a stride after U.
    repeats = [
        replace(area, medium=k, source_offset=system.storage.stride)
        for k, medium in enumerate(system.media[len(slabs) :], len(slabs))
        for area in areas
        if medium.slab is slabs[area.slab]
    ]
    results["add twice"] = after(*engine.sweep(Update.ADD, 0.2, [*areas, *repeats]))
    if system.operators.sweeps_rectangles:
        results["columns"] = after(*engine.sweep(Update.PREDICT, 0.2, _some_columns(areas, slabs)))
    return results


def _some_columns(areas: Sequence[Area], slabs: Sequence[Slab]) -> list[Area]:
    """Return the areas without their second and their last but one step of columns."""
    parts = []
    for area in areas:
        width = slabs[area.slab].nr
        edges = [*range(0, width, COLUMN_STEP), width]
        for group in (edges[:2], edges[2:-2], edges[2:][-2:]):
            if len(group) > 1:
                parts.append(replace(area, columns=range(group[0], group[-1])))
    return parts


def _rim(engine: Engine, welded: WeldedCoupling, after: Callable[..., Array]) -> Array:
    """Sweep into a copy of the rim and project it. Return the fields, unchanged, and that copy."""
    system = engine.system
    areas = [Area(strip.slab, strip.rows, strip.columns, strip) for strip in system.storage.strips]
    first = system.storage.rim_copies[0]
    project = welded.project(engine, Operand(Register.A, RimCopy.RAW)).apply()
    fields = after(*engine.sweep(Update.APPLY, 0.2, areas), *project)
    rim_copy = engine.read(Register.A, first, first + system.storage.rim_size)
    return np.append(fields, rim_copy[system.rim.copies])


def product_outcomes(engine: Engine) -> dict[str, Array]:
    """Return the results of a gradient's operations by name, run one after the other."""
    storage = engine.system.storage
    products = engine.products
    random = np.random.default_rng(1)
    points = _point_offsets(storage.slabs)
    for field in FIELDS:
        values = np.zeros(storage.size)
        values[points] = random.uniform(-1, 1, points.size)
        engine.write(field, 0, values)
    u, v, a = (storage.span(field).start for field in FIELDS)

    launches = products.damp(0.7, Register.V, Register.A)
    sums = storage.span(Register.SUMS).start
    for k, slab in enumerate(storage.slabs):
        rectangle = Rectangle(k, range(slab.ns), range(slab.nr))
        launches += products.correlate(0.3, Register.U, Register.V, rectangle, sums)
        sums += slab.block.kind.entries * slab.plane
    launches += products.chain([Axpy(u, 0.5, v, keep=0.25), Axpy(v, 2.0, u, a)], storage.size)
    run(launches)
    buffer = products.buffer(storage.size + 3)
    products.keep(v, storage.size, buffer, 3)
    products.recall(u, storage.size, buffer, 3)
    registers = {"damp": Register.A, "chain": Register.U, "correlate": Register.SUMS}
    return {name: engine.read(r, 0, len(storage.span(r))) for name, r in registers.items()}


def _point_offsets(slabs: Sequence[Slab]) -> Array:
    """Return the offset in a register of every component at every point, without the padding."""
    offsets = []
    for slab in slabs:
        indices = np.ogrid[: slab.components, : slab.nr, slab.rows.start : slab.rows.stop]
        offsets.append(slab.index(*indices).ravel())
    return np.concatenate(offsets)
