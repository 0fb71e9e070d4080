"""A gather's dispersion image, by the phase shifts of Park, Miller and Xia (1998)."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import Recording
from gpu_elastic.measures import shaking, spectra
from gpu_elastic.measures.measure import OUTCROP, Measure, abscissas
from gpu_elastic.results.result import Result, opened

FREQUENCIES, SPEEDS = 200, 400  # by default
REACH = 0.6, 1.2  # of the least and the greatest S speed
MOST_VALUES = 10**7
FEWEST = 4  # offsets
ZOOM = 33  # speeds between the neighbours of an image's maximum


@dataclass(frozen=True, eq=False)
class DispersionImage(Measure):
    """``values`` is (frequency, speed): 1 where one wave of that phase speed explains every trace.

    ``ridge`` is the speed of the maximum at each frequency. It is sought among the ``wavelengths``
    that the spread resolves, from its spacing to its length, and is NaN if it lies at their end.
    """

    quantity: str
    component: str
    frequencies: Array
    speeds: Array
    values: Array
    ridge: Array
    wavelengths: tuple[float, float]

    def columns(self) -> Iterator[tuple[str, Iterable[object]]]:
        yield "frequency", self.frequencies
        yield "ridge", ["" if np.isnan(speed) else speed for speed in self.ridge]
        for speed, values in zip(self.speeds, self.values.T, strict=True):
            yield f"at_{speed:.7g}", values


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
    """|mean(exp(2 pi i f offset / speed) U(f) / |U(f)|)| over the traces; offset = |x - origin|.

    Args:
        frequencies: in Hz. The default spans the traces' band, as far as the spread resolves it.
        speeds: rising, in m/s. The default spans the model's S speeds.
        quantity, component, fibre: as in `plot`. The default is the displacement along z, or y.
        receivers: their names. The default is all.
        origin: the x from which the waves spread. The default is the source's.
    """
    recording = shaking.chosen(result, quantity, component, fibre)
    component = "z" if "z" in recording.components else next(iter(recording.components))
    rows, interval = shaking.rows_of(recording, receivers), float(result.time[1])
    offsets = np.abs(recording.x[rows] - _origin(result, origin))
    wavelengths = _resolved(offsets)
    with opened(result) as file:
        slow = file.attrs.get("slow_speeds")
    speeds = _speeds(speeds, slow)
    if frequencies is None:
        slowest = speeds[0] if slow is None else max(speeds[0], 0.85 * slow[0])
        frequencies = _band(recording, component, rows, slowest / wavelengths[0])
    frequencies = abscissas("frequencies", frequencies)
    spectra.check_sampling(frequencies, interval)
    limits.enforce("frequencies times speeds", frequencies.size * speeds.size, MOST_VALUES)

    batches = map(shaking.finite, recording.batches(component, rows))
    phases = np.vstack([spectra.transform(batch, interval, frequencies) for batch in batches])
    if not phases.any():
        raise InputError("the traces hold no motion")
    phases = np.where(phases == 0, 0, np.exp(1j * np.angle(phases)))
    values, ridge = np.empty((frequencies.size, speeds.size)), np.full(frequencies.size, np.nan)
    for k, f in enumerate(frequencies):
        values[k] = _stack(phases[:, k], offsets, f / speeds)
        (seen,) = np.nonzero((speeds > f * wavelengths[0]) & (speeds < f * wavelengths[1]))
        if seen.size and seen[0] < (best := seen[values[k, seen].argmax()]) < seen[-1]:
            near = np.linspace(speeds[best - 1], speeds[best + 1], ZOOM)
            place = shaking.summit(_stack(phases[:, k], offsets, f / near))[0]
            ridge[k] = np.interp(place, np.arange(ZOOM), near)
    image = frequencies, speeds, values, ridge, wavelengths
    return DispersionImage(result, recording.quantity, component, *image)


def _stack(phases: Array, offsets: Array, waves_per_metre: Array) -> Array:
    return np.abs(np.exp(2j * np.pi * np.outer(waves_per_metre, offsets)) @ phases) / phases.size


def _origin(result: Result, given: float | None) -> float:
    if given is not None:
        return checks.number("origin", given)
    with opened(result) as file:
        places, plane = set(file["sources/x"][()]), OUTCROP in file
    if len(places) != 1 or plane:
        raise InputError("the waves do not spread from one x: give origin, in metres")
    return float(places.pop())


def _resolved(offsets: Array) -> tuple[float, float]:
    """The shortest and the longest wavelength. A shorter one has an alias among the longer."""
    gaps = np.diff(np.sort(offsets))
    gaps = gaps[gaps > 1e-6 * offsets.max()]
    if gaps.size + 1 < FEWEST:
        raise InputError(
            f"a dispersion image needs traces at {FEWEST} or more offsets along x, not "
            f"{gaps.size + 1}"
        )
    return float(np.median(gaps)), float(gaps.sum())


def _speeds(given: ArrayLike | None, slow: Array | None) -> Array:
    if given is None:
        if slow is None:
            raise InputError("this result does not hold the model's range of speeds: give speeds")
        return np.linspace(REACH[0] * slow[0], REACH[1] * slow[1], SPEEDS)
    speeds = abscissas("speeds", given)
    if speeds.size < 3 or (np.diff(speeds) <= 0).any():
        raise InputError("speeds must be three or more rising values, as numpy.linspace gives")
    return speeds


def _band(recording: Recording, component: str, rows: Array, unaliased: float) -> Array:
    some = rows[:: -(-rows.size // shaking.PROBES)]
    traces = shaking.finite(np.vstack(list(recording.batches(component, some))))
    low, high = spectra.band(traces, float(recording.time[1]))
    high = min(high, shaking.highest_frequency(recording), unaliased)
    if not low < high:
        raise InputError(
            f"the traces begin at {low:.3g} Hz, but the grid and the receivers' spacing resolve "
            f"only {high:.3g} Hz. Record for longer, or with closer receivers"
        )
    return np.linspace(low, high, FREQUENCIES)
