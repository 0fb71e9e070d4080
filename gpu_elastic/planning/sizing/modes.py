"""The waves that a column of layers guides along itself: a one-dimensional eigenproblem.

A mode is u(z) exp(i (k x - w t)). Spectral elements, which grow away from every surface, make
K(k) u = w^2 M u of an `Equation.tensor`. In a fluid the unknown is the potential chi. With B the
normal displacement at its contacts, the kinetic energy there is chi K chi and the potential energy
|K chi - B u|^2 / M, which leaves no spurious modes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gpu_elastic import operators
from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material
from gpu_elastic.operators.family import BOTH
from gpu_elastic.physics.equation import Equation

Ends: TypeAlias = tuple[str, str]  # each "free", "fixed" or "absorbing"

DEGREE = 4
FIRST = 3.0  # the element at a surface, in radians of the shortest wave
GROWTH = 4.0
BEYOND = 30.0  # radians that are added at an open end
RUNG = 1.5  # from one wavenumber to the next
MOST_RUNGS = 16
NEAR = RUNG**0.55  # the modes within this factor of the wanted frequency are kept


@dataclass(frozen=True)
class ColumnSegment:
    """A line through one block. ``path`` is (x or z, point), from the column's first end on."""

    material: Material
    equation: Equation
    slowest: float
    fastest: float
    path: Array

    @cached_property
    def distances(self) -> Array:
        return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(self.path)))])

    @property
    def fluid(self) -> bool:
        return self.equation.fluid


class Modes(NamedTuple):
    """Each mode's phase ``speed`` in m/s, and arrays of (mode, part) that say where it lives.

    ``share`` of the energy and of the ``inertia`` each sum to 1, and ``flux`` to the group speed
    over the phase speed. ``edge`` is the share in a metre at a part's two ends. ``slow`` and
    ``fast`` are the bulk speeds that the mode feels.
    """

    speed: Array
    share: Array
    inertia: Array
    flux: Array
    edge: Array
    slow: Array
    fast: Array

    @property
    def group(self) -> Array:
        return np.maximum(abs(self.flux.sum(1)), 1e-6) * self.speed


def find(
    parts: Sequence[ColumnSegment], ends: Ends, frequency: float, upright: bool = False
) -> Modes:
    """The modes at a frequency in Hz, from the slowest up to those that the fastest part leaks.

    They travel along x, or along z if ``upright``.
    """
    slowest = min(part.slowest for part in parts)
    column = _Column(parts, ends, frequency, upright, slowest)
    lowest, found = column.solve(1.0)
    ratio = max(part.slowest for part in parts) / slowest
    faster = range(1, min(round(math.log(ratio, RUNG)), MOST_RUNGS) + 1)
    rungs = [found, *(column.solve(RUNG**-rung)[1] for rung in faster)]
    while lowest < 0.85 and len(rungs) < 2 * MOST_RUNGS:  # w grows as k^2.5 at most
        column = _Column(parts, ends, frequency, upright, column.speed * max(lowest**0.4, 0.1))
        lowest, found = column.solve(1.0)
        rungs.append(found)
    return Modes(*map(np.concatenate, zip(*rungs, strict=True)))


