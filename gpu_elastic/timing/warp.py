"""The time warp, which removes the time step's dispersion. See docs/method.md.

Sources are given, at each discrete frequency, the spectrum that they have at the true one, and
traces are mapped back. Both directions work on overlapping windows, in bounded memory. Each has
its transpose beside it, which takes a whole record at once.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.timing.frequency_map import chord, mapped, reach, squared, taper, unmapped
from gpu_elastic.timing.nufft import Transform, bins
from gpu_elastic.tracing import linear

WINDOW_TOLERANCE = 1e-10  # of the kernel's weight that may be cut off
FIRST_STEP = -2  # of the first block of the sources


class Warp:
    """The windows and the two transforms of the time warp, for a run of so many ``steps``.

    Attributes:
        centre: the frequency, in radians a step, at which the map is half way back to the identity.
        origin: the step that the warp leaves in place.
        window: the steps that are transformed together: a ``block``, and a ``margin`` each side.
    """

    def __init__(self, centre: float, steps: int, origin: int = 0) -> None:
        self.centre = centre
        self.origin = origin
        self.margin = max(
            max(reach(mapping, centre, steps, WINDOW_TOLERANCE)) for mapping in (mapped, unmapped)
        )
        least = min(steps + 4, max(4 * self.margin, 512)) + 2 * self.margin
        fast_sizes = (factor << (least.bit_length() - 3) for factor in (4, 5, 6, 8))
        self.window = min(size for size in fast_sizes if size >= least)
        self.block = self.window - 2 * self.margin

    @cached_property
    def forward(self) -> Transform:
        """It gives a source's samples, and what dt^2 f'' has beyond their second difference."""
        w = bins(self.window)
        gains = [1.0, (chord(w) - squared(w)) * taper(w, self.centre)]
        return Transform(self.window, mapped(w, self.centre), gains)

    @cached_property
    def backward(self) -> Transform:
        """It gives a trace at the true times."""
        return Transform(self.window, unmapped(bins(self.window), self.centre), [1.0])

    def apply(self, transform: Transform, window: Array, first: int) -> Array:
        """Transform a window that starts at step ``first``, to its block's (gain, step, signal)."""
        return transform.apply(window, first - self.origin, slice(self.margin, -self.margin))

    def transpose(self, transform: Transform, weights: Array, first: int) -> tuple[Array, Array]:
        """The transpose of `apply`, for the blocks of (gain, step, signal) from step ``first``.

        Returns the steps that their windows cover, and the sum over those of (step, signal).
        """
        gains, count, signals = weights.shape
        starts = range(0, count, self.block)
        total = np.zeros((starts[-1] + self.window, signals))
        for start in starts:
            block = weights[:, start : start + self.block]
            window = np.zeros((gains, self.window, signals))
            window[:, self.margin : self.margin + block.shape[1]] = block
            time = first + start - self.margin - self.origin
            total[start : start + self.window] += transform.transpose(window, time)
        return first - self.margin + np.arange(len(total)), total


class SourceWarp:
    """The warp of the sources, whose ``amplitudes`` give (step, channel) for steps -1 to ``last``.

    Before those steps the amplitudes are held, and after them they go on by odd reflection.
    """

    def __init__(self, warp: Warp, amplitudes: Callable[[Array], Array], last: int) -> None:
        self.warp = warp
        self.amplitudes = amplitudes
        self.last = last
        self._block = lru_cache(2)(self._transformed)

    def __call__(self, steps: Array) -> Array:
        """Both results of `Warp.forward` at consecutive steps: (gain, step, channel)."""
        numbers, places = np.divmod(steps - FIRST_STEP, self.warp.block)
        parts = [self._block(k)[:, places[numbers == k]] for k in np.unique(numbers).tolist()]
        return np.concatenate(parts, axis=1)

    @classmethod
    def of_record(cls, warp: Warp, record: Any, count: int) -> Any:
        """Warp all amplitudes from step -1 on, for ``count`` steps. They may be `Traced`."""
        last = len(record) - 2

        def apply(values: Array) -> Array:
            return cls(warp, lambda steps: values[steps + 1], last)(np.arange(-1, count - 1))

        def transpose(weights: Array) -> Array:
            from_first = np.pad(weights, ((0, 0), (-1 - FIRST_STEP, 0), (0, 0)))
            steps, total = warp.transpose(warp.forward, from_first, FIRST_STEP)
            return _reflection(_mirrored(steps, last) + 1, steps > last, last + 2).T @ total

        return linear(record, apply, transpose)

    def _transformed(self, number: int) -> Array:
        warp = self.warp
        first = FIRST_STEP + number * warp.block - warp.margin
        steps = np.maximum(first + np.arange(warp.window), -1)
        mirrored = _mirrored(steps, self.last)
        low = min(mirrored.min(), self.last)
        known = self.amplitudes(np.arange(low, min(steps[-1], self.last) + 1))
        values = known[mirrored - low]
        beyond = steps > self.last
        values[beyond] = 2 * known[-1] - values[beyond]
        return warp.apply(warp.forward, values, first)


