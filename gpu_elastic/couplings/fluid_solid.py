"""The launches that join fluids to solids. The fluid goes first, so nothing is implicit."""

from functools import cache, lru_cache

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.floor import Floor, Side
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import Entries, assign, increase
from gpu_elastic.backends.base.protocol import Engine, Launch

U, V, A = Register.U, Register.V, Register.A


class Coupling:
    """With ``on_rim``, the target is a register's first copy of the rim and not its field."""

    def __init__(self, engine: Engine) -> None:
        self.engine, self.floors, self.storage = engine, engine.system.floors, engine.system.storage
        self.onto_fluid, self.onto_solid = lru_cache(32)(self._onto_fluid), cache(self._onto_solid)
        self.around_corrector = lru_cache(2)(self._around_corrector)

    def _onto_fluid(
        self, scale: float, source: Register, target: Register, on_rim: bool = False
    ) -> list[Launch]:
        """The fluid's acceleration gains what the solid's displacement gives it."""
        return increase(
            self.engine, *(self._push(f, scale, source, target, on_rim) for f in self.floors)
        )

    def _onto_solid(self, target: Register, on_rim: bool = False) -> list[Launch]:
        """The solid's acceleration gains what the pressure gives it."""
        terms = [
            (self.solid(f, target, on_rim), self.fluid(f, target, on_rim), -f.onto_solid)
            for f in self.floors
        ]
        return increase(self.engine, *terms)

    def _around_corrector(self, scale: float) -> tuple[list[Launch], list[Launch]]:
        """What goes before its sweep, and after its loads.

        The sweep keeps no B a. On the fluid's row it is what v has gained beyond a.
        """
        saving, pushing, pressing = [], [], []
        for floor, offset in zip(self.floors, self.storage.floor_rows, strict=True):
            i = np.arange(self.storage.slabs[floor.fluid.slab].nr)
            saved = self.storage.span(A).start + offset + i
            saving += [(saved, self._places(floor.fluid, r, 0, i), 1.0) for r in (V, A)]
            for register in (U, V):
                pushing.append(self._push(floor, scale / 12, A, register))
                solid = self.solid(floor, register)
                pressing.append((solid, self.fluid(floor, V), -floor.onto_solid))
                pressing.append((solid, saved[floor.fluid_column], floor.onto_solid))
        engine = self.engine
        return assign(engine, *saving), increase(engine, *pushing) + increase(engine, *pressing)

    def _push(
        self, floor: Floor, scale: float, source: Register, target: Register, on_rim: bool = False
    ) -> Entries:
        return (
            self.fluid(floor, target, on_rim),
            self.solid(floor, source),
            scale * floor.onto_fluid,
        )

    def fluid(self, floor: Floor, register: Register, on_rim: bool = False) -> Array:
        return self._places(floor.fluid, register, 0, floor.fluid_column, on_rim)

    def solid(self, floor: Floor, register: Register, on_rim: bool = False) -> Array:
        return self._places(floor.solid, register, floor.component, floor.solid_column, on_rim)

    def _places(
        self, side: Side, register: Register, component: Array | int, i: Array, on_rim: bool = False
    ) -> Array:
        storage, slab = self.storage, self.storage.slabs[side.slab]
        start = storage.span(register).start
        if not on_rim:
            return start + slab.index(component, i, slab.rows.start + side.row)
        (strip,) = (s for s in storage.strips if s.slab == side.slab and side.row in s.rows)
        return start + storage.rim_copies[0] + strip.index(component, i, side.row)
