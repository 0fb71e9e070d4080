"""Cell averages of a gridded model that has detail on the scale of a cell, for orders 4 and 6."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.summary import gridded
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.operators.family import LineGrid

# Distances between a model's samples, in cells of the grid.
SMOOTH_GAP = 6.0  # from here on, the model is read at the nodes alone
FINE_GAP = 0.21  # below this, the model is taken as constant around each sample
GAUSS_POINTS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)  # on [0, 1]


class _CellPart(NamedTuple):
    """The part of each cell, from ``start`` to ``stop``, that lies in one interval of an axis."""

    interval: Array
    start: Array
    stop: Array
    fraction: Array  # of the cell's length


def moduli(
    block: BlockGrid,
    geometry: Geometry,
    read: Callable[[Array, Array], Array],
    j: Array,
    width: int,
) -> Array:
    """Return density and stiffness on the first ``width`` nodes of rows j: (entry, row, column).

    With <.> the mean over a node's cell, they are <rho> and <C^-1>^-1, which gives thin beds
    their true travel time across the bedding. A cell is as wide as its node's quadrature weight,
    so that a thin bed at the surface has its true mass too.
    """
    x, z = geometry.coordinates(np.arange(width), j[:, None])
    models = gridded(block.material).values()
    if not models:
        return read(x, z)
    x_i, x_j, _, cell_z = np.abs(geometry.metric(j)[:, :, :width])
    cell_x = x_i + x_j
    ends_r = _cell_ends(geometry.r)[:, :width]
    ends_s = _cell_ends(geometry.s)[:, j, None]
    left, right = (geometry.confine(x + end * cell_x, z)[0] for end in ends_r)
    bottom, top = (geometry.confine(x, z + end * cell_z)[1] for end in ends_s)
    axis_x = min((model.x for model in models), key=_mean_gap)
    axis_z = min((model.z for model in models), key=_mean_gap)

    equation = block.equation
    mean = np.zeros((1 + len(equation.entries), *x.shape))
    for at_x, weight_x in _cell_quadrature(axis_x, x, left, right, cell_x):
        for at_z, weight_z in _cell_quadrature(axis_z, z, bottom, top, cell_z):
            values = read(*geometry.confine(at_x, at_z))
            mean = mean + weight_x * weight_z * equation.compliant(values)
    if geometry.r.periodic and width > 1:  # each end has read half of the cell that they share
        ends = [0, -1]
        mean[..., ends] = mean[..., ends].mean(axis=2, keepdims=True)
    return equation.compliant(mean)


def _cell_ends(line_grid: LineGrid) -> Array:
    """Return where each node's cell starts and stops, in spacings from the node: (2, node)."""
    operators = line_grid.operators
    size = line_grid.size
    if not operators.averages_by_cell:
        weights = operators.weights(size, line_grid.closed)
        starts_at_node = line_grid.closed[0]
    else:
        starts_at_node = size >= operators.min_points and not line_grid.periodic
        weights = operators.weights(size) if starts_at_node else np.ones(size)
    stop = np.cumsum(weights) - line_grid.nodes - (0.0 if starts_at_node else 0.5)
    return np.stack([stop - weights, stop])


def _mean_gap(axis: Array) -> float:
    """Return the mean distance between a model's samples along an axis."""
    return np.ptp(axis) / (axis.size - 1) if axis.size > 1 else np.inf


def _cell_quadrature(
    axis: Array, centre: Array, low: Array, high: Array, cell: Array
) -> Iterator[tuple[Array, Array]]:
    """Yield a quadrature point and its weight for all cells at once, along one axis of a model.

    The cells reach from ``low`` to ``high`` around nodes at ``centre``, whose spacing is ``cell``.
    The bilinear model is integrated closely, or refining the grid would change the medium. Only
    samples that are far finer than the grid are read as they are.
    """
    next_sample = np.clip(np.searchsorted(axis, centre), 1, max(axis.size - 1, 1))
    gap = np.append(np.diff(axis), np.inf)[next_sample - 1]
    rough = (gap < SMOOTH_GAP * cell) & (high > low)
    fine = rough & (gap < FINE_GAP * cell)
    if not rough.all():
        yield centre, np.where(rough, 0.0, 1.0)
    midpoints = (axis[1:] + axis[:-1]) / 2
    for part in _cell_parts(midpoints, low, high, fine):
        yield np.where(fine, axis[part.interval], centre), part.fraction
    for part in _cell_parts(axis, low, high, rough & ~fine):
        for point in GAUSS_POINTS:
            yield part.start + point * (part.stop - part.start), part.fraction / 2


def _cell_parts(cuts: Array, low: Array, high: Array, selected: Array) -> Iterator[_CellPart]:
    """Yield the parts into which ``cuts`` divide the selected cells. The others get no weight."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    first = np.searchsorted(edges, low, "right") - 1
    last = np.searchsorted(edges, high) - 1
    cuts_inside = np.where(selected, last - first, -1)
    length = np.where(selected, high - low, 1.0)
    for step in range(cuts_inside.max() + 1):
        interval = np.minimum(first + step, last)
        start = np.maximum(edges[interval], low)
        stop = np.minimum(edges[interval + 1], high)
        fraction = np.where(step <= cuts_inside, (stop - start) / length, 0.0)
        yield _CellPart(interval, start, stop, fraction)
