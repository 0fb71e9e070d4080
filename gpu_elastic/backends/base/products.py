"""The operations that only a gradient needs: products of fields, and buffers to store fields in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Launch


class Axpy(NamedTuple):
    """One vector update: y = keep y + factor x, or y = keep y + factor x z if z is given.

    ``x``, ``y`` and ``z`` are the offsets in the state at which the vectors start.
    """

    y: int
    factor: float
    x: int
    z: int | None = None
    keep: float = 1.0


class Rectangle(NamedTuple):
    """A rectangle of points of one slab. Its columns start at a multiple of rim.COLUMN_STEP."""

    slab: int
    rows: range
    columns: range


class Products(ABC):
    """The operations of the adjoint pass on one engine's state. `Engine` describes launches."""

    @abstractmethod
    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        """Apply the updates in order, to vectors of ``count`` values, in one pass over memory."""

    @abstractmethod
    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        """Add the absorbing layers' damping: target += factor M^-1 C source, block by block."""

    @abstractmethod
    def correlate(
        self, factor: float, x: Register, y: Register, rectangle: Rectangle, sums: int
    ) -> list[Launch]:
        """Accumulate the derivative of factor x.K y with respect to each stiffness entry.

        It is taken at each point of the rectangle. ``sums`` is the offset in the state of the
        accumulators, a padded plane for each entry. The halos and ghost points of x and y must be
        up to date.
        """

    @abstractmethod
    def buffer(self, size: int) -> Any:
        """Return zeros in the back end's memory. Any engine of that back end may use them."""

    @abstractmethod
    def keep(self, place: int, count: int, buffer: Any, at: int) -> None:
        """Copy ``count`` values from state[place:] to buffer[at:], after all launches so far."""

    @abstractmethod
    def recall(self, place: int, count: int, buffer: Any, at: int) -> None:
        """Copy ``count`` values from buffer[at:] back to state[place:]."""
