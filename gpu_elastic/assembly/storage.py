"""One process's state as one flat array: which registers it has, and where each field lies."""

from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import pairwise

from gpu_elastic.grids import rim
from gpu_elastic.grids.slab import ALIGNMENT, Slab

RIM_COPIES = 3


class Register(IntEnum):
    """Each but the last two has room for one field on every slab.

    The reverse run of a gradient has more such, numbered on from SPARE.
    """

    U = 0  # displacement
    V = 1  # its last increment
    A = 2  # dt^2 times the acceleration; free between steps
    SPARE = 3  # only for the energy
    SUMS = 30  # what a gradient gathers at each point
    MEMORY = 31  # whatever else the equations carry, on their own slabs only


class Storage:
    """A register is ``size`` places of fields, then scratch rows and copies of the seam and rim.

    That makes ``stride`` places in all.
    """

    def __init__(self, slabs: Sequence[Slab], spare: int = 0, sums: int = 0) -> None:
        self.slabs, self.count, self.sums_size = slabs, 3 + spare, sums
        self.size = sum(slab.size for slab in slabs)
        self.scratch_pitch = max(slab.pitch for slab in slabs) if len(slabs) > 1 else 0
        self.scratch_size = self.scratch_pitch * max(slab.components for slab in slabs)
        self.strips, self.rim_size = rim.strips(slabs)
        first = self.size + 2 * self.scratch_size
        floors = sum(a.block.law.fluid != b.block.law.fluid for a, b in pairwise(slabs))
        self.floor_rows = [first + k * self.scratch_pitch for k in range(floors)]
        first += floors * self.scratch_pitch
        # Room for the values of all ghost columns, on their way across a periodic seam.
        periodic = [slab for slab in slabs if slab.block.r.periodic]
        ghosts = sum(s.components * s.ns * (s.nr - s.block.r.line_grid.cells) for s in periodic)
        self.seam_copy, self.seam_size = first, ALIGNMENT * -(-ghosts // ALIGNMENT)
        first += self.seam_size + ALIGNMENT * bool(ghosts)
        self.rim_copies = [first + k * self.rim_size for k in range(RIM_COPIES)]
        self.stride = first + RIM_COPIES * self.rim_size + ALIGNMENT * bool(self.strips)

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
        return self.count * self.stride + self.memory_size + self.sums_size

    @property
    def coefficients(self) -> int:
        """The number of reals that the slabs' media store by point."""
        total = 0
        for slab in self.slabs:
            law, planes = slab.block.law, slab.block.kind.planes
            total += slab.plane * (planes + bool(law.loss) * (1 if law.fluid else planes))
        return total

    @property
    def carried(self) -> tuple[Register, ...]:
        """The registers that go from step to step."""
        return Register.U, Register.V, *[Register.MEMORY] * bool(self.memory_size)

    def span(self, register: Register) -> range:
        """A register's places in the state."""
        if register == Register.MEMORY:
            return range(self.count * self.stride, self.total - self.sums_size)
        if register == Register.SUMS:
            return range(self.total - self.sums_size, self.total)
        return range(register * self.stride, (register + 1) * self.stride)

    def home(self, name: str, block: int) -> tuple[Register, Slab]:
        """Where one of `Equation.state` lies."""
        return self._homes[name, block]
