"""Points between grid points: which block holds them, and their interpolation weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import Axis, BlockGrid
from gpu_elastic.grids.shapes.geometry import SLACK, Sheared, strips
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.points import Point
from gpu_elastic.model.surfaces import heights
from gpu_elastic.operators.family import LineGrid
from gpu_elastic.planning.ground import inclusions
from gpu_elastic.planning.problem import DiscreteProblem

SHARP_ROWS = 4
SOFT_RATIO = 2.5  # vp / vs


@dataclass(frozen=True)
class Places:
    """Points at the positions really used, with their block and position in its box, in cells.

    ``sharp`` points are not smoothed. They lie in firm material, which has no need of it, or beside
    a finer block, whose waves are as short as their own grid carries.
    """

    x: Array
    z: Array
    block: Array
    i: Array
    j: Array
    sharp: Array

    def only(self, chosen: Array) -> "Places":
        return Places(*(values[chosen] for values in vars(self).values()))


@dataclass(frozen=True)
class Stencils:
    """Weights on one slab's nodes; every array has an entry for each point and node.

    ``value`` interpolates, and ``d_x`` and ``d_z`` differentiate (in 1/m). They never reach across
    an interface. A force is the transpose of the first, and a moment tensor of the others.
    """

    point: Array
    i: Array
    j: Array
    value: Array
    d_x: Array
    d_z: Array

    def weigh(self, weights: Array) -> Array:
        """Apply an equation's weights, (VALUE/D_X/D_Z, component, entry): (component, entry)."""
        value, d_x, d_z = weights
        return value * self.value + d_x * self.d_x + d_z * self.d_z


def place_points(
    problem: DiscreteProblem, key: str, points: Sequence[Point], numbers: Sequence[int] = ()
) -> Places:
    """``numbers`` are the points' own under their ``key``, if they are only some of its items."""

    def label(k: int) -> str:
        return f"{key}[{numbers[k] if numbers else k}]" + (
            f" '{points[k].name}'" if points[k].name else ""
        )

    x = np.array([point.x for point in points], float)
    z = np.array([np.nan if point.z is None else point.z for point in points], float)
    buried = np.isnan(z)
    if buried.any():
        depth = np.array([point.depth for point in points if point.z is None], float)
        z[buried] = problem.mesh.blocks[0].geometry.top(x[buried]) - depth
    return place(problem, x, z, label)


def place(problem: DiscreteProblem, x: Array, z: Array, label: Callable[[int], str]) -> Places:
    """Find each point's block. A point on an interface belongs to the block above."""
    z = _onto_grid(problem, x, z)
    number, index = np.full(x.size, -1), np.zeros((2, x.size))
    for k, block in enumerate(problem.mesh.blocks):
        (rest,) = np.nonzero(number < 0)
        if not rest.size:
            break
        last = np.array(block.layout.lattice)[:, None] - 1
        with np.errstate(all="ignore"):
            found = block.geometry.locate(x[rest], z[rest])
        inside = (found >= -SLACK) & (found <= last + SLACK)
        if k and isinstance(problem.case.domain, Domain):
            # Two grids draw their common surface slightly differently, which must leave no gap.
            inside[1] = (found[1] >= -SLACK) & (
                z[rest] <= problem.mesh.blocks[0].geometry.top(x[rest])
            )
        held = inside.all(axis=0)
        number[rest[held]], index[:, rest[held]] = k, np.clip(found, 0, last)[:, held]
    if (number < 0).any():
        k = int(np.argmax(number < 0))
        raise InputError(
            f"{label(k)} at x = {x[k]:g}, z = {z[k]:g} is outside the domain{_extent(problem, x[k])}"
        )
    for k, block in enumerate(problem.mesh.blocks):
        (mine,) = np.nonzero(number == k)
        inclusions.refuse_hollow(block, x[mine], z[mine], lambda n: label(mine[n]))  # noqa: B023
    nearest = np.rint(index)
    i, j = np.where(np.abs(index - nearest) < 1e-11, nearest, index)
    nr, ns = np.transpose([block.layout.lattice for block in problem.mesh.blocks])
    above, below = (np.pad(nr, 1)[number + k] > nr[number] for k in (0, 2))
    sharp = (below & (j < SHARP_ROWS)) | (above & (j > ns[number] - 1 - SHARP_ROWS))
    ratios = np.array(
        [problem.summaries[block.layout.layer].speed_ratio for block in problem.mesh.blocks]
    )
    return Places(x, z, number, i, j, sharp | (ratios[number] < SOFT_RATIO))


