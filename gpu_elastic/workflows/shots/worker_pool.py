"""Small shots on the cores of one machine, in forked processes that inherit the set-up.

Threads within a shot wait for one another at every launch, and leave all that is done in Python
to one core. Whole shots need no such waiting. A fork also inherits a case's functions, which could
not be sent to a fresh process.
"""

import multiprocessing
import pickle
import signal
import sys
import threading
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from enum import Enum, auto
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple

from gpu_elastic.backends.base import host
from gpu_elastic.errors import RunError, warn
from gpu_elastic.workflows.running.stopping import StopSignal

POINTS_PER_THREAD = 20_000  # with fewer, another thread gains a shot little
MOST_POINTS = 2_000_000  # a larger shot keeps every thread busy
BYTES_PER_POINT = 400  # generous, with attenuation and the traces
BYTES_PER_PROCESS = 100e6
POLL_SECONDS = 0.05
HALT = -1  # sent in place of a shot's number


class Caller(NamedTuple):
    """A running shot's link to the process that called the loop.

    Attributes:
        stop: whether the shot should save its work and end.
        ask: sends a question to that process, and returns its answer.
    """

    stop: StopSignal
    ask: Callable[[Any], Any]


Work = Callable[[int, Caller], Any]


class _Message(Enum):
    """The kinds of message that a worker sends."""

    QUESTION = auto()
    OUTCOME = auto()
    EXCEPTION = auto()


