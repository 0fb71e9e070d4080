"""Receiver sampling: the sparse map from an engine's state to the signals, and its transpose."""

from collections.abc import Iterable, Iterator
from enum import IntEnum

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition import placement
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Operand, Register, RimCopy, Storage
from gpu_elastic.assembly.system import System, field_unit
from gpu_elastic.grids.slab import Slab
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.physics.equation import TOTAL

Triplets = tuple[Array, Array, Array]  # the weights, rows and columns of a sparse matrix


class Port(IntEnum):
    """A point in the time step at which the receivers read, or the adjoint pass is loaded."""

    FIELD = 0  # u
    RIM = 1  # the softening of u
    PREDICTOR = 2  # that of a lossy fluid, which its memory variables follow


class ReceiverMap:
    """The linear map from one rank's state to the signals, for a run with a time ``step``.

    Ranks that share a stencil each hold a part of it, and all must construct this together.

    Attributes:
        matrix: (signal, place in the state from the start of V).
        sampling: what the engine applies after each step. It reads V, so that the signals can be
            summed from their increments in float64. The signals ``with_values`` have a second
            row, for what is to be added to that sum: the softening of u, or a memory variable.
    """

    def __init__(
        self, receivers: Receivers, system: System, step: float, communicator: Communicator
    ) -> None:
        self.receivers = receivers
        self.system = system
        self.step = step
        storage = system.storage
        with communicator.sharing_errors():
            self.matrix = matrix_of(receivers, storage, step)

        entries = self.matrix.tocoo()
        on_rim, rim_copies = system.rim.find(entries.col)
        in_memory = entries.col >= storage.stride
        rows = np.concatenate([entries.row[on_rim], entries.row[in_memory]])
        self.with_values = np.unique(np.concatenate(communicator.gather(rows)))
        self.sampling = self.matrix
        if self.with_values.size:
            second_rows = receivers.count + np.searchsorted(self.with_values, entries.row)
            deltas = storage.rim_copies[RimCopy.DELTA] + rim_copies
            parts = [
                (entries.data[~in_memory], entries.row[~in_memory], entries.col[~in_memory]),
                (entries.data[on_rim], second_rows[on_rim], deltas),
                (entries.data[in_memory], second_rows[in_memory], entries.col[in_memory]),
            ]
            shape = receivers.count + self.with_values.size, self.matrix.shape[1]
            self.sampling = assemble(parts, shape)

    def signals(self, samples: Array, level: Array) -> tuple[Array, Array]:
        """The signals, (step, signal), from what the engine sampled, and their new ``level``.

        The level is one row: the sum of all increments so far.
        """
        increments, values = np.hsplit(samples, [self.receivers.count])
        sums = np.cumsum(np.concatenate([level, increments]), axis=0)
        level = sums[-1:].copy()
        sums[1:, self.with_values] += values
        return sums[1:], level

    def ports(self, adjoint: Storage, softening: float) -> list[sparse.csr_array]:
        """The same map for each `Port`, as (signal, place in the ``adjoint`` state).

        The adjoint pass is loaded by their transposes. ``softening`` is c / dt^2. A memory variable
        is read before its filter in time, which `LinearisedTraces` applies.
        """
        storage = self.system.storage
        entries = self.matrix.tocoo()
        weights = entries.data
        rows = entries.row
        places = entries.col.astype(np.int64)

        in_field = places < storage.stride
        in_fluid = np.zeros(places.size, bool)
        in_memory = places + storage.start(Register.V) - storage.start(Register.MEMORY)
        for slab in storage.slabs:
            if slab.block.law.loss:
                in_slab = in_memory - storage.home(TOTAL, slab.number)[1].offset
                chosen = ~in_field & (in_slab >= 0) & (in_slab < slab.size)
                places[chosen] = slab.offset + in_slab[chosen]
                in_fluid[chosen] = slab.block.law.relaxes_inertia

        (softened,) = np.nonzero(in_field & (softening != 0))
        on_rim, rim_copies = self.system.rim.find(places[softened])
        softened = softened[on_rim]
        raw_rim = adjoint.start(Operand(Register.U, RimCopy.RAW))
        by_port = [
            (weights[~in_fluid], rows[~in_fluid], adjoint.start(Register.A) + places[~in_fluid]),
            (softening * weights[softened], rows[softened], raw_rim + rim_copies),
            (weights[in_fluid], rows[in_fluid], adjoint.start(Register.U) + places[in_fluid]),
        ]
        return [assemble([part], (self.receivers.count, adjoint.total)) for part in by_port]


def matrix_of(receivers: Receivers, storage: Storage, step: float) -> sparse.csr_array:
    """The signals' weights on one rank's slabs: (signal, place from the start of V)."""
    parts: list[Triplets] = []
    for slab in storage.slabs:
        for signal, rows in receivers.rows.items():
            if signal in receivers.gauges:
                entries = receivers.gauges[signal].entries(slab)
            else:
                entries = _at_receivers(receivers, signal, storage, slab, step)
            for weights, row, places in entries:
                used = weights != 0
                row = np.broadcast_to(row, used.shape)
                parts.append((weights[used], rows.start + row[used], places[used]))
    return assemble(parts, (receivers.count, storage.total - storage.start(Register.V)))


def assemble(parts: Iterable[Triplets], shape: tuple[int, int]) -> sparse.csr_array:
    """The sparse matrix that is the sum of some parts, of which there may be none."""
    empty = np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64)
    weights, rows, columns = map(np.concatenate, zip(empty, *parts, strict=True))
    return sparse.csr_array((weights, (rows, columns)), shape)


def _at_receivers(
    receivers: Receivers, signal: str, storage: Storage, slab: Slab, step: float
) -> Iterator[Triplets]:
    """The entries of one signal on a slab, with rows counted from the signal's first."""
    law = slab.block.law
    places = receivers.places_of(signal)
    (inside,) = np.nonzero(places.block == slab.number)
    if not inside.size or (signal == "memory" and not law.loss):
        return
    components = law.signal(signal, receivers.site(places, slab.number, step))
    if components is None:
        return
    home = slab
    shift = 0
    if signal == "memory":
        register, home = storage.home(TOTAL, slab.number)
        shift = storage.start(register) - storage.start(Register.V)
    unit = field_unit(receivers.problem, slab.block)
    components = np.broadcast_to(unit * components, (*components.shape[:3], inside.size))
    for stencils in placement.stencils(places, slab):
        columns = shift + home.places(stencils.i, stencils.j)
        receiver = np.searchsorted(inside, stencils.point)
        for k, component in enumerate(components):
            rows = k + receivers.width(signal) * stencils.point
            yield stencils.weigh(component[..., receiver]), rows, columns
