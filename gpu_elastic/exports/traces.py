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

MAX_FILTER_LOSS = 0.01  # of a trace, in the L2 norm
AMPLITUDE_FLOOR = 1e-3  # of the strongest trace: a weaker one's loss is relative to this much


@dataclass(frozen=True)
class Trace:
    """The header of one exported trace.

    Attributes:
        row: The index of its receiver or channel in the recording.
        component: The component's name, which is empty for a scalar.
        name: The receiver's or channel's name.
        x, z: Its position in m, multiplied by the stretch.
    """

    row: int
    component: str
    name: str
    x: float
    z: float


class Traces:
    """The traces of one shot as they will be exported. Iterating gives their headers.

    All times, in s, and all positions, in m, are multiplied by ``stretch``.

    Attributes:
        recording: The traces in the result.
        stretch: The factor on times and lengths.
        scale: The factor on the values.
        interval: The sample interval to write. A format may change it to one that it can hold.
        interval_requested: Whether the user chose that interval.
        recorded_interval: The sample interval in the result.
        duration: The time of the result's last sample.
        source: The source's x and z, or None if there is no single source.
        x, z: The positions of the receivers or channels.
        numbering: The result's numbers in its survey.
        shot: The shot's number to write, from 0.
        notes: The warnings for the user that have been collected so far.
    """

    def __init__(
        self, recording: Recording, interval: float | None, stretch: float, scale: float
    ) -> None:
        self.recording = recording
        self.stretch = stretch
        self.scale = scale
        time = recording.time
        self.recorded_interval = float(time[1]) * stretch
        self.duration = float(time[-1]) * stretch
        self.interval_requested = interval is not None
        self.interval = self.recorded_interval if interval is None else interval * stretch
        if self.interval > self.duration * (1 + 1e-9):
            raise InputError(f"interval = {interval:g} exceeds the traces' {time[-1]:g} s")
        limits.enforce("the number of samples", self.duration / self.interval, limits.SAMPLES)
        source = source_position(recording.result)
        self.source = (source[0] * stretch, source[1] * stretch) if source else None
        self.x, self.z = recording.x * stretch, recording.z * stretch
        self.notes: list[str] = []
        self.numbering = Numbering.of(recording.result)
        self.shot = self.numbering.shot or 0

    def __len__(self) -> int:
        return len(self.recording.components) * self.x.size

    def __iter__(self) -> Iterator[Trace]:
        for component in self.recording.components:
            for row, name in enumerate(self.recording.names):
                yield Trace(row, component, name, float(self.x[row]), float(self.z[row]))

    def channel(self, row: int) -> int:
        """Return a row's channel number, from 0.

        A receiver of a moving spread keeps its number when others fall outside the domain.
        """
        channels = self.numbering.channels
        if channels is None or self.recording.fibre is not None:
            return row
        return int(channels[row])

    @property
    def interval_ratio(self) -> float:
        """The interval to write, over the recorded one."""
        return self.interval / self.recorded_interval

    @property
    def resampled(self) -> bool:
        """Whether the interval to write differs from the recorded one."""
        return abs(self.interval_ratio - 1) > 1e-9

    @property
    def downsampled(self) -> bool:
        """Whether the interval to write is the longer, so that the traces must be filtered."""
        return self.resampled and self.interval_ratio > 1

    @property
    def samples(self) -> int:
        """The number of samples to write for each trace."""
        return resampling.sample_count(self.recording.time.size, self.interval_ratio)

    def values(self, dtype: type[np.floating]) -> Iterator[Array]:
        """Yield each trace's samples. Exhaust the iterator, since some checks come at its end."""
        peak = 0.0
        limit = np.finfo(dtype)
        for batch in self._resampled_batches():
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

    def _resampled_batches(self) -> Iterator[Array]:
        ratio = self.interval_ratio
        norms = []
        removed_norms = []
        for component in self.recording.components:
            for batch in self.recording.batches(component, width=self.samples):
                if not np.isfinite(batch).all():
                    raise InputError(f"the result's {self.recording.quantity} is not finite")
                if self.downsampled:
                    filtered = resampling.low_passed(batch, ratio)
                    norms.append(np.hypot.reduce(batch, axis=1))
                    removed_norms.append(np.hypot.reduce(batch - filtered, axis=1))
                    batch = filtered
                yield resampling.interpolated(batch, ratio) if self.resampled else batch
        if norms:
            self._check_filter_loss(np.concatenate(norms), np.concatenate(removed_norms))

    def _check_filter_loss(self, norms: Array, removed_norms: Array) -> None:
        """Refuse a filter that removes signal, or only note it if the user chose the interval."""
        loss = removed_norms / np.maximum(norms, AMPLITUDE_FLOOR * norms.max() or 1.0)
        if loss.max() <= MAX_FILTER_LOSS:
            return
        interval = self.interval / self.stretch
        name = self.recording.names[int(loss.argmax()) % self.x.size]
        effect = (
            f"the anti-alias filter, which passes up to {resampling.PASS_BAND / 2 / interval:.4g} "
            f"Hz, changes the trace of {name!r} by {loss.max():.0%}"
        )
        if not self.interval_requested:
            remedy = f"Accept that with --interval {interval:g}"
            if self.interval < 1.5e-6:
                remedy = f"Scale times and lengths with --stretch {1000 * self.stretch:g}"
            raise InputError(
                f"this format needs an interval of at least {interval:g} s here, and then "
                f"{effect}. {remedy}, or use sac, mseed or csv"
            )
        self.notes.append(f"at an interval of {interval:g} s {effect}")
