"""Where a plane wave acts on a block: the part of the absorbing layers that frames the box.

Going outward along an axis there are three zones:

    the box, and any spare buffer    the total field        no loads
    the next few cells               the total field        loads
    the rest of the absorbing layer  the scattered field    loads, where a stencil reaches inward
"""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.shapes.geometry import Sheared
from gpu_elastic.planning.sizing.absorber_sizes import WAVE_BUFFER

TOTAL_FIELD_CELLS = 10  # the width of the second zone, in cells of the coarsest block
LEAST_PHI = 0.02  # that zone ends sooner where the layer is stretched more than this
END = {"left": 0, "bottom": 0, "right": -1, "top": -1}  # a side's index in an array along its axis


def sheared_geometry(block: BlockGrid) -> Sheared:
    """Return a block's geometry, or refuse it if its grid lines are not vertical."""
    if not isinstance(block.geometry, Sheared):
        raise InputError(
            f"a plane wave needs vertical sides and evenly divided vertical grid lines, which "
            f"{block.key} does not have. Describe it as a Domain of layers"
        )
    return block.geometry


def unloaded_nodes(axis: Axis) -> range:
    """Return the nodes that get no load: the box, and any cells that a buffer can spare."""
    return range(axis.box.start - _spare_cells(axis.low), axis.box.stop + _spare_cells(axis.high))


def total_field_nodes(axis: Axis) -> range:
    """Return the nodes that hold the total field. Those further out hold the scattered field."""
    return range(
        axis.box.start - total_field_distances(axis.low).size,
        axis.box.stop + total_field_distances(axis.high).size,
    )


def total_field_distances(absorber: Absorber) -> Array:
    """Return how far from the box a layer's total-field nodes are, in unstretched cells.

    A distance is the integral of 1 / phi, by Gauss's rule in each cell.
    """
    usable = int((absorber.stretch() >= LEAST_PHI).sum())
    count = min(TOTAL_FIELD_CELLS * absorber.factor + _spare_cells(absorber), usable)
    if not count:
        return np.zeros(0)
    nodes, weights = np.polynomial.legendre.leggauss(4)
    cells = (np.arange(count)[:, None] + (nodes + 1) / 2).ravel()
    return np.cumsum(1 / absorber.phi(cells).reshape(count, -1) @ weights / 2)


def positions(axis: Axis) -> Array:
    """Return `Axis.position`, made exact to rounding on the total-field nodes."""
    position = axis.position()
    nodes = total_field_nodes(axis)
    position[nodes.start : axis.box.start] = -total_field_distances(axis.low)[::-1]
    position[axis.box.stop : nodes.stop] = axis.line_grid.cells + total_field_distances(axis.high)
    return position


def side_position(ground: Sheared, side: str) -> int:
    """Return the position of a side of the box along its axis, in cells."""
    return {"left": 0, "bottom": 0, "right": ground.r.cells, "top": ground.s.cells}[side]


def slopes(block: BlockGrid, right: bool) -> Array:
    """Return the slope of each of the box's rows at its right or left side, in metres a cell."""
    ground = sheared_geometry(block)
    end = END["right" if right else "left"]
    return ground.lower_slope[end] + ground.s.nodes * ground.hz_slope[end]


def _spare_cells(absorber: Absorber) -> int:
    """Return how many of a layer's unstretched cells lie between the box and the loads."""
    return max(int(absorber.buffer) - WAVE_BUFFER, 0) * absorber.factor
