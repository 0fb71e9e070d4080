"""Which steps to store and which to compute again, for an adjoint pass in bounded memory.

This is binomial checkpointing (Griewank, Optim. Methods Softw. 1, 1992), except that the leaves
store whole ranges of steps. Memory is counted in frames: a shot has ``count`` of them, the buffer
has a ``capacity``, and a checkpoint takes the room of ``checkpoint_frames``.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array

MOST_REPEATS = 6  # of any step. Beyond that the user is asked for more memory


class Leg(NamedTuple):
    """One forward run in the schedule, which ends with some frames in the buffer.

    Attributes:
        checkpoints: the steps that have checkpoints, in their order in the buffer.
        held: how many of those are stored already. The leg starts from the last such, or from the
            shot's beginning if there is none, and saves the others on its way.
        frames: the steps whose frames it stores, after the checkpoints.
    """

    checkpoints: tuple[int, ...]
    held: int
    frames: range


def legs(count: int, capacity: int, checkpoint_frames: int) -> Iterator[Leg]:
    """Yield the legs that supply all the frames, from the last ones to the first."""
    if count <= capacity:
        yield Leg((), 0, range(count))
        return
    reach = _reach(capacity, checkpoint_frames)
    checkpoints = [0]
    held = 0
    end = count
    while checkpoints:
        start = checkpoints[-1]
        length = end - start
        free = capacity - checkpoint_frames * len(checkpoints)
        if length > free:
            # Put a checkpoint where the steps on either side need the fewest repeats.
            repeats = int(np.searchsorted(reach[:, free], length))
            with_fewer = reach[repeats - 1]
            advance = min(with_fewer[free], length - with_fewer[free - checkpoint_frames])
            checkpoints.append(start + int(advance))
        else:
            yield Leg(tuple(checkpoints), held, range(start, end))
            end = checkpoints.pop()
            held = len(checkpoints)


def least_capacity(count: int, checkpoint_frames: int) -> int:
    """Return the smallest capacity with which no step is repeated over MOST_REPEATS times."""
    largest = min(count, 64 * (checkpoint_frames + 1))
    sufficient = np.flatnonzero(_reach(largest, checkpoint_frames)[-1] >= count)
    return min(count, int(sufficient[0]) + checkpoint_frames) if sufficient.size else count


def _reach(capacity: int, checkpoint_frames: int) -> Array:
    """Return how many frames can be reversed from a stored checkpoint, by (repeats, free frames).

    It obeys reach[r, f] = reach[r - 1, f] + reach[r, f - checkpoint_frames], and reach[0, f] = f.
    """
    rows = math.ceil(capacity / checkpoint_frames)
    table = [np.arange(1.0, rows * checkpoint_frames + 1).reshape(rows, checkpoint_frames)]
    for _ in range(MOST_REPEATS):
        table.append(table[-1].cumsum(axis=0))
    return np.pad(np.reshape(table, (len(table), -1)), ((0, 0), (1, 0)))
