"""Response spectra: the peaks of damped oscillators that stand on the ground."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.measures.measure import OUTCROP, Column, ReceiverMeasure, abscissas
from gpu_elastic.measures.motion import GroundMotion, peak
from gpu_elastic.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpu_elastic.plots.layout import NewFigure

DEFAULT_PERIODS = np.geomspace(0.1, 100.0, 91)  # times the shortest period in the waves


@dataclass(frozen=True, eq=False)
class ResponseSpectra(ReceiverMeasure):
    """The elastic response spectra of the traces, as `response_spectra` returns them.

    y is an oscillator's displacement relative to the ground, and w = 2 pi / period.

    Attributes:
        result: The result that was measured.
        names: The receivers' names.
        x: Their horizontal positions, in m.
        z: Their heights, in m.
        components: The components' names, such as "x" and "z".
        periods: The oscillators' natural periods, in s.
        damping: Their damping, as a fraction of the critical damping.
        acceleration: The pseudo-spectral acceleration w^2 max|y| in m/s^2, as (receiver,
            component, period).
        outcrop: The same on bare bedrock, as (component, period), or None without a plane wave.
    """

    periods: Array
    damping: float
    acceleration: Array
    outcrop: Array | None

    @property
    def velocity(self) -> Array:
        """The pseudo-spectral velocity w max|y| in m/s, as (receiver, component, period)."""
        return self.acceleration * (self.periods / (2 * np.pi))

    @property
    def displacement(self) -> Array:
        """The spectral displacement max|y| in m, as (receiver, component, period)."""
        return self.acceleration * (self.periods / (2 * np.pi)) ** 2

    def columns(self) -> Iterator[Column]:
        """Yield the periods, and the pseudo-acceleration of each trace and of the outcrop."""
        yield "period", self.periods
        yield from self.by_trace([f"psa_{c}" for c in self.components], self.acceleration)
        if self.outcrop is not None:
            for component, values in zip(self.components, self.outcrop, strict=True):
                yield f"psa_{component}_{OUTCROP}", values

    def _draw(self, new_figure: "NewFigure") -> "Figure":
        from gpu_elastic.plots import measures  # needs matplotlib

        return measures.response_spectra(
            new_figure, self, self.periods, self.acceleration, self.damping, self.outcrop
        )


def response_spectra(
    result: Result,
    periods: ArrayLike | None = None,
    *,
    damping: float = 0.05,
    receivers: Sequence[str] | None = None,
    component: str | None = None,
) -> ResponseSpectra:
    """Compute the elastic response spectrum of each trace.

    It is the peak, at each natural period 2 pi / w, of a single-degree-of-freedom oscillator
    y'' + 2 damping w y' + w^2 y = -a(t), where a is the ground's acceleration. The oscillators
    start from rest, and swing on freely after the traces end.

    Args:
        result: The result of a run with receivers.
        periods: The natural periods, in s. The default is 91, evenly spaced in the logarithm from
            0.1 to 100 times the shortest period in the waves.
        damping: The fraction of the critical damping, from 0 to under 1. The default is 0.05.
        receivers: The names of the receivers to use. The default is all.
        component: The one component to use: "x" or "z", or "y" for SH waves. The default is all.

    Returns:
        The `ResponseSpectra`. Their ``save`` writes a table, and ``plot`` a picture.

    Raises:
        InputError: If an argument is out of range, or the result lacks the traces.

    Examples:
        A very stiff oscillator follows the ground, so it gives the peak ground acceleration.

        >>> import gpu_elastic as ge
        >>> soil = ge.Layer(bottom=-50.0, material=ge.Isotropic(vp=800.0, vs=400.0, rho=2000.0))
        >>> rock = ge.Layer(bottom=-300.0, material=ge.Isotropic(vp=2000.0, vs=1000.0, rho=2000.0))
        >>> case = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 400.0), layers=[soil, rock]),
        ...     time=ge.Time(end=4.0),
        ...     sources=[ge.PlaneWave(x=200.0, z=-200.0, kind="sv", wavelet=ge.Ricker(3.0))],
        ...     receivers=[ge.Receiver(name="TOP", x=200.0, depth=0.0)],
        ... )
        >>> result = ge.run(case)
        >>> spectra = ge.response_spectra(result, [0.005, 0.1, 0.5, 2.0])
        >>> spectra.acceleration.shape
        (1, 2, 4)
        >>> pga = ge.peak_motion(result).acceleration[0, 0]
        >>> print(f"{spectra.acceleration[0, 0, 0] / pga:.2f}")
        1.00
    """
    damping = checks.number("damping", damping)
    if not 0 <= damping < 1:
        raise InputError(
            f"damping = {damping:g} must be at least 0 and under 1: for 5% of critical, give 0.05"
        )
    motion = GroundMotion(result, receivers, component)
    motion.warn_if_coarse()
    if periods is None:
        periods = DEFAULT_PERIODS / motion.max_frequency
    else:
        periods = abscissas("periods", periods)
    omegas = 2 * np.pi * motion.fine_interval / periods  # in radians per sample

    def spectrum(ground: Array) -> Array:
        return np.stack([_pseudo_acceleration(ground, omega, damping) for omega in omegas], axis=-1)

    values = np.concatenate([spectrum(batch) for batch in motion.upsampled(order=2)])
    outcrop = spectrum(motion.upsampled_outcrop(order=2)) if motion.has_outcrop else None
    return ResponseSpectra(
        **motion.labels(), periods=periods, damping=damping, acceleration=values, outcrop=outcrop
    )


def _pseudo_acceleration(ground: Array, omega: float, damping: float) -> Array:
    """Return omega^2 max|y| under the ground's acceleration a, with time counted in samples.

    With s the oscillator's pole, y is -Im(q) / Im(s), where q' = s q + a. The recursion for q is
    exact if a is linear between samples.
    """
    from scipy.signal import lfilter  # slow to import

    s = omega * complex(-damping, math.sqrt(1 - damping**2))
    growth = np.expm1(s)
    current_weight = (growth / s - 1) / s
    previous_weight = growth / s - current_weight
    q = lfilter([current_weight, previous_weight], [1, -1 - growth], ground)
    half_cycle = np.linspace(0, np.pi / s.imag, 65)  # holds the peak of the free vibration
    free_vibration = q[..., -1:] * np.exp(s * half_cycle)
    return np.maximum(peak(q.imag), peak(free_vibration.imag)) * (omega**2 / s.imag)
