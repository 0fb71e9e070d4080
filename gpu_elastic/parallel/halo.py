"""Exchanging the rows next to a cut, while the rest of the grid is computed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.backends.base.protocol import Area, Engine, Launch
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.slab import halo
from gpu_elastic.parallel.communicator import Communicator


@dataclass(frozen=True)
class Message:
    """Rows of one component: ``size`` places go out from ``send`` and come in at ``receive``."""

    block: int
    neighbour: int
    register: Register
    send: int
    receive: int
    size: int
    tag: int


def messages(storage: Storage, registers: Sequence[Register]) -> Iterator[Message]:
    """What a rank sends, for a sweep that reads some registers.

    V is read only by the dissipation, so beside U it crosses only the cuts in an absorbing layer.
    """
    for register in registers:
        for slab in storage.swept_slabs(register):
            depth = halo(slab.block.operators)
            box = slab.block.s.box
            below, above = slab.ranks_across
            for neighbour, cut, sent, received in (
                (above, slab.rows.stop, slab.rows.stop - depth, slab.rows.stop),
                (below, slab.rows.start, slab.rows.start, slab.rows.start - depth),
            ):
                undamped = box.start + absorbing.REACH <= cut <= box.stop - absorbing.REACH
                if neighbour is None or (undamped and register == Register.V != registers[0]):
                    continue
                for component in range(slab.components):
                    yield Message(
                        block=slab.number,
                        neighbour=neighbour,
                        register=register,
                        send=int(slab.index(component, 0, sent)),
                        receive=int(slab.index(component, 0, received)),
                        size=depth * slab.pitch,
                        tag=1 + slab.components * register + component,
                    )


class Halo:
    """The rows that one rank shares with its neighbours, and their exchange.

    ``in_place`` hands MPI the back end's own memory. Otherwise rows pass through the host.
    """

    def __init__(self, engine: Engine, communicator: Communicator, in_place: bool) -> None:
        self.engine, self.communicator, self.in_place = engine, communicator, in_place
        self.slabs = engine.system.storage.slabs
        inner, edges, depth = [], [], halo(engine.system.operators)
        for k, slab in enumerate(self.slabs):
            first, last = depth * slab.cut[0], slab.ns - depth * slab.cut[1]
            inner.append((k, range(first, last)))
            edges += [(k, range(first)), (k, range(last, slab.ns))]
        self.inner: list[Area] = [Area(*part) for part in inner if part[1]]
        self.edges: list[Area] = [Area(*part) for part in edges if part[1]]

    def exchange(
        self, registers: Sequence[Register], blocks: Sequence[int] | None = None
    ) -> tuple[Launch, Launch]:
        """The launches that start and finish it, across every cut or those in some ``blocks``."""
        engine, comm = self.engine, self.communicator.comm
        traffic = [
            m
            for m in messages(engine.system.storage, registers)
            if blocks is None or m.block in blocks
        ]
        take = engine.view if self.in_place else engine.read
        inbox: list[Any] = [
            engine.view(m.register, m.receive, m.receive + m.size)
            if self.in_place
            else np.empty(m.size, engine.system.dtype)
            for m in traffic
        ]
        requests: list[Any] = []

        def start() -> None:
            engine.synchronize()
            for m, buffer in zip(traffic, inbox, strict=True):
                requests.append(comm.Irecv(buffer, m.neighbour, m.tag))
                requests.append(
                    comm.Isend(take(m.register, m.send, m.send + m.size), m.neighbour, m.tag)
                )

        def finish() -> None:
            self.communicator.mpi.Request.Waitall(requests)
            requests.clear()
            if not self.in_place:
                for m, buffer in zip(traffic, inbox, strict=True):
                    engine.write(m.register, m.receive, buffer)

        return start, finish
