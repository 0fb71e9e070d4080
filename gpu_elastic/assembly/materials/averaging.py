"""The material on a block's nodes. docs/geometry.md gives the method.

Where it is smooth it is read at the nodes, which keeps the scheme's order. Tiles with jumps or
other detail are averaged. The result does not depend on which rows are asked for together.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import boxes, laminates
from gpu_elastic.assembly.materials.quadrature import Quadrature
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.detail import TILE
from gpu_elastic.operators.wide import CENTRED_DERIVATIVE
from gpu_elastic.tracing import plain

Reader: TypeAlias = Callable[[Array, Array], Array]  # stacked moduli at x and z
REMAINDER_REACH = 4
AT_JUMP = 0.2  # the least share of the remainder that a contrast leaves
ADDED_MASS = 0.1  # of the solid that a void's node feels. More lengthens the step, and errs more


class Averages:
    """A block's moduli on its nodes, or on its ``lattice``: (entry, row, column).

    ``read`` gives them at points, by default from the block's material. Isotropic ones may come
    in their short form. They must jump only where that material does.
    """

    def __init__(self, block: BlockGrid, read: Reader | None = None, lattice: bool = False) -> None:
        self.block, self.equation = block, block.equation
        self.read = read or (lambda x, z: block.law.moduli(block.material, x, z))
        self.geometry = block.lattice if lattice else block.geometry
        self.detail = block.lattice_detail if lattice else block.detail
        self.width = self.geometry.nr if block.kind.pointwise else 1
        self._bands: dict[int, Array] = {}

    def moduli(self, j: Array) -> Array:
        """On rising rows j, with one column if all are alike. A void shows what it lies over."""
        return self._rows(j)[:-2]

    def coefficients(self, j: Array) -> Array:
        """The same as kernels need them: with voids, and with the remainder's modulus if any."""
        block, extra = self.block, self.block.kind.entries - len(self.equation.entries)
        if block.boxed or not self.detail.jumps:
            values = self._rows(j)
            return values[: len(values) - 2 + extra]
        reach = CENTRED_DERIVATIVE.size // 2
        rows = np.arange(j[0] - reach, j[-1] + reach + 1).clip(0, self.geometry.ns - 1)
        wider, own = self._rows(rows), j - j[0] + reach
        values, slowest = wider[:-2, own], wider[-2]
        solid = np.maximum(plain(wider)[-1], laminates.EMPTY)
        wraps = block.r.periodic
        if (solid != 1).any():
            values[0] *= np.maximum(solid, ADDED_MASS * _felt(solid, wraps))[own]
            values[1:] *= solid[own]
        if not extra:
            return values
        least, most = _least(slowest, wraps), -_least(-slowest, wraps)
        # The displacement has a kink at a jump, which the remainder must not take for a wave.
        remainder = least * np.maximum(least / most, AT_JUMP) * _least(np.minimum(solid, 1), wraps)
        return np.concatenate([values, remainder[None, own]])

    def averaged(self, points: Quadrature) -> Array:
        """A rough tile's moduli, its slowest wave's modulus and its solid's share."""
        moduli = self.read(points.x, points.z)
        tile = laminates.averaged(self.detail.sampler, self.equation, points, moduli)
        return self._completed(tile.moduli, tile.solid)

    def _rows(self, j: Array) -> Array:
        """The moduli, the slowest wave's modulus and the solid's share."""
        if self.block.boxed:
            return self._completed(
                boxes.moduli(self.block, self.geometry, self.read, j, self.width)
            )
        bands = np.unique(j // TILE).tolist()
        return np.concatenate([self._band(k)[:, j[j // TILE == k] % TILE] for k in bands], axis=1)

    def _band(self, number: int) -> Array:
        """The last three are kept. A cache of the method would hold them until a collection."""
        band = self._bands.pop(number) if number in self._bands else self._make_band(number)
        self._bands = dict([*self._bands.items()][-2:]) | {number: band}
        return band

    def _make_band(self, number: int) -> Array:
        geometry, sampler = self.geometry, self.detail.sampler
        rows = range(number * TILE, min((number + 1) * TILE, geometry.ns))
        places = geometry.coordinates(np.arange(self.width), np.array(rows)[:, None])
        band = self._completed(self.read(*places))
        for k in np.flatnonzero(self.detail.rough[number]).tolist():
            columns = range(k * TILE, min((k + 1) * TILE, self.width))
            points = Quadrature(sampler, self.detail, columns, rows)
            band[:, :, columns.start : columns.stop] = self.averaged(points)
        return band

    def _completed(self, moduli: Array, solid: Array | float = 1.0) -> Array:
        equation, slowest = self.equation, moduli[-1]
        if (
            self.block.kind.remainder
            and equation.anisotropic
            and len(moduli) > len(equation.entries)
        ):
            slowest = moduli[0] * equation.speeds(moduli)[0] ** 2
        return np.stack([*equation.fitted(moduli), slowest, np.broadcast_to(solid, slowest.shape)])


def moduli(
    block: BlockGrid, j: Array, columns: slice = slice(None), lattice: bool = False
) -> Array:
    """Density and stiffness on rows j of the nodes, or of the ``lattice``: (entry, row, column)."""
    averages = Averages(block, lattice=lattice)
    values = averages.moduli(j)
    return np.broadcast_to(values, (*values.shape[:2], averages.geometry.nr))[:, :, columns]


def _shifted(values: Array, reach: int, periodic: bool) -> list[list[Array]]:
    """For each axis, the neighbours at each offset."""
    padded, (rows, columns) = np.pad(values, reach, "edge"), values.shape
    if periodic and columns > 1:
        padded = padded[:, reach + np.arange(-reach, columns + reach) % (columns - 1)]
    offsets = range(2 * reach + 1)
    return [
        [padded[k : k + rows, reach : reach + columns] for k in offsets],
        [padded[reach : reach + rows, k : k + columns] for k in offsets],
    ]


def _least(values: Array, periodic: bool) -> Array:
    """Under the remainder's two stencils, or a stiff node would stiffen the soft side."""
    down, across = _shifted(values, REMAINDER_REACH, periodic)
    return np.min(np.stack(down + across), axis=0)


def _felt(solid: Array, periodic: bool) -> Array:
    """The mean share of solid under the derivative's two stencils, by their squared weights."""
    weights = CENTRED_DERIVATIVE**2 / (2 * CENTRED_DERIVATIVE @ CENTRED_DERIVATIVE)
    lines = _shifted(solid, weights.size // 2, periodic)
    return np.sum([w * near for line in lines for w, near in zip(weights, line, strict=True)], 0)
