"""Spectral ratios: how much a site amplifies each frequency."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.exports.recording import select
from gpu_elastic.measures import fourier
from gpu_elastic.measures.measure import OUTCROP, Column, ReceiverMeasure, abscissas
from gpu_elastic.measures.motion import GroundMotion, check_finite
from gpu_elastic.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.plots.layout import NewFigure

DEFAULT_FREQUENCIES = 400
MIN_REFERENCE = 1e-3  # of the reference's strongest component: a weaker one counts as at rest
MAX_FINAL_VELOCITY = 0.02  # of a trace's peak velocity: more at its end brings a warning
AMPLITUDE_FLOOR = 0.03  # of the strongest trace: a weaker one's end is compared with this much


@dataclass(frozen=True, eq=False)
class SpectralRatio(ReceiverMeasure):
    """The ratios of Fourier amplitudes to a reference's, as `spectral_ratio` returns them.

    Attributes:
        result: The result that was measured.
        names: The receivers' names.
        x: Their horizontal positions, in m.
        z: Their heights, in m.
        components: The components' names, such as "x" and "z".
        reference: The reference receiver's name, or "outcrop".
        over: For each of ``components``, the reference's component by which it is divided.
        frequencies: The frequencies, in Hz.
        values: The dimensionless ratios, as (receiver, component, frequency).
    """

    reference: str
    over: list[str]
    frequencies: Array
    values: Array

    def columns(self) -> Iterator[Column]:
        """Yield the frequencies, and the ratio of each trace."""
        yield "frequency", self.frequencies
        pairs = zip(self.components, self.over, strict=True)
        yield from self.by_trace([f"ratio_{top}_{bottom}" for top, bottom in pairs], self.values)

    def _draw(self, new_figure: "NewFigure") -> "Figure":
        from gpu_elastic.plots import measures  # needs matplotlib

        return measures.spectral_ratios(
            new_figure, self, self.frequencies, self.values, self.reference, self.over
        )


def spectral_ratio(
    result: Result,
    reference: str | None = None,
    *,
    frequencies: ArrayLike | None = None,
    smoothing: float | None = None,
    receivers: Sequence[str] | None = None,
    component: str | None = None,
    reference_component: str | None = None,
) -> SpectralRatio:
    """Compute the site amplification |U(f)| / |U_reference(f)| of each trace.

    U is the Fourier transform of the displacement. A `CaseWarning` says if the traces end before
    the motion does, or if the frequencies leave the band in which the ratio can be trusted.

    Args:
        result: The result of a run with receivers.
        reference: The name of the receiver to divide by. The default is the outcrop: the motion
            that the run's plane wave would give bare bedrock.
        frequencies: The frequencies, in Hz. The default is 400, evenly spaced in the logarithm
            over the band in which the reference moves.
        smoothing: The dimensionless bandwidth b of Konno and Ohmachi's window, often 40, which is
            applied to both spectra. Less is smoother. The default is no smoothing.
        receivers: The names of the receivers to use. The default is all.
        component: The one component to use: "x" or "z", or "y" for SH waves. The default is all.
        reference_component: The reference's component to divide by. The default is the same as
            the trace's, or the other where the reference has no such motion, as along z under a
            vertical SV wave.

    Returns:
        The `SpectralRatio`. Its ``save`` writes a table, and ``plot`` a picture.

    Raises:
        InputError: If the reference is missing or at rest, the traces are too short, or a
            frequency is above the Nyquist frequency.

    Examples:
        A layer of thickness H resonates at vs / 4H, here 2 Hz, where it amplifies the motion by
        the ratio of the impedances.

        >>> import gpu_elastic as ge
        >>> soil = ge.Layer(bottom=-50.0, material=ge.Isotropic(vp=800.0, vs=400.0, rho=2000.0))
        >>> rock = ge.Layer(bottom=-300.0, material=ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0))
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 400.0), layers=[soil, rock]),
        ...     time=ge.Time(end=4.0),
        ...     sources=[ge.PlaneWave(x=200.0, z=-200.0, kind="sv", wavelet=ge.Ricker(3.0))],
        ...     receivers=[ge.Receiver(name="TOP", x=200.0, depth=0.0)],
        ... )
        >>> ratio = ge.spectral_ratio(ge.run(case), frequencies=[2.0, 4.0], component="x")
        >>> ratio.reference, ratio.values.round(1).tolist()
        ('outcrop', [[[2.5, 1.0]]])
    """
    motion = GroundMotion(result, receivers, component)
    interval = motion.interval
    bandwidth = None if smoothing is None else checks.positive("smoothing", smoothing)
    reference, by_component = _read_reference(motion, reference)
    components = list(motion.recording.components)
    over = _reference_components(by_component, components, reference_component, reference)
    reference_traces = np.stack([by_component[name] for name in over])

    low, high = fourier.band(reference_traces, interval)
    high = min(high, motion.max_frequency)
    if frequencies is not None:
        frequencies = abscissas("frequencies", frequencies)
        fourier.check_nyquist(frequencies, interval)
        if frequencies.min() < low or frequencies.max() > high:
            warn(
                f"the ratio may be wrong outside {low:.3g} to {high:.3g} Hz, where the reference "
                "is weak, the traces are too short or the grid is too coarse"
            )
    elif low < high:
        frequencies = np.geomspace(low, high, DEFAULT_FREQUENCIES)
    else:
        raise InputError(f"the traces are too short for a spectrum below {high:.3g} Hz")
    if 2 * interval * motion.max_frequency > 1:
        motion.warn_if_coarse()

    spectra = []
    increments = [_largest_increments(reference_traces[None])]
    for batch in motion.batches(order=0, expansion=fourier.PADDING):
        spectra.append(fourier.amplitudes(batch, interval, frequencies, bandwidth))
        increments.append(_largest_increments(batch))
    labels = motion.labels()
    _warn_if_still_moving([reference, *labels["names"]], *np.concatenate(increments, axis=1))
    reference_spectra = fourier.amplitudes(reference_traces, interval, frequencies, bandwidth)
    values = np.concatenate(spectra) / reference_spectra
    return SpectralRatio(
        **labels, reference=reference, over=over, frequencies=frequencies, values=values
    )


def _read_reference(motion: GroundMotion, name: str | None) -> tuple[str, dict[str, Array]]:
    """Return the reference's name, and its displacement by component."""
    recording = select(motion.result, None, None, None)
    if name is None or (checks.text("reference", name) == OUTCROP and name not in recording.names):
        if not motion.has_outcrop:
            raise InputError(
                "the result has no outcrop motion, which only a plane wave gives: name a "
                f"receiver as the reference, such as {recording.names[0]!r}"
            )
        return OUTCROP, dict(zip(recording.components, motion.result.outcrop, strict=True))
    rows = recording.rows(name, "reference")
    if rows.size > 1:
        raise InputError(f"reference = {checks.shown(name)} is the name of {rows.size} receivers")
    traces = {}
    for component in recording.components:
        (batch,) = recording.batches(component, rows)
        traces[component] = check_finite(batch[0])
    return name, traces


