"""The motion of receivers and of the outcrop, between the samples too."""

import math
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.exports import resampling
from gpu_elastic.exports.recording import Recording, progress, select
from gpu_elastic.formats.motion_units import QUANTITIES
from gpu_elastic.measures import spectra
from gpu_elastic.measures.measure import OUTCROP
from gpu_elastic.results.result import Result, opened

POINTS = 32  # in the shortest period: straight lines between them lose 0.3% there
COARSE = 2.8  # samples in the shortest period, under which a spline errs by a percent
SMOOTH = 13  # the same, from which it is right to 0.1% even at a trace's end
FEWEST = 16  # samples
PROBES = 32  # traces, from which a band is estimated


class Shaking:
    """Some receivers of a result. ``fine`` traces are ``step`` seconds apart."""

    def __init__(
        self, result: Result, receivers: Sequence[str] | str | None, component: str | None
    ) -> None:
        if not checks.instance("result", result, Result).names:
            raise InputError("the result holds no receivers: add some to the case and run again")
        self.result, self.component = result, component
        self.recording = recording = chosen(result, None, component, None)
        self.rows = rows_of(recording, receivers)
        self.interval = float(result.time[1])
        with opened(result) as file:
            self._held, self.has_outcrop = set(file["receivers"]), OUTCROP in file
        self.highest = highest_frequency(recording)
        self.factor = math.ceil(POINTS * min(self.highest * self.interval, 0.5))
        self.step = self.interval / self.factor

    def labels(self) -> dict[str, Any]:
        """The fields of `AtReceivers`."""
        own, rows = self.recording, self.rows
        names = [own.names[k] for k in rows]
        places = {"names": names, "x": own.x[rows], "z": own.z[rows]}
        return {"result": self.result, **places, "components": list(own.components)}

    def fine(self, order: int) -> Iterator[Array]:
        """The displacement's ``order``-th derivative, in batches of (receiver, component, time)."""
        held = max(k for k in range(order + 1) if QUANTITIES[k] in self._held)
        recording = select(self.result, QUANTITIES[held], self.component, None)
        for batch in self.batches(recording, self.factor):
            yield self._refined(batch, order - held)

    def peaks(self, order: int) -> Array:
        """Of `fine`, and of the samples themselves if they were recorded."""
        found = np.concatenate([peak(batch) for batch in self.fine(order)])
        if QUANTITIES[order] not in self._held:
            return found
        batches = self.batches(select(self.result, QUANTITIES[order], self.component, None))
        return np.maximum(found, np.concatenate([abs(batch).max(axis=-1) for batch in batches]))

    def batches(self, recording: Recording, room: int = 1) -> Iterator[Array]:
        width = room * recording.time.size
        parts = (recording.batches(c, self.rows, width) for c in recording.components)
        return (finite(np.stack(batch, axis=1)) for batch in zip(*parts, strict=True))

    def outcrop(self, order: int) -> Array:
        """As one batch of `fine`, without the axis of receivers."""
        return self._refined(self.result.outcrop[list(self.recording.components.values())], order)

    @cached_property
    def _places(self) -> Array:
        """In samples. A spline overshoots where traces stop in mid-motion, so they end sooner.

        That error grows as the interval's sixth power, and falls by 0.53 with each sample inward.
        """
        cells = self.result.time.size - 1
        cells -= int(
            np.clip(10 * np.log(SMOOTH * self.highest * self.interval), 0, min(18, cells / 4))
        )
        return np.arange(cells * self.factor + 1) / self.factor

    def _refined(self, traces: Array, order: int) -> Array:
        from scipy.interpolate import make_interp_spline  # slow to import

        count = traces.shape[-1]
        spline = make_interp_spline(np.arange(count), traces, resampling.DEGREE, axis=-1)
        return spline(self._places, order) / self.interval**order

    def warn_if_coarse(self) -> None:
        if COARSE * self.highest * self.interval > 1:
            caution(
                f"samples {self.interval:g} s apart do not tell the motion between them, which "
                f"reaches {self.highest:.3g} Hz, so it may be off by percents. Run with "
                f"time.interval = {1 / (4 * self.highest):.1g} or less"
            )


def chosen(
    result: Result, quantity: str | None, component: str | None, fibre: str | int | None
) -> Recording:
    recording = select(checks.instance("result", result, Result), quantity, component, fibre)
    if result.time.size < FEWEST:
        raise InputError(f"the result has {result.time.size} samples, and {FEWEST} are needed")
    if not result.complete:
        caution(f"the result is incomplete: {progress(result)}")
    return recording


def rows_of(recording: Recording, names: Sequence[str] | str | None) -> Array:
    rows = np.arange(len(recording.names)) if names is None else recording.rows(names)
    if not rows.size:
        raise InputError("receivers is empty: leave it out for all of them")
    return rows


def highest_frequency(recording: Recording) -> float:
    """What the grids were made for. If the result does not say, what some of its traces hold."""
    with opened(recording.result) as file:
        if "max_frequency" in file.attrs:
            return float(file.attrs["max_frequency"])
    rows = np.unique(np.linspace(0, len(recording.names) - 1, PROBES).astype(int))
    traces = np.vstack([b for c in recording.components for b in recording.batches(c, rows)])
    faded = np.cumsum(np.diff(finite(traces)) * np.hanning(traces.shape[1] - 1), axis=1)
    return spectra.band(faded, float(recording.time[1]))[1]


def finite(traces: Array) -> Array:
    if not np.isfinite(traces).all():
        raise InputError("the result's traces are not finite")
    return traces


def peak(traces: Array) -> Array:
    """The largest magnitude along the last axis, between the samples too."""
    return summit(np.abs(traces))[1]


def summit(values: Array) -> tuple[Array, Array]:
    """The place and height of the maximum on the last axis, by a parabola. One at an end stays."""
    at, last = values.argmax(axis=-1), values.shape[-1] - 1
    around = np.clip(at[..., None] + [-1, 0, 1], 0, last)
    before, top, after = np.moveaxis(np.take_along_axis(values, around, -1), -1, 0)
    bend, slope = 2 * top - before - after, (after - before) / 2
    shift = np.divide(slope, bend, np.zeros(at.shape), where=(bend > 0) & (at > 0) & (at < last))
    return at + shift, top + shift * slope / 2


def caution(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=4)
