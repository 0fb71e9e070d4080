"""From what the engine samples at each step to the recorded quantities, and back.

The increments are summed to signals, warped to the true times, resampled, and combined into
quantities. `TraceStream` does that as the run goes. `LinearisedTraces` takes a whole run through
the same parts, each of which has its transpose, and so can be differentiated.
"""

from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import numpy as np

from gpu_elastic.acquisition import quantities
from gpu_elastic.acquisition.receiver_map import ReceiverMap
from gpu_elastic.arrays import Array
from gpu_elastic.parameters.traced import Parameters
from gpu_elastic.physics.attenuation import Mechanisms
from gpu_elastic.physics.equation import D_X, D_Z
from gpu_elastic.timing.clock import Clock
from gpu_elastic.timing.resampler import Resampler, Window
from gpu_elastic.timing.warp import TraceWarp, Warp
from gpu_elastic.tracing import Traced, linear, plain, times

Samples = tuple[Array, dict[str, Array]]  # some times, and each quantity at those by its name


class TraceStream:
    """The traces of a run that is under way. What it keeps does not grow with the run.

    Attributes:
        received: the number of steps that it has taken in, counting t = 0.
        level: the sum of the increments of those steps.
    """

    def __init__(self, receiver_map: ReceiverMap, clock: Clock, warp: Warp | None) -> None:
        self.receiver_map = receiver_map
        self.receivers = receivers = receiver_map.receivers
        self.clock = clock
        case = receivers.problem.case
        self.received = 0
        self.level = np.zeros((1, receivers.count))
        self.warp = TraceWarp(warp, receivers.count) if warp else None
        self.resampler = Resampler(case.time, clock.steps, receivers.count)
        names = *case.output.quantities, *quantities.of_fibres(case)
        self._recipes = {name: receivers.recipe(name, receiver_map.step) for name in names}

    def push(self, samples: Array) -> Iterator[Samples]:
        """Take what the engine sampled. The very first row is the value at t = 0."""
        signals, self.level = self.receiver_map.signals(samples, self.level)
        self.received += len(signals)
        for part in self.warp.push(signals) if self.warp else [signals]:
            yield from self._resample(part)

    def finish(self) -> Iterator[Samples]:
        """Give all that can be told from the steps so far. Nothing may follow."""
        for part in self.warp.drain(self.received - self.clock.extra) if self.warp else []:
            yield from self._resample(part)

    def _resample(self, signals: Array) -> Iterator[Samples]:
        remaining = self.clock.steps + 1 - self.resampler.received
        for window in self.resampler.push(signals[:remaining]):
            read = partial(self._read, window)
            recipes = self._recipes.items()
            yield window.times, {q: self.receivers.quantity(q, terms, read) for q, terms in recipes}

    def _read(self, window: Window, signal: str, derivative: int) -> Array:
        values = window.read(self.receivers.rows[signal], derivative)
        return self.receivers.by_sensor(signal, values)


class LinearisedTraces:
    """The traces of a finished run, as functions of its signals and of the case's parameters.

    ``samples`` are all that the engine sampled.

    Attributes:
        signals: the leaf that stands for what `ReceiverMap.ports` read, (step, signal), in SI
            units.
    """

    def __init__(
        self,
        receiver_map: ReceiverMap,
        clock: Clock,
        warp: Warp | None,
        samples: Array,
        parameters: Parameters,
    ) -> None:
        self.receivers = receivers = receiver_map.receivers.traced(parameters)
        self.step = receiver_map.step
        values, _ = receiver_map.signals(samples, np.zeros((1, receivers.count)))
        self.signals = Traced(values)
        # The run has filtered the memory variables already, so only their changes need it.
        signals = linear(self.signals, self._filter, partial(self._filter, reverse=True), values)
        self._at_true_times = (
            TraceWarp.of_record(warp, signals, clock.steps + 1) if warp else signals
        )
        self._resampling = cache(Resampler(receivers.problem.case.time, clock.steps, 0).matrix)
        self._read = cache(self._read_with_media)
        self.quantity = cache(self._quantity)

    def _quantity(self, name: str) -> Traced:
        return self.receivers.quantity(name, self.receivers.recipe(name, self.step), self._read)

    def _resampled(self, signal: str, derivative: int) -> Any:
        values = self._at_true_times[:, self.receivers.rows[signal]]
        return self.receivers.by_sensor(signal, times(self._resampling(derivative), values).T)

    def _read_with_media(self, signal: str, derivative: int) -> Any:
        """A signal, with its dependence on the medium: a fluid moves by grad chi / rho."""
        places = self.receivers.places
        values = self._resampled(signal, derivative)
        for number in np.unique(places.block).tolist():
            law = self.receivers.blocks[number].law
            if signal not in law.material_signals:
                continue
            (inside,) = np.nonzero(places.block == number)
            site = self.receivers.site(places, number, self.step)
            weights: Any = law.signal(signal, site)
            change = (weights - plain(weights))[:, :, 0]  # which is zero, but has a derivative
            displacement = plain(self._resampled("displacement", derivative))[inside]
            gradient = displacement / plain(site.moduli)[1, :, None, None]
            for axis, kind in enumerate((D_X, D_Z)):
                values[inside] = (
                    values[inside] + change[:, kind].T[:, :, None] * gradient[:, [axis]]
                )
        return values

    def _filter(self, signals: Array, reverse: bool = False) -> Array:
        """Pass the memory signals through their mechanisms. In reverse, that is transposed."""
        receivers = self.receivers
        filtered = np.array(signals)
        if "memory" not in receivers.rows:
            return filtered
        rows = np.arange(receivers.count)[receivers.rows["memory"]]
        rows = rows.reshape(receivers.places.x.size, -1)
        in_order = filtered[::-1] if reverse else filtered
        for number, block in enumerate(receivers.blocks):
            if mechanisms := block.law.mechanisms(self.step):
                inside = rows[receivers.places.block == number].ravel()
                delay = int(block.law.relaxes_inertia)  # a fluid's total is read a step late
                in_order[:, inside] = _relaxed(mechanisms, in_order[:, inside], delay)
        return filtered


def _relaxed(mechanisms: Mechanisms, values: Array, delay: int) -> Array:
    """What `Engine.relax` gives for a field's (step, signal), so many steps later."""
    from scipy.signal import lfilter  # slow to import, and often not needed

    parts = [
        weight * lfilter([0] * delay + [gain / 2] * 2, [1, gain - 1], values, axis=0)
        for gain, weight in zip(mechanisms.gains, mechanisms.weights, strict=True)
    ]
    return np.sum(parts, axis=0)
