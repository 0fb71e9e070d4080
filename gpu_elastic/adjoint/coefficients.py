"""Between the parameters and what the kernels read at each point.

A slab's *coefficients* are, in the system's units: the logarithm of the mass; the stiffness
entries; and with attenuation those of K_Q, or a fluid's share.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import passivity
from gpu_elastic.assembly.materials.averaging import Averages
from gpu_elastic.assembly.materials.quadrature import Quadrature
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.detail import TILE
from gpu_elastic.grids.slab import Slab, halo
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.parameters.traced import Parameters
from gpu_elastic.tracing import Sums, Traced, jvp, vjp
from gpu_elastic.tracing.graph import Node

Tile = tuple[Node, Callable[[], Any]]  # the leaf that stands for it, and what traces it


def count(slab: Slab) -> int:
    """How many coefficients each point has."""
    law, entries = slab.block.law, slab.block.kind.entries
    return 1 + entries + law.relaxation_coefficients(entries)


def to_parameters(
    medium: Medium, parameters: Parameters, step: float, weights: Array, sums: Sums
) -> None:
    """``weights`` are the derivative by each (coefficient, row, column) of the slab."""
    slab, waiting = medium.slab, deque[list[Tile]]()

    def finish(tiles: list[Tile]) -> None:
        for leaf, trace in tiles:
            if leaf in sums:
                vjp([(trace().node, sums.pop(leaf))], sums)

    for j, down, across, values, tiles in _bands(medium, parameters, step, slab.rows):
        own = weights[:, j - slab.rows.start]
        vjp([(values.node, np.stack([down.T @ plane @ across for plane in own]))], sums)
        waiting.append(tiles)
        if len(waiting) > 2:  # a band is read by those beside it too
            finish(waiting.popleft())
    for tiles in waiting:
        finish(tiles)


def from_parameters(medium: Medium, parameters: Parameters, step: float, changes: Sums) -> Array:
    """The coefficients' changes, as padded planes with their halos."""
    slab, known = medium.slab, dict(changes)
    reach = halo(slab.block.operators)
    rows = range(max(slab.rows.start - reach, 0), min(slab.rows.stop + reach, slab.block.s.size))
    result = np.zeros((count(slab), slab.ns + 2 * slab.pad, slab.pitch))
    for j, down, across, values, tiles in _bands(medium, parameters, step, rows):
        known |= {leaf: jvp(changes, [trace().node])[0] for leaf, trace in tiles}
        for plane, change in zip(result, jvp(known, [values.node])[0], strict=True):
            plane[j - slab.rows.start + slab.pad, : slab.nr] = down @ change @ across.T
    return result


class _Averages(Averages):
    """A tile's graph is large, so it is left out, to be traced when its turn comes."""

    def __init__(
        self, block: BlockGrid, traced: BlockGrid, factor: Stiffening | None, tiles: list[Tile]
    ) -> None:
        own, plain = (partial(b.law.moduli, b.material, factor=factor) for b in (traced, block))
        super().__init__(block, own)
        self.plain, self.tiles = Averages(block, plain), tiles

    def averaged(self, points: Quadrature) -> Any:
        leaf = Traced(self.plain.averaged(points))
        self.tiles.append((leaf.node, partial(super().averaged, points)))
        return leaf


def _bands(
    medium: Medium, parameters: Parameters, step: float, rows: range
) -> Iterator[tuple[Array, Any, Any, Traced, list[Tile]]]:
    """Some rows, the maps onto them and onto the columns from the box, the box's coefficients
    there, and the tiles that were met. It follows assembly/medium.py and relaxation.py."""
    block, units = medium.slab.block, medium.units
    fit, traced = block.law.mechanisms(step), parameters.block(block)
    tiles: list[Tile] = []
    factors: list[Stiffening | None] = [fit.unrelaxed, fit.relaxed] if fit else [None]
    averages = [_Averages(block, traced, factor, tiles) for factor in factors]
    columns = np.minimum(block.r.box_index(np.arange(block.r.size)), averages[0].width - 1)
    across, modulus = _copying(columns, averages[0].width), units.density * units.speed**2
    every, clipped = np.array(rows), fit and passivity.is_needed(block)
    held = block.s.box_index(every)
    bands = held // TILE * (block.kind.pointwise or block.detail.rough.any())
    for band in np.unique(bands):
        distinct, copies = np.unique(held[bands == band], return_inverse=True)
        whole, *rest = (own.coefficients(distinct) for own in averages)
        parts = [np.log(whole[:1]), whole[1:] / modulus]
        if fit and block.law.relaxes_inertia:
            parts.append((1 - whole[:1] / rest[0][:1]) / sum(fit.weights))
        elif fit:
            lost, n = (whole - rest[0])[1:], len(block.equation.entries)
            if clipped:
                lost = np.concatenate([passivity.passive(whole[1 : 1 + n], lost[:n]), lost[n:]])
            lost = lost / (modulus * sum(fit.weights))
            parts += [lost[:-1], np.maximum(lost[-1:], 0.0)]
        values: Any = np.concatenate(parts)
        yield every[bands == band], _copying(copies, distinct.size), across, values, tiles[:]
        tiles.clear()


def _copying(sources: Array, size: int) -> sparse.csr_array:
    entries = np.ones(sources.size), sources, np.arange(sources.size + 1)
    return sparse.csr_array(entries, (sources.size, size))
