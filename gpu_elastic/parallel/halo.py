"""Exchanging the rows next to a cut, while the rest of the grid is computed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.backends.base.protocol import Area, Engine, Launch
from gpu_elastic.couplings.periodic import PeriodicHalo
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.slab import halo
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.physics.equation import TOTAL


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


def messages(storage: Storage, rank: int, registers: Sequence[Register]) -> list[Message]:
    """What a rank sends.

    V is for the dissipation, so only cuts in an absorbing layer need it. MEMORY stands for the
    total of a lossy solid's mechanisms.
    """
    slabs = storage.slabs
    result = []
    for slab, upper in ((slabs[0], True), (slabs[-1], False)):
        if not slab.cut[upper]:
            continue
        s, row = slab.block.s, slab.rows.stop if upper else slab.rows.start
        calm = s.box.start + absorbing.REACH <= row <= s.box.stop - absorbing.REACH
        depth, neighbour = halo(slab.block.operators), rank - 1 if upper else rank + 1
        rows = (row - depth, row) if upper else (row, row - depth)
        law = slab.block.law
        for register in registers:
            home = slab
            if register == Register.MEMORY and law.loss and not law.fluid:
                home = storage.home(TOTAL, slab.number)[1]
            elif register == Register.MEMORY or (calm and register != registers[0]):
                continue
            for c in range(slab.components):
                send, receive = (int(home.index(c, 0, j)) for j in rows)
                tag = 1 + slab.components * register + c
                size = depth * slab.pitch
                result.append(Message(slab.number, neighbour, register, send, receive, size, tag))
    return result


class Halo:
    """``in_place`` hands MPI the back end's own memory; otherwise rows pass through the host.

    Before any sweep, `wrap` fills its inputs' ghost columns, and then `exchange` their halos.
    """

    def __init__(self, engine: Engine, communicator: Communicator, in_place: bool) -> None:
        self.engine, self.communicator, self.in_place = engine, communicator, in_place
        self.slabs = engine.system.storage.slabs
        self.wrap = PeriodicHalo(engine).fill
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
        traffic = messages(engine.system.storage, self.communicator.rank, registers)
        traffic = [m for m in traffic if blocks is None or m.block in blocks]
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