def processes(points: int, shots: int, cores: int, extra_bytes: float = 0) -> int:
    """Return how many shots to run at once, each on one thread. With 1, a shot has all threads.

    Each process needs ``extra_bytes`` beyond those of a plain run on so many grid ``points``.
    """
    process_bytes = BYTES_PER_POINT * points + BYTES_PER_PROCESS + extra_bytes
    count = min(shots, cores, int(host.free_memory() / process_bytes))
    useful_threads = min(cores, points // POINTS_PER_THREAD)
    if points <= MOST_POINTS and count >= max(useful_threads, 1) and may_fork():
        return count
    return 1


def may_fork() -> bool:
    """Return whether a fork is safe. The libraries of macOS and of MPI do not survive one."""
    return (
        sys.platform == "linux"
        and "mpi4py.MPI" not in sys.modules
        and threading.current_thread() is threading.main_thread()
        and not multiprocessing.current_process().daemon
    )


def outcomes(
    work: Work,
    answer: Callable[[int, Any], Any],
    numbers: Iterator[int],
    size: int,
    stop: StopSignal,
    in_order: bool,
) -> Generator[tuple[int, Any], None, None]:
    """Run shots on up to ``size`` workers, and yield the number and the outcome of each.

    The outcome of a shot whose process died is a RunError, which is yielded at once. The workers'
    warnings are given here, and their exceptions are raised here. Shots that are ``in_order`` are
    answered and yielded in the order of their ``numbers``, and an exception ends them all at once.
    Otherwise each is yielded as it ends, and an exception first lets the others save their work.
    """
    pool = _Pool(work)
    unreported: deque[int] = deque()
    ended = {}
    exception = None
    try:
        while True:
            if exception or stop.is_requested():
                pool.halt()
            while not pool.halted and len(pool.busy) < size:
                if (number := next(numbers, None)) is None:
                    break
                pool.send(pool.idle_worker(), number, number)
                unreported.append(number)
            if not pool.busy:
                break
            # The worker that was sent a message longest ago has the earliest shot yet to ask.
            awaited = list(pool.busy)[:1] if in_order else list(pool.busy)
            for link in wait(awaited, POLL_SECONDS):
                number, kind, content = pool.receive(link)
                if kind is _Message.QUESTION:
                    pool.send(link, number, answer(number, content))
                elif kind is _Message.EXCEPTION and in_order:
                    raise content
                elif kind is _Message.EXCEPTION:
                    exception = exception or content
                elif in_order and not isinstance(content, RunError):
                    ended[number] = content
                else:
                    yield number, content
            while unreported and unreported[0] in ended:
                number = unreported.popleft()
                yield number, ended.pop(number)
    finally:
        pool.close()
    if exception:
        raise exception


class _Pool:
    """The worker processes, each known by its end of a pipe. They are forked when first needed.

    Attributes:
        busy: the shot of each worker that has one, in the order that they were last sent to.
        halted: whether the workers have been told to stop.
    """

    def __init__(self, work: Work) -> None:
        self.work = work
        self.processes: dict[Any, Any] = {}
        self.busy: dict[Any, int] = {}
        self.halted = False

    def idle_worker(self) -> Connection:
        """Return the link to a worker that has no shot."""
        return (
            next((link for link in self.processes if link not in self.busy), None) or self._fork()
        )

    def send(self, link: Any, number: int, content: Any) -> None:
        """Send a worker what it needs to go on with a shot."""
        self.busy.pop(link, None)  # so that it goes to the end
        self.busy[link] = number
        with suppress(OSError):  # it has died, which `receive` will find
            link.send(content)

    def receive(self, link: Any) -> tuple[int, _Message, Any]:
        """Return a worker's shot, and the kind and content of its message. Give its warnings."""
        try:
            kind, content, warned = link.recv()
        except (EOFError, OSError):
            link.close()
            process = self.processes.pop(link)
            process.join()
            return self.busy.pop(link), _Message.OUTCOME, _death(process.exitcode)
        for message, category in warned:
            warn(message, category)
        number = self.busy[link] if kind is _Message.QUESTION else self.busy.pop(link)
        return number, kind, content

    def halt(self) -> None:
        """Tell every worker, once, to save its work and exit."""
        if not self.halted:
            for link in self.processes:
                with suppress(OSError):
                    link.send(HALT)
        self.halted = True

    def close(self) -> None:
        """End all workers. One that is still busy is killed, as a second Ctrl-C asks."""
        self.halt()  # closing is not enough if the caller has forked, and so copied the links
        for link in self.busy:
            self.processes[link].kill()
        for link, process in self.processes.items():
            link.close()
            process.join()

    def _fork(self) -> Connection:
        context = multiprocessing.get_context("fork")
        link, worker_link = context.Pipe()
        process = context.Process(
            target=_serve, args=(self.work, worker_link, [link, *self.processes])
        )
        try:
            with warnings.catch_warnings():  # of idle threads, such as those of BLAS
                warnings.simplefilter("ignore", DeprecationWarning)
                process.start()
        except OSError as error:
            raise RunError(
                f"no process could be started for a shot: {error.strerror}. Give fewer --threads, "
                "and --resume for a survey"
            ) from None
        worker_link.close()
        self.processes[link] = process
        return link


def _serve(work: Work, link: Connection, parent_links: list[Connection]) -> None:
    """Run shots in a worker, until the parent says to halt or ends. Only it answers signals."""
    for parent_link in parent_links:
        parent_link.close()
    for signal_number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(signal_number, signal.SIG_IGN)

    def send(kind: _Message, content: Any) -> None:
        link.send((kind, content, [(str(warning.message), warning.category) for warning in caught]))
        caught.clear()

    def ask(question: Any) -> Any:
        send(_Message.QUESTION, question)
        return link.recv()

    with suppress(EOFError, OSError):
        while (number := link.recv()) != HALT:
            with warnings.catch_warnings(record=True) as caught:
                try:
                    outcome = work(number, Caller(_ParentStopSignal(link), ask))
                except BaseException as error:
                    send(_Message.EXCEPTION, _picklable(error))
                else:
                    send(_Message.OUTCOME, outcome)


class _ParentStopSignal(StopSignal):
    """A worker's stop signal: a message from its parent in the middle of a shot, or its end."""

    def __init__(self, link: Connection) -> None:
        super().__init__()
        self._link = link

    def is_requested(self) -> bool:
        return self._link.poll()


def _death(exit_code: int) -> RunError:
    """Return the error for a shot whose process ended without an outcome."""
    if exit_code >= 0:
        return RunError(f"its process exited with status {exit_code}")
    advice = ". If memory ran out, give fewer --threads" if exit_code == -signal.SIGKILL else ""
    return RunError(f"its process was ended by signal {-exit_code}{advice}")


def _picklable(error: BaseException) -> BaseException:
    """Return a copy of an exception that can be sent, with its traceback as a note."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(f"In the process of a shot:\n{text}")
    return error
