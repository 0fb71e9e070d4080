"""What a gradient needs of a back end, beyond a run: products of fields, and room to keep them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gpu_elastic.assembly.storage import Register

Launch = Callable[[], None]


class Axpy(NamedTuple):
    """y = keep y + factor x, or with x times z. These are first places in the whole state."""

    y: int
    factor: float
    x: int
    z: int | None = None
    keep: float = 1.0


class Rectangle(NamedTuple):
    """Points of one of the system's slabs. Columns start at a multiple of rim.COLUMN_STEP."""

    slab: int
    rows: range
    columns: range


class Products(ABC):
    """They act on one engine's state, and keep its rules for launches."""

    @abstractmethod
    def chain(self, terms: Sequence[Axpy], count: int) -> list[Launch]:
        """The terms in order, on ``count`` places from each start, in one pass over the memory."""

    @abstractmethod
    def damp(self, factor: float, source: Register, target: Register) -> list[Launch]:
        """target += factor M^-1 C source, block by block."""

    @abstractmethod
    def correlate(
        self, factor: float, x: Register, y: Register, patch: Rectangle, sums: int
    ) -> list[Launch]:
        """Add the derivative of factor x.K y by each stiffness entry at each point of a patch.

        ``sums`` is the place in the state of a padded plane for each entry. The halos and ghosts
        of x and y must be current.
        """

    @abstractmethod
    def buffer(self, size: int) -> Any:
        """Zeros in the back end's memory. Any engine of that back end may use them."""

    @abstractmethod
    def keep(self, place: int, count: int, buffer: Any, at: int) -> None:
        """Copy part of the state into a buffer, after all launches so far."""

    @abstractmethod
    def recall(self, place: int, count: int, buffer: Any, at: int) -> None:
        """The reverse of `keep`."""