class _Column:
    """The elements for waves no slower than ``speed``. That and 1 / w are the units."""

    def __init__(
        self,
        parts: Sequence[ColumnSegment],
        ends: Ends,
        frequency: float,
        upright: bool,
        speed: float,
    ) -> None:
        self.parts, self.speed = parts, speed
        self.unit = speed / (2 * math.pi * frequency)
        count = max(len(part.equation.components) for part in parts)
        sizes, tensors, inertia, speeds = [], [], [], []
        for k, part in enumerate(parts):
            is_open = [k == 0 and ends[0] == "absorbing"]
            is_open.append(k == len(parts) - 1 and ends[1] == "absorbing")
            cuts = _elements(part.distances[-1] / self.unit, *is_open)
            sizes.append(np.diff(cuts))
            # A little inside, since a material may jump at the surface itself.
            at = cuts[:-1, None] + sizes[-1][:, None] * np.clip(_rule()[0], 1e-3, 1 - 1e-3)
            x, z = (np.interp(at.ravel() * self.unit, part.distances, axis) for axis in part.path)
            moduli = part.equation.moduli(part.material, x, z)
            tensors.append(np.zeros((count, 2, count, 2, x.size)))
            for (i, a, j, b), c in part.equation.tensor(moduli[1:]).items():
                tensors[-1][i, a ^ upright, j, b ^ upright] = c / self.speed**2
            inertia.append(moduli[0])
            speeds.append(part.equation.speeds(moduli))
        # d/dx is i k. With the second component a quarter period late, only a tilt is complex.
        turn = np.outer(1j ** np.arange(count), [1j, 1]).ravel()
        tensor = np.concatenate(tensors, -1).reshape(2 * count, 2 * count, -1).transpose(2, 0, 1)
        tensor = tensor * np.outer(turn.conj(), turn)
        self.tensor = tensor if tensor.imag.any() else tensor.real.copy()  # (point, i a, j b)
        self.count, self.inertia = count, np.concatenate(inertia)
        self.speeds: Array = np.concatenate(speeds, -1)
        self.owner = np.repeat(np.arange(len(parts)), [values.size for values in inertia])
        self._assemble(np.concatenate(sizes), ends)

    def _assemble(self, sizes: Array, ends: Ends) -> None:
        _, weights, slopes = _rule()
        self.weight = (sizes[:, None] * weights).ravel()
        self.wet = np.array([part.fluid for part in self.parts])[self.owner]
        point, count = np.arange(self.owner.size), self.count
        contact = np.diff(self.wet, prepend=self.wet[0])
        node = np.cumsum((point % (DEGREE + 1) > 0) | contact)
        value = np.eye(node[-1] + 1)[node]
        slope = slopes @ value.reshape(sizes.size, DEGREE + 1, -1) / sizes[:, None, None]

        moving = np.ones((count, value.shape[1]), bool)
        moving[1:, node[self.wet]] = False
        for end, kind in zip((0, -1), ends, strict=True):
            moving[:, end] &= kind == ("fixed" if self.wet[end] else "free")
        keep = moving.ravel()
        self.mass = np.tile((self.weight * self.inertia) @ value, count)[keep]
        self.potential = np.tile(self.wet @ value > 0, count)[keep]
        coupling = np.zeros((keep.size, keep.size))
        for p in np.flatnonzero(contact):
            water, solid = (p, p - 1) if self.wet[p] else (p - 1, p)
            coupling[node[water], value.shape[1] + node[solid]] = (solid - water) / self.speed
        self.coupling = coupling[keep][:, keep]

        # Every component's value and slope at every point, from the unknowns.
        read = np.zeros((point.size, count, 2, count, value.shape[1]))
        for i in range(count):
            read[:, i, 0, i], read[:, i, 1, i] = value, slope.reshape(value.shape)
        self.read = read.reshape(point.size, 2 * count, -1).compress(keep, -1)

    def _gradient(self, k: float) -> Array:
        return np.array([[k], [1.0]] * self.count)

    def _eigenpairs(self, k: float) -> tuple[Array, Array]:
        gradient = self.read * self._gradient(k)
        stress = self.tensor * self.weight[:, None, None] @ gradient
        stiffness = gradient.reshape(-1, self.mass.size).T @ stress.reshape(-1, self.mass.size)
        if not (wet := self.potential).any():
            root = self.mass[:, None] ** -0.5
            squares, vectors = np.linalg.eigh(root * stiffness * root.T)
            return squares, root * vectors
        squeeze = stiffness[wet] * wet - self.coupling[wet]  # chi is a quarter period late too
        potential = stiffness * ~wet + squeeze.conj().T / self.mass[wet] @ squeeze
        root = np.linalg.inv(np.linalg.cholesky(stiffness * wet + np.diag(self.mass * ~wet)))
        squares, vectors = np.linalg.eigh(root @ potential @ root.conj().T)
        return squares, root.conj().T @ vectors

    def solve(self, k: float) -> tuple[float, Modes]:
        """The lowest frequency at a wavenumber, and the modes that are near the wanted one."""
        squares, vectors = self._eigenpairs(k)
        every = np.sqrt(np.maximum(squares, 1e-30))
        near = (every > 1 / NEAR) & (every < NEAR)
        omega, vectors = every[near], vectors[:, near]
        field = self.read @ vectors
        inertia = (abs(field[:, ::2]) ** 2).sum(1) * self.inertia[:, None] * omega**2
        field *= self._gradient(k)
        work = (field.conj() * (self.tensor @ field)).real
        flux, across = work[:, ::2].sum(1), work[:, 1::2].sum(1)
        densities = np.stack([(inertia + flux + across) / 2, inertia, flux])
        densities[:, self.wet] *= omega**2
        densities /= self.weight @ densities[0]

        first = np.searchsorted(self.owner, np.arange(len(self.parts)))
        last = np.append(first[1:], self.owner.size) - 1
        amounts = densities * self.weight[:, None] + 1e-200
        shares = np.add.reduceat(amounts, first, 1)
        felt = np.add.reduceat(amounts[0] * self.speeds[..., None], first, 1) / shares[0]
        edge = (densities[0, first] + densities[0, last]) / self.unit
        speed = omega ** growth(shares[2].sum(0)) / k * self.speed  # at the wanted frequency
        return float(every[0]), Modes(speed, *(a.T for a in (*shares, edge, *felt)))


def growth(pace: Array) -> Array:
    """The power of w that k grows as, from group over phase speed. Above 1 it never lasts."""
    return 1 / np.clip(pace, 1.0, 2.5)


def _elements(length: float, first_open: bool, last_open: bool) -> Array:
    """The elements' ends. Past an open end the material goes on."""
    low, high = -BEYOND * first_open, length + BEYOND * last_open
    steps = FIRST * GROWTH ** np.arange(4)
    if first_open and last_open:
        inner = steps[:0]
    elif first_open or last_open:
        steps = steps[steps < BEYOND]
        inner = length - steps[::-1] if first_open else steps
    else:
        steps = steps[steps < 0.35 * length]
        inner = np.concatenate([steps, length - steps[::-1]])
    return np.concatenate([[low], inner, [high]])


@cache
def _rule() -> tuple[Array, Array, Array]:
    """Gauss-Lobatto nodes, weights and derivative on a length of 1."""
    wide, n = operators.load(10), DEGREE + 1
    nodes = wide.nodes(n, BOTH)
    return nodes / DEGREE, wide.weights(n) / DEGREE, wide.stencil(nodes, n, BOTH, 1)[1] * DEGREE
