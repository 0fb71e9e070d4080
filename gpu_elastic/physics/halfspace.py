"""Plane waves exp(i w (t - p x - q z)) of one horizontal slowness p, in a uniform material.

Arrays have the frequency as their first axis. Where nothing depends on it, that has length 1.
Frequencies ``omega`` are in radians a second, and slownesses in s/m.
"""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.equation import Equation

MAX_GROWTH = 6.0  # of an evanescent wave's logarithm, when it is continued towards its origin


class Waves(NamedTuple):
    """A set of plane waves that share a horizontal slowness.

    Attributes:
        q: Their complex vertical slownesses, (frequency, wave).
        fields: Their complex amplitudes at a reference level, (frequency, component, wave).
    """

    q: Array
    fields: Array

    def at(self, omega: Array, heights: Array) -> Array:
        """Return the amplitudes at heights over that level in metres: (height, *fields.shape)."""
        return self.fields * _phase_factors(omega[:, None] * self.q, heights)[:, :, None]

    def total(self, omega: Array, heights: Array) -> Array:
        """Return the sum of the waves at those heights: (component, height, frequency)."""
        waves = zip(self.q.T, self.fields.T, strict=True)
        return reduce(
            np.add, (field[:, None] * _phase_factors(omega * q, heights) for q, field in waves)
        )


def _phase_factors(wavenumbers: Array, heights: Array) -> Array:
    """Return exp(-i k z), with its growth limited, for each height z and vertical wavenumber k."""
    exponent = np.multiply.outer(heights, -1j * wavenumbers)
    np.minimum(exponent.real, MAX_GROWTH, out=exponent.real)
    return np.exp(exponent, out=exponent)


class Ray(NamedTuple):
    """A plane wave's slownesses p and q, and the unit vector along which its motion is positive."""

    p: float
    q: float
    motion: Array


def tensor(equation: Equation, entries: Array) -> Array:
    """Return the stiffness c_iakb as a dense array, (i, a, k, b, ...)."""
    n = len(equation.components)
    dense = np.zeros((n, 2, n, 2, *entries.shape[1:]), entries.dtype)
    for index, value in equation.tensor(entries).items():
        dense[index] = value
    return dense


def ray(equation: Equation, moduli: Array, kind: str, angle: float) -> Ray:
    """Return the "p", "sv" or "sh" wave whose normal n is ``angle`` degrees from the vertical.

    Its speed squared is an eigenvalue of Christoffel's matrix, c_iakb n_a n_b / rho.
    """
    radians = math.radians(angle)
    n_x, n_z = math.sin(radians), math.cos(radians)
    normal = np.array([n_x, n_z])
    christoffel = np.einsum("iakb,a,b->ik", tensor(equation, moduli[1:]), normal, normal)
    squared_speeds = np.linalg.eigvalsh(christoffel / moduli[0])
    p, q = normal / math.sqrt(squared_speeds[-1 if kind == "p" else 0])
    motions = {"p": [n_x, n_z], "sv": [n_z, -n_x], "sh": [1.0]}
    return Ray(p, q, np.array(motions[kind]))


class HalfSpace:
    """The upgoing and downgoing plane waves of a uniform material, at one horizontal slowness.

    With C_ab the matrix c_iakb over i and k, an amplitude u and its slowness q solve

        (p^2 C_xx + p q (C_xz + C_zx) + q^2 C_zz) u = rho u

    That quadratic eigenproblem is solved as a linear one for (u, q u).

    Attributes:
        equation: The equation that the material obeys.
        moduli: Its moduli, (entry, frequency). They are complex if it attenuates.
        p: The horizontal slowness.
        up: The waves that carry energy upward, or that decay upward.
        down: Those that do so downward.
    """

    def __init__(self, equation: Equation, moduli: Array, p: float) -> None:
        self.equation = equation
        self.moduli = moduli
        self.p = p
        n = len(equation.components)
        # From here on, slownesses are in units of about the slowest wave's, and rho is 1.
        unit = abs(moduli[0, 0] / moduli[-1, 0]) ** 0.5
        p = p / unit
        c = tensor(equation, moduli[1:] * unit**2 / moduli[0])
        (xx, xz), (zx, zz) = c.transpose(1, 3, 4, 0, 2)  # each (frequency, i, k)

        identity = np.eye(n)
        companion = np.zeros((len(zz), 2 * n, 2 * n), c.dtype)
        companion[:, :n, n:] = identity
        companion[:, n:] = np.linalg.solve(zz, np.dstack([identity - p * p * xx, -p * (xz + zx)]))
        q, vectors = (part.astype(complex) for part in np.linalg.eig(companion))
        fields = vectors[:, :n]
        tractions = p * zx @ fields + zz @ vectors[:, n:]

        upward_flux = (fields.conj() * tractions).sum(axis=1).real
        order = np.argsort(upward_flux - q.imag)
        q = unit * np.take_along_axis(q, order, axis=1)
        fields, self._tractions = (
            np.take_along_axis(part, order[:, None], axis=2) for part in (fields, tractions)
        )
        self.down = Waves(q[:, :n], fields[..., :n])
        self.up = Waves(q[:, n:], fields[..., n:])

    def incident(self, omega: Array, ray: Ray) -> Waves:
        """Return the upgoing wave nearest to a ray, scaled to a displacement of 1 along it."""
        nearest = [np.argmin(abs(self.up.q - ray.q).mean(axis=0))]
        wave = Waves(self.up.q[:, nearest], self.up.fields[..., nearest])
        motion = self._displacement(omega, wave)[..., 0]
        along = motion @ ray.motion
        # Unlike the usual norm, this one is analytic in the frequency.
        norm = along * np.sqrt((motion**2).sum(axis=1) / along**2)
        return Waves(wave.q, wave.fields / norm[:, None, None])

    def outcrop(self, omega: Array, ray: Ray) -> Array:
        """Return a free surface's motion under an `incident` wave: (frequency, component)."""
        wave = self.incident(omega, ray)
        # What must vanish at the surface is a fluid's potential, or a solid's traction.
        if self.equation.fluid:
            down_values, up_values = self.down.fields, self.up.fields
        else:
            down_values, up_values = np.split(self._tractions, 2, axis=2)
        incident_value = up_values @ np.linalg.solve(self.up.fields, wave.fields)
        reflection_coefficients = np.linalg.solve(down_values, -incident_value)
        reflected = self._displacement(omega, self.down) @ reflection_coefficients
        return (self._displacement(omega, wave) + reflected)[..., 0]

    def _displacement(self, omega: Array, waves: Waves) -> Array:
        """Return the waves' displacement. In a fluid it is the potential's gradient over rho."""
        if not self.equation.fluid:
            return waves.fields
        slownesses = np.stack(np.broadcast_arrays(self.p, waves.q), axis=1)
        return (-1j * omega * self.moduli[-1])[:, None, None] * slownesses * waves.fields
