"""The arrays of softening: the rim's points, and Phi.

Phi a is a less the mass-weighted mean of each pair of lines, or of each 2 by 2 at a corner. Beside
a fixed point, whose mass is infinite, that mean is zero. Phi is a projection, orthogonal in M.
"""

from collections.abc import Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium, mass_from
from gpu_elastic.grids import rim
from gpu_elastic.grids.rim import Strip


class Rim:
    """Each array has an entry for every point and component of the strips.

    ``places`` are in a register's fields, and ``copies`` in a compact copy. ``labels`` are (block,
    place in the whole block), whatever the ranks. ``phi`` is (rows, columns, weights) on the copy.
    """

    def __init__(self, strips: Sequence[Strip], media: Sequence[Medium]) -> None:
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        parts: list[tuple[Array, ...]] = [(whole, whole, whole, whole, real, whole, whole, real)]
        parts += [_entries(strip, media[strip.slab]) for strip in strips]
        joined = [np.concatenate(part) for part in zip(*parts, strict=True)]
        self.places, self.copies, *self.labels, self.mass = joined[:5]
        self.phi = joined[5:]

    def find(self, places: Array) -> tuple[Array, Array]:
        """Which of some places in a register lie on the rim, and those places in the copy."""
        if not self.places.size:
            return np.zeros(places.size, bool), places[:0]
        order = np.argsort(self.places)
        at = order[np.searchsorted(self.places, places, sorter=order) % order.size]
        found = self.places[at] == places
        return found, self.copies[at[found]]


def _entries(strip: Strip, medium: Medium) -> tuple[Array, ...]:
    slab, block = medium.slab, medium.slab.block
    j, i = (a.ravel() for a in np.meshgrid(strip.rows, strip.columns, indexing="ij"))
    row, component = j + slab.rows.start, np.arange(slab.components)[:, None]
    light = medium.inverse_mass_at(i, row) * medium.units.mass
    mass = mass_from(light)

    across, down = (rim.groups(axis.size, axis.softened()) for axis in (block.r, block.s))
    _, group = np.unique(down[row] * slab.nr + across[i], return_inverse=True)
    free = np.bincount(group, light == 0) == 0
    share = mass * (free / np.maximum(np.bincount(group, mass), np.finfo(float).tiny))[group]
    order, counts = np.argsort(group, kind="stable"), np.bincount(group)
    size, first = counts[group], (np.cumsum(counts) - counts)[group]
    # By each point's first partner, then its second, so that neighbours follow neighbours.
    turn, own = np.nonzero(np.arange(size.max())[:, None] < size)
    other = order[first[own] + turn]
    weights = ((own == other) - share[other]) * (light[own] > 0)

    copies = strip.index(component, i, j)
    label = (component * block.s.size + row) * slab.nr + i
    points = slab.places(i, row), copies, slab.number, label, mass
    phi = copies[:, own], copies[:, other], weights
    return tuple(a.ravel() for part in (points, phi) for a in np.broadcast_arrays(*part))
