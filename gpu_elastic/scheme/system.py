"""The arrays of one process's part of the problem: all that a back end needs."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpu_elastic.scheme.interfaces import Interface
from gpu_elastic.scheme.mesh import Mesh
from gpu_elastic.scheme.partition import field_size
from gpu_elastic.scheme.pieces import Kind, Piece, Region, Units


class System:
    """The operator M^-1 K on some regions. A field is a flat array of ``size`` reals."""

    def __init__(self, mesh: Mesh, regions: Sequence[Region]) -> None:
        self.operators = mesh.operators
        self.dtype: type = np.dtype(mesh.case.grid.precision).type
        self.size = field_size(regions)
        self.units = Units(
            density=max(seen.density for seen in mesh.surveys),
            speed=max(block.fastest for block in mesh.blocks),
            length=min(min(block.spacing) for block in mesh.blocks),
        )
        self.pieces = [Piece(region, self.operators, self.units, self.dtype) for region in regions]
        self.interfaces = [Interface(*pair, self.operators) for pair in pairwise(self.pieces)]


def coefficient_size(regions: Sequence[Region]) -> int:
    """The number of reals that a System stores by point."""
    return sum(Kind.of(region.block).planes * region.plane for region in regions)
