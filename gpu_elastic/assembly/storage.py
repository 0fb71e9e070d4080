"""One rank's state as one flat array: which registers it has, and where each field lies."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.interface_system import Row
from gpu_elastic.grids import rim
from gpu_elastic.grids.slab import ALIGNMENT, Slab
from gpu_elastic.physics.equation import TOTAL


class Register(IntEnum):
    """A part of the state. Each but the last two has room for one field on every slab.

    The adjoint pass has more such, which adjoint/registers.py numbers on from SPARE.
    """

    U = 0  # the displacement
    V = 1  # its last increment
    A = 2  # dt^2 times the acceleration; free between steps
    SPARE = 3  # only for the energy
    SCRATCH = 15  # only for transposed operations, which leave it zero
    SUMS = 30  # what a gradient gathers at each point
    MEMORY = 31  # the memory variables of attenuation, on lossy slabs only


class RimCopy(IntEnum):
    """One of a register's compact copies of the rim, in which a field y is softened."""

    RAW = 0  # c M^-1 (load - K y)
    DELTA = 1  # the correction, y' - y
    SAVED = 2  # y itself


class Operand(NamedTuple):
    """The fields of a register, or else one of its copies of the rim."""

    register: Register
    rim_copy: RimCopy | None = None


class GridRow(NamedTuple):
    """A row of the mesh, by the number of its block and its number in that block."""

    block: int
    j: int


class Storage:
    """The layout of one rank's state, in which a *place* is an index.

    A register has ``size`` places of fields. After them come scratch rows for welded interfaces, a
    row for each fluid-solid one, a copy of the periodic ghosts and the copies of the rim, which
    makes ``stride`` places in all. There are three registers, and as many more as are ``spare``.
    """

    def __init__(self, slabs: Sequence[Slab], spare: int = 0, sums: int = 0) -> None:
        self.slabs = slabs
        self.count = 3 + spare
        self.sums_size = sums
        self.size = sum(slab.size for slab in slabs)

        self.scratch_pitch = max(slab.pitch for slab in slabs) if len(slabs) > 1 else 0
        self.scratch_size = self.scratch_pitch * max(slab.components for slab in slabs)
        end = self.size + 2 * self.scratch_size

        interface_count = sum(
            meets_solid and not cut
            for slab in slabs
            for meets_solid, cut in zip(slab.block.meets_solid, slab.cut, strict=True)
        )
        self.fluid_solid_rows = [end + k * self.scratch_pitch for k in range(interface_count)]
        end += interface_count * self.scratch_pitch

        self.ghost_copy = end
        ghosts = sum(slab.components * slab.ns * slab.block.r.ghost_nodes.size for slab in slabs)
        if ghosts:
            end += ALIGNMENT * -(-ghosts // ALIGNMENT) + ALIGNMENT

        self.strips, self.rim_size = rim.strips(slabs)
        self.rim_copies = [end + k * self.rim_size for k in RimCopy]
        if self.strips:
            end += len(RimCopy) * self.rim_size + ALIGNMENT
        self.stride = end

        self.slab_index = {slab.number: k for k, slab in enumerate(slabs)}  # by the block's number
        self._homes: dict[tuple[str, int], tuple[Register, Slab]] = {}
        self.memory_size = 0
        for slab in slabs:
            self._homes["displacement", slab.number] = Register.U, slab
            self._homes["increment", slab.number] = Register.V, slab
            self._homes["acceleration", slab.number] = Register.A, slab
            for name in slab.block.equation.memory:
                placed = replace(slab, offset=self.memory_size)
                self._homes[name, slab.number] = Register.MEMORY, placed
                self.memory_size += slab.size

    @property
    def total(self) -> int:
        """The number of places in the whole state."""
        return self.count * self.stride + self.memory_size + self.sums_size

    @property
    def coefficients(self) -> int:
        """The number of reals that the slabs' media store by point."""
        total = 0
        for slab in self.slabs:
            planes = slab.block.kind.planes
            total += slab.plane * (planes + slab.block.law.relaxation_coefficients(planes))
        return total

    @property
    def carried(self) -> tuple[Register, ...]:
        """The registers that go from step to step."""
        if self.memory_size:
            return Register.U, Register.V, Register.MEMORY
        return Register.U, Register.V

    def span(self, register: Register) -> range:
        """A register's places in the state."""
        if register == Register.MEMORY:
            return range(self.count * self.stride, self.total - self.sums_size)
        if register == Register.SUMS:
            return range(self.total - self.sums_size, self.total)
        return range(register * self.stride, (register + 1) * self.stride)

    def start(self, operand: Operand | Register) -> int:
        """The first place of an operand, or of a register, in the state."""
        register, rim_copy = operand if isinstance(operand, Operand) else Operand(operand)
        first = self.span(register).start
        return first if rim_copy is None else first + self.rim_copies[rim_copy]

    def home(self, name: str, block: int) -> tuple[Register, Slab]:
        """Where one of the fields of `Equation.state` lies."""
        return self._homes[name, block]

    def swept_slabs(self, register: Register) -> Sequence[Slab]:
        """The slabs of a register that stencils read, and whose halos must therefore be filled.

        Among the memory variables, those are the totals of lossy solids.
        """
        if register != Register.MEMORY:
            return self.slabs
        solids = [slab for slab in self.slabs if slab.block.law.relaxes_stiffness]
        return [self.home(TOTAL, slab.number)[1] for slab in solids]

    def row(self, grid_row: GridRow, rim_copy: RimCopy | None = None) -> Row:
        """Where a row of the mesh lies in any register, or in one of its copies of the rim."""
        index = self.slab_index[grid_row.block]
        slab = self.slabs[index]
        if rim_copy is None:
            return Row(int(slab.index(0, 0, grid_row.j)), slab.plane, slab.nr, slab.components)
        j = grid_row.j - slab.rows.start
        (strip,) = (strip for strip in self.strips if strip.slab == index and j in strip.rows)
        start = self.rim_copies[rim_copy] + int(strip.index(0, 0, j))
        return Row(start, strip.plane, slab.nr, slab.components)

    def places(
        self, operand: Operand, grid_row: GridRow, component: Array | int, i: Array
    ) -> Array:
        """The places in the state of columns ``i`` of a row, in an operand."""
        row = self.row(grid_row, operand.rim_copy)
        offsets = row.plane * np.asarray(component, np.int64) + i
        return self.start(operand.register) + row.start + offsets
