"""The arrays of one process's part of the problem: all that a back end needs."""

from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from gpu_elastic.assembly import relaxation
from gpu_elastic.assembly.floor import Floor
from gpu_elastic.assembly.interfaces import Interface
from gpu_elastic.assembly.medium import Medium, Units
from gpu_elastic.assembly.relaxation import Relaxation
from gpu_elastic.assembly.rim import Rim
from gpu_elastic.assembly.storage import Storage
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.planning.problem import DiscreteProblem


class System:
    """The operator M^-1 K on a storage's slabs. Attenuation is fitted for a time ``step``.

    ``media`` has one for each slab, and then those of K_Q.
    """

    def __init__(self, problem: DiscreteProblem, storage: Storage, step: float = 0.0) -> None:
        self.operators, self.storage, self.size = problem.mesh.operators, storage, storage.size
        self.dtype: type = np.dtype(problem.case.grid.precision).type
        self.units = units_of(problem)
        fits = [slab.block.law.mechanisms(step) for slab in storage.slabs]
        pairs = zip(storage.slabs, fits, strict=True)
        self.media = [self._medium(slab, fit.unrelaxed if fit else None) for slab, fit in pairs]
        self.interfaces: list[Interface] = []
        self.floors: list[Floor] = []
        for k, (upper, lower) in enumerate(pairwise(self.media)):
            if upper.kind.equation.fluid == lower.kind.equation.fluid:
                self.interfaces.append(Interface(upper, lower, self.operators))
            else:
                self.floors.append(Floor(k, upper, lower))
        self.rim = Rim(storage.strips, self.media)

        self.relaxations: list[Relaxation] = []
        for k, (slab, fit) in enumerate(zip(storage.slabs, fits, strict=True)):
            if fit is None:
                continue
            both = self.media[k], self._medium(slab, fit.relaxed), sum(fit.weights)
            if slab.block.law.fluid:
                self.relaxations.append(Relaxation(k, fit, share=relaxation.share(*both)))
            else:
                most = relaxation.relaxing(*both)
                self.relaxations.append(Relaxation(k, fit, len(self.media), most))
                self.media.append(both[1])

    @property
    def own(self) -> list[Medium]:
        """The slabs' own media."""
        return self.media[: len(self.storage.slabs)]

    def _medium(self, slab: Slab, factor: Stiffening | None) -> Medium:
        block, units = slab.block, self.units
        inertia, _ = block.law.scales(units.density, units.speed, units.length)
        read = factor and partial(block.law.moduli, block.material, factor=factor)
        return Medium(slab, replace(units, density=inertia), self.dtype, read)


def units_of(problem: DiscreteProblem) -> Units:
    return Units(
        density=max(seen.density for seen in problem.summaries),
        speed=max(block.fastest for block in problem.mesh.blocks),
        length=min(min(block.spacing) for block in problem.mesh.blocks),
    )


def field_unit(problem: DiscreteProblem, block: BlockGrid) -> float:
    """How much of a block's field, in SI units, the engine holds as one metre."""
    units = units_of(problem)
    return block.law.scales(units.density, units.speed, units.length)[1]
