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

# The shares of its thickness that a block may lose or gain outside the box.
MOST_THINNING = 0.12  # more would shorten the time step
MOST_THICKENING = 0.5
ENDLESS = 1e12  # the reach of what never levels off


@dataclass(frozen=True)
class Continuation:
    """The shape of a block beyond the left and the right side of the box.

    Attributes:
        anchor: The s, in cells, of the surface that the rest of the block follows.
        surface: The reach over which that surface levels off, in cells, at the left and right.
        thickness: The same for the block's thickness.
    """

    anchor: int = 0
    surface: tuple[float, float] = (ENDLESS, ENDLESS)
    thickness: tuple[float, float] = (ENDLESS, ENDLESS)

    def columns(self, geometry: Sheared, position: Array) -> tuple[Array, Array, Array]:
        """Return `Sheared`'s hz, lower_slope and hz_slope at positions in the box or past it."""
        in_box = np.clip(position, 0, geometry.r.cells)
        beyond = position - in_box
        i = np.searchsorted(geometry.r.nodes, in_box)
        on_left = beyond < 0
        surface_reach = np.where(on_left, *self.surface)
        thickness_reach = np.where(on_left, *self.thickness)

        edge_hz_slope = geometry.hz_slope[i]
        levelling = np.tanh(beyond / thickness_reach)
        hz = geometry.hz[i] + edge_hz_slope * thickness_reach * levelling
        hz_slope = edge_hz_slope * (1 - levelling**2)

        edge_slope = geometry.lower_slope[i] + self.anchor * edge_hz_slope
        anchor_slope = edge_slope * (1 - np.tanh(beyond / surface_reach) ** 2)
        return hz, anchor_slope - self.anchor * hz_slope, hz_slope


def for_blocks(
    geometries: Sequence[Geometry], absorbing_ends: Sequence[tuple[bool, bool]]
) -> list[Continuation]:
    """Return the continuation of each block, given whether its bottom and its top absorb."""
    reaches = np.array([_longest_reach(geometry) for geometry in geometries])
    absorbs = np.any(absorbing_ends, axis=1)
    common = reaches[~absorbs].min(axis=0, initial=ENDLESS)
    result = []
    for geometry, reach, (bottom_absorbs, _) in zip(
        geometries, reaches, absorbing_ends, strict=True
    ):
        anchor = geometry.s.cells if bottom_absorbs else 0
        thickness = np.minimum(reach, common)
        cells = geometry.r.cells
        result.append(Continuation(anchor, tuple(common * cells), tuple(thickness * cells)))
    return result


def _longest_reach(geometry: Geometry) -> Array:
    """Return the longest reach that a block allows at the left and right, in widths of the box."""
    if not isinstance(geometry, Sheared):
        return np.full(2, ENDLESS)
    ends = [0, -1]
    outward = [-1, 1]
    growth = outward * geometry.hz_slope[ends] / geometry.hz[ends] * geometry.r.cells
    most_change = np.where(growth < 0, MOST_THINNING, MOST_THICKENING)
    return most_change / np.maximum(abs(growth), 1 / ENDLESS)
