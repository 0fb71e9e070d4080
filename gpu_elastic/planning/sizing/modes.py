"""The waves that a column of layers guides along itself: a one-dimensional eigenproblem.

A mode is u(z) exp(i (k x - w t)). Spectral elements, which grow away from every surface, turn an
`Equation.tensor` into

    K(k) u = w^2 M u

which is solved for w at a few wavenumbers k. In a fluid the unknown is the potential chi. With B u
the normal displacement at its contacts with solids, the kinetic energy there is chi K chi and the
potential energy is |K chi - B u|^2 / M, which leaves no spurious modes.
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

DEGREE = 4  # of the elements
FIRST_ELEMENT = 3.0  # the length of the element at a surface, in radians of the shortest wave
ELEMENT_GROWTH = 4.0  # the ratio of the distances from a surface at which successive elements end
OPEN_END_LENGTH = 30.0  # radians that are added at an absorbing end
WAVENUMBER_RATIO = 1.5  # from one wavenumber to the next
MAX_WAVENUMBERS = 16  # below the slowest bulk wave's; with those above it, twice as many
FREQUENCY_WINDOW = WAVENUMBER_RATIO**0.55  # modes within this factor of the frequency are kept


@dataclass(frozen=True)
class ColumnSegment:
    """The part of a column that lies in one block.

    Attributes:
        material: The block's material.
        equation: The equation that it obeys.
        slowest, fastest: Its extreme bulk speeds, in m/s.
        path: A polyline in metres, (x or z, point), that starts towards the column's first end.
    """

    material: Material
    equation: Equation
    slowest: float
    fastest: float
    path: Array

    @cached_property
    def distances(self) -> Array:
        """The distance along the path to each of its points, in metres."""
        return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(self.path)))])

    @property
    def length(self) -> float:
        """The length of the path, in metres."""
        return self.distances[-1]

    @property
    def fluid(self) -> bool:
        """Whether the block is a fluid."""
        return self.equation.fluid


class Modes(NamedTuple):
    """The guided modes of a column. Arrays are (mode, segment), except for ``speed``.

    Attributes:
        speed: Each mode's phase speed, in m/s.
        energy: The fraction of its energy that lies in each segment.
        kinetic: The same for its kinetic energy.
        flux: Each segment's part of its group speed over its phase speed.
        edge: The fraction of its energy per metre, summed over a segment's two ends.
        slow, fast: A segment's slowest and fastest bulk speeds in m/s, weighted by that energy.
    """

    speed: Array
    energy: Array
    kinetic: Array
    flux: Array
    edge: Array
    slow: Array
    fast: Array

    @property
    def group_speed(self) -> Array:
        """The magnitude of each mode's group speed, in m/s."""
        return np.maximum(abs(self.flux.sum(axis=1)), 1e-6) * self.speed


def find(
    segments: Sequence[ColumnSegment], ends: Ends, frequency: float, upright: bool = False
) -> Modes:
    """Return the modes at a frequency in Hz, from the slowest up to those that leak.

    They travel along x, or along z if ``upright``.
    """
    bulk_speeds = [segment.slowest for segment in segments]
    speed = min(bulk_speeds)
    problem = _Eigenproblem(segments, ends, frequency, upright, speed)
    lowest_frequency, modes = problem.solve(1.0)
    batches = [modes]
    # Smaller wavenumbers give the faster modes, up to the speed of the fastest segment.
    steps = min(round(math.log(max(bulk_speeds) / speed, WAVENUMBER_RATIO)), MAX_WAVENUMBERS)
    batches += [problem.solve(WAVENUMBER_RATIO**-step)[1] for step in range(1, steps + 1)]
    # A mode well under the frequency is slower than any bulk wave, and needs finer elements.
    while lowest_frequency < 0.85 and len(batches) < 2 * MAX_WAVENUMBERS:
        speed = speed * max(lowest_frequency**0.4, 0.1)  # w grows as k^2.5 at most
        problem = _Eigenproblem(segments, ends, frequency, upright, speed)
        lowest_frequency, modes = problem.solve(1.0)
        batches.append(modes)
    return Modes(*map(np.concatenate, zip(*batches, strict=True)))


def wavenumber_exponent(group_over_phase: Array) -> Array:
    """Return the n in k ~ w^n, for extrapolating a mode to other frequencies.

    It is the phase speed over the group speed, but at most 1, since a larger n holds only briefly.
    """
    return 1 / np.clip(group_over_phase, 1.0, 2.5)


