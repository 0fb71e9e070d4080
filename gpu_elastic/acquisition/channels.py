"""All that drives the field, as one sparse matrix times a vector of amplitudes in time."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.grids.slab import Slab

Signal = Callable[[Array], Array]  # from times in seconds to (time, channel)


class ChannelGroup(NamedTuple):
    """Some consecutive channels whose amplitudes one function gives.

    Attributes:
        prescribed: whether they are displacements in metres, and not loads.
        relaxed: whether a lossy fluid relaxes them with the rest of its acceleration.
        start: the time in seconds from which they act, which may be before t = 0.
    """

    signal: Signal
    channels: slice
    prescribed: bool
    relaxed: bool
    start: float | None


class Channels:
    """The loads of one rank, while they are gathered. A *channel* is one function of time.

    Weights are in m/s^2 for a unit amplitude, or are 1 in a prescribed channel.
    """

    def __init__(self) -> None:
        self.count = 0
        self.groups: list[ChannelGroup] = []
        self._entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]

    def open(
        self,
        signal: Signal,
        count: int = 1,
        *,
        prescribed: bool = False,
        relaxed: bool = False,
        start: float | None = None,
    ) -> int:
        """Make some channels, by default from t = 0 on, and return the number of the first."""
        first = self.count
        self.count += count
        self.groups.append(
            ChannelGroup(signal, slice(first, self.count), prescribed, relaxed, start)
        )
        return first

    def add(self, weights: Array, places: Array, channels: Array) -> None:
        """Record the weights by which some channels drive some places of a register."""
        self._entries.append((weights, places, channels))

    def add_on_nodes(
        self, slab: Slab, i: Array, j: Array, weights: Array, channels: Array | int
    ) -> None:
        """The same for (component, node) of a slab. The ``channels`` broadcast to that shape."""
        used = weights != 0
        channels = np.broadcast_to(channels, used.shape)
        self.add(weights[used], slab.places(i, j)[used], channels[used])

    def take_matrix(self) -> tuple[sparse.csr_array, Array]:
        """The matrix (target, channel), and the places of its targets. The entries are let go."""
        weights, places, channels = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        targets, rows = np.unique(places, return_inverse=True)
        return sparse.csr_array((weights, (rows, channels)), (targets.size, self.count)), targets

    def having(self, flag: str) -> Array:
        """Whether each channel is "prescribed", or "relaxed"."""
        mask = np.zeros(self.count, bool)
        for group in self.groups:
            mask[group.channels] = getattr(group, flag)
        return mask

    def lead(self, step: float) -> int:
        """How many steps before t = 0 the run must begin."""
        starts = [group.start for group in self.groups if group.start is not None]
        return math.ceil(-min(starts, default=0.0) / step)

    def amplitudes(self, times: Array, early_start: bool) -> Array:
        """(time, channel), at rising times. After an ``early_start``, most wait for t = 0."""
        values = np.zeros((times.size, self.count))
        zero = int(np.searchsorted(times, 0)) if early_start else 0
        for group in self.groups:
            first = zero if group.start is None else 0
            if first < times.size:
                values[first:, group.channels] = group.signal(times[first:])
        return values
