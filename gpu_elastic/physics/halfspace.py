"""Plane waves exp(i w (t - p x - q z)) of one horizontal slowness p, in a uniform material.

Arrays have the frequency as their first axis. Where nothing depends on it, that has length 1.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.equation import Equation

MOST_GROWTH = 6.0  # of an evanescent wave's logarithm, when it is continued towards its origin


class Waves(NamedTuple):
    """Slownesses ``q``, (frequency, wave), and ``fields``, (frequency, component, wave)."""

    q: Array
    fields: Array

    def at(self, omega: Array, heights: Array) -> Array:
        """So many metres above the level where they are ``fields``: (height, *fields.shape)."""
        return self.fields * _carried(omega[:, None] * self.q, heights)[:, :, None]

    def total(self, omega: Array, heights: Array) -> Array:
        """Their sum there: (component, height, frequency)."""
        parts = zip(self.q.T, self.fields.T, strict=True)
        first, *rest = (field[:, None] * _carried(omega * q, heights) for q, field in parts)
        return sum(rest, first)


def _carried(wavenumbers: Array, heights: Array) -> Array:
    exponent = np.multiply.outer(heights, -1j * wavenumbers)
    np.minimum(exponent.real, MOST_GROWTH, out=exponent.real)
    return np.exp(exponent, out=exponent)


class Ray(NamedTuple):
    """A wave's slownesses in s/m, and the direction of its positive motion."""

    p: float
    q: float
    motion: Array


def tensor(equation: Equation, entries: Array) -> Array:
    """c_iakb in full, with the axes of an entry last."""
    n = len(equation.components)
    whole = np.zeros((n, 2, n, 2, *entries.shape[1:]), entries.dtype)
    for index, value in equation.tensor(entries).items():
        whole[index] = value
    return whole


def ray(equation: Equation, moduli: Array, kind: str, angle: float) -> Ray:
    """The wave whose front faces ``angle`` degrees from the vertical, by Christoffel's equation."""
    normal = np.array([math.sin(math.radians(angle)), math.cos(math.radians(angle))])
    c = tensor(equation, moduli[1:])
    squares = np.linalg.eigvalsh(np.einsum("iakb,a,b->ik", c, normal, normal) / moduli[0])
    p, q = normal / math.sqrt(squares[-1 if kind == "p" else 0])
    return Ray(p, q, {"p": normal, "sv": normal[::-1] * [1, -1], "sh": np.ones(1)}[kind])


class HalfSpace:
    """The waves that carry energy, or die out, going ``up``, and those that do so going ``down``.

    ``moduli`` are (entry, frequency), and complex if there is attenuation.
    """

    def __init__(self, equation: Equation, moduli: Array, p: float) -> None:
        self.equation, self.moduli, self.p = equation, moduli, p
        n, slowness = len(equation.components), abs(moduli[0, 0] / moduli[-1, 0]) ** 0.5
        c = np.moveaxis(tensor(equation, moduli[1:] * slowness**2 / moduli[0]), -1, 0)
        xx, xz, zx, zz = (c[:, :, a, :, b] for a in range(2) for b in range(2))
        s = p / slowness
        companion = np.zeros((len(c), 2 * n, 2 * n), c.dtype)
        companion[:, :n, n:] = np.eye(n)
        companion[:, n:] = np.linalg.solve(zz, np.dstack([np.eye(n) - s * s * xx, -s * (xz + zx)]))
        q, vectors = (part.astype(complex) for part in np.linalg.eig(companion))
        fields = vectors[:, :n]
        tractions = s * zx @ fields + zz @ vectors[:, n:]
        order = np.argsort((fields.conj() * tractions).sum(axis=1).real - q.imag)
        q = slowness * np.take_along_axis(q, order, 1)
        fields, self._tractions = (
            np.take_along_axis(part, order[:, None], 2) for part in (fields, tractions)
        )
        self.down, self.up = Waves(q[:, :n], fields[..., :n]), Waves(q[:, n:], fields[..., n:])

    def incident(self, omega: Array, ray: Ray) -> Waves:
        """The upgoing wave nearest to a ray, scaled to move the ground by 1 along it."""
        k = int(np.argmin(abs(self.up.q - ray.q).mean(axis=0)))
        wave = Waves(self.up.q[:, [k]], self.up.fields[..., [k]])
        motion = self._motion(omega, wave)[..., 0]
        along = motion @ ray.motion
        # Not the usual length, but one that is analytic in the frequency.
        length = along * np.sqrt((motion**2).sum(axis=1) / along**2)
        return Waves(wave.q, wave.fields / length[:, None, None])

    def outcrop(self, omega: Array, ray: Ray) -> Array:
        """The motion of a free surface under that `incident` wave: (frequency, direction)."""
        wave, n = self.incident(omega, ray), self.up.q.shape[1]
        free = np.dstack([self.down.fields, self.up.fields])  # a fluid's potential vanishes there
        free = free if self.equation.fluid else self._tractions
        given = free[..., n:] @ np.linalg.solve(self.up.fields, wave.fields)
        reflected = self._motion(omega, self.down) @ np.linalg.solve(free[..., :n], -given)
        return (self._motion(omega, wave) + reflected)[..., 0]

    def _motion(self, omega: Array, waves: Waves) -> Array:
        if not self.equation.fluid:
            return waves.fields
        slownesses = np.stack(np.broadcast_arrays(self.p, waves.q), axis=1)
        return (-1j * omega * self.moduli[-1])[:, None, None] * slownesses * waves.fields
