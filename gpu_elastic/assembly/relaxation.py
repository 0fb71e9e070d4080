"""The arrays of attenuation on one slab. docs/physics.md gives the method."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import passivity
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.grids.shapes.geometry import row_batches
from gpu_elastic.physics.attenuation import Mechanisms


class StiffnessRelaxation:
    """The attenuation of a solid: K_Q, the part of its stiffness that the mechanisms relax.

    The ``relaxed`` medium is turned into that of K_Q, in place.

    Attributes:
        slab: the index of the slab in the system.
        medium: the index of K_Q among the system's media.
        largest_share: the most of its stiffness that the solid loses at zero frequency.
    """

    def __init__(
        self, slab: int, mechanisms: Mechanisms, unrelaxed: Medium, relaxed: Medium, medium: int
    ) -> None:
        self.slab = slab
        self.mechanisms = mechanisms
        self.medium = medium
        stiffness = unrelaxed.stiffness
        loss = np.subtract(stiffness, relaxed.stiffness, out=relaxed.stiffness)
        if passivity.is_needed(unrelaxed.slab.block):
            tensor = slice(len(unrelaxed.kind.equation.entries))
            for rows in row_batches(range(loss.shape[1]), loss[0, 0].size):
                loss[tensor, rows] = passivity.passive(
                    stiffness[tensor, rows].astype(float), loss[tensor, rows].astype(float)
                )
        np.maximum(loss[-1], 0, out=loss[-1])  # the remainder must take energy too
        self.largest_share = max(
            float((loss[k] / np.where(stiffness[k], stiffness[k], 1)).max()) for k in (0, -1)
        )
        loss /= sum(mechanisms.weights)


class InertiaRelaxation:
    """The attenuation of a fluid, whose bulk modulus is the inverse of its equation's inertia.

    Attributes:
        slab: the index of the slab in the system.
        share: M_Q / M_U, the part of the inverse mass that relaxes, at each of the slab's places.
    """

    def __init__(
        self, slab: int, mechanisms: Mechanisms, unrelaxed: Medium, relaxed: Medium
    ) -> None:
        self.slab = slab
        self.mechanisms = mechanisms
        grid = unrelaxed.slab
        self.share: Array = np.zeros(grid.plane, unrelaxed.rows.dtype)
        (self.share_by_point,) = grid.points_of(self.share)  # a view, as (row, column)
        inverse_mass = unrelaxed.inverse_mass(slice(0, grid.ns))
        loss = inverse_mass - relaxed.inverse_mass(slice(0, grid.ns))
        scale = sum(mechanisms.weights) * inverse_mass
        np.divide(loss, scale, out=self.share_by_point, where=inverse_mass > 0)
