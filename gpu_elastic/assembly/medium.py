"""The arrays that the kernels read, for a range of rows of one block.

With c the equation's tensor, the coefficients are the matrices over components

    N_rr = p_a c_iakb p_b,    N_rs = p_a c_iakb q_b,    N_ss = q_a c_iakb q_b,

where p = grad r and q = grad s, each times sqrt(J), the root of the quadrature weight and its
share of the stretching. Nearly every factor depends on the column alone or on the row alone, so
it lives in a 1D table, and the kernels form N as they go. Only the rest is stored by point.
"""

from copy import copy
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np

from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.materials.averaging import Averages, Reader
from gpu_elastic.errors import within
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid, Shape
from gpu_elastic.grids.shapes.geometry import Sheared, jacobian_determinant, row_batches
from gpu_elastic.grids.slab import Slab, halo
from gpu_elastic.operators.family import Operators

GUARD = 64  # zeros before and after a column table


class Coefficient(IntEnum):
    """Rows of the column table and of the row table. Matching entries multiply."""

    P = 0
    Q = 1
    SLOPE = 2
    FAN = 3
    INVERSE_MASS = 4
    MOVING = 5  # the factor on the other direction's dissipation; 0 at a fixed end
    DISSIPATION = 6  # and the next six: the diagonals of M^-1 C
    STIFFNESS = 13  # onward, in the row table: the material, unless it is stored by point


@dataclass(frozen=True)
class Units:
    """The scales that bring the stored coefficients near 1, so that float32 holds any model."""

    density: float
    speed: float
    length: float

    @property
    def mass(self) -> float:
        return self.density * self.length**2

    @property
    def time(self) -> float:
        return self.length / self.speed


class Medium:
    """A slab's coefficients, in the run's precision and in `Units`. All padding is zero.

    ``columns`` is (table, GUARD + i), ``rows`` is (table, pad + j), ``planes`` (plane, pad + j, i).
    ``read`` may give other moduli than the block's own: see `Averages`.
    """

    def __init__(self, slab: Slab, units: Units, dtype: type, read: Reader | None = None) -> None:
        self.slab, self.kind, self.units = slab, slab.block.kind, units
        block, operators, height = slab.block, slab.block.operators, slab.ns + 2 * slab.pad
        self.columns = aligned_zeros((Coefficient.STIFFNESS, slab.pitch + 2 * GUARD), dtype)
        self.rows: Array = np.zeros((Coefficient.STIFFNESS + self.kind.entries, height), dtype)
        self.planes = aligned_zeros((self.kind.planes, height, slab.pitch), dtype)

        columns, rows = _block_tables(block, operators, units)
        self.columns[:, GUARD : GUARD + slab.nr] = columns
        stored = range(
            max(slab.rows.start - halo(operators), 0),
            min(slab.rows.stop + halo(operators), block.s.size),
        )
        averages = Averages(block, read)
        with within(block.key):
            for j in row_batches(stored, slab.nr if self.kind.planes else 8):
                self._fill(j, rows[:, j], averages)

    @property
    def stiffness(self) -> Array:
        """A view of the stiffness entries, by point or else by row."""
        if self.kind.pointwise:
            return self.planes[-self.kind.entries :]
        return self.rows[Coefficient.STIFFNESS :]

    def with_stiffness(self, planes: Array) -> "Medium":
        """A copy with other stiffness entries, given as padded planes."""
        other = copy(self)
        if self.kind.pointwise:
            other.planes = aligned_zeros(self.planes.shape, self.planes.dtype.type)
            other.planes[:] = self.planes
            other.stiffness[:] = planes
        else:
            other.rows = self.rows.copy()
            other.stiffness[:] = planes[:, :, 0]
        return other

    def inverse_mass(self, rows: slice, columns: slice | None = None) -> Array:
        """1 / (w rho J / phi) as the kernels see it, or 0 at fixed points; rows count from 0."""
        i = columns or slice(0, self.slab.nr)
        j = slice(rows.start + self.slab.pad, rows.stop + self.slab.pad)
        along = self.columns[Coefficient.INVERSE_MASS, GUARD + i.start : GUARD + i.stop].astype(
            float
        )
        product = np.outer(self.rows[Coefficient.INVERSE_MASS, j], along)
        return product * self.planes[0, j, i] if self.kind.planes else product

    def inverse_mass_at(self, i: Array, j: Array) -> Array:
        """The same at scattered points, by the block's own numbers, in 1 / (kg/m)."""
        row = j - self.slab.rows.start + self.slab.pad
        product = self.columns[Coefficient.INVERSE_MASS, GUARD + i].astype(float) / self.units.mass
        product = product * self.rows[Coefficient.INVERSE_MASS, row]
        return product * self.planes[0, row, i] if self.kind.planes else product

    @cached_property
    def undamped(self) -> tuple[int, int, int, int]:
        """The undamped columns and rows: first and past-the-last column, then the same for rows."""
        slab = self.slab
        along = self.columns[Coefficient.DISSIPATION + absorbing.REACH, GUARD : GUARD + slab.nr]
        down = self.rows[Coefficient.DISSIPATION + absorbing.REACH, slab.pad : slab.pad + slab.ns]
        return (*_zero_range(along), *_zero_range(down))

    def _fill(self, j: Array, tables: Array, averages: Averages) -> None:
        block, kind, units = self.slab.block, self.kind, self.units
        at = j - self.slab.rows.start + self.slab.pad
        i = block.r.box_index(np.arange(self.slab.nr))
        distinct, copies = np.unique(block.s.box_index(j), return_inverse=True)
        moduli = averages.coefficients(distinct)[:, copies]
        lightness = units.density / moduli[0]
        stiffness = moduli[1:] / (units.density * units.speed**2)

        planes = [lightness]
        if kind.shape == Shape.CURVED:
            metric = block.geometry.metric(distinct)[:, copies]
            x_i, x_j, z_i, z_j = metric / np.sqrt(jacobian_determinant(metric))
            planes = [
                lightness * units.length**2 / jacobian_determinant(metric),
                z_j,
                -x_j,
                -z_i,
                x_i,
            ]
        if kind.pointwise:
            planes += list(stiffness)
        else:
            self.rows[Coefficient.STIFFNESS :, at] = stiffness[:, :, 0]
        if kind.planes:
            for plane, values in zip(self.planes, planes, strict=True):
                plane[at, : i.size] = values[:, i]
        else:
            tables[Coefficient.INVERSE_MASS] *= lightness[:, 0]
        self.rows[: Coefficient.STIFFNESS, at] = tables