class _Eigenproblem:
    """The spectral-element discretisation of a column, for waves no slower than ``speed``.

    The units are that speed and 1 / w, so the slowest wave has k = 1 and w = 1. A *point* is a
    Gauss-Lobatto point of one element. Adjacent elements share a *node*, except where a fluid
    meets a solid. The *unknowns* are the components at the nodes, less those that are held at zero.

    Attributes:
        unit: The unit of length, in metres.
        components: The number of components of the displacement.
        segment_of_point: The number of the segment in which each point lies.
        weight: The quadrature weight of each point.
        inertia: The first of the moduli at each point, which is a solid's density.
        bulk_speeds: The slowest and the fastest at each point in m/s, (2, point).
        tensor: c_iakb at each point, (point, i a, k b), where a = 0 is the direction of travel.
        in_fluid: Whether each point lies in a fluid.
        mass: The diagonal of M.
        is_potential: Whether each unknown is a fluid's potential.
        coupling: The matrix B.
        evaluation: The map from the unknowns to each component's value and derivative across the
            guide, (point, i a, unknown).
    """

    def __init__(
        self,
        segments: Sequence[ColumnSegment],
        ends: Ends,
        frequency: float,
        upright: bool,
        speed: float,
    ) -> None:
        self.speed = speed
        self.unit = speed / (2 * math.pi * frequency)
        self.components = max(len(segment.equation.components) for segment in segments)
        first_open, last_open = (end == "absorbing" for end in ends)
        element_lengths = []
        tensors = []
        inertias = []
        bulk_speeds = []
        for n, segment in enumerate(segments):
            edges = _element_edges(
                segment.length / self.unit,
                first_open=first_open and n == 0,
                last_open=last_open and n == len(segments) - 1,
            )
            moduli = self._moduli(segment, edges)
            element_lengths.append(np.diff(edges))
            tensors.append(self._tensor(segment.equation, moduli, upright))
            inertias.append(moduli[0])
            bulk_speeds.append(segment.equation.speeds(moduli))

        # d/dx is i k. With the second component a quarter period late, the tensor is real unless
        # the material is tilted.
        phases = np.outer(1j ** np.arange(self.components), [1j, 1]).ravel()
        tensor = np.concatenate(tensors, axis=-1).transpose(2, 0, 1)
        tensor = tensor * np.outer(phases.conj(), phases)
        self.tensor = tensor if tensor.imag.any() else tensor.real.copy()
        self.inertia = np.concatenate(inertias)
        self.bulk_speeds: Array = np.concatenate(bulk_speeds, axis=-1)
        self.segment_of_point = np.repeat(np.arange(len(segments)), [a.size for a in inertias])
        self.in_fluid = np.array([segment.fluid for segment in segments])[self.segment_of_point]
        self._assemble(np.concatenate(element_lengths), ends)

    def _moduli(self, segment: ColumnSegment, edges: Array) -> Array:
        """Return a segment's moduli at the points of the elements between ``edges``."""
        # The points move a little inward, since a material may jump at the surface itself.
        inset_nodes = np.clip(_lobatto_rule().nodes, 1e-3, 1 - 1e-3)
        points = edges[:-1, None] + np.diff(edges)[:, None] * inset_nodes
        distances = points.ravel() * self.unit
        x, z = (np.interp(distances, segment.distances, axis) for axis in segment.path)
        return segment.equation.moduli(segment.material, x, z)

    def _tensor(self, equation: Equation, moduli: Array, upright: bool) -> Array:
        """Return c_iakb over the unit speed squared: (i a, k b, point)."""
        size = 2 * self.components
        tensor = np.zeros((size, size, moduli.shape[1]))
        for (i, a, k, b), value in equation.tensor(moduli[1:]).items():
            if upright:  # x and z change roles
                a, b = 1 - a, 1 - b
            tensor[2 * i + a, 2 * k + b] = value / self.speed**2
        return tensor

    def _assemble(self, element_lengths: Array, ends: Ends) -> None:
        """Number the unknowns, and build the matrices that do not depend on the wavenumber."""
        rule = _lobatto_rule()
        components = self.components
        in_fluid = self.in_fluid
        points = in_fluid.size
        self.weight = (element_lengths[:, None] * rule.weights).ravel()
        after_contact = np.diff(in_fluid, prepend=in_fluid[0])
        node_of_point = np.cumsum((np.arange(points) % (DEGREE + 1) > 0) | after_contact)
        nodes = node_of_point[-1] + 1
        value = np.eye(nodes)[node_of_point]  # (point, node)
        slope = rule.derivative @ value.reshape(-1, DEGREE + 1, nodes)
        slope = (slope / element_lengths[:, None, None]).reshape(points, nodes)

        # A fluid has one unknown. Its potential vanishes at a free end, and is free at a fixed one.
        active = np.ones((components, nodes), bool)
        active[1:, node_of_point[in_fluid]] = False
        for end, condition in zip((0, -1), ends, strict=True):
            active[:, end] &= condition == ("fixed" if in_fluid[end] else "free")
        unknown = active.ravel()
        self.mass = np.tile((self.weight * self.inertia) @ value, components)[unknown]
        self.is_potential = np.tile(in_fluid @ value > 0, components)[unknown]

        coupling = np.zeros((unknown.size, unknown.size))
        for point in np.flatnonzero(after_contact):
            fluid, solid = (point, point - 1) if in_fluid[point] else (point - 1, point)
            normal = solid - fluid
            coupling[node_of_point[fluid], nodes + node_of_point[solid]] = normal / self.speed
        self.coupling = coupling[unknown][:, unknown]

        evaluation = np.zeros((points, components, 2, components, nodes))
        for i in range(components):
            evaluation[:, i, 0, i] = value
            evaluation[:, i, 1, i] = slope
        self.evaluation = evaluation.reshape(points, 2 * components, -1).compress(unknown, -1)

    def _gradient_factors(self, k: float) -> Array:
        """Return the column, (i a, 1), that turns values and derivatives into a gradient."""
        return np.array([[k], [1.0]] * self.components)

    def _eigenpairs(self, k: float) -> tuple[Array, Array]:
        """Return the ascending w^2 at a wavenumber, and the eigenvectors as columns."""
        gradient = self.evaluation * self._gradient_factors(k)
        stress = self.tensor * self.weight[:, None, None] @ gradient
        stiffness = gradient.reshape(-1, self.mass.size).T @ stress.reshape(-1, self.mass.size)
        fluid = self.is_potential
        if not fluid.any():
            scaling = self.mass[:, None] ** -0.5
            squares, vectors = np.linalg.eigh(scaling * stiffness * scaling.T)
            return squares, scaling * vectors

        solid = ~fluid
        fluid_stiffness = stiffness * fluid
        # K chi - B u is real, because chi is a quarter period late too.
        compression = fluid_stiffness[fluid] - self.coupling[fluid]
        potential = stiffness * solid + compression.conj().T / self.mass[fluid] @ compression
        kinetic = fluid_stiffness + np.diag(self.mass * solid)
        scaling = np.linalg.inv(np.linalg.cholesky(kinetic))
        adjoint_scaling = scaling.conj().T
        squares, vectors = np.linalg.eigh(scaling @ potential @ adjoint_scaling)
        return squares, adjoint_scaling @ vectors

    def solve(self, k: float) -> tuple[float, Modes]:
        """Return the lowest w at a wavenumber, and the modes whose w is near 1."""
        squares, vectors = self._eigenpairs(k)
        frequencies = np.sqrt(np.maximum(squares, 1e-30))
        near = (frequencies > 1 / FREQUENCY_WINDOW) & (frequencies < FREQUENCY_WINDOW)
        omega = frequencies[near]

        # Energy densities, (point, mode). The strain energy is split by the gradient's direction.
        field = self.evaluation @ vectors[:, near]
        kinetic = (abs(field[:, ::2]) ** 2).sum(axis=1) * self.inertia[:, None] * omega**2
        gradient = field * self._gradient_factors(k)
        work = (gradient.conj() * (self.tensor @ gradient)).real
        along = work[:, ::2].sum(axis=1)
        across = work[:, 1::2].sum(axis=1)
        densities = np.stack([(kinetic + along + across) / 2, kinetic, along])
        densities[:, self.in_fluid] *= omega**2
        energy_density = densities[0]  # a view, which the next line normalises too
        densities /= self.weight @ energy_density

        # Their integrals over each segment, (segment, mode).
        _, first = np.unique(self.segment_of_point, return_index=True)
        last = np.append(first[1:], self.weight.size) - 1
        weighted = densities * self.weight[:, None] + 1e-200
        energy, kinetic, flux = np.add.reduceat(weighted, first, axis=1)
        slow, fast = np.add.reduceat(weighted[0] * self.bulk_speeds[..., None], first, 1) / energy
        edge = (energy_density[first] + energy_density[last]) / self.unit
        exponent = wavenumber_exponent(flux.sum(axis=0))
        speed = omega**exponent / k * self.speed  # extrapolated to w = 1
        modes = Modes(speed, energy.T, kinetic.T, flux.T, edge.T, slow.T, fast.T)
        return float(frequencies[0]), modes


