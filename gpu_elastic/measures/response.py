"""Response spectra: the peaks of damped oscillators that stand on the ground."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.measures.measure import OUTCROP, AtReceivers, abscissas
from gpu_elastic.measures.shaking import Shaking, peak
from gpu_elastic.results.result import Result

USUAL = np.geomspace(0.1, 100.0, 91)  # of the shortest period in the waves


@dataclass(frozen=True, eq=False)
class ResponseSpectra(AtReceivers):
    """``acceleration`` is the pseudo-acceleration w^2 max|y| in m/s^2, where w = 2 pi / period.

    It is (receiver, component, period). ``outcrop`` is the same for bare bedrock, as (component,
    period), or None without a plane wave.
    """

    periods: Array
    damping: float
    acceleration: Array
    outcrop: Array | None

    @property
    def velocity(self) -> Array:
        """The pseudo-velocity, w max|y|."""
        return self.acceleration * (self.periods / (2 * np.pi))

    @property
    def displacement(self) -> Array:
        """max|y|."""
        return self.acceleration * (self.periods / (2 * np.pi)) ** 2

    def columns(self) -> Iterator[tuple[str, Iterable[object]]]:
        yield "period", self.periods
        yield from self.by_trace([f"psa_{c}" for c in self.components], self.acceleration)
        if self.outcrop is not None:
            for component, values in zip(self.components, self.outcrop, strict=True):
                yield f"psa_{component}_{OUTCROP}", values


def response_spectra(
    result: Result,
    periods: ArrayLike | None = None,
    *,
    damping: float = 0.05,
    receivers: Sequence[str] | None = None,
    component: str | None = None,
) -> ResponseSpectra:
    """The peaks of y'' + 2 damping w y' + w^2 y = -a(t), for each trace's acceleration a.

    The oscillators start from rest, and swing on freely after the traces end.

    Args:
        periods: in seconds. The default is 0.1 to 100 times the shortest in the waves.
        damping: as a share of the critical one.
        receivers: their names. The default is all.
        component: only this one.
    """
    if not 0 <= (damping := checks.number("damping", damping)) < 1:
        raise InputError(
            f"damping = {damping:g} must be at least 0 and under 1: for 5% of critical, give 0.05"
        )
    shaking = Shaking(result, receivers, component)
    shaking.warn_if_coarse()
    periods = USUAL / shaking.highest if periods is None else abscissas("periods", periods)
    turns = 2 * np.pi * shaking.step / periods

    def spectrum(ground: Array) -> Array:
        return np.stack([_pseudo_acceleration(ground, turn, damping) for turn in turns], axis=-1)

    values = np.concatenate([spectrum(batch) for batch in shaking.fine(2)])
    outcrop = spectrum(shaking.outcrop(2)) if shaking.has_outcrop else None
    return ResponseSpectra(
        **shaking.labels(), periods=periods, damping=damping, acceleration=values, outcrop=outcrop
    )


def _pseudo_acceleration(ground: Array, turn: float, damping: float) -> Array:
    """For an oscillator that turns by so many radians in a sample.

    y is -Im(q) / Im(s), where q' = s q + a. The step is exact if a is straight between samples.
    """
    from scipy.signal import lfilter  # slow to import

    s = turn * complex(-damping, math.sqrt(1 - damping**2))
    growth = np.expm1(s)
    newer = (growth / s - 1) / s
    q = lfilter([newer, growth / s - newer], [1, -1 - growth], ground)
    free = q[..., -1:] * np.exp(s * np.linspace(0, np.pi / s.imag, 65))
    return np.maximum(peak(q.imag), peak(free.imag)) * (turn**2 / s.imag)
