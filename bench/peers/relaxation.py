"""Constant Q as standard linear solids, for a staggered velocity-stress scheme.

The modulus is M(w) = M_U - D sum_k y_k w_k / (w_k + i w), with one set of rates w_k and weights
y_k for the whole model (the tau method of Blanch, Robertsson and Symes, 1995).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from bench.problems.cases import Array, Row

Complex = NDArray[np.complex128]
BAND = np.linspace(0.1, 3.0, 59)  # over the wavelet's peak frequency
MIDDLE = int(np.argmin(abs(BAND - 1.2)))  # where the fit's emphasis peaks


def constant_q(q: Array, w: Array, reference: float) -> Complex:
    """Return Kjartansson's modulus over rho v^2, as (q, w), for phase speed v at `reference`."""
    angle = np.arctan(1 / q)[:, None]
    return np.asarray(np.cos(angle / 2) ** 2 * (1j * w / reference) ** (2 * angle / np.pi))


class Mechanisms:
    """The relaxation mechanisms whose `rates`, in rad/s, and `weights` fit the case's lowest Q.

    The memory variables take trapezoidal steps of `dt`. What is fitted is the response of those
    steps, over the spectrum of the source and at the frequencies that the traces will show.
    """

    def __init__(self, case: Row, count: int, dt: float, undisperse: bool) -> None:
        self.reference = 2 * np.pi * case["physics"]["q_frequency"]
        peak = 2 * np.pi * case["sources"][0]["wavelet"]["frequency"]
        self.w = peak * BAND
        self.dt = dt
        self._emphasis = BAND**3 * np.exp(-(BAND**2))  # a phase error grows with the frequency
        half = np.arcsin(self.w * dt / 2) if undisperse else self.w * dt / 2
        self._felt = 2 / dt * np.tan(half)
        lowest = np.array([min(layer[key] for layer in case["layers"] for key in ("qp", "qs"))])

        def residual(logs: Array) -> Array:
            self.rates = peak * np.exp(logs[:count])
            self.weights = np.exp(np.append(0.0, logs[count:]))
            error = self.modulus(*self.fit(lowest)) - constant_q(lowest, self.w, self.reference)
            return np.asarray((error[0] * self._emphasis * lowest).view(float))

        start = np.append(1.2 * (np.arange(count) - (count - 1) / 2), np.zeros(count - 1))
        residual(least_squares(residual, start, ftol=1e-3).x)

    def modulus(self, unrelaxed: Array, defect: Array) -> Complex:
        """Return the modulus that the steps make of M_U and D, shaped (material, w)."""
        return np.asarray(unrelaxed[:, None] - defect[:, None] * self._response())

    def fit(self, q: Array) -> tuple[Array, Array]:
        """Return M_U and D over rho v^2, for each Q."""
        basis = np.stack([np.ones(self.w.size), -self._response()]) * self._emphasis
        wanted = constant_q(q, self.w, self.reference) * self._emphasis
        unrelaxed, defect = np.linalg.lstsq(basis.view(float).T, wanted.view(float).T)[0]
        return unrelaxed, defect

    def central(self, q: Array) -> Complex:
        """Return the modulus over rho v^2 in mid-band, where materials are averaged."""
        return self.modulus(*self.fit(q))[:, MIDDLE]

    def split(self, central: Complex) -> tuple[Array, Array]:
        """Split a mid-band modulus into the part that acts within a step, and D."""
        response = self._response()[MIDDLE]
        defect = -central.imag / response.imag
        at_once = self.weights @ self._shares() / 2
        return central.real + defect * (response.real - at_once), defect

    def updates(self) -> list[tuple[float, float]]:
        """Return (decay, gain) of each memory variable m.

        With e a step's strain, the stress gains the first part of `split` times e, and every m.
        Then m becomes decay m + gain D e.
        """
        g = self._shares()
        return list(zip(1 - g, -(1 - g / 2) * g * self.weights, strict=True))

    def _shares(self) -> Array:
        return np.asarray(self.rates * self.dt / (1 + self.rates * self.dt / 2))

    def _response(self) -> Complex:
        return np.asarray(self.rates / (self.rates + 1j * self._felt[:, None]) @ self.weights)
