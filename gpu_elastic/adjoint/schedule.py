"""Which steps to keep and which to take again, so as to go back through a run in bounded memory.

This is binomial checkpointing (Griewank, Optim. Methods Softw. 1, 1992), with whole stretches
kept at the leaves. Memory is counted in frames, and a checkpoint takes ``weight`` of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array

MOST_REPEATS = 6  # of any step. Beyond that the user is asked for more memory


class Leg(NamedTuple):
    """Go from the last of the ``held`` checkpoints, saving the others, and keep the ``frames``.

    ``checkpoints`` are steps, and lie in memory in this order, before the frames. With none held,
    it starts from the beginning.
    """

    checkpoints: tuple[int, ...]
    held: int
    frames: range


def legs(count: int, room: int, weight: int) -> Iterator[Leg]:
    """For ``count`` frames, from the last ones back."""
    if count <= room:
        yield Leg((), 0, range(count))
        return
    reach, stack, held, last = _reach(room, weight), [0], 0, count
    while stack:
        while (length := last - stack[-1]) > (free := room - weight * len(stack)):
            fewer = reach[int(np.searchsorted(reach[:, free], length)) - 1]
            stack.append(stack[-1] + int(min(fewer[free], length - fewer[free - weight])))
        yield Leg(tuple(stack), held, range(stack[-1], last))
        last = stack.pop()
        held = len(stack)


def least_room(count: int, weight: int) -> int:
    most = min(count, 64 * (weight + 1))
    enough = np.flatnonzero(_reach(most, weight)[-1] >= count)
    return min(count, int(enough[0]) + weight) if enough.size else count


def _reach(room: int, weight: int) -> Array:
    """(repeats, free): how many frames can be gone back through, from a checkpoint that is held."""
    rows = -(-room // weight)
    table = [np.arange(1.0, rows * weight + 1).reshape(rows, weight)]
    for _ in range(MOST_REPEATS):
        table.append(table[-1].cumsum(axis=0))
    return np.pad(np.reshape(table, (len(table), -1)), ((0, 0), (1, 0)))
