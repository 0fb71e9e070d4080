"""Where a plane wave acts on a block: the part of the absorbing layers that frames the box."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.shapes.geometry import Sheared
from gpu_elastic.planning.sizing.block_sizes import WAVE_BUFFER

REACH = 10  # cells of the coarsest block, over which the loaded nodes hold the whole wave
LEAST_PHI = 0.02  # a layer that is stretched more holds none of it


def shape(block: BlockGrid) -> Sheared:
    if not isinstance(block.geometry, Sheared):
        raise InputError(
            f"a plane wave needs vertical sides and evenly divided vertical grid lines, which "
            f"{block.key} does not have. Describe it as a Domain of layers"
        )
    return block.geometry


def end(mesh: Mesh, top: bool) -> int:
    """The number of the block at the top of the mesh, or else at its bottom."""
    return mesh.block_at("top" if top else "bottom")


def inner(axis: Axis) -> range:
    """The nodes that get no load: the box, and any cells that a buffer can spare."""
    return range(axis.box.start - _spare(axis.low), axis.box.stop + _spare(axis.high))


def holding(axis: Axis) -> range:
    """The nodes that hold the whole wave. Further out the grid has what is scattered alone."""
    return range(axis.box.start - reach(axis.low).size, axis.box.stop + reach(axis.high).size)


def reach(absorber: Absorber) -> Array:
    """How far from the box, in unstretched cells, is each of a layer's nodes that is `holding`."""
    usable = int((absorber.stretch() >= LEAST_PHI).sum())
    if not (count := min(REACH * absorber.factor + _spare(absorber), usable)):
        return np.zeros(0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    cells = (np.arange(count)[:, None] + (nodes + 1) / 2).ravel()
    return np.cumsum(1 / absorber.phi(cells).reshape(count, -1) @ weights / 2)


def positions(axis: Axis) -> Array:
    """`Axis.position`, to rounding on the nodes that are `holding`."""
    position, held = axis.position(), holding(axis)
    position[held.start : axis.box.start] = -reach(axis.low)[::-1]
    position[axis.box.stop : held.stop] = axis.line_grid.cells + reach(axis.high)
    return position


def slopes(block: BlockGrid, right: bool) -> Array:
    """Of each of the box's rows at an edge, in metres a cell."""
    ground = shape(block)
    return ground.lower_slope[-right] + ground.s.nodes * ground.hz_slope[-right]


def _spare(absorber: Absorber) -> int:
    return max(int(absorber.buffer) - WAVE_BUFFER, 0) * absorber.factor
