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
    """The group of processes that share a run: the ranks of an mpi4py communicator, or one alone.

    All ranks must call each of its methods, except for `single`.

    Attributes:
        comm: the mpi4py communicator, or None if there is only one process.
        rank, size: this process's number, and how many there are.
        local_rank, local_size: the same among the processes on this node.
        cores: this process's share of the node's cores.
        any_thread: whether a thread other than the main one may call MPI.
    """

    def __init__(self, comm: Any = None) -> None:
        if comm is not None and not hasattr(comm, "Dup"):
            raise InputError(f"comm = {comm!r} must be an mpi4py communicator")
        self.comm: Any = comm if comm is not None and comm.size > 1 else None
        self.rank: int = comm.rank if self.comm else 0
        self.size: int = comm.size if self.comm else 1
        self.local_rank = 0
        self.local_size = 1
        self.cores = host.cores()
        self.any_thread = True
        if not self.comm:
            return

        self.mpi = require("mpi4py.MPI", "mpi", "running on several ranks")
        level = self.mpi.Query_thread()
        self.any_thread = level >= self.mpi.THREAD_SERIALIZED
        if not (self.any_thread or self.mpi.Is_thread_main()):
            raise InputError(
                f"MPI was started with thread level {level}, which lets only its main thread "
                'call it. Run there, or set mpi4py.rc.thread_level = "serialized"'
            )

        node = comm.Split_type(self.mpi.COMM_TYPE_SHARED)
        self.local_rank = node.rank
        self.local_size = node.size
        affinity = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        sharers = [cores for cores in node.allgather(affinity) if cores & affinity]
        if "OMP_NUM_THREADS" not in os.environ:
            self.cores = max(1, self.cores // len(sharers))
        node.Free()

    @property
    def is_root(self) -> bool:
        """Whether this is the root rank, which writes the files and the messages."""
        return self.rank == 0

    def single(self) -> "Communicator":
        """Return a communicator of this process alone, which keeps to its share of the node."""
        communicator = Communicator()
        communicator.local_rank = self.local_rank
        communicator.local_size = self.local_size
        communicator.cores = self.cores
        return communicator

    def gather(self, value: T) -> list[T]:
        """Return every rank's value on every rank, in order, so that sums repeat exactly."""
        return self.comm.allgather(value) if self.comm else [value]

    def broadcast(self, value: T) -> T:
        """Return the root rank's value."""
        return self.comm.bcast(value) if self.comm else value

    def sum(self, values: Any) -> Any:
        """Return the sum of all ranks' arrays, with the same rounding on each."""
        return self.broadcast(self.comm.reduce(values)) if self.comm else values

    def send(self, value: Any, sender: int, receiver: int) -> Any:
        """Return the sender's value on the receiver, and None on the other ranks."""
        if self.rank == receiver:
            return value if sender == receiver else self.comm.recv(source=sender)
        if self.rank == sender:
            self.comm.send(value, receiver)
        return None

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Raise on every rank the first error of any. The body must not communicate."""
        failure: Error | None = None
        try:
            yield
        except Error as error:
            failure = error
        for rank_failure in self.gather(failure):
            if rank_failure is not None:
                raise rank_failure

    @contextmanager
    def aborting_on_error(self) -> Iterator[None]:
        """Abort the job if only some ranks fail, since the others would wait for them forever.

        Inside, ``comm`` is a duplicate, so that our messages and the caller's never meet.
        """
        if not self.comm:
            yield
            return
        original = self.comm
        for_failures = original.Dup()
        self.comm = original.Dup()
        try:
            yield
        except BaseException as error:
            all_failed = for_failures.Ibarrier()
            deadline = time.monotonic() + PATIENCE + 0.1 * self.rank**0.5
            while not all_failed.Test():
                if time.monotonic() > deadline:
                    self._abort(error)
                time.sleep(0.01)
            raise
        finally:
            for_failures.Free()
            self.comm.Free()
            self.comm = original

    def _abort(self, error: BaseException) -> None:
        """Report this rank's error, and end every rank."""
        if not isinstance(error, Error | MemoryError | KeyboardInterrupt | SystemExit):
            traceback.print_exception(error)
        reason = str(error) or type(error).__name__
        print(f"error on rank {self.rank}: {reason}", file=sys.stderr, flush=True)
        time.sleep(0.2)  # the launcher must forward the message before it ends the job
        self.comm.Abort(2 if isinstance(error, InputError) else 1)
        raise RunError("the job was aborted")