def _reference_components(
    traces: dict[str, Array], components: list[str], requested: str | None, reference: str
) -> list[str]:
    """Return the component of the reference's ``traces`` that divides each of ``components``."""
    increments = {name: np.abs(np.diff(trace)).max() for name, trace in traces.items()}
    threshold = MIN_REFERENCE * max(increments.values())
    moving = [name for name, increment in increments.items() if increment > threshold]
    if not moving:
        raise InputError(f"the reference, {checks.shown(reference)}, does not move")
    if requested is None:
        return [name if name in moving else moving[0] for name in components]
    if checks.choice("reference_component", requested, traces) not in moving:
        raise InputError(
            f"the reference, {checks.shown(reference)}, does not move along {requested}"
        )
    return [requested] * len(components)


def _largest_increments(batch: Array) -> Array:
    """Return each receiver's largest change between samples: overall, and in the tapered end."""
    increments = np.abs(np.diff(batch)).max(axis=1)
    tapered = 1 + int(fourier.TAPER * increments.shape[1])
    return np.stack([increments.max(axis=1), increments[:, -tapered:].max(axis=1)])


def _warn_if_still_moving(names: list[str], overall: Array, at_end: Array) -> None:
    """Warn if the `_largest_increments` show that a trace ends before its motion does."""
    fractions = at_end / np.maximum(overall, AMPLITUDE_FLOOR * overall.max())
    if fractions.max() > MAX_FINAL_VELOCITY:
        warn(
            f"{checks.shown(names[fractions.argmax()])} still moves at {fractions.max():.0%} of "
            "its peak velocity when the traces end, which blurs the ratio and lowers its "
            "resonances. Run to a later time.end"
        )
