"""Where a fluid meets a solid: a *floor*, whichever lies above.

With B the quadrature of chi u.n along it, and n pointing out of the fluid,

    M_f chi_tt = -K_f chi + B u,        M_s u_tt = -K_s u - B^T chi_tt.

B is summed on the finer of the two rows.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.shapes.geometry import Sheared


@dataclass(frozen=True)
class Side:
    """A row of one of the system's slabs, counted from the slab's first."""

    slab: int
    row: int


class Floor:
    """B's ``weights`` join ``fluid_column`` to ``component`` of ``solid_column``.

    ``onto_fluid`` are those of M_f^-1 B and ``onto_solid`` of M_s^-1 B^T, in the system's units.
    """

    def __init__(self, number: int, upper: Medium, lower: Medium) -> None:
        """``number`` is the upper slab's."""
        sides = [(upper, Side(number, 0)), (lower, Side(number + 1, lower.slab.ns - 1))]
        above = upper.kind.equation.fluid
        (fluid, self.fluid), (solid, self.solid) = sides if above else sides[::-1]
        fine = max((solid, fluid), key=lambda medium: medium.slab.nr)
        normal = _upward(fine.slab.block, top=fine is lower) * (-1 if above else 1)

        onto_fine = [m.slab.block.r.interpolation(fine.slab.block.r) for m in (fluid, solid)]
        parts = [onto_fine[0].T @ sparse.diags_array(n) @ onto_fine[1] for n in normal]
        entries = sparse.hstack(parts, "coo")
        used = entries.data != 0
        self.fluid_column, self.weights = entries.row[used], entries.data[used] / fine.units.length
        self.component, self.solid_column = np.divmod(entries.col[used], solid.slab.nr)
        self.onto_fluid = self.weights * _lightness(fluid, self.fluid)[self.fluid_column]
        self.onto_solid = self.weights * _lightness(solid, self.solid)[self.solid_column]


def _upward(block: BlockGrid, top: bool) -> Array:
    """The upward normal of a block's top or bottom row, times each node's share of its length."""
    geometry, r = block.geometry, block.r
    row = (geometry.ns - 1) * top
    if isinstance(geometry, Sheared):
        _, lower_slope, hz_slope = block.onward.columns(geometry, r.position())
        x_i, z_i = np.full(r.size, geometry.hx), lower_slope + geometry.s.nodes[row] * hz_slope
    else:
        x_i, z_i = geometry.metric(np.array([row]))[::2, 0, r.held(np.arange(r.size))]
    return np.stack([-z_i, x_i]) * block.operators.weights(r.size, r.closed) / r.stretch()


def _lightness(medium: Medium, side: Side) -> Array:
    return medium.inverse_mass(slice(side.row, side.row + 1))[0]
