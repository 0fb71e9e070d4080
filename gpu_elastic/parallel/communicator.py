"""The processes that share a run: one alone, or the ranks of an MPI communicator."""

import os
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from gpu_elastic.backends.base import host
from gpu_elastic.errors import Error, InputError, RunError, require

T = TypeVar("T")

PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too


class Communicator:
    """Every method but `single` is collective. Without a communicator they are all trivial."""

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Dup"):
            raise InputError(f"comm = {comm!r} must be an mpi4py communicator")
        self.comm: Any = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self.comm else 0
        self.size: int = comm.size if self.comm else 1
        self.local_rank, self.local_size = 0, 1
        self.cores = host.cores()
        self.any_thread = True  # whether a thread other than the first may call MPI
        if self.comm:
            self.mpi = require("mpi4py.MPI", "mpi", "running on several ranks")
            level = self.mpi.Query_thread()
            self.any_thread = level >= self.mpi.THREAD_SERIALIZED
            if not (self.any_thread or self.mpi.Is_thread_main()):
                raise InputError(
                    f"MPI was started with thread level {level}, which lets only its main thread "
                    'call it. Run there, or set mpi4py.rc.thread_level = "serialized"'
                )
            node = comm.Split_type(self.mpi.COMM_TYPE_SHARED)
            self.local_rank, self.local_size = node.rank, node.size
            mine = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
            sharing = sum(bool(mine & theirs) for theirs in node.allgather(mine))
            if "OMP_NUM_THREADS" not in os.environ:
                self.cores = max(1, self.cores // sharing)
            node.Free()

    @property
    def is_root(self) -> bool:
        """Whether this process writes the files and the messages."""
        return self.rank == 0

    def single(self) -> "Communicator":
        """This process as a team of one, with only its share of the node."""
        communicator = Communicator()
        communicator.local_rank, communicator.local_size, communicator.cores = (
            self.local_rank,
            self.local_size,
            self.cores,
        )
        return communicator

    def gather(self, value: T) -> list[T]:
        """Everyone's value, for everyone, in the order of rank so that sums repeat exactly."""
        return self.comm.allgather(value) if self.comm else [value]

    def broadcast(self, value: T) -> T:
        """The leader's value."""
        return self.comm.bcast(value) if self.comm else value

    def sum(self, values: Any) -> Any:
        """The sum of everyone's arrays, the same for all."""
        return self.broadcast(self.comm.reduce(values)) if self.comm else values

    def send(self, value: Any, sender: int, receiver: int) -> Any:
        """The sender's value on the receiver, and None elsewhere."""
        if sender != receiver and self.rank == sender:
            self.comm.send(value, receiver)
        if self.rank != receiver:
            return None
        return value if sender == receiver else self.comm.recv(source=sender)

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Work without communication, whose first error is raised on every rank."""
        failure: Error | None = None
        try:
            yield
        except Error as error:
            failure = error
        for other in self.gather(failure):
            if other is not None:
                raise other

    @contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """Abort the job if only some ranks fail, since the others would wait for them forever.

        Inside, ``comm`` is a duplicate, so that our messages and the caller's never meet.
        """
        if not self.comm:
            yield
            return
        callers, own, self.comm = self.comm, self.comm.Dup(), self.comm.Dup()
        try:
            yield
        except BaseException as error:
            everyone, deadline = own.Ibarrier(), time.monotonic() + PATIENCE + 0.1 * self.rank**0.5
            while not everyone.Test():
                if time.monotonic() > deadline:
                    self._abort(error)
                time.sleep(0.01)
            raise
        finally:
            own.Free()
            self.comm.Free()
            self.comm = callers

    def _abort(self, error: BaseException) -> None:
        if not isinstance(error, Error | MemoryError | KeyboardInterrupt | SystemExit):
            traceback.print_exception(error)
        print(
            f"error on rank {self.rank}: {str(error) or type(error).__name__}",
            file=sys.stderr,
            flush=True,
        )
        time.sleep(0.2)  # the launcher must forward the message before it ends the job
        self.comm.Abort(2 if isinstance(error, InputError) else 1)
        raise RunError("the job was aborted")
