"""How layers go on through the absorbing layers at the sides.

Every surface leaves the box along its tangent, so nothing scatters there. Where that would thin or
thicken a block too much, all level off together, as z' = slope sech^2(distance / reach). A top or
bottom that absorbs is no real surface, so it bends first.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared

MOST_THINNING = 0.12  # more would shorten the time step
MOST_THICKENING = 0.5
ENDLESS = 1e12


@dataclass(frozen=True)
class Continuation:
    """Reaches in cells, as (left, right), of the surface at s = ``anchor`` and the thickness."""

    anchor: int = 0
    surface: tuple[float, float] = (ENDLESS, ENDLESS)
    thickness: tuple[float, float] = (ENDLESS, ENDLESS)

    def columns(self, geometry: Sheared, position: Array) -> tuple[Array, Array, Array]:
        """`Sheared`'s hz, lower_slope and hz_slope, at nodes' positions, in the box or not."""
        edge = np.clip(position, 0, geometry.r.cells)
        i, beyond = np.searchsorted(geometry.r.nodes, edge), position - edge
        surface, thickness = (
            np.where(beyond < 0, *reach) for reach in (self.surface, self.thickness)
        )
        turn = np.tanh(beyond / thickness)
        hz_slope = geometry.hz_slope[i] * (1 - turn**2)
        slope = geometry.lower_slope[i] + self.anchor * geometry.hz_slope[i]
        lower_slope = slope * (1 - np.tanh(beyond / surface) ** 2) - self.anchor * hz_slope
        return geometry.hz[i] + geometry.hz_slope[i] * thickness * turn, lower_slope, hz_slope


def for_blocks(
    geometries: Sequence[Geometry], absorbing_ends: Sequence[tuple[bool, bool]]
) -> list[Continuation]:
    """The continuation of each block, given whether its bottom and its top absorb."""
    own = np.array([_reach(geometry) for geometry in geometries])
    bottom, top = np.transpose(absorbing_ends)
    common = own[~(top | bottom)].min(axis=0, initial=ENDLESS)
    result = []
    for k, geometry in enumerate(geometries):
        thickness = np.minimum(own[k], common) if top[k] or bottom[k] else common
        anchor = geometry.s.cells if bottom[k] else 0
        cells = geometry.r.cells
        result.append(Continuation(anchor, tuple(common * cells), tuple(thickness * cells)))
    return result


def _reach(geometry: Geometry) -> Array:
    """The most that a block allows at the left and right, in widths of the box."""
    if not isinstance(geometry, Sheared):
        return np.full(2, ENDLESS)
    growth = [-1, 1] * geometry.hz_slope[[0, -1]] / geometry.hz[[0, -1]] * geometry.r.cells
    return np.where(growth < 0, MOST_THINNING, MOST_THICKENING) / np.maximum(
        abs(growth), 1 / ENDLESS
    )
