"""Periodic sides, which join a block's left side to its right one through ghost columns."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.operations import Entries, Operation, assign
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.couplings.coupling import Coupling
from gpu_elastic.grids.mesh import Contact


class PeriodicCoupling(Coupling):
    """The periodic sides of one rank's slabs.

    A ghost column has the coefficients of the column that it stands for, and no inverse mass. So it
    is no unknown: sweeps give it nothing, and inner products, loads and receivers pass it by.
    Filling the ghosts thus leaves the unknowns as they are, and its transpose does nothing. A
    transposed sweep fills the ghosts of its own input.
    """

    contact = Contact.PERIODIC

    def fill_ghosts(self, engine: Engine, register: Register) -> Operation:
        return Operation(lambda: self._copy_across(engine, register), list)

    def unknowns(self, block: int, columns: Array) -> Array:
        return self.system.mesh.blocks[block].r.owner(columns)

    def _copy_across(self, engine: Engine, register: Register) -> list[Launch]:
        storage = engine.system.storage
        pairs = []
        for slab in storage.swept_slabs(register):
            ghosts = slab.block.r.ghost_nodes
            owners = self.unknowns(slab.number, ghosts)
            component, j, _ = np.ix_(np.arange(slab.components), np.array(slab.rows), ghosts)
            pairs.append([slab.index(component, i, j).ravel() for i in (ghosts, owners)])
        if not pairs:
            return []
        targets, sources = storage.start(register) + np.hstack(pairs)
        # A sparse map may not read the field that it writes, so the values pass through a copy.
        copy = storage.start(Register.A) + storage.ghost_copy + np.arange(targets.size)
        gather = assign(engine, Entries(copy, sources, 1.0))
        return gather + assign(engine, Entries(targets, copy, 1.0))
