"""Constant Q, by relaxation mechanisms. docs/physics.md gives the method.

With g = atan(1 / Q), Kjartansson's modulus is rho v^2 cos(g/2)^2 (i w / w_ref)^(2 g / pi). Over a
band it is matched by M_U - M_Q sum_k y_k B_k(w), where B_k is what the time step makes of
w_k / (w_k + i w). Frequencies are in radians a second.

A checkpoint stores the mechanisms' fields, so how they are fitted is part of its format.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from gpu_elastic.arrays import Array

COUNTS = range(2, 9)
FASTEST_RATE = 1.7  # radians a step. At 2 a mechanism forgets at once, and its energy is lost
# Radians a step at the top of the band. Beyond that, B_k is too unlike any real mechanism.
LONGEST_PHASE, HIGHEST_PHASE = 0.85, 1.4  # for a step that we choose, and for the fit
STRETCHES = (0.8, 1.1, 1.6, 2.4, 5.0)  # by which the outermost rates may lie beyond the band
GOOD_Q = 0.028
SPREAD, FLOOR = 0.55, 0.25  # of the fit's weight: its width in log frequency, and its least


@dataclass(frozen=True)
class Loss:
    """A block's attenuation: ``count`` mechanisms over a ``band``, for Q within ``qualities``.

    The fit is closest near ``centre``, where an error would show most in the traces.
    """

    band: tuple[float, float]
    centre: float
    reference: float
    qualities: tuple[float, float]
    count: int


@dataclass(frozen=True)
class Mechanisms:
    """A loss, fitted for one time step: ``rates`` w_k dt, and ``weights`` y_k.

    M_Q is the imaginary part of the modulus at the loss's centre, and M_U its real part plus
    ``offset`` M_Q. Over the band, Q is off by at most the share ``misfit``.
    """

    loss: Loss
    rates: tuple[float, ...]
    weights: tuple[float, ...]
    offset: float
    misfit: float
    residual: float

    @property
    def gains(self) -> tuple[float, ...]:
        """How much of its distance from the field each makes up in a step."""
        return tuple(rate / (1 + rate / 2) for rate in self.rates)

    def response(self, w: Array) -> Array:
        """sum_k y_k B_k, at frequencies in radians a step. They may be complex."""
        return _responses(np.array(self.rates), w) @ np.array(self.weights)

    def unrelaxed(self, q: Array) -> Array:
        """M_U over rho v^2."""
        return self._modulus(q, self.offset)

    def relaxed(self, q: Array) -> Array:
        """The same for the modulus at rest, M_U - M_Q sum y."""
        return self._modulus(q, self.offset - sum(self.weights))

    def _modulus(self, q: Array, offset: float) -> Array:
        g, loss = np.arctan2(1, q), self.loss
        size = np.cos(g / 2) ** 2 * (loss.centre / loss.reference) ** (2 * g / np.pi)
        return size * (np.cos(g) + offset * np.sin(g))


def _responses(rates: Array, w: Array) -> Array:
    """B_k: (frequency, mechanism)."""
    x = w[:, None] ** 2
    felt = 2 * np.tan(np.arcsin(w[:, None] * np.sqrt(1 - x / 12) / 2))
    return (1 - x / 12) / (1 - x / 6) * rates / (rates + 1j * felt)


def fewest(loss: Loss, step: float, tolerance: float) -> Loss:
    """With as many mechanisms as bring the fit's residual under ``tolerance``, or still help."""
    best = fit(replace(loss, count=COUNTS[0]), step)
    for count in COUNTS[1:]:
        loose, off = best.residual > tolerance, best.misfit > GOOD_Q
        if not (loose or off) or count > best.loss.count + 2:  # one more alone may not help
            break
        better = fit(replace(loss, count=count), step)
        gain = 0.85 ** (count - best.loss.count)
        if (loose and better.residual < gain * best.residual) or (
            off and better.misfit < 0.94 * gain * best.misfit
        ):
            best = better
    return best.loss


@lru_cache(256)
def fit(loss: Loss, step: float) -> Mechanisms:
    """By non-negative least squares, so that every mechanism takes energy."""
    from scipy.optimize import nnls  # slow to import, and often not needed

    high = min(loss.band[1] * step, HIGHEST_PHASE)
    low = min(loss.band[0] * step, high / 2)
    most, least = (math.atan2(1, q) for q in loss.qualities)
    # One shape serves the whole block. This g evens the error in the loss at its extremes.
    w, g = np.geomspace(low, high, 33), max((most**2 + least**2) / (most + least), 1e-9)
    power = np.log(1j * w / (step * loss.centre)) * (2 * g / np.pi)
    target = (np.expm1(power) + 2 * math.sin(g / 2) ** 2) / math.sin(g)
    weight = FLOOR + np.exp(-0.5 * (np.log(w / step / loss.centre) / SPREAD) ** 2)

    def trial(below: float, above: float) -> Mechanisms:
        rates = np.geomspace(low / below, min(high * above, FASTEST_RATE), loss.count)
        columns = np.column_stack([-_responses(rates, w), np.ones(w.size)])
        rows, wanted = (
            np.concatenate([a.imag, a.real]) for a in (columns * weight[:, None], target * weight)
        )
        solution, residual = nnls(rows, wanted, maxiter=1000)
        fitted, (*weights, offset) = columns @ solution, solution.tolist()
        angles = np.array([[most], [least]])
        misfit = np.abs((1 + np.tan(angles) * fitted.real) / fitted.imag - 1).max()
        figures = offset, float(misfit), residual / float(np.linalg.norm(weight))
        return Mechanisms(loss, tuple(rates.tolist()), tuple(weights), *figures)

    trials = (trial(*both) for both in product(STRETCHES, repeat=2))
    return min(trials, key=lambda mechanisms: mechanisms.residual)
