"""The medium at sources and receivers, and the quantities that follow from sampled signals."""

from collections.abc import Callable, Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.physics.site import SignalTerm, Site


def site(block: BlockGrid, x: Array, z: Array, step: float) -> Site:
    """Return the medium at points of a block, in a run with this time step in seconds."""

    def read(x: Array, z: Array, factor: Stiffening | None) -> Array:
        return block.law.moduli(block.material, *block.geometry.confine(x, z), factor)

    return Site(read, x, z, min(block.spacing), step, block.equation.mechanisms(step))


def combine(terms: Sequence[SignalTerm], read: Callable[[str, int], Array]) -> Array:
    """Return a quantity as the sum of its terms, with the shape (point, component, ...).

    ``read(signal, derivative)`` returns a time derivative of a signal, with a like shape.
    """
    parts = []
    for signal, derivative, matrix in terms:
        values = read(signal, derivative)
        if matrix is None:
            parts.append(values)
            continue
        trailing_axes = tuple(range(3, values.ndim + 1))
        matrix = np.expand_dims(matrix, trailing_axes)
        parts += [matrix[:, :, k] * values[:, [k]] for k in range(values.shape[1])]
    return sum(parts[1:], parts[0])
