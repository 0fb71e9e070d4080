"""From signals to the quantities that users ask for."""

from collections.abc import Callable, Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.physics.site import SignalTerm, Site


def site(block: BlockGrid, x: Array, z: Array, step: float) -> Site:
    """Points of a block, in a run with this time step."""

    def read(x: Array, z: Array, factor: Stiffening | None) -> Array:
        return block.law.moduli(block.material, *block.geometry.confine(x, z), factor)

    return Site(read, x, z, min(block.spacing), step, block.equation.mechanisms(step))


def combine(terms: Sequence[SignalTerm], read: Callable[[str, int], Array]) -> Array:
    """A quantity, (point, part, ...), from ``read(signal, derivative)``, shaped likewise."""
    parts = []
    for signal, derivative, matrix in terms:
        values = read(signal, derivative)
        if matrix is None:
            parts.append(values)
            continue
        matrix = np.expand_dims(matrix, tuple(range(3, values.ndim + 1)))
        parts += [matrix[:, :, k] * values[:, [k]] for k in range(values.shape[1])]
    return sum(parts[1:], parts[0])
