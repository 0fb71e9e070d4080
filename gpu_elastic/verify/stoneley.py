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

WIDTH = 2 * np.pi
DEPTH = 4 * np.pi  # of each block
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
        """Return the rates at which the P and S parts decay with distance from the interface."""
        moduli = np.array([self.lam + 2 * self.mu, self.mu])
        return np.sqrt(np.maximum(1 - self.rho * speed**2 / moduli, 0.0))

    def polarisation(self, speed: float) -> Array:
        """Return the factors of cos(x - ct) in u_x and sin(x - ct) in u_z: (component, P or S)."""
        p, s = self.side * self.decay(speed)
        return np.array([[1, -s], [-p, 1]])

    def trace(self, speed: float) -> Array:
        """Return those factors in u_x, u_z, stress_xz and stress_zz on the interface."""
        x, z = self.polarisation(speed)
        d_z = -self.side * self.decay(speed)
        # lambda div u, in a form that does not cancel when mu is small. The S part has none.
        pressure = [-self.lam * self.rho * speed**2 / (self.lam + 2 * self.mu), 0.0]
        return np.array([x, z, self.mu * (d_z * x + z), pressure + 2 * self.mu * d_z * z])


class Wave:
    """The exact Stoneley wave for a shear modulus mu. Its upper P part has amplitude 1.

    Attributes:
        media: the half-planes above and below the interface.
        speed, period: its phase speed c, and its period 2 pi / c.
    """

    def __init__(self, mu: float) -> None:
        self.mu = checks.positive("mu", mu)
        self.media = HalfPlane(1.0, mu, 1.0, 1), HalfPlane(2.0, 2 * mu, 1.9999, -1)

        shear_speed = min(np.sqrt(medium.mu / medium.rho) for medium in self.media)

        def determinant(fraction: float) -> float:
            return float(np.linalg.det(self._jumps(fraction * shear_speed)))

        # The root lies between the Rayleigh speed, above 0.8 of the shear speed, and the latter.
        if not (1e-30 < mu < 1e30 and determinant(0.8) * determinant(1.0) < 0):
            raise InputError(f"mu = {mu:g}: no Stoneley wave was found")
        self.speed = float(shear_speed * brentq(determinant, 0.8, 1.0, xtol=1e-16, rtol=1e-15))
        self.period = 2 * np.pi / self.speed
        null_vector = np.linalg.svd(self._jumps(self.speed))[2][-1]
        amplitudes = (null_vector / null_vector[0]).reshape(2, 2)  # (medium, P or S)
        self._parts = [
            (medium.polarisation(self.speed) * amplitude, medium.decay(self.speed))
            for medium, amplitude in zip(self.media, amplitudes, strict=True)
        ]

    def displacement(self, x: Array, z: Array, t: float) -> Array:
        phase = x - self.speed * t
        return self._profile(z) * [np.cos(phase), np.sin(phase)]

    def velocity(self, x: Array, z: Array, t: float) -> Array:
        return self.speed * self.displacement(x, z, t + self.period / 4)

    def _profile(self, z: Array) -> Array:
        """Return the amplitudes of u_x and u_z at heights z."""
        distance = np.abs(z).ravel()
        above, below = (
            factors @ np.exp(-np.outer(decay, distance)) for factors, decay in self._parts
        )
        return np.where(z.ravel() >= 0, above, below).reshape(2, *z.shape)

    def _jumps(self, speed: float) -> Array:
        """Return the matrix from the four amplitudes to the jumps in u and in traction / mu."""
        above, below = (medium.trace(speed) for medium in self.media)
        return np.hstack([above, -below]) / np.array([[1], [1], [self.mu], [self.mu]])


def case(n: int, scheme: Scheme, wave: Wave) -> Case:
    """Return the case, with 2n - 1 points each way above the interface and n below."""
    above, below = wave.media
    data = Dirichlet(wave.displacement)
    samples = min(HISTORY, HISTORY_POINTS // (5 * n * n) + 1)
    return Case(
        domain=[_block(above, 0.0, 2 * n - 1), _block(below, -1.0, n)],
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
    """Return a row with the error after one period, and its history."""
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
    """Return a block of n by n points, whose bottom is at z = level * DEPTH."""
    return Block(
        mapping=lambda r, s: (WIDTH * r, DEPTH * (s + level)),
        shape=(n, n),
        material=Lame(lam=medium.lam, mu=medium.mu, rho=medium.rho),
    )