def _element_edges(length: float, first_open: bool, last_open: bool) -> Array:
    """Return the ends of a segment's elements, in radians. They go on past an open end."""
    start = -OPEN_END_LENGTH if first_open else 0.0
    stop = length + OPEN_END_LENGTH if last_open else length
    depths = FIRST_ELEMENT * ELEMENT_GROWTH ** np.arange(4)
    depths = depths[depths < (OPEN_END_LENGTH if first_open or last_open else 0.35 * length)]
    from_first = np.empty(0) if first_open else depths
    from_last = np.empty(0) if last_open else length - depths[::-1]
    return np.concatenate([[start], from_first, from_last, [stop]])


class _LobattoRule(NamedTuple):
    """The Gauss-Lobatto nodes, weights and differentiation matrix on [0, 1]."""

    nodes: Array
    weights: Array
    derivative: Array


@cache
def _lobatto_rule() -> _LobattoRule:
    """Return the rule of the elements, which is that of a thin layer at order 10."""
    wide = operators.load(10)
    size = DEGREE + 1
    nodes = wide.nodes(size, BOTH)
    _, derivative = wide.stencil(nodes, size, BOTH, 1)
    return _LobattoRule(nodes / DEGREE, wide.weights(size) / DEGREE, derivative * DEGREE)
