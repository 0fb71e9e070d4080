"""The material at grid points, averaged over each cell where the model is finer than the grid."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.materials import Material
from gpu_elastic.model.moduli import compliant
from gpu_elastic.scheme.geometry import Geometry
from gpu_elastic.scheme.survey import gridded


def moduli(material: Material, geometry: Geometry, j: Array, columns: slice = slice(None)) -> Array:
    """Density and stiffness on rows j: (entry, row, column).

    Each sample of a gridded model stands for its own cell and counts by its overlap with the
    grid's. Density is averaged as it is and stiffness through its inverse, which gives thin beds
    their true travel time across the bedding.
    """
    x, z = geometry.rows(j)[:, :, columns]
    models = gridded(material).values()
    if not models:
        return material.moduli(x, z)
    x_i, x_j, _, z_j = np.abs(geometry.metric(j)[:, :, columns])
    half_x, half_z = (x_i + x_j) / 2, z_j / 2
    left, right = (geometry.confine(x + sign * half_x, z)[0] for sign in (-1, 1))
    low, high = (geometry.confine(x, z + sign * half_z)[1] for sign in (-1, 1))
    axis_x, axis_z = (_finest([getattr(model, key) for model in models]) for key in "xz")
    total = np.zeros((material.symmetry.entries, *x.shape))
    for at_x, part_x in _overlaps(axis_x, x, left, right, 2 * half_x):
        for at_z, part_z in _overlaps(axis_z, z, low, high, 2 * half_z):
            total += part_x * part_z * compliant(material.moduli(*geometry.confine(at_x, at_z)))
    return compliant(total)


def _finest(axes: list[Array]) -> Array:
    return min(axes, key=lambda axis: np.ptp(axis) / (axis.size - 1) if axis.size > 1 else np.inf)


def _overlaps(
    axis: Array, centre: Array, low: Array, high: Array, cell: Array
) -> Iterator[tuple[Array, Array]]:
    """The model's samples in each cell, with their shares. Where it is coarser: the centre."""
    if axis.size == 1:
        yield centre, np.ones(centre.shape)
        return
    near = np.clip(np.searchsorted(axis, centre), 1, axis.size - 1)
    finer = (axis[near] - axis[near - 1] < cell * (1 - 1e-9)) & (high > low)
    edges = np.concatenate([[-np.inf], (axis[1:] + axis[:-1]) / 2, [np.inf]])
    first, last = np.searchsorted(edges, low, "right") - 1, np.searchsorted(edges, high) - 1
    for step in range(int(np.where(finer, last - first, 0).max()) + 1):
        k = np.minimum(first + step, last)
        overlap = (np.minimum(edges[k + 1], high) - np.maximum(edges[k], low)) * (
            first + step <= last
        )
        share = overlap / np.where(finer, high - low, 1.0)
        yield np.where(finer, axis[k], centre), np.where(finer, share, float(step == 0))
