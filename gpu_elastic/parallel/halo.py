"""The halo exchange across the cuts between ranks, which overlaps with the inner sweeps."""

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
    """The exchange of one component's rows with the rank across a cut.

    Attributes:
        block: the number of the block that is cut.
        neighbour: the rank across the cut.
        register: the register whose rows are exchanged.
        send, receive: the first place in it that goes out, and the first that is filled.
        size: the number of places that go each way.
        tag: the MPI tag.
    """

    block: int
    neighbour: int
    register: Register
    send: int
    receive: int
    size: int
    tag: int


def messages(storage: Storage, registers: Sequence[Register]) -> Iterator[Message]:
    """Yield a rank's messages for a sweep that reads some registers, the swept field first.

    V is read only by the dissipation, so beside U it crosses only the cuts in an absorbing layer.
    """
    for register in registers:
        only_damped = register == Register.V and registers[0] != Register.V
        for slab in storage.swept_slabs(register):
            depth = halo(slab.block.operators)
            box = slab.block.s.box
            below, above = slab.ranks_across
            for neighbour, cut, sent, received in (
                (above, slab.rows.stop, slab.rows.stop - depth, slab.rows.stop),
                (below, slab.rows.start, slab.rows.start, slab.rows.start - depth),
            ):
                undamped = box.start + absorbing.REACH <= cut <= box.stop - absorbing.REACH
                if neighbour is None or (only_damped and undamped):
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

    Attributes:
        in_place: whether MPI is given the back end's own memory, or else copies on the host.
        inner: the areas that can be swept while the halos are in transit.
        edges: the areas next to a cut, which must wait for them.
    """

    def __init__(self, engine: Engine, communicator: Communicator, in_place: bool) -> None:
        self.engine = engine
        self.communicator = communicator
        self.in_place = in_place
        self.inner: list[Area] = []
        self.edges: list[Area] = []
        depth = halo(engine.system.operators)
        for k, slab in enumerate(engine.system.storage.slabs):
            cut_below, cut_above = slab.cut
            start = depth if cut_below else 0
            stop = slab.ns - depth if cut_above else slab.ns
            if start < stop:
                self.inner.append(Area(k, range(start, stop)))
            self.edges += [Area(k, rows) for rows in (range(start), range(stop, slab.ns)) if rows]

    def exchange(
        self, registers: Sequence[Register], blocks: Sequence[int] | None = None
    ) -> tuple[Launch, Launch]:
        """Return the launches that start and finish an exchange, in some ``blocks`` or in all."""
        engine = self.engine
        comm = self.communicator.comm
        read = engine.view if self.in_place else engine.read
        transfers: list[tuple[Message, Any]] = []  # each message, with its buffer for receiving
        for message in messages(engine.system.storage, registers):
            if blocks is not None and message.block not in blocks:
                continue
            if self.in_place:
                inbox = engine.view(
                    message.register, message.receive, message.receive + message.size
                )
            else:
                inbox = np.empty(message.size, engine.system.dtype)
            transfers.append((message, inbox))
        requests: list[Any] = []

        def start() -> None:
            engine.synchronize()
            for message, inbox in transfers:
                requests.append(comm.Irecv(inbox, message.neighbour, message.tag))
                outgoing = read(message.register, message.send, message.send + message.size)
                requests.append(comm.Isend(outgoing, message.neighbour, message.tag))

        def finish() -> None:
            self.communicator.mpi.Request.Waitall(requests)
            requests.clear()
            if not self.in_place:
                for message, inbox in transfers:
                    engine.write(message.register, message.receive, inbox)

        return start, finish
