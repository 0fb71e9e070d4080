"""The ground motion at receivers and at the outcrop, interpolated between the samples."""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.exports import resampling
from gpu_elastic.exports.recording import Recording, progress, select
from gpu_elastic.formats.motion_units import QUANTITIES
from gpu_elastic.measures import fourier
from gpu_elastic.measures.measure import OUTCROP
from gpu_elastic.results.result import Result, opened

# Samples in the shortest period:
UPSAMPLED_POINTS = 32  # after upsampling. Straight lines between them lose 0.3%
COARSE_POINTS = 2.8  # with fewer, a spline errs by a percent
SMOOTH_POINTS = 13  # with more, it is right to 0.1% even at a trace's end

MIN_SAMPLES = 16
BAND_TRACES = 32  # the number of traces from which a frequency band is estimated


class GroundMotion:
    """The displacement, velocity and acceleration at some receivers of a result.

    Methods name those by ``order``, the number of time derivatives of the displacement.

    Attributes:
        result: The result.
        component: The one component that was selected, or None for all.
        recording: The displacement of those components.
        rows: The selected receivers' rows in the recording.
        has_outcrop: Whether the result holds the outcrop motion of a plane wave.
        max_frequency: The highest frequency in the motion, in Hz.
        interval: The recorded sample interval, in s.
        upsampling: The number of interpolated samples to each recorded one.
        fine_interval: The interpolated sample interval, in s.
    """

    def __init__(
        self, result: Result, receivers: Sequence[str] | str | None, component: str | None
    ) -> None:
        if not checks.instance("result", result, Result).names:
            raise InputError("the result holds no receivers: add some to the case and run again")
        self.result = result
        self.component = component
        self.recording = select_to_measure(result, None, component, None)
        self.rows = receiver_rows(self.recording, receivers)
        with opened(result) as file:
            self._recorded = set(file["receivers"])
            self.has_outcrop = OUTCROP in file
        self.max_frequency = max_frequency(self.recording)
        self.interval = float(result.time[1])
        cycles_per_sample = self.max_frequency * self.interval
        self.upsampling = math.ceil(UPSAMPLED_POINTS * min(cycles_per_sample, 0.5))
        self.fine_interval = self.interval / self.upsampling

    def labels(self) -> dict[str, Any]:
        """Return the fields of a `ReceiverMeasure` at these receivers."""
        return {
            "result": self.result,
            "names": [self.recording.names[row] for row in self.rows],
            "x": self.recording.x[self.rows],
            "z": self.recording.z[self.rows],
            "components": list(self.recording.components),
        }

    def upsampled(self, order: int) -> Iterator[Array]:
        """Yield the motion at `fine_interval`, in batches of (receiver, component, time).

        It comes from the highest derivative that was recorded, up to this order.
        """
        recorded_order = max(k for k in range(order + 1) if QUANTITIES[k] in self._recorded)
        for batch in self.batches(recorded_order, self.upsampling):
            yield self._interpolate(batch, order - recorded_order)

    def upsampled_outcrop(self, order: int) -> Array:
        """Return the outcrop's motion at `fine_interval`, as (component, time)."""
        components = list(self.recording.components.values())
        return self._interpolate(self.result.outcrop[components], order)

    def peaks(self, order: int) -> Array:
        """Return the largest magnitudes, as (receiver, component)."""
        peaks = np.concatenate([peak(batch) for batch in self.upsampled(order)])
        if QUANTITIES[order] not in self._recorded:
            return peaks
        # The upsampled traces may stop short of the last samples.
        sample_peaks = np.concatenate([abs(batch).max(axis=-1) for batch in self.batches(order)])
        return np.maximum(peaks, sample_peaks)

    def batches(self, order: int, expansion: int = 1) -> Iterator[Array]:
        """Yield recorded traces, in batches of (receiver, component, time).

        The batches are small enough for the caller to make them ``expansion`` times longer.
        """
        recording = select(self.result, QUANTITIES[order], self.component, None)
        width = expansion * recording.time.size
        streams = (recording.batches(name, self.rows, width) for name in recording.components)
        for components in zip(*streams, strict=True):
            yield check_finite(np.stack(components, axis=1))

    def warn_if_coarse(self) -> None:
        """Warn if the samples are too far apart to interpolate."""
        if COARSE_POINTS * self.max_frequency * self.interval > 1:
            warn(
                f"samples {self.interval:g} s apart do not tell the motion between them, which "
                f"reaches {self.max_frequency:.3g} Hz, so it may be off by percents. Run with "
                f"time.interval = {1 / (4 * self.max_frequency):.1g} or less"
            )

    @cached_property
    def _fine_times(self) -> Array:
        """The times of the interpolated samples, in recorded intervals.

        They end early, since a spline overshoots where a trace stops in mid-motion. That error
        grows as the interval's sixth power, and falls by 0.53 with each sample inward.
        """
        intervals = self.result.time.size - 1
        unreliable = 10 * np.log(SMOOTH_POINTS * self.max_frequency * self.interval)
        intervals -= int(np.clip(unreliable, 0, min(18, intervals / 4)))
        return np.arange(intervals * self.upsampling + 1) / self.upsampling

    def _interpolate(self, traces: Array, derivative: int) -> Array:
        """Evaluate a time derivative of the traces' spline at `_fine_times`."""
        from scipy.interpolate import make_interp_spline  # slow to import

        samples = np.arange(traces.shape[-1])
        spline = make_interp_spline(samples, traces, resampling.SPLINE_DEGREE, axis=-1)
        return spline(self._fine_times, derivative) / self.interval**derivative


