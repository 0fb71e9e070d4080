"""The arrays of softening: the rim's points, and the projection Phi.

Phi takes from a field the mass-weighted mean of each *group*: a pair of nodes across the rim, or
2 by 2 at a corner. Beside a fixed point, whose mass is infinite, that mean is zero. Phi is
orthogonal in M.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium, mass_from
from gpu_elastic.grids import rim
from gpu_elastic.grids.rim import Strip


class _Entries(NamedTuple):
    """The arrays of a `Rim`, or of one of its strips. The defaults are those of no strip."""

    places: Array = np.zeros(0, np.int64)
    copies: Array = places
    blocks: Array = places
    indices_in_block: Array = places
    mass: Array = np.zeros(0)
    phi_rows: Array = places
    phi_columns: Array = places
    phi_weights: Array = mass


class Rim:
    """The points of a rank that are softened, with an entry for each component of each.

    Attributes:
        places: Where each entry lies in a register.
        copies: Where it lies in the rim's compact copy.
        labels: Its block's number, and its index in the whole block. No cut changes these.
        mass: Its mass in `Units`, or 0 at a fixed point.
        phi: The sparse matrix Phi on the compact copy, as (rows, columns, weights).
    """

    def __init__(self, strips: Sequence[Strip], media: Sequence[Medium]) -> None:
        by_strip = [_entries(strip, media[strip.slab]) for strip in strips]
        entries = _Entries(*map(np.concatenate, zip(_Entries(), *by_strip, strict=True)))
        self.places = entries.places
        self.copies = entries.copies
        self.labels = [entries.blocks, entries.indices_in_block]
        self.mass = entries.mass
        self.phi = [entries.phi_rows, entries.phi_columns, entries.phi_weights]

    def find(self, places: Array) -> tuple[Array, Array]:
        """Return a mask of the places that lie on the rim, and where those lie in the copy."""
        if not self.places.size:
            return np.zeros(places.size, bool), places[:0]
        order = np.argsort(self.places)
        candidates = order[np.searchsorted(self.places, places, sorter=order) % order.size]
        on_rim = self.places[candidates] == places
        return on_rim, self.copies[candidates[on_rim]]


def _entries(strip: Strip, medium: Medium) -> _Entries:
    slab = medium.slab
    block = slab.block
    j, i = map(np.ravel, np.meshgrid(strip.rows, strip.columns, indexing="ij"))
    block_row = j + slab.rows.start
    inverse_mass = medium.inverse_mass_at(i, block_row) * medium.units.mass
    mass = mass_from(inverse_mass)

    along_r, along_s = (rim.groups(axis.size, axis.softened()) for axis in (block.r, block.s))
    _, group = np.unique(along_s[block_row] * slab.nr + along_r[i], return_inverse=True)
    free = np.bincount(group, inverse_mass == 0) == 0  # the groups without a fixed point
    group_mass = np.maximum(np.bincount(group, mass), np.finfo(float).tiny)
    share = mass * (free / group_mass)[group]
    point, partner = _pairs_within(group)
    identity = point == partner
    weights = (identity - share[partner]) * (inverse_mass[point] > 0)

    component = np.arange(slab.components)[:, None]
    copies = strip.index(component, i, j)
    index_in_block = (component * block.s.size + block_row) * slab.nr + i
    points = np.broadcast_arrays(
        slab.places(i, block_row), copies, slab.number, index_in_block, mass
    )
    phi = np.broadcast_arrays(copies[:, point], copies[:, partner], weights)
    return _Entries(*map(np.ravel, (*points, *phi)))


def _pairs_within(group: Array) -> tuple[Array, Array]:
    """Return all ordered pairs of points that share a group, each point with itself too.

    Every point's first partner comes before any second one, so that neighbours follow neighbours.
    """
    by_group = np.argsort(group, kind="stable")
    counts = np.bincount(group)
    starts = np.cumsum(counts) - counts
    member, point = np.nonzero(np.arange(counts.max())[:, None] < counts[group])
    return point, by_group[starts[group[point]] + member]
