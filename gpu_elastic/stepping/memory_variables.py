"""The launches of attenuation. docs/physics.md gives the method.

Mechanism k follows a field x by the trapezoidal rule, a_k += g_k (mean of x over the step - a_k),
and w = sum y_k a_k. In a solid x is u, and the predictor gains M^-1 K_Q w. In a fluid x is the
predictor itself, which then loses M_Q w / M_U. What is stored is a_k less its share of the next x.
"""

from collections.abc import Sequence
from dataclasses import replace

from gpu_elastic.assembly.relaxation import Relaxation
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Area, Engine, Launch
from gpu_elastic.physics.equation import TOTAL


class MemoryVariables:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.storage = engine, engine.system.storage
        self.solids = [r for r in engine.system.relaxations if r.share is None]
        self.fluids = [r for r in engine.system.relaxations if r.share is not None]
        self.after_step = [launch for r in self.solids for launch in self._relax(r, Register.U)]
        self.in_predictor = [launch for r in self.fluids for launch in self._relax(r, Register.A)]

    def place(self, relaxation: Relaxation, mechanism: int | None = None) -> int:
        """Where a mechanism's field starts in the state, or else w."""
        slab = self.storage.slabs[relaxation.slab]
        name = TOTAL if mechanism is None else slab.block.equation.memory[1 + mechanism]
        register, placed = self.storage.home(name, slab.number)
        return self.storage.span(register).start + placed.offset

    def areas(self, areas: Sequence[Area], of_total: bool = True) -> list[Area]:
        """Those of some areas that are in lossy solids, for K_Q to act on w or on a usual field."""
        result = []
        for relaxation in self.solids:
            slab = self.storage.slabs[relaxation.slab]
            shift = (self.storage.home(TOTAL, slab.number)[1].offset - slab.offset) * of_total
            own = (area for area in areas if area.slab == relaxation.slab)
            result += [replace(area, medium=relaxation.medium, source_offset=shift) for area in own]
        return result

    def _relax(self, relaxation: Relaxation, source: Register) -> list[Launch]:
        slab, mechanisms = self.storage.slabs[relaxation.slab], relaxation.mechanisms
        field = self.storage.span(source).start + slab.offset
        places = field, self.place(relaxation, 0), self.place(relaxation), slab.size
        return self.engine.relax(*places, mechanisms, relaxation.share)
