"""Points between grid points: which block holds them, and their interpolation weights."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Contact, Mesh
from gpu_elastic.grids.shapes.geometry import SLACK, Sheared, row_batches
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.points import PlaneWave, Point
from gpu_elastic.model.surfaces import heights
from gpu_elastic.operators.family import SOFT_RATIO, LineGrid
from gpu_elastic.planning.ground import inclusions
from gpu_elastic.planning.problem import DiscreteProblem

SHARP_ROWS = 4  # beside a finer block
ON_INTERFACE = 0.02  # cells; two grids draw a curved sea floor a little differently


@dataclass(frozen=True)
class Places:
    """Some points of the mesh. Every array has one entry for each.

    Attributes:
        x, z: the position that is really used, in metres.
        block: the number of the block that holds the point.
        i, j: its position in that block's box, in cells.
        sharp: whether its stencil is left unsmoothed. That is so in firm material, which has no
            need of it, and beside a finer block, whose waves are as short as this grid carries.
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
    """The weights of some points on one slab. Every array has an entry for each point and node.

    They never reach across an interface. A force is the transpose of ``value``, and a moment tensor
    that of ``d_x`` and ``d_z``.

    Attributes:
        point: the point's index among its `Places`.
        i, j: the node's column and row.
        value: the weight that interpolates.
        d_x, d_z: the weights that differentiate, in 1/m.
    """

    point: Array
    i: Array
    j: Array
    value: Array
    d_x: Array
    d_z: Array

    def weigh(self, weights: Array) -> Array:
        """Combine an equation's weights, (VALUE/D_X/D_Z, component, entry), with these."""
        value, d_x, d_z = weights
        return value * self.value + d_x * self.d_x + d_z * self.d_z


def place_points(
    problem: DiscreteProblem, key: str, points: Sequence[Point], numbers: Sequence[int] = ()
) -> Places:
    """Place sources or receivers. If they are only some of a ``key``'s, give their ``numbers``."""

    def label(k: int) -> str:
        name = f" '{points[k].name}'" if points[k].name else ""
        return f"{key}[{numbers[k] if numbers else k}]{name}"

    x = np.array([point.x for point in points], float)
    z = np.array([np.nan if point.z is None else point.z for point in points], float)
    buried = np.isnan(z)
    if buried.any():
        depth = np.array([point.depth for point in points if point.z is None], float)
        z[buried] = problem.mesh.top.geometry.top(x[buried]) - depth
    return place(problem, x, z, label)


def place(problem: DiscreteProblem, x: Array, z: Array, label: Callable[[int], str]) -> Places:
    """Find each point's block, or refuse it by its ``label``. An interface is the upper block's."""
    mesh = problem.mesh
    layered = isinstance(problem.case.domain, Domain)
    z = _onto_grid(problem, x, z)
    blocks = np.full(x.size, -1)
    position = np.zeros((2, x.size))
    for number in mesh.top_down:
        (unplaced,) = np.nonzero(blocks < 0)
        if not unplaced.size:
            break
        block = mesh.blocks[number]
        last = np.array(block.layout.lattice)[:, None] - 1
        with np.errstate(all="ignore"):
            located = block.geometry.locate(x[unplaced], z[unplaced])
        within = (located >= -SLACK) & (located <= last + SLACK)
        if layered and block is not mesh.top:
            # Two grids draw their common surface slightly differently, which must leave no gap.
            within[1] = (located[1] >= -SLACK) & (z[unplaced] <= mesh.top.geometry.top(x[unplaced]))
        inside = within.all(axis=0)
        blocks[unplaced[inside]] = number
        position[:, unplaced[inside]] = np.clip(located, 0, last)[:, inside]
    if (blocks < 0).any():
        k = int(np.argmax(blocks < 0))
        raise InputError(
            f"{label(k)} at x = {x[k]:g}, z = {z[k]:g} is outside the domain{_extent(mesh, x[k])}"
        )

    nearest = np.rint(position)
    i, j = np.where(np.abs(position - nearest) < 1e-11, nearest, position)
    sharp = np.zeros(x.size, bool)
    for number, block in enumerate(mesh.blocks):
        (points,) = np.nonzero(blocks == number)
        inclusions.refuse_points_in_voids(block, x[points], z[points], lambda k: label(points[k]))  # noqa: B023
        sharp[points] = problem.summaries[block.layout.layer].speed_ratio < SOFT_RATIO
        for side, distance in (("bottom", j[points]), ("top", block.layout.ns - 1 - j[points])):
            neighbour = mesh.neighbour(number, side)
            if neighbour is not None and mesh.blocks[neighbour].layout.nr > block.layout.nr:
                sharp[points] |= distance < SHARP_ROWS
    return Places(x, z, blocks, i, j, sharp)


