"""The coefficients of one rank's part of the problem: all that a back end needs."""

from dataclasses import replace
from functools import partial

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium, Units
from gpu_elastic.assembly.relaxation import InertiaRelaxation, StiffnessRelaxation
from gpu_elastic.assembly.rim import Rim
from gpu_elastic.assembly.storage import GridRow, Storage
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.materials import Stiffening
from gpu_elastic.planning.problem import DiscreteProblem


class System:
    """The operator M^-1 K on a storage's slabs, each as if its sides were free.

    Attenuation is fitted for a time ``step`` in seconds.

    Attributes:
        media: the coefficients of each slab, and after them those of each K_Q.
        lossy_solids, lossy_fluids: the arrays of attenuation, for the slabs that have any.
    """

    def __init__(self, problem: DiscreteProblem, storage: Storage, step: float = 0.0) -> None:
        self.mesh = problem.mesh
        self.operators = problem.mesh.operators
        self.storage = storage
        self.size = storage.size
        self.dtype: type = np.dtype(problem.case.grid.precision).type
        self.units = units_of(problem)

        fits = [slab.block.law.mechanisms(step) for slab in storage.slabs]
        self.media = [
            self._medium(slab, fit.unrelaxed if fit else None)
            for slab, fit in zip(storage.slabs, fits, strict=True)
        ]
        self.rim = Rim(storage.strips, self.media)
        self.lossy_solids: list[StiffnessRelaxation] = []
        self.lossy_fluids: list[InertiaRelaxation] = []
        for k, (slab, fit) in enumerate(zip(storage.slabs, fits, strict=True)):
            if fit is None:
                continue
            relaxed = self._medium(slab, fit.relaxed)
            if slab.block.law.relaxes_inertia:
                self.lossy_fluids.append(InertiaRelaxation(k, fit, self.media[k], relaxed))
            else:
                relaxation = StiffnessRelaxation(k, fit, self.media[k], relaxed, len(self.media))
                self.lossy_solids.append(relaxation)
                self.media.append(relaxed)

    @property
    def slab_media(self) -> list[Medium]:
        """The medium of each slab, without those of K_Q."""
        return self.media[: len(self.storage.slabs)]

    def medium(self, block: int) -> Medium:
        """The medium of this rank's slab of a block."""
        return self.media[self.storage.slab_index[block]]

    def holds(self, row: GridRow) -> bool:
        """Whether this rank has a row of the mesh."""
        return row.block in self.storage.slab_index and row.j in self.medium(row.block).slab.rows

    def inverse_mass(self, row: GridRow) -> Array:
        """1 / M along a row of the mesh, in the system's units. It is 0 at a fixed point."""
        medium = self.medium(row.block)
        j = row.j - medium.slab.rows.start
        return medium.inverse_mass(slice(j, j + 1))[0]

    def _medium(self, slab: Slab, factor: Stiffening | None) -> Medium:
        block = slab.block
        inertia, _ = block.law.scales(self.units.density, self.units.speed, self.units.length)
        read = partial(block.law.moduli, block.material, factor=factor) if factor else None
        return Medium(slab, replace(self.units, density=inertia), self.dtype, read)


def units_of(problem: DiscreteProblem) -> Units:
    """The scales in which a problem's coefficients are stored."""
    return Units(
        density=max(summary.density for summary in problem.summaries),
        speed=problem.mesh.fastest,
        length=problem.mesh.smallest_cell,
    )


def field_unit(problem: DiscreteProblem, block: BlockGrid) -> float:
    """How much of a block's field, in SI units, the engine holds as one metre."""
    units = units_of(problem)
    return block.law.scales(units.density, units.speed, units.length)[1]
