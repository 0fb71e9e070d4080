"""Stand-ins for CuPy's devices, streams and graphs.

Work runs at once, but counts as pending until the host waits for the stream. Until then another
stream may not touch its arrays, nor the host a pinned buffer that is being uploaded.
"""

from .machine import EmulatorError, count, settings

_stacks = {}  # by device: its default stream, then the streams entered


class CUDARuntimeError(RuntimeError):
    """The stand-in for CuPy's error of this name."""


class Device:
    """The stand-in for cupy.cuda.Device, which tracks the current device."""

    _current = 0

    def __init__(self, device=None):
        self.id = Device._current if device is None else int(device)
        self._outer = []

    def use(self):
        if not 0 <= self.id < settings.devices:
            raise CUDARuntimeError("cudaErrorInvalidDevice: invalid device ordinal")
        Device._current = self.id

    def __enter__(self):
        self._outer.append(Device._current)
        self.use()
        return self

    def __exit__(self, *exception):
        Device._current = self._outer.pop()


class Stream:
    """The stand-in for cupy.cuda.Stream, which tracks the work that nobody has waited for."""

    def __init__(self, null=False, non_blocking=False):
        self._null = null
        self._device = Device._current
        self._issued = self._finished = 0
        self._checks = []  # to make once the host has waited
        self._captured = None

    def __enter__(self):
        self._check_device()
        _stack().append(self)
        return self

    def __exit__(self, *exception):
        _stacks[self._device].pop()

    def synchronize(self):
        self._forbid_capture("synchronization")
        count("synchronize")
        self._finished = self._issued
        while self._checks:
            self._checks.pop()()

    def begin_capture(self):
        if self._null or self._captured is not None:
            raise CUDARuntimeError("cudaErrorStreamCaptureUnsupported")
        self._captured = []

    def end_capture(self):
        if self._captured is None:
            raise CUDARuntimeError("cudaErrorIllegalState: the stream is not capturing")
        work = self._captured
        self._captured = None
        return Graph(work)

    def _check_device(self):
        if self._device != Device._current:
            raise EmulatorError(f"a stream of device {self._device} used on {Device._current}")

    def _forbid_capture(self, what):
        if self._captured is not None:
            raise EmulatorError(f"{what} during graph capture")

    def _submit(self, work):
        """Runs `work(stream)`, or adds it to the graph that is being captured."""
        self._check_device()
        if self._captured is None:
            self._issued += 1
            work(self)
        else:
            self._captured.append(work)


def _stack():
    if Device._current not in _stacks:
        _stacks[Device._current] = [Stream(null=True)]
    return _stacks[Device._current]


def current_stream():
    return _stack()[-1]


class Graph:
    """The work captured from a stream, which can be launched again and again."""

    def __init__(self, work):
        self._work = work
        self._device = Device._current

    def launch(self, stream=None):
        stream = stream or current_stream()
        stream._forbid_capture("a graph launch")
        if self._device != stream._device:
            raise EmulatorError("a graph launched on another device")
        count("graph")
        for work in self._work:
            stream._submit(work)
