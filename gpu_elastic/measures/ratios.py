"""Spectral ratios: how much a site amplifies each frequency."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.exports.recording import select
from gpu_elastic.measures import spectra
from gpu_elastic.measures.measure import OUTCROP, AtReceivers, abscissas
from gpu_elastic.measures.shaking import Shaking, caution, finite
from gpu_elastic.results.result import Result

COUNT = 400  # frequencies, by default
STILL = 1e-3  # of the reference's strongest component: a weaker one is no reference
RINGING = 0.02  # of a trace's peak rate, at its end
FAINT = 0.03  # of the strongest trace: a weaker one is judged as if it were that strong


@dataclass(frozen=True, eq=False)
class SpectralRatio(AtReceivers):
    """``values`` is (receiver, component, frequency).

    ``over`` names, for each of ``components``, that of the ``reference`` which divides it.
    """

    reference: str
    over: list[str]
    frequencies: Array
    values: Array

    def columns(self) -> Iterator[tuple[str, Iterable[object]]]:
        yield "frequency", self.frequencies
        pairs = zip(self.components, self.over, strict=True)
        yield from self.by_trace([f"ratio_{a}_{b}" for a, b in pairs], self.values)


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
    """|U(f)| / |U_reference(f)|, of each receiver and component.

    Args:
        reference: a receiver's name. The default is the outcrop of the run's plane wave.
        frequencies: in Hz. The default spans the band in which the reference moves.
        smoothing: the bandwidth b of Konno and Ohmachi's window, often 40, applied to both
            spectra. Less is smoother. The default is none.
        receivers: their names. The default is all.
        component: only this one.
        reference_component: divide by this one. The default is the same one, or the other
            where the reference has no such motion, as along z under a vertical SV wave.
    """
    shaking = Shaking(result, receivers, component)
    b = None if smoothing is None else checks.positive("smoothing", smoothing)
    name, traces = _reference(shaking, reference)
    over = _divisors(traces, list(shaking.recording.components), reference_component, name)
    base, interval = np.stack([traces[c] for c in over]), shaking.interval
    low, high = spectra.band(base, interval)
    high = min(high, shaking.highest)
    if frequencies is not None:
        frequencies = abscissas("frequencies", frequencies)
        spectra.check_sampling(frequencies, interval)
        if frequencies.min() < low or frequencies.max() > high:
            caution(
                f"the ratio may be wrong outside {low:.3g} to {high:.3g} Hz, where the reference "
                "is weak, the traces are too short or the grid is too coarse"
            )
    elif low < high:
        frequencies = np.geomspace(low, high, COUNT)
    else:
        raise InputError(f"the traces are too short for a spectrum below {high:.3g} Hz")
    if 2 * interval * shaking.highest > 1:
        shaking.warn_if_coarse()

    sizes, rates = [], [_rates(base[None])]
    for batch in shaking.batches(shaking.recording, 4):
        sizes.append(spectra.amplitudes(batch, interval, frequencies, b))
        rates.append(_rates(batch))
    labels = shaking.labels()
    _warn_if_ringing([name, *labels["names"]], *np.concatenate(rates, axis=1))
    values = np.concatenate(sizes) / spectra.amplitudes(base, interval, frequencies, b)
    return SpectralRatio(
        **labels, reference=name, over=over, frequencies=frequencies, values=values
    )


def _reference(shaking: Shaking, name: str | None) -> tuple[str, dict[str, Array]]:
    """Its name, and its displacement by component."""
    whole = select(shaking.result, None, None, None)
    if name is None or (checks.text("reference", name) == OUTCROP and name not in whole.names):
        if not shaking.has_outcrop:
            raise InputError(
                "the result has no outcrop motion, which only a plane wave gives: name a "
                f"receiver as the reference, such as {whole.names[0]!r}"
            )
        return OUTCROP, dict(zip(whole.components, shaking.result.outcrop, strict=True))
    rows = whole.rows(name, "reference")
    if rows.size > 1:
        raise InputError(f"reference = {checks.shown(name)} is the name of {rows.size} receivers")
    return name, {c: finite(next(whole.batches(c, rows))[0]) for c in whole.components}


def _divisors(
    traces: dict[str, Array], components: list[str], asked: str | None, name: str
) -> list[str]:
    sizes = {c: np.abs(np.diff(trace)).max() for c, trace in traces.items()}
    moving = [c for c, size in sizes.items() if size > STILL * max(sizes.values())]
    if not moving:
        raise InputError(f"the reference, {checks.shown(name)}, does not move")
    if asked is None:
        return [c if c in moving else moving[0] for c in components]
    if checks.choice("reference_component", asked, traces) not in moving:
        raise InputError(f"the reference, {checks.shown(name)}, does not move along {asked}")
    return [asked] * len(components)


def _rates(batch: Array) -> Array:
    """For each receiver, its fastest change: of all, and in the part that is faded out."""
    rate = np.abs(np.diff(batch)).max(axis=1)
    last = 1 + int(spectra.FADE * rate.shape[1])
    return np.stack([rate.max(axis=1), rate[:, -last:].max(axis=1)])


def _warn_if_ringing(names: list[str], peaks: Array, ends: Array) -> None:
    shares = ends / np.maximum(peaks, FAINT * peaks.max())
    if shares.max() > RINGING:
        caution(
            f"{checks.shown(names[shares.argmax()])} still moves at {shares.max():.0%} of its peak "
            "velocity when the traces end, which blurs the ratio and lowers its resonances. Run "
            "to a later time.end"
        )
