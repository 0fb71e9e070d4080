"""The material on a block's nodes. docs/geometry.md gives the method.

Where it is smooth it is read at the nodes, which keeps the scheme's order. Tiles with jumps or
other detail are averaged. The result does not depend on which rows are asked for together.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import cell_averages, laminates
from gpu_elastic.assembly.materials.quadrature import Quadrature
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.detail import TILE
from gpu_elastic.operators.wide import CENTRED_DERIVATIVE
from gpu_elastic.tracing import plain

Reader: TypeAlias = Callable[[Array, Array], Array]  # returns stacked moduli at x and z
REMAINDER_REACH = 4  # nodes to either side
MIN_REMAINDER = 0.2  # the smallest factor by which a contrast scales the remainder's modulus
# The fraction of the surrounding solid's mass that a node in a void keeps. More allows a longer
# time step, but is less accurate.
ADDED_MASS = 0.1
CACHED_BANDS = 3


class Averages:
    """A block's moduli on its nodes, averaged where the material varies within a cell.

    Moduli are density (kg/m^3) and then stiffness (Pa), with the shape (entry, row, column). They
    are computed a *band* at a time, which is one row of tiles.

    Args:
        block: The block's grid and material.
        read: Returns the moduli at points; by default those of the block's material. Isotropic
            moduli may come in their short form. They must jump only where that material does.
        lattice: Whether to use the block's even lattice instead of its nodes.

    Attributes:
        width: The number of columns of a result. It is 1 if all columns are alike.
    """

    def __init__(self, block: BlockGrid, read: Reader | None = None, lattice: bool = False) -> None:
        self.block = block
        self.equation = block.equation
        self.read = read or (lambda x, z: block.law.moduli(block.material, x, z))
        self.geometry = block.lattice if lattice else block.geometry
        self.detail = block.lattice_detail if lattice else block.detail
        self.width = self.geometry.nr if block.kind.pointwise else 1
        # Not an lru_cache of the method, whose reference cycle would keep the arrays alive.
        self._bands: dict[int, Array] = {}

    def moduli(self, j: Array) -> Array:
        """Return the moduli on ascending rows j. In a void they are those of the host material."""
        return self._rows(j)[:-2]

    def coefficients(self, j: Array) -> Array:
        """Return the moduli on adjacent rows j as the kernels need them.

        Voids are applied. If the block stores the remainder's modulus, that is the last entry.
        """
        extra_entries = self.block.kind.entries - len(self.equation.entries)
        if self.block.cell_averaged or not self.detail.jumps:
            values = self._rows(j)
            return values[: len(values) - 2 + extra_entries]

        reach = CENTRED_DERIVATIVE.size // 2
        first = j[0] - reach
        padded = self._rows(np.arange(first, j[-1] + reach + 1).clip(0, self.geometry.ns - 1))
        inner = j - first
        values = padded[:-2, inner]
        slow_modulus = padded[-2]
        solid = np.maximum(plain(padded)[-1], laminates.VOID_STIFFNESS)
        periodic = self.block.r.periodic
        if (solid != 1).any():
            values[0] *= np.maximum(solid, ADDED_MASS * _stencil_mean(solid, periodic))[inner]
            values[1:] *= solid[inner]
        if not extra_entries:
            return values

        # The remainder takes the softest modulus under its stencils, or a stiff node would stiffen
        # the soft side. It is weakened at a jump, so as not to take the kink there for a wave.
        softest = _stencil_min(slow_modulus, periodic)
        stiffest = -_stencil_min(-slow_modulus, periodic)
        weakening = np.maximum(softest / stiffest, MIN_REMAINDER)
        remainder = softest * weakening * _stencil_min(np.minimum(solid, 1), periodic)
        return np.concatenate([values, remainder[None, inner]])

    def averaged(self, points: Quadrature) -> Array:
        """Return the averages on one rough tile, with the entries of `_extended`."""
        moduli = self.read(points.x, points.z)
        return self._extended(
            *laminates.averaged(self.detail.sampler, self.equation, points, moduli)
        )

    def _rows(self, j: Array) -> Array:
        """Return the entries of `_extended` on ascending rows j."""
        if self.block.cell_averaged:
            return self._extended(
                cell_averages.moduli(self.block, self.geometry, self.read, j, self.width)
            )
        band_of_row = j // TILE
        parts = [
            self._band(number)[:, j[band_of_row == number] % TILE]
            for number in np.unique(band_of_row).tolist()
        ]
        return np.concatenate(parts, axis=1)

    def _band(self, number: int) -> Array:
        """Return a band, from a cache of those that were used last."""
        band = self._bands.pop(number) if number in self._bands else self._compute_band(number)
        self._bands[number] = band
        if len(self._bands) > CACHED_BANDS:
            del self._bands[next(iter(self._bands))]
        return band

    def _compute_band(self, number: int) -> Array:
        """Read a band at its nodes, and replace its rough tiles by their averages."""
        rows = _tile_range(number, self.geometry.ns)
        x, z = self.geometry.coordinates(np.arange(self.width), np.array(rows)[:, None])
        band = self._extended(self.read(x, z))
        for tile in np.flatnonzero(self.detail.rough[number]).tolist():
            columns = _tile_range(tile, self.width)
            points = Quadrature(self.detail.sampler, self.detail, columns, rows)
            band[:, :, columns.start : columns.stop] = self.averaged(points)
        return band

    def _extended(self, moduli: Array, solid: Array | float = 1.0) -> Array:
        """Return the moduli, followed by rho v^2 of the slowest wave and the solid fraction."""
        equation = self.equation
        anisotropic = equation.anisotropic and len(moduli) > len(equation.entries)
        if self.block.kind.remainder and anisotropic:
            slow_modulus = moduli[0] * equation.speeds(moduli)[0] ** 2
        else:
            slow_modulus = moduli[-1]
        solid = np.broadcast_to(solid, slow_modulus.shape)
        return np.stack([*equation.fitted(moduli), slow_modulus, solid])


def moduli(
    block: BlockGrid, j: Array, columns: slice = slice(None), lattice: bool = False
) -> Array:
    """Return density and stiffness on rows j of the nodes or the lattice: (entry, row, column)."""
    averages = Averages(block, lattice=lattice)
    values = averages.moduli(j)
    return np.broadcast_to(values, (*values.shape[:2], averages.geometry.nr))[:, :, columns]


def _tile_range(number: int, size: int) -> range:
    """Return the nodes of a tile along a line of ``size`` nodes."""
    start = number * TILE
    return range(start, min(start + TILE, size))


def _cross_neighbours(values: Array, reach: int, periodic: bool) -> list[Array]:
    """Return ``values`` shifted by each offset from -reach to reach: along s, and then along r."""
    rows, columns = values.shape
    padded = np.pad(values, reach, "edge")
    if periodic and columns > 1:
        padded = padded[:, reach + np.arange(-reach, columns + reach) % (columns - 1)]
    offsets = range(2 * reach + 1)
    along_s = [padded[k : k + rows, reach : reach + columns] for k in offsets]
    along_r = [padded[reach : reach + rows, k : k + columns] for k in offsets]
    return along_s + along_r


def _stencil_min(values: Array, periodic: bool) -> Array:
    """Return the minimum under the remainder's two stencils at each node."""
    return np.min(np.stack(_cross_neighbours(values, REMAINDER_REACH, periodic)), axis=0)


def _stencil_mean(values: Array, periodic: bool) -> Array:
    """Return the mean under the derivative's two stencils, weighted by their squared weights."""
    weights = CENTRED_DERIVATIVE**2 / (2 * CENTRED_DERIVATIVE @ CENTRED_DERIVATIVE)
    neighbours = _cross_neighbours(values, weights.size // 2, periodic)
    terms = zip([*weights, *weights], neighbours, strict=True)
    return np.sum([weight * neighbour for weight, neighbour in terms], axis=0)
