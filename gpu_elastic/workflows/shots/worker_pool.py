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
from collections.abc import Callable, Generator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar

from gpu_elastic.backends.base import host
from gpu_elastic.errors import RunError
from gpu_elastic.workflows.running.stopping import StopSignal

T = TypeVar("T")

POINTS_A_THREAD = 20_000  # with fewer, another thread gains a shot little
MOST_POINTS = 2_000_000  # a larger shot keeps every thread busy
BYTES_A_POINT, BYTES_A_PROCESS = 400, 100e6  # generous, with attenuation and the traces
POLL_SECONDS = 0.05
HALT = -1


def processes(points: int, shots: int, cores: int) -> int:
    """How many shots to run at once, each on one thread. With 1, a shot has all the threads."""
    room = int(host.free_memory() / (BYTES_A_POINT * points + BYTES_A_PROCESS))
    count = min(shots, cores, room)
    gains = points <= MOST_POINTS and count >= min(cores, points // POINTS_A_THREAD)
    return max(count, 1) if gains and _may_fork() else 1


def _may_fork() -> bool:
    """The system libraries of macOS do not survive a fork, nor do those of MPI."""
    return (
        sys.platform == "linux"
        and "mpi4py.MPI" not in sys.modules
        and threading.current_thread() is threading.main_thread()
        and not multiprocessing.current_process().daemon
    )


def each(
    work: Callable[[int, StopSignal], T], count: int, workers: int, stop: StopSignal
) -> Generator[tuple[int, T | RunError], None, None]:
    """Each number's outcome as it ends, or an error if its process died, until it must stop.

    Warnings are given here. An exception is raised here, once the others have saved their work.
    """
    waiting, crew, failure = iter(range(count)), _Crew(work), None
    halted = False
    try:
        while True:
            if not halted and (failure or stop.wanted()):
                halted = crew.halt()
            while not halted and len(crew.busy) < workers and (k := next(waiting, -1)) >= 0:
                crew.assign(k)
            if not crew.busy:
                break
            for link in wait(list(crew.busy), POLL_SECONDS):
                k, outcome, error, warned = crew.collect(link)
                for message, category in warned:
                    warnings.warn(message, category, stacklevel=3)
                failure = failure or error
                if error is None:
                    yield k, outcome
    finally:
        crew.dismiss()
    if failure:
        raise failure


class _Crew:
    """Processes, each by its link. They are forked when they are first needed."""

    def __init__(self, work: Callable[[int, StopSignal], Any]) -> None:
        self.work, self.context = work, multiprocessing.get_context("fork")
        self.processes: dict[Any, Any] = {}
        self.busy: dict[Any, int] = {}

    def assign(self, number: int) -> None:
        link = (
            next((link for link in self.processes if link not in self.busy), None) or self._fork()
        )
        self.busy[link] = number
        with suppress(OSError):  # it has died, which `collect` will find
            link.send(number)

    def collect(self, link: Any) -> tuple[int, Any, BaseException | None, list[Any]]:
        number = self.busy.pop(link)
        try:
            outcome, error, warned = link.recv()
        except (EOFError, OSError):
            process = self.processes.pop(link)
            link.close()
            process.join()
            code = process.exitcode
            how = f"was ended by signal {-code}" if code < 0 else f"exited with status {code}"
            memory = ". If memory ran out, give fewer --threads" * (code == -signal.SIGKILL)
            return number, RunError(f"its process {how}{memory}"), None, []
        return number, outcome, error, warned

    def halt(self) -> bool:
        for link in self.busy:
            with suppress(OSError):
                link.send(HALT)
        return True

    def dismiss(self) -> None:
        """One that is still busy is ended at once, as a second Ctrl-C asks."""
        for link, process in self.processes.items():
            link.close()
            if link in self.busy:
                process.kill()
        for process in self.processes.values():
            process.join()

    def _fork(self) -> Any:
        ours, theirs = self.context.Pipe()
        process = self.context.Process(target=self._serve, args=(theirs, [ours, *self.processes]))
        try:
            with warnings.catch_warnings():  # of idle threads, such as those of BLAS
                warnings.simplefilter("ignore", DeprecationWarning)
                process.start()
        except OSError as error:
            raise RunError(
                f"no process could be started for a shot: {error.strerror}. Give fewer --threads, "
                "and --resume"
            ) from None
        theirs.close()
        self.processes[ours] = process
        return ours

    def _serve(self, link: Any, others: list[Any]) -> None:
        """The parent alone answers signals. Its end closes the link, which stops a shot too."""
        for other in others:
            other.close()
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            signal.signal(number, signal.SIG_IGN)
        with suppress(EOFError, OSError):
            while (k := link.recv()) != HALT:
                outcome = error = None
                with warnings.catch_warnings(record=True) as caught:
                    try:
                        outcome = self.work(k, _Told(link))
                    except BaseException as raised:
                        error = _portable(raised)
                link.send((outcome, error, [(str(w.message), w.category) for w in caught]))


class _Told(StopSignal):
    def __init__(self, link: Any) -> None:
        super().__init__()
        self._link = link

    def wanted(self) -> bool:
        return bool(self._link.poll())


def _portable(error: BaseException) -> BaseException:
    """With its traceback as a note, since that cannot be sent."""
    text = "".join(traceback.format_exception(error))
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(repr(error))
    error.add_note(f"In the process of a shot:\n{text}")
    return error
