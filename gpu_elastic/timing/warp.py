"""The time warp, which removes the time step's dispersion. See docs/method.md.

Sources are given, at each discrete frequency, the spectrum that they have at the true one, and
traces are mapped back. Both directions work on overlapping windows.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache

import numpy as np

from gpu_elastic.acquisition import forcing
from gpu_elastic.arrays import Array
from gpu_elastic.model import delays
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Initial, Traction
from gpu_elastic.model.wavelets import Wavelet
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.frequency_map import chord, mapped, reach, squared, taper, unmapped
from gpu_elastic.timing.nufft import Transform, bins

WINDOW_TOLERANCE = 1e-10  # of the kernel's weight that may be cut off
QUIET = 1e-6  # of a wavelet's peak
MOST_SAMPLES = 2**17  # of each wavelet, in the search for the origin
ENERGETIC = 0.56  # of a pulse's highest frequency: the one whose phase error equals its misfit
SNAPSHOT_ERROR = 0.01


def unwarpable(case: Case) -> str:
    """What keeps the time warp from a case, if anything does. It needs each input's spectrum."""
    for name in SIDES:
        if isinstance(getattr(case.boundaries, name), Traction | Dirichlet):
            return f"boundaries.{name} is a function of time"
    for k, force in enumerate(case.body_forces):
        # A plain function need not rise smoothly from rest, and the warp would blur its start.
        if not isinstance(force.wavelet, Wavelet):
            return f"body_forces[{k}] is a function of time"
    return "there is an initial field" if case.initial != Initial() else ""


def origin(case: Case, steps: int) -> int:
    """The step that the warp leaves in place: when a wavelet first reaches half of its peak.

    The field, which is never mapped back, then has only the dispersion since that step. The warp
    moves what comes before it a little earlier, so it is near enough for nothing to pass t = 0.
    """
    named = {f"sources[{k}]": source.wavelet for k, source in enumerate(case.sources)}
    named |= {f"body_forces[{k}]": f.wavelet for k, f in enumerate(case.body_forces) if f.wavelet}
    keys = list(named)
    at, found = np.arange(0, steps + 1, 1 + steps // MOST_SAMPLES), []
    for key in (keys[k] for k in delays.extremes(list(named.values()))):
        size = np.abs(forcing.sampled(f"{key}.wavelet", named[key], at * (case.time.end / steps)))
        if peak := size.max():
            stirs, acts = (int(at[np.argmax(size >= part * peak)]) for part in (QUIET, 0.5))
            found.append(min(acts, 16 * (stirs + 2)))
    return min(found, default=0)


def snapshot_warnings(problem: DiscreteProblem, steps: int, first: int) -> Iterator[str]:
    """For a warp whose origin is step ``first``. A wave's phase errs by w^5 / 720 each step."""
    case, snapshots = problem.case, problem.case.snapshots
    if not (snapshots and problem.band):
        return
    dt = case.time.end / steps
    last = max(snapshots.times) if snapshots.times else case.time.end
    phase = 2 * np.pi * max(problem.band[0], ENERGETIC * problem.band[1]) * dt
    error = (last / dt - first) * phase**5 / 720
    if error > SNAPSHOT_ERROR:
        yield (
            f"snapshots keep the time step's error, which traces do not: waves in the one at "
            f"t = {last:g} s may be {min(error, 1):.0%} off. For a tenth of a percent, set "
            f"time.step = {dt * (1e-3 / error) ** 0.25:.2g}"
        )


class Warp:
    """For a run of so many ``steps``. A window is a ``block`` and a ``margin`` on each side."""

    def __init__(self, centre: float, steps: int, origin: int = 0) -> None:
        self.centre, self.origin = centre, origin
        self.margin = max(
            max(reach(m, centre, steps, WINDOW_TOLERANCE)) for m in (mapped, unmapped)
        )
        least = min(steps + 4, max(4 * self.margin, 512)) + 2 * self.margin
        self.window = min(n for f in (4, 5, 6, 8) if (n := f << least.bit_length() - 3) >= least)
        self.block = self.window - 2 * self.margin

    def apply(self, transform: Transform, window: Array, first: int) -> Array:
        """The block of a window that starts at step ``first``: (result, step, signal)."""
        return transform(window, first - self.origin, slice(self.margin, -self.margin))

    @cached_property
    def forward(self) -> Transform:
        """Gives a source's samples, and what dt^2 f'' has beyond their second difference."""
        w = bins(self.window)
        gains = [1.0, (chord(w) - squared(w)) * taper(w, self.centre)]
        return Transform(self.window, mapped(w, self.centre), gains)

    @cached_property
    def backward(self) -> Transform:
        return Transform(self.window, unmapped(bins(self.window), self.centre), [1.0])


class WarpedInputs:
    """``amplitudes`` gives (step, channel) at step numbers from -1 to ``last``, and no others."""

    def __init__(self, warp: Warp, amplitudes: Callable[[Array], Array], last: int) -> None:
        self.warp, self.amplitudes, self.last = warp, amplitudes, last
        self._block = lru_cache(2)(self._transformed)

    def __call__(self, steps: Array) -> Array:
        """Both results of `Warp.forward` at consecutive steps: (result, step, channel)."""
        numbers, places = np.divmod(steps + 2, self.warp.block)
        parts = [self._block(k)[:, places[numbers == k]] for k in np.unique(numbers).tolist()]
        return np.concatenate(parts, axis=1)

    def _transformed(self, number: int) -> Array:
        warp = self.warp
        first = number * warp.block - 2 - warp.margin
        steps = np.maximum(first + np.arange(warp.window), -1)
        mirrored = np.clip(2 * self.last - steps, -1, steps)
        low = min(mirrored.min(), self.last)
        known = self.amplitudes(np.arange(low, min(steps[-1], self.last) + 1))
        values = known[mirrored - low]
        values[steps > self.last] = 2 * known[-1] - values[steps > self.last]
        return warp.apply(warp.forward, values, first)


class Unwarper:
    """Turns the signals of steps 0, 1, ... into those at the same true times, a block at a time.

    ``held`` is what it still needs, from ``margin`` steps before the first that it has not given.
    """

    def __init__(self, warp: Warp, signals: int) -> None:
        self.warp, self.given, self._filled = warp, 0, warp.margin
        self._window = np.zeros((warp.window, signals))

    @property
    def held(self) -> Array:
        return self._window[: self._filled]

    def restore(self, held: Array, given: int) -> None:
        self._window[: len(held)], self._filled, self.given = held, len(held), given

    def push(self, values: Array) -> Iterator[Array]:
        """Take (step, signal), and give the blocks that are then complete."""
        warp = self.warp
        while len(values):
            part, values = np.split(values, [warp.window - self._filled])
            self._window[self._filled : self._filled + len(part)] = part
            self._filled += len(part)
            if self._filled == warp.window:
                yield self._advance()

    def drain(self, wanted: int) -> Iterator[Array]:
        """Give the rest of the first ``wanted`` steps, continuing the record by odd reflection."""
        warp = self.warp
        mirror = 2 * self.held[-1] - self.held[-2::-1][: warp.margin]
        while (count := wanted - self.given) > 0:
            room = warp.window - self._filled
            self._window[self._filled :] = mirror.take(range(room), 0, mode="clip")
            mirror = mirror[min(room, len(mirror) - 1) :]
            yield self._advance()[:count]

    def _advance(self) -> Array:
        warp = self.warp
        (block,) = warp.apply(warp.backward, self._window, self.given - warp.margin)
        self._window[: 2 * warp.margin] = self._window[warp.block :]
        self._filled, self.given = 2 * warp.margin, self.given + warp.block
        return block