def mass_from(inverse_mass: Array) -> Array:
    """The mass, with 0 in place of the infinite mass of a fixed point."""
    return np.divide(1.0, inverse_mass, out=np.zeros(inverse_mass.shape), where=inverse_mass > 0)


def _tables(axis: Axis, operators: Operators, cell: Array | float = 1.0) -> Array:
    """The factors that one direction contributes. P scales that direction's own gradient.

    ``cell`` is the part of J that varies along it, in units of length squared.
    """
    weight, phi = operators.weights(axis.size, axis.closed), axis.stretch()
    mass = weight * cell / phi
    tables = np.zeros((Coefficient.STIFFNESS, axis.size))
    tables[Coefficient.P], tables[Coefficient.Q] = np.sqrt(weight * phi), np.sqrt(weight / phi)
    tables[Coefficient.INVERSE_MASS] = axis.moving() / mass
    tables[Coefficient.DISSIPATION :] = absorbing.dissipation(mass, axis.low, axis.high)
    tables[Coefficient.MOVING] = axis.moving() * absorbing.corner_share(
        tables[Coefficient.DISSIPATION :]
    )
    return tables


def _block_tables(block: BlockGrid, operators: Operators, units: Units) -> tuple[Array, Array]:
    """The column and row tables, with the metric of vertical grid lines folded in."""
    geometry, rows = block.geometry, _tables(block.s, operators)
    rows[[Coefficient.P, Coefficient.Q]] = rows[[Coefficient.Q, Coefficient.P]]
    if any(block.floors):
        rows[Coefficient.MOVING] *= absorbing.floor_share(block.s.size, block.floors)
        rows[Coefficient.DISSIPATION :] *= absorbing.FLUID_SHARE
    if not isinstance(geometry, Sheared):
        return _tables(block.r, operators), rows
    hz, lower_slope, hz_slope = block.continuation.columns(geometry, block.r.position())
    cell = geometry.hx * hz
    columns = _tables(block.r, operators, cell / units.length**2)
    scale = columns[Coefficient.Q] / np.sqrt(cell)
    columns[Coefficient.P] *= hz / np.sqrt(cell)
    columns[Coefficient.Q] = scale * geometry.hx
    columns[Coefficient.SLOPE], columns[Coefficient.FAN] = -scale * lower_slope, -scale * hz_slope
    rows[Coefficient.FAN] = rows[Coefficient.Q] * block.s.position()
    return columns, rows


def _zero_range(values: Array) -> tuple[int, int]:
    (zeros,) = np.nonzero(values == 0)
    return (int(zeros[0]), int(zeros[-1]) + 1) if zeros.size else (values.size, values.size)
