"""Handing out the numbers of shots to ranks as they come free."""

import itertools
import threading
import warnings
from collections.abc import Generator

from gpu_elastic.errors import CaseWarning
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.workflows.running.stopping import StopSignal

POLL_SECONDS = 0.005


def take(communicator: Communicator, count: int, stop: StopSignal) -> Generator[int, None, None]:
    """This rank's numbers, until there are none left or it must stop. Collective."""
    if communicator.size == 1 or not all(communicator.gather(communicator.any_thread)):
        if communicator.size > 1 and communicator.is_root:
            warnings.warn(
                "MPI's thread level is below serialized, so the shots are dealt out in turn, and "
                'not as ranks come free. Set mpi4py.rc.thread_level = "serialized"',
                CaseWarning,
                stacklevel=3,
            )
        yield from itertools.takewhile(
            lambda _: not stop.wanted(), range(communicator.rank, count, communicator.size)
        )
    elif communicator.is_root:
        yield from _lead(communicator, count, stop)
    else:
        while (k := communicator.comm.sendrecv(stop.wanted(), 0, source=0)) < count:
            yield k


def _lead(communicator: Communicator, count: int, stop: StopSignal) -> Generator[int, None, None]:
    """A thread serves the others, so that the leader can shoot too. Only it calls MPI meanwhile."""
    counter, abandoned = itertools.count(), threading.Event()

    def serve() -> None:
        status, working = communicator.mpi.Status(), communicator.size - 1
        while working and not abandoned.is_set():
            if not communicator.comm.iprobe(status=status):
                abandoned.wait(POLL_SECONDS)
                continue
            stopped = communicator.comm.recv(source=status.source)
            k = count if stopped or stop.wanted() else next(counter)
            communicator.comm.send(k, status.source)
            working -= k >= count

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    try:
        while not stop.wanted() and (k := next(counter)) < count:
            yield k
        server.join()
    finally:
        abandoned.set()
        server.join()
