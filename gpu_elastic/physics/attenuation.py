"""Constant Q, by relaxation mechanisms. docs/physics.md gives the method.

With g = atan(1 / Q), Kjartansson's modulus is

    M(w) = rho v^2 cos(g / 2)^2 (i w / w_ref)^(2 g / pi)

Over a band it is matched by

    M_U - M_Q sum_k y_k B_k(w)        y_k >= 0

where B_k is what the time step makes of w_k / (w_k + i w). Frequencies are in radians a second,
or in radians a step where that is said.

A checkpoint stores the mechanisms' fields, so how they are fitted is part of its format.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product, starmap

import numpy as np

from gpu_elastic.arrays import Array

MIN_MECHANISMS = 2
MAX_MECHANISMS = 8
MAX_RATE = 1.7  # radians a step. At 2 a mechanism forgets at once, and its energy is lost
# Limits on the top of the band, in radians a step. Beyond them B_k is too unlike a real mechanism.
MAX_PHASE_PER_STEP = 0.85  # for a time step that is chosen automatically
MAX_FITTED_PHASE = 1.4  # for the fit
STRETCHES = (0.8, 1.1, 1.6, 2.4, 5.0)  # factors by which the outermost rates may pass the band
Q_TOLERANCE = 0.028  # the relative error in Q for which no mechanism is added
# The fit's weight is a constant plus a Gaussian in the logarithm of the frequency.
WEIGHT_FLOOR = 0.25
WEIGHT_WIDTH = 0.55


@dataclass(frozen=True)
class Loss:
    """The attenuation of one block, as a target for relaxation mechanisms.

    Checkpoints store the attributes by name, as JSON.

    Attributes:
        band: The lowest and highest frequencies at which Q is constant, in rad/s.
        centre: The frequency at which the fit is closest, since the traces are most sensitive
            there, in rad/s.
        reference: w_ref, at which the material's speeds are phase speeds, in rad/s.
        qualities: The lowest and the highest Q in the block.
        count: The number of mechanisms.
    """

    band: tuple[float, float]
    centre: float
    reference: float
    qualities: tuple[float, float]
    count: int


@dataclass(frozen=True)
class Mechanisms:
    """The relaxation mechanisms that match a `Loss` at one time step dt.

    With M_c the modulus at the loss's centre, M_Q = Im M_c and M_U = Re M_c + offset M_Q.

    Attributes:
        loss: What they were fitted to.
        rates: w_k dt, in radians a step.
        weights: y_k.
        offset: As above.
        misfit: The largest relative error in Q over the band.
        residual: The weighted root-mean-square error in the modulus, relative to M_Q.
    """

    loss: Loss
    rates: tuple[float, ...]
    weights: tuple[float, ...]
    offset: float
    misfit: float
    residual: float

    @property
    def gains(self) -> tuple[float, ...]:
        """The fraction of its distance from the field that each mechanism makes up in a step."""
        return tuple(rate / (1 + rate / 2) for rate in self.rates)

    def response(self, w: Array) -> Array:
        """Return sum_k y_k B_k at frequencies in radians a step, which may be complex."""
        return _responses(np.array(self.rates), w) @ np.array(self.weights)

    def unrelaxed(self, q: Array) -> Array:
        """Return M_U / (rho v^2) for quality factors q."""
        return self._modulus(q, self.offset)

    def relaxed(self, q: Array) -> Array:
        """Return the modulus at zero frequency, M_U - M_Q sum_k y_k, over rho v^2."""
        return self._modulus(q, self.offset - sum(self.weights))

    def _modulus(self, q: Array, offset: float) -> Array:
        """Return (Re M_c + offset Im M_c) / (rho v^2)."""
        g = np.arctan2(1, q)
        frequency_ratio = self.loss.centre / self.loss.reference
        magnitude = np.cos(g / 2) ** 2 * frequency_ratio ** (2 * g / np.pi)
        return magnitude * (np.cos(g) + offset * np.sin(g))


def _responses(rates: Array, w: Array) -> Array:
    """Return B_k, (frequency, mechanism), for rates and frequencies in radians a step."""
    w = w[:, None]
    w_squared = w**2
    corrector = 1 - w_squared / 12
    # The frequency that the trapezoidal rule sees in a wave of the fourth-order time step.
    discrete_w = 2 * np.tan(np.arcsin(w * np.sqrt(corrector) / 2))
    return corrector / (1 - w_squared / 6) * rates / (rates + 1j * discrete_w)


def with_fewest_mechanisms(loss: Loss, step: float, tolerance: float) -> Loss:
    """Return the loss with the fewest mechanisms that fit it well, at a time step in seconds.

    Mechanisms are added while the residual is over ``tolerance`` or the error in Q is over
    `Q_TOLERANCE`, as long as each reduces that error by 15% or more.
    """
    best = fit(replace(loss, count=MIN_MECHANISMS), step)
    for count in range(MIN_MECHANISMS + 1, MAX_MECHANISMS + 1):
        poor_modulus = best.residual > tolerance
        poor_q = best.misfit > Q_TOLERANCE
        added = count - best.loss.count
        if not (poor_modulus or poor_q) or added > 2:  # two may help where one does not
            break
        trial = fit(replace(loss, count=count), step)
        reduction = 0.85**added
        better_modulus = trial.residual < reduction * best.residual
        better_q = trial.misfit < 0.94 * reduction * best.misfit
        if (poor_modulus and better_modulus) or (poor_q and better_q):
            best = trial
    return best.loss


@lru_cache(256)
def fit(loss: Loss, step: float) -> Mechanisms:
    """Return the mechanisms that best match a loss, at a time step in seconds.

    The rates are evenly spaced in their logarithm, and a few ranges are tried. For each, the
    weights and the offset are the least-squares solution of

        offset - sum_k y_k B_k(w) = (M(w) - Re M_c) / Im M_c

    They are constrained to be non-negative, so that every mechanism absorbs energy.
    """
    from scipy.optimize import nnls  # slow to import, and often not needed

    high = min(loss.band[1] * step, MAX_FITTED_PHASE)
    low = min(loss.band[0] * step, high / 2)
    w = np.geomspace(low, high, 33)
    # One fit serves the whole block. This g evens out the error in the loss at the extremes of Q.
    g_max, g_min = (math.atan2(1, q) for q in loss.qualities)
    g = max((g_max**2 + g_min**2) / (g_max + g_min), 1e-9)
    extreme_inverse_q = np.tan([[g_max], [g_min]])
    log_modulus = np.log(1j * w / (step * loss.centre)) * (2 * g / np.pi)
    target = (np.expm1(log_modulus) + 2 * math.sin(g / 2) ** 2) / math.sin(g)
    weight = WEIGHT_FLOOR + np.exp(-0.5 * (np.log(w / step / loss.centre) / WEIGHT_WIDTH) ** 2)

    def real_rows(values: Array) -> Array:
        return np.concatenate([values.imag, values.real])

    def fit_weights(stretch_below: float, stretch_above: float) -> Mechanisms:
        rates = np.geomspace(low / stretch_below, min(high * stretch_above, MAX_RATE), loss.count)
        basis = np.column_stack([-_responses(rates, w), np.ones(w.size)])
        solution, residual = nnls(
            real_rows(basis * weight[:, None]), real_rows(target * weight), maxiter=1000
        )
        *weights, offset = solution.tolist()
        fitted = basis @ solution
        q_ratio = (1 + extreme_inverse_q * fitted.real) / fitted.imag
        return Mechanisms(
            loss,
            rates=tuple(rates.tolist()),
            weights=tuple(weights),
            offset=offset,
            misfit=float(np.abs(q_ratio - 1).max()),
            residual=residual / float(np.linalg.norm(weight)),
        )

    trials = starmap(fit_weights, product(STRETCHES, repeat=2))
    return min(trials, key=lambda mechanisms: mechanisms.residual)
