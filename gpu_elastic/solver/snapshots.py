"""Snapshots: a quantity on a block's lattice, at the shot's present step."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from gpu_elastic.acquisition import readings
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.grids.shapes.geometry import jacobian_determinant
from gpu_elastic.physics.equation import D_X, TOTAL, VALUE
from gpu_elastic.solver.shot import Shot

STRIP_POINTS = 2**16  # how many are read at a time
ACCELERATION = "acceleration"
INCREMENT = "increment"
FIELD_OF_DERIVATIVE = ("displacement", INCREMENT, ACCELERATION)  # by its order in time


def take(
    shot: Shot, quantity: str, number: int, i: Array, j: Array
) -> Iterator[tuple[slice, Array]]:
    """Read a quantity in SI units, at columns i and rows j of the lattice of block ``number``.

    All ranks must iterate over it. On the root rank it yields each strip's slice of j, and its
    values as (component, row, column).
    """
    block = shot.solver.problem.mesh.blocks[number]
    x, z = block.lattice.coordinates(i[:1], j[:1])
    terms = block.law.recipe(quantity, readings.site(block, x, z, shot.dt))
    height = max(STRIP_POINTS // i.size, 16)
    with shot.showing(max(term.derivative for term in terms)):
        for first in range(0, j.size, height):
            rows = slice(first, first + height)
            values = _strip(shot, quantity, number, i, j[rows])
            if shot.communicator.is_root:
                yield rows, values.T.reshape(-1, j[rows].size, i.size)


def _strip(shot: Shot, quantity: str, number: int, i: Array, j: Array) -> Array:
    """Return the quantity on a few rows, as (point, component)."""
    problem = shot.solver.problem
    block = problem.mesh.blocks[number]
    law = block.law
    x, z = block.lattice.coordinates(i, j[:, None]).reshape(2, -1)
    site = readings.site(block, x, z, shot.dt)

    @cache
    def field(name: str, direction: int) -> Array:
        """Return a field (0), or its derivative along r (1) or s (2), as (component, point)."""
        values = shot.solver.transfer.interpolated(name, block, number, i, j, direction)
        values = values.reshape(len(values), -1)
        if name == INCREMENT and block.operators.softened:  # whose long steps need fourth order
            return values - field(ACCELERATION, direction) / 24
        return values

    def fluid_relaxation() -> Array:
        """Return a fluid's total, which the next predictor has yet to compute from B u."""
        assert site.mechanisms
        names = law.memory[1:]
        mechanisms = zip(names, site.mechanisms.gains, site.mechanisms.weights, strict=True)
        terms = [
            weight * (field(name, 0) + gain / 2 * field(ACCELERATION, 0))
            for name, gain, weight in mechanisms
        ]
        return np.sum(terms, axis=0)

    def value(name: str) -> Array:
        """Return a field, brought up to date with the relaxation of a lossy fluid."""
        if law.relaxes_inertia and name == TOTAL:
            return fluid_relaxation()
        if law.relaxes_inertia and name == ACCELERATION:
            return field(name, 0) - law.relaxing_share(site) * fluid_relaxation()
        return field(name, 0)

    def gradient(name: str) -> Array:
        """Return a field's derivatives with respect to x and z."""
        metric = block.lattice.metric(j)[:, :, i].reshape(4, -1)
        x_r, x_s, z_r, z_s = metric / jacobian_determinant(metric)
        d_r = field(name, 1)
        d_s = field(name, 2)
        return np.stack([z_s * d_r - z_r * d_s, x_r * d_s - x_s * d_r])

    def read(signal: str, derivative: int) -> Array:
        """Return a time derivative of a signal in SI units, as (point, component)."""
        name = TOTAL if signal == "memory" else FIELD_OF_DERIVATIVE[derivative]
        weights = law.signal(signal, site)
        assert weights is not None
        total = np.zeros((len(weights), x.size))
        if weights[:, VALUE].any():
            total += (weights[:, VALUE] * value(name)).sum(axis=1)
        if weights[:, D_X:].any():
            total += (weights[:, D_X:] * gradient(name)).sum(axis=(1, 2))
        return total.T * (shot.unit * field_unit(problem, block) / shot.dt**derivative)

    return readings.combine(law.recipe(quantity, site), read)
