"""Stopping a run with its work saved, on a signal or at a limit of wall time."""

import inspect
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from gpu_elastic.errors import Error, RunError
from gpu_elastic.parallel.communicator import Communicator


class Interrupted(RunError):
    """The error of a run that was asked to stop, and has saved a checkpoint."""


class OutOfTime(Interrupted):
    """The error of a run that reached its limit of wall time, and has saved a checkpoint."""


class Terminated(SystemExit):
    """The exit that a signal would have caused, put off until the work was saved."""


class StopSignal:
    """A watch on the reasons to stop a run early: signals, and a limit of wall time.

    The ``wall_time`` is in seconds from the moment that the object is made. Signals are noticed
    only inside `deferring`.
    """

    def __init__(self, wall_time: float | None = None) -> None:
        self._deadline = time.monotonic() + (wall_time or math.inf)
        self._local_signals: list[int] = []
        self._signals_of_all_ranks: list[int] = []

    def is_requested(self) -> bool:
        """Return whether this process has received a signal, or has run out of time."""
        return bool(self._local_signals) or time.monotonic() >= self._deadline

    def error(self, communicator: Communicator, where: str) -> Interrupted:
        """Return the error to raise once the work is saved. All ranks must call it.

        ``where`` says how far the work came, as in "at step 10 of 200".
        """
        self._gather_signals(communicator)
        if self._signals_of_all_ranks:
            return Interrupted(f"interrupted {where}. Continue with --resume")
        return OutOfTime(f"the wall time ran out {where}. Continue with --resume")

    @contextmanager
    def deferring(self, communicator: Communicator, finished: str) -> Iterator[None]:
        """Hold signals back, and on leaving deliver each to the program's handler on every rank.

        No signal is lost. If the work ends before one is noticed, the message is ``finished``.
        A second Ctrl-C stops at once.
        """
        try:
            with ExitStack() as stack:
                for number in _signals_to_defer():
                    previous_handler = signal.signal(number, self._on_signal)
                    stack.callback(signal.signal, number, previous_handler or signal.SIG_DFL)
                yield
                self._gather_signals(communicator)
        except Error as error:
            self._deliver_signals(str(error))
            raise
        self._deliver_signals(f"interrupted, but {finished}")

    def _on_signal(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT and number in self._local_signals:
            raise KeyboardInterrupt
        self._local_signals.append(number)

    def _gather_signals(self, communicator: Communicator) -> None:
        signals_by_rank = communicator.gather(self._local_signals)
        self._signals_of_all_ranks = [number for signals in signals_by_rank for number in signals]

    def _deliver_signals(self, message: str) -> None:
        """Do once for each kind of signal what the program's handler would have done."""
        for number in dict.fromkeys(self._local_signals + self._signals_of_all_ranks):
            handler = signal.getsignal(number)
            if handler is signal.default_int_handler:
                raise KeyboardInterrupt(message) from None
            if callable(handler):
                handler(number, inspect.currentframe())
            elif handler != signal.SIG_IGN:
                raise Terminated(message) from None


def _signals_to_defer() -> list[int]:
    """Return the signals that ask a run to stop. Only the main thread can handle any."""
    if threading.current_thread() is not threading.main_thread():
        return []
    # MPI launchers forward SIGUSR1 with no SIGKILL behind it. But a program may need it itself.
    if hasattr(signal, "SIGUSR1") and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL:
        return [signal.SIGINT, signal.SIGTERM, signal.SIGUSR1]
    return [signal.SIGINT, signal.SIGTERM]
