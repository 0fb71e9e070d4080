"""From the field at the receivers to every recorded quantity, traced.

It follows results/traces.py, which works a few steps at a time.
"""

from functools import cache, partial
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition import readings
from gpu_elastic.adjoint import warping
from gpu_elastic.adjoint.names import fibre_of
from gpu_elastic.adjoint.parameters import Parameters, altered
from gpu_elastic.adjoint.run import AdjointRun
from gpu_elastic.adjoint.step import A, U
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.operators import lagrange
from gpu_elastic.physics.attenuation import Mechanisms
from gpu_elastic.physics.equation import D_X, D_Z, TOTAL
from gpu_elastic.results import schema
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping.softening import RAW
from gpu_elastic.timing.resampler import Resampler
from gpu_elastic.tracing import Traced, linear, plain, times


def matrices(solver: Solver, sweep: AdjointRun) -> list[sparse.csr_array]:
    """What each `Port` reads from the state of a tangent run: (signal, place).

    A memory is read before its filter, which `Hearing` applies.
    """
    storage, at = solver.engine.system.storage, sweep.ops.start
    entries = solver.blueprint.probes.matrix(storage, solver.time_step).tocoo()
    weights, rows, places = entries.data, entries.row, entries.col.astype(np.int64)
    direct, wet = places < storage.stride, np.zeros(places.size, bool)
    stored = places + storage.span(Register.V).start - storage.span(Register.MEMORY).start
    for slab in (slab for slab in storage.slabs if slab.block.law.loss):
        within = stored - storage.home(TOTAL, slab.number)[1].offset
        own = ~direct & (within >= 0) & (within < slab.size)
        places[own], wet[own] = slab.offset + within[own], slab.block.law.fluid
    (read,) = np.nonzero(direct & sweep.softener.active)
    on, copies = sweep.system.rim.find(places[read])
    factor = sweep.softener.strength / sweep.scale
    parts = [
        (weights[~wet], rows[~wet], at(A) + places[~wet]),
        (factor * weights[read[on]], rows[read[on]], at(U, RAW) + copies),
        (weights[wet], rows[wet], at(U) + places[wet]),
    ]
    shape = entries.shape[0], sweep.storage.total
    return [sparse.csr_array((w, tuple(where)), shape) for w, *where in parts]


class Hearing:
    """``signals`` is the leaf for what the `matrices` read, (step, signal), in SI units.

    ``samples`` are all that the shot returned. Quantities are named as in "velocity" or
    "fibres[0].strain".
    """

    def __init__(self, solver: Solver, parameters: Parameters, samples: Array) -> None:
        self.solver, probes = solver, solver.blueprint.probes
        blocks = [parameters.block(block) for block in solver.problem.mesh.blocks]
        self.probes = altered(probes, problem=altered(solver.problem, blocks=blocks))
        values = samples[:, : probes.count].cumsum(axis=0)
        values[:, solver.with_values] += samples[:, probes.count :]
        self.signals = Traced(values)
        whole = linear(self.signals, self._filtered, partial(self._filtered, back=True), values)
        if solver.warp:
            whole = warping.unwarped(solver.warp, whole, solver.steps + 1)
        self._whole, self._read = whole, cache(self._make_read)
        self.quantity = cache(self._quantity)

    def _quantity(self, name: str) -> Traced:
        probes = self.probes
        if (fibre := fibre_of(name)) is not None:
            return self._resampled(probes.fibres[fibre], int(name.endswith("rate")))
        parts = schema.parts(name, probes.problem.mesh.blocks[0].law)
        values: Any = readings.combine(probes.recipe(name, self.solver.time_step), self._read)
        return values.reshape(-1, *parts, values.shape[-1])

    def _resampled(self, rows: slice, derivative: int) -> Any:
        own = Resampler(self.solver.problem.case.time, self.solver.steps, 0)
        at = np.minimum(np.arange(own.total) * (own.interval / own.dt), own.steps)
        nodes, weights = lagrange.stencil(at, own.width, own.steps + 1, derivative)
        entries = weights.ravel() / own.dt**derivative, nodes.ravel()
        pointers = own.width * np.arange(own.total + 1)
        matrix = sparse.csr_array((*entries, pointers), (own.total, own.steps + 1))
        return times(matrix, self._whole[:, rows]).T

    def _make_read(self, signal: str, derivative: int) -> Any:
        """(receiver, part, time). In a fluid some weights are the material's, and vary with it."""
        probes, places = self.probes, self.probes.receivers

        def read(name: str) -> Any:
            values = self._resampled(probes.groups[name], derivative)
            return values.reshape(places.x.size, probes.width(name), -1)

        values = read(signal)
        for k, block in enumerate(probes.problem.mesh.blocks):
            (mine,) = np.nonzero(places.block == k)
            if not (block.law.fluid and mine.size and signal in ("displacement", "rotation")):
                continue
            site = readings.site(block, places.x[mine], places.z[mine], self.solver.time_step)
            weights: Any = block.law.signal(signal, site)
            change = (weights - plain(weights))[:, :, 0]
            slopes = plain(read("displacement"))[mine] / plain(site.moduli)[1, :, None, None]
            for axis, kind in enumerate((D_X, D_Z)):
                values[mine] = values[mine] + change[:, kind].T[:, :, None] * slopes[:, [axis]]
        return values

    def _filtered(self, values: Array, back: bool = False) -> Array:
        """With each memory through its block's mechanisms, or the transpose of that."""
        probes, values, way = self.probes, np.array(values), -1 if back else 1
        if "memory" not in probes.groups:
            return values
        rows = np.arange(probes.count)[probes.groups["memory"]].reshape(probes.receivers.x.size, -1)
        for k, block in enumerate(probes.problem.mesh.blocks):
            if fit := block.law.mechanisms(self.solver.time_step):
                own = rows[probes.receivers.block == k].ravel()
                values[::way, own] = _relaxed(fit, values[::way, own], late=block.law.fluid)
        return values


def _relaxed(fit: Mechanisms, values: Array, late: bool) -> Array:
    """`Engine.relax` over (step, signal). A fluid's total is read a step ``late``."""
    from scipy.signal import lfilter  # slow to import, and often not needed

    pairs = zip(fit.gains, fit.weights, strict=True)
    parts = [y * lfilter([0] * late + [g / 2] * 2, [1, g - 1], values, axis=0) for g, y in pairs]
    return np.sum(parts, axis=0)
