"""The memory variables of attenuation. docs/physics.md gives the method.

Mechanism k follows a field x by the trapezoidal rule, a_k += g_k (mean of x over the step - a_k),
and their total is w = sum y_k a_k. In a solid x is u, and the predictor gains M^-1 K_Q w. In a
fluid x is the predictor itself, which then loses M_Q w / M_U. What is stored is a_k less its share
of the next x.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.relaxation import InertiaRelaxation, StiffnessRelaxation
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.operations import Operation
from gpu_elastic.backends.base.products import Axpy
from gpu_elastic.backends.base.protocol import Area, Engine, Launch
from gpu_elastic.physics.equation import TOTAL

Relaxation = StiffnessRelaxation | InertiaRelaxation


class MemoryVariables:
    """The relaxation mechanisms of one engine's lossy slabs.

    Attributes:
        relax_solids: the launches that follow u, after a step.
        relax_fluids: those that follow the predictor, and take its loss from it.
    """

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.storage = engine.system.storage
        self.solids = engine.system.lossy_solids
        self.fluids = engine.system.lossy_fluids
        self.relax_solids: list[Launch] = []
        self.relax_fluids: list[Launch] = []
        for solid in self.solids:
            self.relax_solids += self._relax(solid, Register.U, Register.MEMORY)
        for fluid in self.fluids:
            self.relax_fluids += self._relax(fluid, Register.A, Register.MEMORY, fluid.share)
        self.filter = cache(self._filter)

    def place(self, relaxation: Relaxation, mechanism: int | None = None) -> int:
        """The first place in the state of a mechanism's field, or else of the total."""
        slab = self.storage.slabs[relaxation.slab]
        name = TOTAL if mechanism is None else slab.block.equation.memory[1 + mechanism]
        register, home = self.storage.home(name, slab.number)
        return self.storage.start(register) + home.offset

    def lossy_areas(self, areas: Sequence[Area], source: Register = Register.U) -> list[Area]:
        """Those of some areas that lie in lossy solids, for K_Q to act on a ``source`` register."""
        lossy = []
        for solid in self.solids:
            offset = self._start(solid, source) - self.storage.start(source)
            shift = offset - self.storage.slabs[solid.slab].offset
            lossy += [
                replace(area, medium=solid.medium, source_offset=shift)
                for area in areas
                if area.slab == solid.slab
            ]
        return lossy

    def _filter(self, relaxation: Relaxation, source: Register, total: Register) -> Operation:
        """total = w, for one more step of the field x in ``source``.

        This is a convolution in time, so its transpose is the same filter, run backward.
        """

        def transpose() -> list[Launch]:
            x, w, scratch = (self._start(relaxation, r) for r in (source, total, Register.SCRATCH))
            terms = [Axpy(x, 1.0, scratch), *(Axpy(y, 0.0, y, keep=0.0) for y in (scratch, w))]
            size = self.storage.slabs[relaxation.slab].size
            relaxing = self._relax(relaxation, total, Register.SCRATCH)
            return relaxing + self.engine.products.chain(terms, size)

        return Operation(lambda: self._relax(relaxation, source, total), transpose).cached()

    def _relax(
        self, relaxation: Relaxation, source: Register, total: Register, share: Array | None = None
    ) -> list[Launch]:
        return self.engine.relax(
            self._start(relaxation, source),
            self.place(relaxation, 0),
            self._start(relaxation, total),
            self.storage.slabs[relaxation.slab].size,
            relaxation.mechanisms,
            share,
        )

    def _start(self, relaxation: Relaxation, register: Register) -> int:
        """The first place of the slab's field in a register. In MEMORY, that is the total."""
        if register == Register.MEMORY:
            return self.place(relaxation)
        return self.storage.start(register) + self.storage.slabs[relaxation.slab].offset
