"""A quantity on a block's lattice, as the field stands."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from gpu_elastic.acquisition import readings
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.grids.shapes.geometry import jacobian_determinant
from gpu_elastic.physics.equation import D_X, TOTAL, VALUE
from gpu_elastic.solver.shot import Shot

POINTS = 2**16  # read at a time
RATES = ("displacement", "increment", "acceleration")  # the fields that hold each time derivative


def take(
    shot: Shot, quantity: str, number: int, i: Array, j: Array
) -> Iterator[tuple[slice, Array]]:
    """At columns i and rows j of a block, in SI units. Collective.

    The leader gets it a strip at a time, as (part, row, column), with the strip's place in j.
    """
    block = shot.solver.problem.mesh.blocks[number]
    x, z = block.lattice.coordinates(i[:1], j[:1])
    corner = readings.site(block, x, z, shot.dt)
    height = max(POINTS // i.size, 16)
    with shot.showing(max(term.derivative for term in block.law.recipe(quantity, corner))):
        for first in range(0, j.size, height):
            rows = slice(first, first + height)
            values = _strip(shot, quantity, number, i, j[rows])
            if shot.communicator.is_root:
                yield rows, values.T.reshape(-1, j[rows].size, i.size)


def _strip(shot: Shot, quantity: str, number: int, i: Array, j: Array) -> Array:
    """(point, part)."""
    problem, block = shot.solver.problem, shot.solver.problem.mesh.blocks[number]
    x, z = block.lattice.coordinates(i, j[:, None]).reshape(2, -1)
    site, law = readings.site(block, x, z, shot.dt), block.law

    @cache
    def field(name: str, direction: int) -> Array:
        """Its value, or its derivative along r or along s: (component, point)."""
        values = shot.solver.transfer.interpolated(name, block, number, i, j, direction)
        if name == RATES[1] and block.operators.softened:  # whose long steps call for fourth order
            return values.reshape(len(values), -1) - field(RATES[2], direction) / 24
        return values.reshape(len(values), -1)

    def relaxation() -> Array:
        """A fluid's total, which the next predictor is still to work out from B u."""
        assert site.mechanisms
        parts = zip(law.memory[1:], site.mechanisms.gains, site.mechanisms.weights, strict=True)
        return np.sum(
            [y * (field(name, 0) + g / 2 * field(RATES[2], 0)) for name, g, y in parts], 0
        )

    def read(signal: str, derivative: int) -> Array:
        name, weights = TOTAL if signal == "memory" else RATES[derivative], law.signal(signal, site)
        assert weights is not None
        total = np.zeros((len(weights), x.size))
        if weights[:, VALUE].any():
            value = field(name, 0)
            if law.fluid and site.mechanisms and name in (TOTAL, RATES[2]):
                value = relaxation() if name == TOTAL else value - law.share(site) * relaxation()
            total += (weights[:, VALUE] * value).sum(axis=1)
        if weights[:, D_X:].any():
            metric = block.lattice.metric(j)[:, :, i].reshape(4, -1)
            (x_i, x_j, z_i, z_j), d_i, d_j = (
                metric / jacobian_determinant(metric),
                field(name, 1),
                field(name, 2),
            )
            slopes = np.stack([z_j * d_i - z_i * d_j, x_i * d_j - x_j * d_i])
            total += (weights[:, D_X:] * slopes).sum(axis=(1, 2))
        return total.T * (shot.unit * field_unit(problem, block) / shot.dt**derivative)

    return readings.combine(law.recipe(quantity, site), read)
