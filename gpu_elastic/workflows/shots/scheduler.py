"""The dealing of shots to MPI ranks: in a fixed pattern, or as the ranks come free."""

import itertools
import threading
from collections.abc import Generator

from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.workflows.running.job import warn_all
from gpu_elastic.workflows.running.stopping import StopSignal

POLL_SECONDS = 0.005

ShotNumbers = Generator[int, None, None]


def round_robin(
    communicator: Communicator, count: int, stop: StopSignal, first: int | None = None
) -> ShotNumbers:
    """Yield this rank's fixed share of ``count`` shots, ``first`` and then the others in order."""
    numbers = range(communicator.rank, count, communicator.size)
    for number in sorted(numbers, key=lambda number: number != first):
        if stop.is_requested():
            return
        yield number


def on_demand(communicator: Communicator, count: int, stop: StopSignal) -> ShotNumbers:
    """Yield the next shot that no rank has taken, until none is left. All ranks must call it."""
    if communicator.size == 1:
        yield from round_robin(communicator, count, stop)
    elif not all(communicator.gather(communicator.any_thread)):
        message = (
            "MPI's thread level is below serialized, so the shots are dealt out in turn, and "
            'not as ranks come free. Set mpi4py.rc.thread_level = "serialized"'
        )
        warn_all([message], communicator.is_root)
        yield from round_robin(communicator, count, stop)
    elif communicator.is_root:
        yield from _on_root(communicator, count, stop)
    else:
        while (number := communicator.comm.sendrecv(stop.is_requested(), 0, source=0)) < count:
            yield number


def _on_root(communicator: Communicator, count: int, stop: StopSignal) -> ShotNumbers:
    """Yield the root rank's shots, while a thread deals shots to the other ranks.

    Only that thread calls MPI meanwhile. It sends ``count`` or more to tell a rank to finish.
    """
    comm = communicator.comm
    counter = itertools.count()
    abandoned = threading.Event()

    def serve() -> None:
        status = communicator.mpi.Status()
        working_ranks = communicator.size - 1
        while working_ranks and not abandoned.is_set():
            if not comm.iprobe(status=status):
                abandoned.wait(POLL_SECONDS)
                continue
            rank_stops = comm.recv(source=status.source)
            number = count if rank_stops or stop.is_requested() else next(counter)
            comm.send(number, status.source)
            if number >= count:
                working_ranks -= 1

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    try:
        while not stop.is_requested() and (number := next(counter)) < count:
            yield number
        server.join()
    finally:
        abandoned.set()
        server.join()