def beside_fluid_solid(mesh: Mesh, places: Places, in_fluid: Array | bool) -> Places:
    """Give each point that lies where a fluid meets a solid to the fluid, or else to the solid."""
    blocks = places.block.copy()
    i = places.i.copy()
    j = places.j.copy()
    for interface in mesh.interfaces_of(Contact.FLUID_SOLID):
        upper = interface.block_with("bottom")
        lower = interface.block_with("top")
        top_row = mesh.blocks[lower].geometry.s.cells
        ratio = mesh.blocks[lower].geometry.r.cells / mesh.blocks[upper].geometry.r.cells
        belongs_above = np.equal(in_fluid, mesh.blocks[upper].law.fluid)
        down = (places.block == upper) & (places.j < ON_INTERFACE) & ~belongs_above
        blocks[down] = lower
        i[down] *= ratio
        j[down] = top_row
        up = (places.block == lower) & (places.j > top_row - ON_INTERFACE) & belongs_above
        blocks[up] = upper
        i[up] /= ratio
        j[up] = 0.0
    return replace(places, block=blocks, i=i, j=j)


def reference_point(mesh: Mesh, key: str, wave: PlaneWave) -> tuple[float, float]:
    """The x and z at which a plane wave is given. That may be in a void, or under the box."""
    geometry = mesh.top.geometry
    x, z = geometry.rows(np.array([geometry.ns - 1]))[:, 0]
    slack = SLACK * mesh.top.spacing[0]
    if not x.min() - slack <= wave.x <= x.max() + slack:
        raise InputError(
            f"{key}.x = {wave.x:g} is outside the domain, which runs from {x.min():g} to "
            f"{x.max():g}"
        )
    if wave.z is None:
        return wave.x, float(geometry.top(np.array([wave.x]))[0]) - (wave.depth or 0.0)
    if wave.z > z.max() + mesh.top.spacing[1]:
        raise InputError(
            f"{key}.z = {wave.z:g} is above the domain, whose top reaches {z.max():g}. "
            "z points up; use depth to measure from the surface"
        )
    return wave.x, wave.z


def stencils(places: Places, slab: Slab) -> Iterator[Stencils]:
    """The weights that fall on a slab's rows, for some of the points at a time."""
    block = slab.block
    (inside,) = np.nonzero(places.block == slab.number)
    for batch in row_batches(range(inside.size), block.operators.width**2):
        points = inside[batch]
        i, j = places.i[points], places.j[points]
        columns, rows, value, d_i, d_j = _tensor(block.r, block.s, i, j, places.sharp[points])
        x_i, x_j, z_i, z_j = _metric(block, i, j)
        jacobian = x_i * z_j - x_j * z_i
        d_x = (z_j * d_i - z_i * d_j) / jacobian
        d_z = (x_i * d_j - x_j * d_i) / jacobian
        on_slab = np.broadcast_to((rows >= slab.rows.start) & (rows < slab.rows.stop), value.shape)
        arrays = np.broadcast_arrays(points[:, None, None], columns, rows, value, d_x, d_z)
        yield Stencils(*(array[on_slab] for array in arrays))


def _tensor(
    r: Axis | LineGrid, s: Axis | LineGrid, i: Array, j: Array, *sharp: Array
) -> tuple[Array, ...]:
    """Columns, rows, and weights for the value, d/di and d/dj; they broadcast to (point, j, i)."""
    columns, along_r = r.stencil(i, 0, *sharp)
    rows, along_s = s.stencil(j, 0, *sharp)
    d_r = r.stencil(i, 1, *sharp)[1][:, None]
    d_s = s.stencil(j, 1, *sharp)[1][:, :, None]
    along_r = along_r[:, None]
    along_s = along_s[:, :, None]
    return columns[:, None], rows[:, :, None], along_r * along_s, d_r * along_s, along_r * d_s


def _metric(block: BlockGrid, i: Array, j: Array) -> list[Array]:
    """The interpolated grid's own metric, with which a linear field has its exact gradient."""
    geometry = block.geometry
    columns, rows, _, d_i, d_j = _tensor(geometry.r, geometry.s, i, j)
    nodes = geometry.r.take(lambda i: geometry.coordinates(i, rows), columns)
    nodes = nodes - nodes[:, :, :1, :1]
    return [(axis * d).sum(axis=(1, 2), keepdims=True) for axis in nodes for d in (d_i, d_j)]


def _onto_grid(problem: DiscreteProblem, x: Array, z: Array) -> Array:
    """Move onto the grid any point between the user's surfaces that its rendering leaves out."""
    domain = problem.case.domain
    highest = problem.mesh.top.geometry
    lowest = problem.mesh.bottom.geometry
    if not isinstance(domain, Domain) or not isinstance(lowest, Sheared):
        return z
    x = np.clip(x, *domain.x)
    slack = SLACK * lowest.hx
    top = heights("top", domain.top, x)
    bottom = heights("bottom", domain.layers[-1].bottom, x)
    inside = (z <= top + slack) & (z >= bottom - slack)
    return np.where(inside, np.clip(z, lowest.bottom(x), highest.top(x)), z)


def _extent(mesh: Mesh, x: float) -> str:
    """A clause that says where the domain lies, for the refusal of a point at some x."""
    highest = mesh.top.geometry
    lowest = mesh.bottom.geometry
    if not (isinstance(highest, Sheared) and isinstance(lowest, Sheared)):
        return ""
    if not lowest.x[0] <= x <= lowest.x[-1]:
        return f", which runs from x = {lowest.x[0]:g} to {lowest.x[-1]:g}"
    at = np.array([x])
    return (
        f", which there runs from z = {lowest.bottom(at)[0]:g} up to {highest.top(at)[0]:g}. "
        "z points up; use depth to measure from the surface"
    )
