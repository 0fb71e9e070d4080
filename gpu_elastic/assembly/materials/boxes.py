"""Orders 4 and 6: a gridded model, averaged over each cell where it has detail on that scale."""

from collections.abc import Callable, Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.sampling.summary import gridded
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.operators.family import LineGrid

SMOOTH = 6.0  # cells between samples, from which on a model is read at the grid points alone
FINE = 0.21  # and below which each sample stands for its own cell
GAUSS = (0.5 - 12**-0.5, 0.5 + 12**-0.5)


def moduli(
    block: BlockGrid,
    geometry: Geometry,
    read: Callable[[Array, Array], Array],
    j: Array,
    width: int,
) -> Array:
    """Density and stiffness on the first ``width`` points of rows j: (entry, row, column).

    Density is averaged as it is and stiffness through its inverse, which gives thin beds their
    true travel time across the bedding. A point's cell is as wide as its quadrature weight, so
    that a thin bed at the surface has its true mass too.
    """
    equation, columns = block.equation, slice(width)
    x, z = geometry.coordinates(np.arange(width), j[:, None])
    models = gridded(block.material).values()
    if not models:
        return read(x, z)
    x_i, x_j, _, z_j = np.abs(geometry.metric(j)[:, :, columns])
    along, up = _reach(geometry.r)[:, columns], _reach(geometry.s)[:, j, None]
    left, right = (geometry.confine(x + part * (x_i + x_j), z)[0] for part in along)
    low, high = (geometry.confine(x, z + part * z_j)[1] for part in up)
    axis_x, axis_z = (_finest([getattr(model, key) for model in models]) for key in "xz")
    total = np.zeros((1 + len(equation.entries), *x.shape))
    for at_x, part_x in _overlaps(axis_x, x, left, right, x_i + x_j):
        for at_z, part_z in _overlaps(axis_z, z, low, high, z_j):
            there = read(*geometry.confine(at_x, at_z))
            total = total + part_x * part_z * equation.compliant(there)
    if geometry.r.periodic and width > 1:  # each end has read half of the cell on the seam
        total[..., [0, -1]] = total[..., [0, -1]].mean(axis=2, keepdims=True)
    return equation.compliant(total)


def _reach(line_grid: LineGrid) -> Array:
    """Where each point's cell starts and stops, in spacings from the point."""
    operators, size = line_grid.operators, line_grid.size
    if operators.family == "wide":
        weights = operators.weights(size, line_grid.closed)
        stop = np.cumsum(weights) - line_grid.nodes - 0.5 * (not line_grid.closed[0])
    else:
        roomy = size >= operators.min_points and not line_grid.periodic
        weights = operators.weights(size) if roomy else np.ones(size)
        stop = np.cumsum(weights) - line_grid.nodes - (0.0 if roomy else 0.5)
    return np.stack([stop - weights, stop])


def _finest(axes: list[Array]) -> Array:
    return min(axes, key=lambda axis: np.ptp(axis) / (axis.size - 1) if axis.size > 1 else np.inf)


def _overlaps(
    axis: Array, centre: Array, low: Array, high: Array, cell: Array
) -> Iterator[tuple[Array, Array]]:
    """Places in each cell at which to read the model, with their shares.

    The bilinear model is integrated closely, or refining the grid would change the medium.
    Only samples far finer than the grid are read as they are, each for its own cell.
    """
    near = np.clip(np.searchsorted(axis, centre), 1, max(axis.size - 1, 1))
    gap = np.append(np.diff(axis), np.inf)[near - 1]
    rough = (gap < SMOOTH * cell) & (high > low)
    fine = rough & (gap < FINE * cell)
    if not rough.all():
        yield centre, 1.0 * ~rough
    for k, _, _, share in _pieces((axis[1:] + axis[:-1]) / 2, low, high, fine):
        yield np.where(fine, axis[k], centre), share
    for _, start, stop, share in _pieces(axis, low, high, rough & ~fine):
        for part in GAUSS:
            yield start + part * (stop - start), share / len(GAUSS)


def _pieces(cuts: Array, low: Array, high: Array, wanted: Array) -> Iterator[tuple[Array, ...]]:
    """The parts into which cuts divide the wanted cells: their number, two ends and share."""
    edges = np.concatenate([[-np.inf], cuts, [np.inf]])
    first, last = np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high) - 1
    for step in range(int(np.where(wanted, last - first, -1).max()) + 1):
        k = np.minimum(first + step, last)
        start, stop = np.maximum(edges[k], low), np.minimum(edges[k + 1], high)
        counts = wanted & (first + step <= last)
        yield k, start, stop, counts * (stop - start) / np.where(wanted, high - low, 1.0)
