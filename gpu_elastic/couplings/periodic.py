"""Periodic sides: filling the ghost columns, which every sweep needs of its input.

A ghost has the coefficients of the column that it stands for, and no inverse mass. So it is no
unknown: sweeps give it nothing, and products, loads and probes pass it by.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import assign
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.physics.equation import TOTAL


class PeriodicHalo:
    def __init__(self, engine: Engine) -> None:
        self.engine, self.storage = engine, engine.system.storage
        self._fill = cache(self._make_fill)

    def fill(self, registers: Sequence[Register]) -> list[Launch]:
        """MEMORY stands for the total of a lossy solid's mechanisms."""
        if not self.storage.seam_size:
            return []
        return [launch for register in registers for launch in self._fill(register)]

    def _make_fill(self, register: Register) -> list[Launch]:
        storage, slabs = self.storage, self.storage.slabs
        if register == Register.MEMORY:
            lossy = (s for s in slabs if s.block.law.loss and not s.block.law.fluid)
            slabs = [storage.home(TOTAL, slab.number)[1] for slab in lossy]
        if not slabs:
            return []
        parts = []
        for slab in slabs:
            r = slab.block.r
            ghosts = np.flatnonzero(r.moving() == 0)
            c, j, _ = np.ix_(np.arange(slab.components), np.array(slab.rows), ghosts)
            parts.append([slab.index(c, i, j).ravel() for i in (ghosts, r.own(ghosts))])
        targets, sources = storage.span(register).start + np.hstack(parts)
        # A Mix may not read the field that it writes, so the values pass through a copy.
        copy = storage.span(Register.A).start + storage.seam_copy + np.arange(targets.size)
        return assign(self.engine, (copy, sources, 1.0)) + assign(self.engine, (targets, copy, 1.0))
