"""A Stoneley wave of wavelength 2 pi along z = 0, over one period, with Dirichlet data all round.

Above, (lambda, mu, rho) = (1, mu, 1). Below, they are (2, 2 mu, 1.9999).
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Boundaries, Dirichlet, Initial
from gpu_elastic.model.domain import Block
from gpu_elastic.model.materials import Lame
from gpu_elastic.model.settings import Snapshots, Time
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import trial
from gpu_elastic.verify.trial import Row, Scheme

WIDTH, DEPTH = 2 * np.pi, 4 * np.pi
HISTORY = 20  # errors recorded in a period, if their snapshots hold no more than HISTORY_POINTS
HISTORY_POINTS = 10**7


@dataclass(frozen=True)
class HalfPlane:
    """A medium above the interface (``side`` 1) or below it (-1)."""

    lam: float
    mu: float
    rho: float
    side: int

    def decay(self, speed: float) -> Array:
        """The rates at which the P and S parts die out with distance from the interface."""
        moduli = np.array([self.lam + 2 * self.mu, self.mu])
        return np.sqrt(np.maximum(1 - self.rho * speed**2 / moduli, 0.0))

    def polarisation(self, speed: float) -> Array:
        """(component, part): the factors of cos(x - ct) in u_x and of sin(x - ct) in u_z."""
        p, s = self.side * self.decay(speed)
        return np.array([[1, -s], [-p, 1]])

    def trace(self, speed: float) -> Array:
        """The same for u_x, u_z, stress_xz and stress_zz on the interface."""
        (x, z), d_z = self.polarisation(speed), -self.side * self.decay(speed)
        # lambda div u, in a form that does not cancel when mu is small. The S part has none.
        pressure = [-self.lam * self.rho * speed**2 / (self.lam + 2 * self.mu), 0.0]
        return np.array([x, z, self.mu * (d_z * x + z), pressure + 2 * self.mu * d_z * z])


class Wave:
    """The exact solution. The upper P part has amplitude 1."""

    def __init__(self, mu: float) -> None:
        self.mu = checks.positive("mu", mu)
        self.media = HalfPlane(1.0, mu, 1.0, 1), HalfPlane(2.0, 2 * mu, 1.9999, -1)

        def determinant(fraction: float) -> float:
            return float(np.linalg.det(self._jumps(fraction * shear)))

        # The root lies between the Rayleigh speed, above 0.8 of the shear speed, and the latter.
        shear = min(np.sqrt(medium.mu / medium.rho) for medium in self.media)
        if not (1e-30 < mu < 1e30 and determinant(0.8) * determinant(1.0) < 0):
            raise InputError(f"mu = {mu:g}: no Stoneley wave was found")
        self.speed = float(shear * brentq(determinant, 0.8, 1.0, xtol=1e-16, rtol=1e-15))
        self.period = 2 * np.pi / self.speed
        null = np.linalg.svd(self._jumps(self.speed))[2][-1]
        self._parts = [
            (medium.polarisation(self.speed) * amplitudes, medium.decay(self.speed))
            for medium, amplitudes in zip(self.media, (null / null[0]).reshape(2, 2), strict=True)
        ]

    def displacement(self, x: Array, z: Array, t: float) -> Array:
        phase = x - self.speed * t
        return self._profile(z) * [np.cos(phase), np.sin(phase)]

    def velocity(self, x: Array, z: Array, t: float) -> Array:
        return self.speed * self.displacement(x, z, t + self.period / 4)

    def _profile(self, z: Array) -> Array:
        distance = np.abs(z).ravel()
        above, below = (a @ np.exp(-np.outer(decay, distance)) for a, decay in self._parts)
        return np.where(z.ravel() >= 0, above, below).reshape(2, *z.shape)

    def _jumps(self, speed: float) -> Array:
        """The jumps in displacement and in traction / mu, from the four amplitudes."""
        above, below = (medium.trace(speed) for medium in self.media)
        return np.hstack([above, -below]) / np.array([[1], [1], [self.mu], [self.mu]])


def case(n: int, scheme: Scheme, wave: Wave) -> Case:
    """2n - 1 points each way above the interface, and n below."""
    data, samples = Dirichlet(wave.displacement), min(HISTORY, HISTORY_POINTS // (5 * n * n) + 1)
    return Case(
        domain=[_block(wave.media[0], 0.0, 2 * n - 1), _block(wave.media[1], -1.0, n)],
        boundaries=Boundaries(top=data, bottom=data, left=data, right=data),
        initial=Initial(
            displacement=lambda x, z: wave.displacement(x, z, 0.0),
            velocity=lambda x, z: wave.velocity(x, z, 0.0),
        ),
        grid=scheme.grid(),
        time=Time(end=wave.period),
        snapshots=Snapshots(times=np.linspace(0, wave.period, samples + 1)[1:].tolist()),
    )


def measure(n: int, scheme: Scheme, hardware: Hardware, mu: float) -> Row:
    wave = Wave(mu)
    result = trial.solve(case(n, scheme, wave), hardware)
    times = result.snapshot_times.tolist()
    errors = [trial.error(result, wave.displacement, k) for k in range(len(times))]
    return scheme.row(
        "stoneley",
        n,
        mu=mu,
        error=errors[-1],
        phase_speed=wave.speed,
        steps=result.steps,
        backend=result.backend,
        history={"time": times, "error": errors},
    )


def _block(medium: HalfPlane, level: float, n: int) -> Block:
    return Block(
        mapping=lambda r, s: (WIDTH * r, DEPTH * (s + level)),
        shape=(n, n),
        material=Lame(lam=medium.lam, mu=medium.mu, rho=medium.rho),
    )
