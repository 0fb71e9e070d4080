"""A gather's dispersion image, by the phase shifts of Park, Miller and Xia (1998)."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import Recording
from gpu_elastic.measures import fourier, motion
from gpu_elastic.measures.measure import OUTCROP, Column, Measure, abscissas
from gpu_elastic.results.result import Result, opened

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.plots.layout import NewFigure

DEFAULT_FREQUENCIES = 200
DEFAULT_SPEEDS = 400
MAX_IMAGE_VALUES = 10**7
MIN_OFFSETS = 4
RIDGE_SPEEDS = 33  # speeds that are tried between the neighbours of an image's maximum


@dataclass(frozen=True, eq=False)
class DispersionImage(Measure):
    """A gather's coherence by frequency and phase speed, as `dispersion_image` returns it.

    Attributes:
        result: The result that was measured.
        quantity: The recorded quantity that was used.
        component: The component that was used.
        frequencies: The frequencies, in Hz.
        speeds: The trial phase speeds, in m/s.
        values: The coherence from 0 to 1, as (frequency, speed). It is 1 where one wave of that
            phase speed explains every trace.
        ridge: The dispersion curve: the speed of the maximum at each frequency, in m/s. It is
            sought within ``wavelengths``, and is NaN where it lies at their end.
        wavelengths: The shortest and the longest wavelength that the spread resolves, in m. They
            are its spacing and its length.
    """

    quantity: str
    component: str
    frequencies: Array
    speeds: Array
    values: Array
    ridge: Array
    wavelengths: tuple[float, float]

    def columns(self) -> Iterator[Column]:
        """Yield the frequencies, the ridge, and the coherence at each speed."""
        yield "frequency", self.frequencies
        yield "ridge", ["" if np.isnan(speed) else speed for speed in self.ridge]
        for speed, values in zip(self.speeds, self.values.T, strict=True):
            yield f"at_{speed:.7g}", values

    def _draw(self, new_figure: "NewFigure") -> "Figure":
        from gpu_elastic.plots import measures  # needs matplotlib

        return measures.dispersion_image(
            new_figure,
            self.frequencies,
            self.speeds,
            self.values,
            ridge=self.ridge,
            wavelengths=self.wavelengths,
            quantity=self.quantity,
            component=self.component,
        )


def dispersion_image(
    result: Result,
    *,
    frequencies: ArrayLike | None = None,
    speeds: ArrayLike | None = None,
    quantity: str | None = None,
    component: str | None = None,
    fibre: str | int | None = None,
    receivers: Sequence[str] | None = None,
    origin: float | None = None,
) -> DispersionImage:
    """Compute a gather's surface-wave dispersion image by the phase-shift method (MASW).

    The image is |mean(exp(2 pi i f offset / speed) U(f) / |U(f)|)| over the traces, where U is a
    trace's Fourier transform and offset = |x - origin|.

    Args:
        result: The result of a run with receivers, or a fibre, at four or more offsets.
        frequencies: The frequencies, in Hz. The default is 200 over the traces' band, as far as
            the spread resolves it.
        speeds: Three or more rising trial phase speeds, in m/s. The default is 400, from 0.6 times
            the model's least S speed to 1.2 times its greatest.
        quantity: The recorded quantity to use. The default is the displacement, or a fibre's
            strain.
        component: The component to use. The default is "z", or else the quantity's first.
        fibre: A fibre's name or number, to use its channels. The default is the receivers, or
            the first fibre if there are none.
        receivers: The names of the receivers to use. The default is all.
        origin: The x in m from which the waves spread. The default is the source's.

    Returns:
        The `DispersionImage`. Its ``save`` writes a table, and ``plot`` a picture.

    Raises:
        InputError: If there are too few offsets, the traces are at rest, an argument is out of
            range, or ``origin`` is needed because there is no single source.

    Examples:
        The Rayleigh wave of this half-space travels at 0.93 times the S speed.

        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0)
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 1200.0), layers=[ge.Layer(bottom=-300.0, material=rock)]),
        ...     time=ge.Time(end=1.6),
        ...     sources=[ge.Force(x=100.0, depth=0.0, force=(0.0, 1e6), wavelet=ge.Ricker(8.0))],
        ...     receivers=[ge.Receiver(x=x, depth=0.0) for x in range(400, 1100, 25)],
        ... )
        >>> image = ge.dispersion_image(ge.run(case), frequencies=[10.0, 15.0])
        >>> image.values.shape
        (2, 400)
        >>> image.ridge.round(-1).tolist()
        [930.0, 930.0]
    """
    recording = motion.select_to_measure(result, quantity, component, fibre)
    component = "z" if "z" in recording.components else next(iter(recording.components))
    rows = motion.receiver_rows(recording, receivers)
    interval = float(result.time[1])
    offsets = np.abs(recording.x[rows] - _origin(result, origin))
    shortest, longest = _resolved_wavelengths(offsets)
    with opened(result) as file:
        s_speed_range = file.attrs.get("slow_speeds")
    speeds = _trial_speeds(speeds, s_speed_range)
    if frequencies is None:
        slowest = speeds[0]
        if s_speed_range is not None:
            slowest = max(slowest, 0.85 * s_speed_range[0])  # about the slowest Rayleigh wave
        frequencies = _default_frequencies(recording, component, rows, slowest / shortest)
    frequencies = abscissas("frequencies", frequencies)
    fourier.check_nyquist(frequencies, interval)
    limits.enforce("frequencies times speeds", frequencies.size * speeds.size, MAX_IMAGE_VALUES)

    batches = map(motion.check_finite, recording.batches(component, rows))
    phases = np.vstack([fourier.transform(batch, interval, frequencies) for batch in batches])
    if not phases.any():
        raise InputError("the traces hold no motion")
    phases = np.where(phases == 0, 0, np.exp(1j * np.angle(phases)))

    values = np.empty((frequencies.size, speeds.size))
    ridge = np.full(frequencies.size, np.nan)
    for k, frequency in enumerate(frequencies):
        values[k] = _coherence(phases[:, k], offsets, frequency / speeds)
        resolved = np.flatnonzero((speeds > frequency * shortest) & (speeds < frequency * longest))
        if not resolved.size:
            continue
        best = resolved[values[k, resolved].argmax()]
        if resolved[0] < best < resolved[-1]:
            nearby_speeds = np.linspace(speeds[best - 1], speeds[best + 1], RIDGE_SPEEDS)
            coherence = _coherence(phases[:, k], offsets, frequency / nearby_speeds)
            index, _ = motion.parabolic_maximum(coherence)
            ridge[k] = np.interp(index, np.arange(RIDGE_SPEEDS), nearby_speeds)
    return DispersionImage(
        result,
        recording.quantity,
        component,
        frequencies,
        speeds,
        values,
        ridge,
        (shortest, longest),
    )


def _coherence(phases: Array, offsets: Array, wavenumbers: Array) -> Array:
    """Return the magnitude of the traces' shifted mean at each wavenumber, in cycles per metre."""
    return np.abs(np.exp(2j * np.pi * np.outer(wavenumbers, offsets)) @ phases) / phases.size


