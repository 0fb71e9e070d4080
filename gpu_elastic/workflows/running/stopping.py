"""Stopping in good order, on a signal or at a limit of wall time."""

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
    """The run was asked to stop, and saved a checkpoint."""


class OutOfTime(Interrupted):
    """The limit of wall time stopped it."""


class Terminated(SystemExit):
    """A signal that would have ended the program does so, now that the work is saved."""


class StopSignal:
    """The reasons to stop early. ``wall_time`` is in seconds from now."""

    def __init__(self, wall_time: float | None = None) -> None:
        self._deadline = time.monotonic() + (wall_time or math.inf)
        self._received: list[int] = []
        self._elsewhere: list[int] = []  # the signals of all ranks

    def wanted(self) -> bool:
        """By this process."""
        return bool(self._received) or time.monotonic() >= self._deadline

    def error(self, communicator: Communicator, where: str) -> Interrupted:
        """Collective. What to raise, once the work is saved."""
        self._agree(communicator)
        if self._elsewhere:
            return Interrupted(f"interrupted {where}. Continue with --resume")
        return OutOfTime(f"the wall time ran out {where}. Continue with --resume")

    @contextmanager
    def deferring(self, communicator: Communicator, finished: str) -> Iterator[None]:
        """Hold signals back, then let each do on every rank what the program had it do.

        None is lost, even if the work is ``finished`` first. A second Ctrl-C stops at once.
        """
        try:
            with ExitStack() as stack:
                for number in _signals():
                    before = signal.signal(number, self._note)
                    stack.callback(signal.signal, number, before or signal.SIG_DFL)
                yield
                self._agree(communicator)
        except Error as error:
            self._pass_on(str(error))
            raise
        self._pass_on(f"interrupted, but {finished}")

    def _note(self, number: int, _frame: object) -> None:
        if number == signal.SIGINT and number in self._received:
            raise KeyboardInterrupt
        self._received.append(number)

    def _agree(self, communicator: Communicator) -> None:
        self._elsewhere = [
            number for theirs in communicator.gather(self._received) for number in theirs
        ]

    def _pass_on(self, message: str) -> None:
        for number in dict.fromkeys(self._received + self._elsewhere):
            handler = signal.getsignal(number)
            if handler is signal.default_int_handler:
                raise KeyboardInterrupt(message) from None
            if callable(handler):
                handler(number, inspect.currentframe())
            elif handler != signal.SIG_IGN:
                raise Terminated(message) from None


def _signals() -> list[int]:
    """Launchers pass SIGUSR1 on with no SIGKILL behind it. A program may need it itself."""
    if threading.current_thread() is not threading.main_thread():
        return []
    unused = hasattr(signal, "SIGUSR1") and signal.getsignal(signal.SIGUSR1) == signal.SIG_DFL
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGUSR1] if unused else [])]
