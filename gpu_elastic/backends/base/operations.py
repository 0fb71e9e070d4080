"""Linear operations on an engine's state, each with its transpose.

The parts of the time step are written as `Operation`s. A run applies them, and the adjoint pass
applies their transposes. Transposes are taken in the inner product of the mass matrix, in which the
stiffness operator M^-1 K and the projection at interfaces are symmetric.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Operand
from gpu_elastic.backends.base.products import Axpy
from gpu_elastic.backends.base.protocol import Engine, Launch, SparseMap


@dataclass(frozen=True)
class Operation:
    """A linear map of the state: the functions that make its launches, and its transpose's."""

    apply: Callable[[], list[Launch]]
    transpose: Callable[[], list[Launch]]

    @property
    def T(self) -> "Operation":
        return Operation(self.transpose, self.apply)

    def cached(self) -> "Operation":
        """The same operation, whose launches are made only once. Do not change their lists."""
        return Operation(cache(self.apply), cache(self.transpose))


IDENTITY = Operation(list, list)


class Entries(NamedTuple):
    """Entries of a sparse matrix on the whole state. The three parts broadcast together."""

    targets: Array
    sources: Array
    weights: float | Array


def sequence(*operations: Operation) -> Operation:
    """Some operations, one after the other. The transpose takes them in reverse."""
    return Operation(
        lambda: [launch for operation in operations for launch in operation.apply()],
        lambda: [launch for operation in reversed(operations) for launch in operation.transpose()],
    )


def run(launches: Sequence[Launch]) -> None:
    for launch in launches:
        launch()


def assign(engine: Engine, *terms: Entries) -> list[Launch]:
    """Set each target to the weighted sum of its sources."""
    if not terms:
        return []
    columns = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    return engine.mix(SparseMap(*map(np.concatenate, columns)))


def increase(engine: Engine, *terms: Entries) -> list[Launch]:
    """Add to each target the weighted sum of its sources."""
    if not terms:
        return []
    targets = np.unique(np.concatenate([term.targets for term in terms]))
    return assign(engine, Entries(targets, targets, 1.0), *terms)


def clear(engine: Engine, operand: Operand) -> list[Launch]:
    """Set an operand to zero. It compiles the kernels of gradients, so runs do not use it."""
    storage = engine.system.storage
    start = storage.start(operand)
    count = storage.size if operand.rim_copy is None else storage.rim_size
    return engine.products.chain([Axpy(start, 0.0, start, keep=0.0)], count)