def stencils(places: Places, slab: Slab) -> Iterator[Stencils]:
    """The weights that fall on a slab's rows, for some of the points at a time."""
    block, width = slab.block, slab.block.operators.width
    (mine,) = np.nonzero(places.block == slab.number)
    for batch in strips(range(mine.size), width**2):
        points = mine[batch]
        i, j = places.i[points], places.j[points]
        columns, rows, value, d_i, d_j = _tensor(block.r, block.s, i, j, places.sharp[points])
        x_i, x_j, z_i, z_j = _metric(block, i, j)
        area = x_i * z_j - x_j * z_i
        d_x, d_z = (z_j * d_i - z_i * d_j) / area, (x_i * d_j - x_j * d_i) / area
        arrays = np.broadcast_arrays(points[:, None, None], columns, rows, value, d_x, d_z)
        owned = (arrays[2] >= slab.rows.start) & (arrays[2] < slab.rows.stop)
        yield Stencils(*(array[owned] for array in arrays))


def _tensor(
    r: Axis | LineGrid, s: Axis | LineGrid, i: Array, j: Array, *sharp: Array
) -> tuple[Array, ...]:
    """Columns, rows, and weights for the value, d/di and d/dj; they broadcast to (point, j, i)."""
    (columns, a), (_, da) = (r.stencil(i, d, *sharp) for d in (0, 1))
    (rows, b), (_, db) = (s.stencil(j, d, *sharp) for d in (0, 1))
    a, da, b, db = a[:, None], da[:, None], b[:, :, None], db[:, :, None]
    return columns[:, None], rows[:, :, None], a * b, da * b, a * db


def _metric(block: BlockGrid, i: Array, j: Array) -> list[Array]:
    """The interpolated grid's own metric, with which a linear field has its exact gradient."""
    geometry = block.geometry
    columns, rows, _, d_i, d_j = _tensor(geometry.r, geometry.s, i, j)
    nodes = geometry.r.take(lambda i: geometry.coordinates(i, rows), columns)
    nodes = nodes - nodes[:, :, :1, :1]
    return [(axis * d).sum(axis=(1, 2), keepdims=True) for axis in nodes for d in (d_i, d_j)]


def _onto_grid(problem: DiscreteProblem, x: Array, z: Array) -> Array:
    """A point inside the user's surfaces but outside the grid's rendering of them joins those."""
    domain, lowest = problem.case.domain, problem.mesh.blocks[-1].geometry
    if not isinstance(domain, Domain) or not isinstance(lowest, Sheared):
        return z
    at, slack = np.clip(x, *domain.x), SLACK * lowest.hx
    top, bottom = heights("top", domain.top, at), heights("bottom", domain.layers[-1].bottom, at)
    inside = (z <= top + slack) & (z >= bottom - slack)
    return np.where(
        inside, np.clip(z, lowest.bottom(at), problem.mesh.blocks[0].geometry.top(at)), z
    )


def _extent(problem: DiscreteProblem, x: float) -> str:
    upper, lower = problem.mesh.blocks[0].geometry, problem.mesh.blocks[-1].geometry
    if not (isinstance(upper, Sheared) and isinstance(lower, Sheared)):
        return ""
    if not lower.x[0] <= x <= lower.x[-1]:
        return f", which runs from x = {lower.x[0]:g} to {lower.x[-1]:g}"
    at = np.array([x])
    return (
        f", which there runs from z = {lower.bottom(at)[0]:g} up to {upper.top(at)[0]:g}. "
        "z points up; use depth to measure from the surface"
    )
