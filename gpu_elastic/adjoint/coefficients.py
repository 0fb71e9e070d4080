"""The derivative of a slab's coefficients with respect to the parameters, and its transpose.

The *coefficients* are what the kernels read at each point, in the system's units: the logarithm
of the mass, the stiffness entries, and with attenuation those of K_Q or a fluid's share. They are
traced here as assembly/medium.py and assembly/relaxation.py compute them.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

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
from gpu_elastic.physics.attenuation import Mechanisms
from gpu_elastic.tracing import Sums, Traced, jvp, vjp
from gpu_elastic.tracing.graph import Node


class DeferredTile(NamedTuple):
    """The averages on a tile, whose graph is so large that it is traced only when it is needed.

    Attributes:
        leaf: the node that stands for the averages in the graph of the coefficients.
        trace: returns the averages, traced from the parameters.
    """

    leaf: Node
    trace: Callable[[], Any]


class CoefficientBand(NamedTuple):
    """The traced coefficients on some rows of a block.

    Attributes:
        rows: the numbers of those rows in the block.
        values: (coefficient, row, column), on the distinct rows and columns of the box.
        to_rows, to_columns: the matrices that copy the values onto the ``rows`` and onto all the
            block's columns, which include those of the absorbing layers.
        tiles: the tiles that were first read for this band.
    """

    rows: Array
    values: Traced
    to_rows: sparse.csr_array
    to_columns: sparse.csr_array
    tiles: list[DeferredTile]


def count(slab: Slab) -> int:
    """Return how many coefficients each point has."""
    entries = slab.block.kind.entries
    return 1 + entries + slab.block.law.relaxation_coefficients(entries)


def to_parameters(
    medium: Medium, parameters: Parameters, step: float, weights: Array, sums: Sums
) -> None:
    """Add to ``sums`` the derivatives with respect to the parameters, by the chain rule.

    ``weights`` are those with respect to the slab's coefficients: (coefficient, row, column).
    """
    slab = medium.slab
    pending: deque[list[DeferredTile]] = deque()

    def finish(tiles: list[DeferredTile]) -> None:
        for leaf, trace in tiles:
            if leaf in sums:
                vjp([(trace().node, sums.pop(leaf))], sums)

    for band in _bands(medium, parameters, step, slab.rows):
        planes = weights[:, band.rows - slab.rows.start]
        on_box = np.stack([band.to_rows.T @ plane @ band.to_columns for plane in planes])
        vjp([(band.values.node, on_box)], sums)
        pending.append(band.tiles)
        if len(pending) > 2:  # a band's tiles are read by the bands beside it too
            finish(pending.popleft())
    for tiles in pending:
        finish(tiles)


def from_parameters(medium: Medium, parameters: Parameters, step: float, changes: Sums) -> Array:
    """Return the coefficients' changes for those of the parameters, as padded planes with halos."""
    slab = medium.slab
    depth = halo(slab.block.operators)
    rows = range(max(slab.rows.start - depth, 0), min(slab.rows.stop + depth, slab.block.s.size))
    planes = np.zeros((count(slab), slab.ns + 2 * slab.pad, slab.pitch))
    tangents = dict(changes)
    for band in _bands(medium, parameters, step, rows):
        for leaf, trace in band.tiles:
            (tangents[leaf],) = jvp(changes, [trace().node])
        (on_box,) = jvp(tangents, [band.values.node])
        j = band.rows - slab.rows.start + slab.pad
        for plane, change in zip(planes, on_box, strict=True):
            plane[j, : slab.nr] = band.to_rows @ change @ band.to_columns.T
    return planes


class _TracedAverages(Averages):
    """A block's traced moduli, which leave out each tile's graph and add the tile to a list."""

    def __init__(
        self,
        block: BlockGrid,
        traced: BlockGrid,
        factor: Stiffening | None,
        tiles: list[DeferredTile],
    ) -> None:
        super().__init__(block, partial(traced.law.moduli, traced.material, factor=factor))
        self.untraced = Averages(block, partial(block.law.moduli, block.material, factor=factor))
        self.tiles = tiles

    def averaged(self, points: Quadrature) -> Any:
        leaf = Traced(self.untraced.averaged(points))
        self.tiles.append(DeferredTile(leaf.node, partial(super().averaged, points)))
        return leaf


def _bands(
    medium: Medium, parameters: Parameters, step: float, rows: range
) -> Iterator[CoefficientBand]:
    """Yield the coefficients on some rows of the medium's block, one row of tiles at a time."""
    block = medium.slab.block
    traced_block = parameters.block(block)
    mechanisms = block.law.mechanisms(step)
    factors: list[Stiffening | None] = [None]
    make_passive = False
    if mechanisms:
        factors = [mechanisms.unrelaxed, mechanisms.relaxed]
        make_passive = passivity.is_needed(block)
    tiles: list[DeferredTile] = []
    averages = [_TracedAverages(block, traced_block, factor, tiles) for factor in factors]

    width = averages[0].width
    box_columns = np.minimum(block.r.box_index(np.arange(block.r.size)), width - 1)
    to_columns = _selection_matrix(box_columns, width)
    j = np.array(rows)
    box_rows = block.s.box_index(j)
    tiled = block.kind.pointwise or block.detail.rough.any()
    band_of_row = box_rows // TILE if tiled else np.zeros_like(j)
    for number in np.unique(band_of_row):
        in_band = band_of_row == number
        distinct_rows, copies = np.unique(box_rows[in_band], return_inverse=True)
        moduli = [average.coefficients(distinct_rows) for average in averages]
        values = _coefficients(medium, mechanisms, moduli, make_passive)
        to_rows = _selection_matrix(copies, distinct_rows.size)
        yield CoefficientBand(j[in_band], values, to_rows, to_columns, tiles.copy())
        tiles.clear()


def _coefficients(
    medium: Medium, mechanisms: Mechanisms | None, moduli: list[Array], make_passive: bool
) -> Any:
    """Return the coefficients, given the unrelaxed moduli in SI units, and any relaxed ones."""
    block = medium.slab.block
    unit = medium.units.density * medium.units.speed**2
    unrelaxed = moduli[0]
    parts = [np.log(unrelaxed[:1]), unrelaxed[1:] / unit]
    if mechanisms is None:
        return np.concatenate(parts)

    relaxed = moduli[1]
    total_weight = sum(mechanisms.weights)
    if block.law.relaxes_inertia:
        share = (1 - unrelaxed[:1] / relaxed[:1]) / total_weight
        return np.concatenate([*parts, share])

    loss = (unrelaxed - relaxed)[1:]
    if make_passive:
        n = len(block.equation.entries)
        loss = np.concatenate([passivity.passive(unrelaxed[1 : 1 + n], loss[:n]), loss[n:]])
    loss = loss / (unit * total_weight)
    return np.concatenate([*parts, loss[:-1], np.maximum(loss[-1:], 0.0)])


def _selection_matrix(indices: Array, size: int) -> sparse.csr_array:
    """Return the matrix that takes some indices from a vector of this size."""
    entries = np.ones(indices.size), indices, np.arange(indices.size + 1)
    return sparse.csr_array(entries, (indices.size, size))
