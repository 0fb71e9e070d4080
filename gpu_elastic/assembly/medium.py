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

GUARD = 64  # zeros before and after a column table


class Coefficient(IntEnum):
    """The entries of the column table and of the row table. Matching entries multiply."""

    P = 0  # the factor of p
    Q = 1  # the factor of q
    SLOPE = 2  # the part of q_x that comes from the slope of a sheared block's bottom
    FAN = 3  # the part of q_x that comes from the change of its thickness
    INVERSE_MASS = 4
    MOVING = 5  # the factor on the other direction's dissipation; 0 at a fixed end
    DISSIPATION = 6  # and the next six: the diagonals of M^-1 C
    STIFFNESS = 13  # onward, in the row table: the material, unless it is stored by point


@dataclass(frozen=True)
class Units:
    """The scales that bring the stored coefficients near 1, so that float32 holds any model.

    Attributes:
        density: The unit of inertia, which for a solid is in kg/m^3.
        speed: The unit of speed, in m/s.
        length: The unit of length, in metres.
    """

    density: float
    speed: float
    length: float

    @property
    def mass(self) -> float:
        """The unit of a node's mass, which for a solid is in kg/m."""
        return self.density * self.length**2

    @property
    def time(self) -> float:
        """The unit of time, in seconds."""
        return self.length / self.speed


class Medium:
    """The coefficients of one slab, as the kernels read them: metric, mass, stiffness and damping.

    A coefficient at column i and row j is the product of its entries in ``columns``, ``rows`` and
    ``planes``, as far as it has them. Rows count from the slab's first. All padding is zero.

    Args:
        slab: The rows to assemble.
        units: The scales to divide by.
        dtype: The run's precision.
        read: A source of other moduli than the block's own: see `Averages`.

    Attributes:
        slab: The rows that it covers. Their halo is filled too.
        kind: The kind of kernel that reads it.
        units: The scales that the coefficients are stored in.
        columns: The factors that depend on the column alone: (`Coefficient`, GUARD + i).
        rows: The factors that depend on the row alone: (`Coefficient`, slab.pad + j).
        planes: The factors that vary by point, as `KernelKind.planes` lists them:
            (plane, slab.pad + j, i).
    """

    def __init__(self, slab: Slab, units: Units, dtype: type, read: Reader | None = None) -> None:
        block = slab.block
        self.slab = slab
        self.kind = block.kind
        self.units = units
        height = slab.ns + 2 * slab.pad
        self.columns = aligned_zeros((Coefficient.STIFFNESS, slab.pitch + 2 * GUARD), dtype)
        self.rows: Array = np.zeros((Coefficient.STIFFNESS + self.kind.entries, height), dtype)
        self.planes = aligned_zeros((self.kind.planes, height, slab.pitch), dtype)

        columns, rows = _block_tables(block, units)
        self.columns[:, GUARD : GUARD + slab.nr] = columns
        margin = halo(block.operators)
        with_halo = range(
            max(slab.rows.start - margin, 0), min(slab.rows.stop + margin, block.s.size)
        )
        averages = Averages(block, read)
        with within(block.key):
            for j in row_batches(with_halo, slab.nr if self.kind.planes else 8):
                self._fill(j, rows[:, j], averages)

    @property
    def stiffness(self) -> Array:
        """A view of the stiffness entries, by point or else by row."""
        if self.kind.pointwise:
            return self.planes[-self.kind.entries :]
        return self.rows[Coefficient.STIFFNESS :]

    def with_stiffness(self, planes: Array) -> "Medium":
        """Return a copy with other stiffness entries, given as padded planes."""
        medium = copy(self)
        if self.kind.pointwise:
            medium.planes = aligned_zeros(self.planes.shape, self.planes.dtype.type)
            medium.planes[:] = self.planes
            medium.stiffness[:] = planes
        else:
            medium.rows = self.rows.copy()
            medium.stiffness[:] = planes[:, :, 0]
        return medium

    def inverse_mass(self, rows: slice, columns: slice | None = None) -> Array:
        """Return 1 / (w rho J / phi) in `Units` on a rectangle, with 0 at fixed points.

        ``rows`` count from the slab's first. By default all columns are taken.
        """
        i = columns or slice(0, self.slab.nr)
        j = slice(rows.start + self.slab.pad, rows.stop + self.slab.pad)
        by_column = self.columns[Coefficient.INVERSE_MASS, GUARD + i.start : GUARD + i.stop]
        product = np.outer(self.rows[Coefficient.INVERSE_MASS, j], by_column.astype(float))
        return product * self.planes[0, j, i] if self.kind.planes else product

    def inverse_mass_at(self, i: Array, j: Array) -> Array:
        """Return the inverse mass in SI units at the block's columns ``i`` and rows ``j``."""
        row = self._stored_row(j)
        product = self.columns[Coefficient.INVERSE_MASS, GUARD + i].astype(float) / self.units.mass
        product = product * self.rows[Coefficient.INVERSE_MASS, row]
        return product * self.planes[0, row, i] if self.kind.planes else product

    @cached_property
    def undamped(self) -> tuple[int, int, int, int]:
        """The rectangle without dissipation: the start and stop of its columns, then its rows."""
        slab = self.slab
        diagonal = Coefficient.DISSIPATION + absorbing.REACH
        by_column = self.columns[diagonal, GUARD : GUARD + slab.nr]
        by_row = self.rows[diagonal, slab.pad : slab.pad + slab.ns]
        return *_zero_range(by_column), *_zero_range(by_row)

    def _stored_row(self, j: Array) -> Array:
        """Return the indices in ``rows`` and ``planes`` of the block's rows ``j``."""
        return j - self.slab.rows.start + self.slab.pad

    def _fill(self, j: Array, tables: Array, averages: Averages) -> None:
        """Store the block's rows ``j``, whose row ``tables`` do not yet hold the material."""
        block = self.slab.block
        units = self.units
        stored = self._stored_row(j)
        i = block.r.box_index(np.arange(self.slab.nr))
        # The rows of an absorbing layer all repeat the box's last.
        box_rows, repeats = np.unique(block.s.box_index(j), return_inverse=True)
        moduli = averages.coefficients(box_rows)[:, repeats]
        inverse_mass = units.density / moduli[0]
        stiffness = moduli[1:] / (units.density * units.speed**2)

        planes = [inverse_mass]
        if self.kind.shape == Shape.CURVED:
            metric = block.geometry.metric(box_rows)[:, repeats]
            jacobian = jacobian_determinant(metric)
            x_r, x_s, z_r, z_s = metric / np.sqrt(jacobian)
            planes = [inverse_mass * units.length**2 / jacobian, z_s, -x_s, -z_r, x_r]
        if self.kind.pointwise:
            planes.extend(stiffness)
        else:
            self.rows[Coefficient.STIFFNESS :, stored] = stiffness[:, :, 0]
        if self.kind.planes:
            for plane, values in zip(self.planes, planes, strict=True):
                plane[stored, : i.size] = values[:, i]
        else:
            tables[Coefficient.INVERSE_MASS] *= inverse_mass[:, 0]
        self.rows[: Coefficient.STIFFNESS, stored] = tables


