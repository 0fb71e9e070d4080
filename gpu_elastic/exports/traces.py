"""A recording as it will be written: resampled, scaled, one component after the other."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports import resampling
from gpu_elastic.exports.recording import Recording, source_position
from gpu_elastic.results.numbering import Numbering

MOST_LOSS = 0.01  # of a trace, in the L2 norm
QUIET = 1e-3  # a trace weaker than this part of the strongest is judged as if it were that strong


@dataclass(frozen=True)
class Trace:
    """``row`` is the receiver's or channel's number, from 0. Positions are as written."""

    row: int
    component: str
    name: str
    x: float
    z: float


class Traces:
    """``stretch`` multiplies times and lengths, and ``scale`` the values.

    ``interval`` and ``recorded`` are the stretched seconds between the samples to be written and
    between those in the result. What the user should be told is collected in ``notes``.
    """

    def __init__(
        self, recording: Recording, interval: float | None, stretch: float, scale: float
    ) -> None:
        self.recording, self.stretch, self.scale = recording, stretch, scale
        time = recording.time
        self.recorded = float(time[1]) * stretch
        self.duration = float(time[-1]) * stretch
        self.requested = interval is not None
        self.interval = self.recorded if interval is None else interval * stretch
        if self.interval > self.duration * (1 + 1e-9):
            raise InputError(f"interval = {interval:g} exceeds the traces' {time[-1]:g} s")
        limits.enforce("the number of samples", self.duration / self.interval, limits.SAMPLES)
        source = source_position(recording.result)
        self.source = source and (source[0] * stretch, source[1] * stretch)
        self.x, self.z = recording.x * stretch, recording.z * stretch
        self.notes: list[str] = []
        self.numbering = Numbering.of(recording.result)
        self.shot = self.numbering.shot or 0  # from 0, as it will be written

    def __len__(self) -> int:
        return len(self.recording.components) * self.x.size

    def __iter__(self) -> Iterator[Trace]:
        for component in self.recording.components:
            for row, name in enumerate(self.recording.names):
                yield Trace(row, component, name, float(self.x[row]), float(self.z[row]))

    def channel(self, row: int) -> int:
        """From 0. A spread's receiver keeps it when others are outside the domain."""
        known = self.numbering.channels
        return row if known is None or self.recording.fibre is not None else int(known[row])

    @property
    def resampled(self) -> bool:
        return abs(self.interval / self.recorded - 1) > 1e-9

    @property
    def samples(self) -> int:
        return resampling.count(self.recording.time.size, self.interval / self.recorded)

    def values(self, dtype: type[np.floating]) -> Iterator[Array]:
        """Each trace's samples. Checks that need them all come at the end, so exhaust this."""
        peak, limit = 0.0, np.finfo(dtype)
        for batch in self._batches():
            peak = max(float(np.abs(batch).max()) * abs(self.scale), peak)
            if not peak <= float(limit.max):
                raise InputError(
                    f"the {self.recording.quantity} reaches {peak:.3g}, but this format holds "
                    f"{limit.bits}-bit numbers, up to {limit.max:.2g}. Give a smaller --scale"
                )
            yield from np.ascontiguousarray(batch * self.scale, dtype)
        if 0 < peak < float(limit.tiny / limit.eps):
            self.notes.append(
                f"the {self.recording.quantity} is at most {peak:.3g}, so in {limit.bits}-bit "
                "numbers it loses digits or becomes zero. Give a larger --scale"
            )

    def _batches(self) -> Iterator[Array]:
        ratio, whole, removed = self.interval / self.recorded, [], []
        for component in self.recording.components:
            for batch in self.recording.batches(component, width=self.samples):
                if not np.isfinite(batch).all():
                    raise InputError(f"the result's {self.recording.quantity} is not finite")
                if self.resampled and ratio > 1:
                    kept = resampling.low_passed(batch, ratio)
                    whole.append(np.hypot.reduce(batch, axis=1))
                    removed.append(np.hypot.reduce(batch - kept, axis=1))
                    batch = kept
                yield resampling.interpolated(batch, ratio) if self.resampled else batch
        if whole:
            self._judge(np.concatenate(whole), np.concatenate(removed))

    def _judge(self, whole: Array, removed: Array) -> None:
        """The filter may take a part of the signal only if the user chose the interval."""
        loss = removed / np.maximum(whole, QUIET * whole.max() or 1.0)
        if loss.max() <= MOST_LOSS:
            return
        interval = self.interval / self.stretch
        name = self.recording.names[int(loss.argmax()) % self.x.size]
        effect = (
            f"the anti-alias filter, which passes up to {resampling.PASS_BAND / 2 / interval:.4g} "
            f"Hz, changes the trace of {name!r} by {loss.max():.0%}"
        )
        if not self.requested:
            remedy = f"Accept that with --interval {interval:g}"
            if self.interval < 1.5e-6:
                remedy = f"Scale times and lengths with --stretch {1000 * self.stretch:g}"
            raise InputError(
                f"this format needs an interval of at least {interval:g} s here, and then "
                f"{effect}. {remedy}, or use sac, mseed or csv"
            )
        self.notes.append(f"at an interval of {interval:g} s {effect}")
