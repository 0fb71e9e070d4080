"""Small helpers for lists of launches."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.base.protocol import Engine, Launch, SparseMap

Entries: TypeAlias = tuple[Array, Array, float | Array]  # targets, sources and weights


def run(launches: Sequence[Launch]) -> None:
    for launch in launches:
        launch()


def assign(engine: Engine, *terms: Entries) -> list[Launch]:
    """Each target becomes the sum of its terms."""
    parts = zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
    return engine.mix(SparseMap(*map(np.concatenate, parts))) if terms else []


def increase(engine: Engine, *terms: Entries) -> list[Launch]:
    """Each target gains the sum of its terms."""
    if not terms:
        return []
    targets = np.unique(np.concatenate([term[0] for term in terms]))
    return assign(engine, (targets, targets, 1.0), *terms)