def mass_from(inverse_mass: Array) -> Array:
    """Return the mass, with 0 in place of the infinite mass of a fixed point."""
    return np.divide(1.0, inverse_mass, out=np.zeros(inverse_mass.shape), where=inverse_mass > 0)


def _axis_tables(axis: Axis, cell: Array | float = 1.0) -> Array:
    """Return the factors that one direction contributes, with P scaling its own gradient.

    ``cell`` is the part of J that varies along it, in units of length squared.
    """
    weight = axis.operators.weights(axis.size, axis.closed)
    phi = axis.stretch()
    moving = axis.moving()
    mass = weight * cell / phi
    dissipation = absorbing.dissipation(mass, axis.low, axis.high)
    tables = np.zeros((Coefficient.STIFFNESS, axis.size))
    tables[Coefficient.P] = np.sqrt(weight * phi)
    tables[Coefficient.Q] = np.sqrt(weight / phi)
    tables[Coefficient.INVERSE_MASS] = moving / mass
    tables[Coefficient.MOVING] = moving * absorbing.corner_share(dissipation)
    tables[Coefficient.DISSIPATION :] = dissipation
    return tables


def _block_tables(block: BlockGrid, units: Units) -> tuple[Array, Array]:
    """Return the column and row tables, with the metric of vertical grid lines folded in."""
    rows = _axis_tables(block.s)
    # Along s it is q that is the direction's own gradient.
    rows[[Coefficient.P, Coefficient.Q]] = rows[[Coefficient.Q, Coefficient.P]]
    if any(block.meets_solid):
        rows[Coefficient.MOVING] *= absorbing.fade_at_solids(block.s.size, block.meets_solid)
        rows[Coefficient.DISSIPATION :] *= absorbing.FLUID_SHARE
    geometry = block.geometry
    if not isinstance(geometry, Sheared):
        return _axis_tables(block.r), rows

    hz, lower_slope, hz_slope = block.continuation.columns(geometry, block.r.position())
    cell = geometry.hx * hz
    root_cell = np.sqrt(cell)
    columns = _axis_tables(block.r, cell / units.length**2)
    scale = columns[Coefficient.Q] / root_cell
    columns[Coefficient.P] *= hz / root_cell
    columns[Coefficient.Q] = scale * geometry.hx
    columns[Coefficient.SLOPE] = -scale * lower_slope
    columns[Coefficient.FAN] = -scale * hz_slope
    rows[Coefficient.FAN] = rows[Coefficient.Q] * block.s.position()
    return columns, rows


def _zero_range(values: Array) -> tuple[int, int]:
    """Return the start and stop of the run of zeros, which is empty at the end if there is none."""
    (zeros,) = np.nonzero(values == 0)
    if not zeros.size:
        return values.size, values.size
    return int(zeros[0]), int(zeros[-1]) + 1