def _origin(result: Result, requested: float | None) -> float:
    """Return the x from which offsets are measured."""
    if requested is not None:
        return checks.number("origin", requested)
    with opened(result) as file:
        source_x = set(file["sources/x"][()])
        has_plane_wave = OUTCROP in file
    if len(source_x) != 1 or has_plane_wave:
        raise InputError("the waves do not spread from one x: give origin, in metres")
    return float(source_x.pop())


def _resolved_wavelengths(offsets: Array) -> tuple[float, float]:
    """Return the spread's spacing and length. A wavelength under the spacing is aliased."""
    gaps = np.diff(np.sort(offsets))
    gaps = gaps[gaps > 1e-6 * offsets.max()]
    distinct_offsets = gaps.size + 1
    if distinct_offsets < MIN_OFFSETS:
        raise InputError(
            f"a dispersion image needs traces at {MIN_OFFSETS} or more offsets along x, not "
            f"{distinct_offsets}"
        )
    return float(np.median(gaps)), float(gaps.sum())


def _trial_speeds(requested: ArrayLike | None, s_speed_range: Array | None) -> Array:
    """Check the user's speeds, or return default ones round the model's S speeds."""
    if requested is None:
        if s_speed_range is None:
            raise InputError("this result does not hold the model's range of speeds: give speeds")
        slowest, fastest = s_speed_range
        return np.linspace(0.6 * slowest, 1.2 * fastest, DEFAULT_SPEEDS)
    speeds = abscissas("speeds", requested)
    if speeds.size < 3 or (np.diff(speeds) <= 0).any():
        raise InputError("speeds must be three or more rising values, as numpy.linspace gives")
    return speeds


def _default_frequencies(
    recording: Recording, component: str, rows: Array, aliasing_frequency: float
) -> Array:
    """Return frequencies over the traces' band, as far as the grid and the spread resolve it."""
    sampled_rows = rows[:: math.ceil(rows.size / motion.BAND_TRACES)]
    traces = motion.check_finite(np.vstack(list(recording.batches(component, sampled_rows))))
    low, high = fourier.band(traces, float(recording.time[1]))
    high = min(high, motion.max_frequency(recording), aliasing_frequency)
    if not low < high:
        raise InputError(
            f"the traces begin at {low:.3g} Hz, but the grid and the receivers' spacing resolve "
            f"only {high:.3g} Hz. Record for longer, or with closer receivers"
        )
    return np.linspace(low, high, DEFAULT_FREQUENCIES)
