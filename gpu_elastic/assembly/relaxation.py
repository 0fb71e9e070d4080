"""The arrays of attenuation on one slab."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials import passivity
from gpu_elastic.assembly.medium import Coefficient, Medium
from gpu_elastic.grids.shapes.geometry import strips
from gpu_elastic.physics.attenuation import Mechanisms


@dataclass(frozen=True)
class Relaxation:
    """That of the system's slab number ``slab``.

    A solid has K_Q, as the system's medium number ``medium``, and loses at ``most`` so much of its
    stiffness at rest. A fluid relaxes through its inertia instead,
    so it has ``share``, M_Q / M_U at each of the slab's places.
    """

    slab: int
    mechanisms: Mechanisms
    medium: int | None = None
    most: float = 0.0
    share: Array | None = None


def relaxing(unrelaxed: Medium, relaxed: Medium, weight: float) -> float:
    """Turn the ``relaxed`` medium into that of M_Q, given the sum of the mechanisms' weights.

    Returns the largest share that relaxes, of the first and the last stiffness entry.
    """
    kind = unrelaxed.kind
    whole, rest = (
        medium.planes[-kind.entries :] if kind.pointwise else medium.rows[Coefficient.STIFFNESS :]
        for medium in (unrelaxed, relaxed)
    )
    np.subtract(whole, rest, out=rest)
    if passivity.is_needed(unrelaxed.slab.block):
        tensor = slice(len(kind.equation.entries))
        for rows in strips(range(rest.shape[1]), rest[0, 0].size):
            given = (part[tensor, rows].astype(float) for part in (whole, rest))
            rest[tensor, rows] = passivity.passive(*given)
    np.maximum(rest[-1], 0, out=rest[-1])  # the remainder must take energy too
    most = max(float((rest[k] / np.where(whole[k], whole[k], 1)).max()) for k in (0, -1))
    rest /= weight
    return most


def share(unrelaxed: Medium, relaxed: Medium, weight: float) -> Array:
    slab = unrelaxed.slab
    whole, rest = (medium.inverse_mass(slice(0, slab.ns)) for medium in (unrelaxed, relaxed))
    places = np.zeros((slab.ns + 2 * slab.pad, slab.pitch), unrelaxed.rows.dtype)
    own = places[slab.pad : -slab.pad, : slab.nr]
    np.divide(whole - rest, weight * whole, out=own, where=whole > 0)
    return places.ravel()
