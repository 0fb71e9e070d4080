"""The things that CUDA's calls make, and the handles by which later calls name them."""

import ctypes
import dataclasses

from .ptx import DriverError


def put(address, value, kind=ctypes.c_uint64):
    kind.from_address(address).value = value


@dataclasses.dataclass
class Stream:
    """A queue of work that runs when the host waits for it, or that is captured as a graph."""

    pending: list = dataclasses.field(default_factory=list)
    captured: list | None = None

    def add(self, work):
        queue = self.pending if self.captured is None else self.captured
        queue.append(work)

    def finish(self):
        if self.captured is not None:
            raise DriverError("a stream cannot be waited for while it is captured")
        while self.pending:
            self.pending.pop(0)()


@dataclasses.dataclass(frozen=True)
class KernelHandle:
    """A kernel, named by its module's handle and its own name."""

    module: int
    name: str


class Handles(dict):
    """The live objects, by handle."""

    last = 100  # the lowest handles mean the default streams

    def create(self, out, thing):
        self.last += 1
        self[self.last] = thing
        put(out, self.last)

    def find(self, handle, kind):
        if kind is Stream and handle <= 2:
            raise DriverError("work on the default stream, which ours does not wait for")
        if not isinstance(self.get(handle), kind):
            raise DriverError(f"{handle} is not the handle of a live {kind.__name__}")
        return self[handle]

    def destroy(self, handle, kind):
        self.find(handle, kind)
        del self[handle]