def select_to_measure(
    result: Result, quantity: str | None, component: str | None, fibre: str | int | None
) -> Recording:
    """Select traces as `select` does, but refuse very short ones and warn of an incomplete run."""
    recording = select(checks.instance("result", result, Result), quantity, component, fibre)
    if result.time.size < MIN_SAMPLES:
        raise InputError(f"the result has {result.time.size} samples, and {MIN_SAMPLES} are needed")
    if not result.complete:
        warn(f"the result is incomplete: {progress(result)}")
    return recording


def receiver_rows(recording: Recording, names: Sequence[str] | str | None) -> Array:
    """Return the rows of the named receivers, or of all."""
    rows = np.arange(len(recording.names)) if names is None else recording.rows(names)
    if not rows.size:
        raise InputError("receivers is empty: leave it out for all of them")
    return rows


def max_frequency(recording: Recording) -> float:
    """Return the highest frequency that the run's grids were made for, in Hz.

    If the result does not store it, it is estimated from the spectra of some of the traces.
    """
    with opened(recording.result) as file:
        if "max_frequency" in file.attrs:
            return float(file.attrs["max_frequency"])
    rows = np.unique(np.linspace(0, len(recording.names) - 1, BAND_TRACES).astype(int))
    batches = [batch for name in recording.components for batch in recording.batches(name, rows)]
    increments = np.diff(check_finite(np.vstack(batches)))
    windowed = np.cumsum(increments * np.hanning(increments.shape[1]), axis=1)
    _, highest = fourier.band(windowed, float(recording.time[1]))
    return highest


def check_finite(traces: Array) -> Array:
    """Return the traces, or raise an `InputError` if any sample is infinite or NaN."""
    if not np.isfinite(traces).all():
        raise InputError("the result's traces are not finite")
    return traces


def peak(traces: Array) -> Array:
    """Return the largest magnitude along the last axis, which may lie between samples."""
    _, height = parabolic_maximum(np.abs(traces))
    return height


def parabolic_maximum(values: Array) -> tuple[Array, Array]:
    """Return the fractional index and the height of the maximum along the last axis.

    They are those of the parabola through the largest sample and its neighbours, unless that
    sample is at an end.
    """
    index = values.argmax(axis=-1)
    last = values.shape[-1] - 1
    neighbourhood = np.clip(index[..., None] + [-1, 0, 1], 0, last)
    before, top, after = np.moveaxis(np.take_along_axis(values, neighbourhood, -1), -1, 0)
    curvature = 2 * top - before - after
    slope = (after - before) / 2
    has_vertex = (curvature > 0) & (index > 0) & (index < last)
    shift = np.divide(slope, curvature, np.zeros(index.shape), where=has_vertex)
    return index + shift, top + shift * slope / 2
