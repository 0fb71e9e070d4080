"""The material at grid points, averaged over each cell where the model has detail on its scale."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material
from gpu_elastic.model.moduli import compliant
from gpu_elastic.scheme.geometry import Geometry
from gpu_elastic.scheme.survey import gridded

SMOOTH = 6.0  # cells between samples, from which on a model is read at the grid points alone


def moduli(material: Material, geometry: Geometry, j: Array, columns: slice = slice(None)) -> Array:
    """Density and stiffness on rows j: (entry, row, column).

    Density is averaged as it is and stiffness through its inverse, which gives thin beds their
    true travel time across the bedding. A point's cell is as wide as its quadrature weight, so
    that a thin bed at the surface has its true mass too.
    """
    x, z = geometry.rows(j)[:, :, columns]
    models = gridded(material).values()
    if not models:
        return material.moduli(x, z)
    x_i, x_j, _, z_j = np.abs(geometry.metric(j)[:, :, columns])
    along, up = _reach(geometry, geometry.nr)[:, columns], _reach(geometry, geometry.ns)[:, j, None]
    left, right = (geometry.confine(x + part * (x_i + x_j), z)[0] for part in along)
    low, high = (geometry.confine(x, z + part * z_j)[1] for part in up)
    axis_x, axis_z = (_finest([getattr(model, key) for model in models]) for key in "xz")
    total = np.zeros((material.symmetry.entries, *x.shape))
    for at_x, part_x in _overlaps(axis_x, x, left, right, x_i + x_j):
        for at_z, part_z in _overlaps(axis_z, z, low, high, z_j):
            total += part_x * part_z * compliant(material.moduli(*geometry.confine(at_x, at_z)))
    return compliant(total)


def _reach(geometry: Geometry, size: int) -> Array:
    """Where each point's cell starts and stops, in spacings from the point."""
    roomy = size >= geometry.operators.min_points
    weights = geometry.operators.weights(size, (True, True)) if roomy else np.ones(size)
    stop = np.cumsum(weights) - np.arange(size) - (0.0 if roomy else 0.5)
    return np.stack([stop - weights, stop])


def _finest(axes: list[Array]) -> Array:
    return min(axes, key=lambda axis: np.ptp(axis) / (axis.size - 1) if axis.size > 1 else np.inf)


def _overlaps(
    axis: Array, centre: Array, low: Array, high: Array, cell: Array
) -> Iterator[tuple[Array, Array]]:
    """The trapezoidal rule on a cell's edges and the samples between them: places and shares.

    One rule serves models finer and coarser than the grid, so that refining keeps the medium.
    """
    near = np.clip(np.searchsorted(axis, centre), 1, max(axis.size - 1, 1))
    rough = (np.append(np.diff(axis), np.inf)[near - 1] < SMOOTH * cell) & (high > low)
    if not rough.any():
        yield centre, np.ones(centre.shape)
        return
    places = np.concatenate([[-np.inf], axis, [np.inf]])
    first, last = np.searchsorted(places, low, "right") - 1, np.searchsorted(places, high)
    width = np.where(rough, high - low, 1.0)
    before = here = low
    for step in range(int(np.where(rough, last - first, 0).max()) + 1):
        after = np.minimum(places[np.minimum(first + step + 1, last)], high)
        share = np.where(rough, (after - before) / (2 * width), float(step == 0))
        yield np.where(rough, here, centre), share
        before, here = here, after