class TraceWarp:
    """The warp of the traces, from the signals of steps 0, 1, ... to those at the true times.

    Attributes:
        given: the number of steps that it has returned.
    """

    def __init__(self, warp: Warp, signals: int) -> None:
        self.warp = warp
        self.given = 0
        self._filled = warp.margin
        self._window = np.zeros((warp.window, signals))

    @property
    def held(self) -> Array:
        """The input that is still needed, from a margin before the first step not yet given."""
        return self._window[: self._filled]

    def restore(self, held: Array, given: int) -> None:
        self._window[: len(held)] = held
        self._filled = len(held)
        self.given = given

    def push(self, values: Array) -> Iterator[Array]:
        """Take (step, signal), and give the blocks that are then complete."""
        while len(values):
            part, values = np.split(values, [self.warp.window - self._filled])
            self._window[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == self.warp.window:
                yield self._advance()

    def drain(self, wanted: int) -> Iterator[Array]:
        """Give the rest of the first ``wanted`` steps.

        The record goes on by odd reflection for a margin, and is then held.
        """
        reflected = 2 * self.held[-1] - self.held[-2::-1][: self.warp.margin]
        while (count := wanted - self.given) > 0:
            room = self.warp.window - self._filled
            self._window[self._filled :] = reflected.take(range(room), 0, mode="clip")
            reflected = reflected[min(room, len(reflected) - 1) :]
            yield self._advance()[:count]

    @classmethod
    def of_record(cls, warp: Warp, record: Any, count: int) -> Any:
        """Warp the signals of all steps to the first ``count`` true times. They may be `Traced`."""
        last = len(record) - 1

        def apply(values: Array) -> Array:
            stream = cls(warp, values.shape[1])
            return np.concatenate([*stream.push(values), *stream.drain(count)])[:count]

        def transpose(weights: Array) -> Array:
            steps, total = warp.transpose(warp.backward, weights[None], 0)
            beyond = steps > last
            sources = np.where(beyond, last - np.minimum(steps - last, warp.margin), steps)
            return _reflection(sources, beyond, last + 1).T @ total

        return linear(record, apply, transpose)

    def _advance(self) -> Array:
        warp = self.warp
        (block,) = warp.apply(warp.backward, self._window, self.given - warp.margin)
        self._window[: 2 * warp.margin] = self._window[warp.block :]
        self._filled = 2 * warp.margin
        self.given += warp.block
        return block


def _mirrored(steps: Array, last: int) -> Array:
    """The step, from -1 to ``last``, whose amplitude each of some steps copies or reflects."""
    return np.maximum(np.minimum(steps, 2 * last - steps), -1)


def _reflection(sources: Array, beyond: Array, size: int) -> sparse.csr_array:
    """The matrix that extends a record of some ``size``.

    Each row copies its entry of ``sources``, or reflects it oddly if the row is ``beyond`` the end.
    A negative source is zero.
    """
    rows = np.arange(sources.size)
    known = sources >= 0
    weights = np.concatenate([np.where(beyond, -1.0, 1.0)[known], np.where(beyond, 2.0, 0.0)])
    columns = np.append(sources[known], np.full(rows.size, size - 1))
    return sparse.csr_array((weights, (np.append(rows[known], rows), columns)), (rows.size, size))
