"""Reading a block's material between its nodes."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import gridded
from gpu_elastic.grids.shapes.curved import Curved
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface, heights
from gpu_elastic.operators.family import LineGrid
from gpu_elastic.physics.equation import Equation

INSET = 1e-7  # cells from a side, so that a point is on the block's side of a jump there


@dataclass(frozen=True)
class Sampler:
    """A block's material as a function of the grid's coordinates.

    *Positions* r and s are in cells, and *places* x and z are in metres.

    Attributes:
        limits: The user's surfaces under and over the layer. A material that is a function is not
            called beyond them, where it may be undefined.
    """

    geometry: Geometry
    material: Material
    equation: Equation
    limits: tuple[Surface, Surface] | None = None

    @property
    def parts(self) -> list[Material]:
        """The materials of the block's layers and solid bodies."""
        if isinstance(self.material, Composite):
            return list(self.material.solids().values())
        return [self.material]

    @property
    def bodies(self) -> list[Body]:
        """The block's bodies, voids included."""
        return list(self.material.bodies.values()) if isinstance(self.material, Composite) else []

    @property
    def models(self) -> list[Gridded]:
        """The material's gridded fields."""
        return list(gridded(self.material).values())

    @property
    def has_functions(self) -> bool:
        """Whether any field is a function, whose jumps can be found only by searching."""
        fields = [field for part in self.parts for field in part.parameters().values()]
        return any(callable(field) and not isinstance(field, Gridded) for field in fields)

    def places(self, r: Array, s: Array) -> Array:
        """Return the stacked x and z of positions.

        A position beyond a side wraps round if that side is periodic. Otherwise it moves onto
        the side, whose material an absorbing layer continues.
        """
        r = _inside(self.geometry.r, r)
        s = _inside(self.geometry.s, s)
        if isinstance(self.geometry, Curved):
            return self.geometry.at(r, s)
        x, bottom, cell_height = self._vertical_lines(r)
        z = bottom + s * cell_height
        if self.limits and self.has_functions and not getattr(self.material, "seams", ()):
            z = np.clip(z, *(heights("a surface", surface, x) for surface in self.limits))
        return np.stack(np.broadcast_arrays(x, z))

    def signal(self, r: Array, s: Array) -> Array:
        """Return stacked values whose differences are the relative changes of the material.

        They are the logarithms of the density and of the first and last stiffness entries, and
        the other entries, which may vanish, over the geometric mean of those two. A curved block
        adds the indicator of its voids.
        """
        x, z = self.places(r, s)
        moduli = self.equation.moduli(self.material, x, z)
        values = [np.log(moduli[[0, 1, -1]]), moduli[2:-1] / np.sqrt(moduli[1] * moduli[-1])]
        if isinstance(self.material, Composite) and isinstance(self.geometry, Curved):
            values.append(self.material.void_index(x, z)[None] >= 0)
        return np.concatenate(values)

    def bounding_box(self) -> Array:
        """Return the block's bounding box, [[least x, greatest x], [least z, greatest z]]."""
        geometry = self.geometry
        if isinstance(geometry, Curved):
            i, j = geometry.lattice(1025)
        else:
            i, j = np.arange(geometry.nr), np.array([0, geometry.ns - 1])
        places = geometry.coordinates(i, j[:, None]).reshape(2, -1)
        return np.stack([places.min(axis=1), places.max(axis=1)], axis=1)

    def positions(self, x: Array, z: Array) -> Array:
        """Return the stacked r and s of those places that are within half a cell of the block."""
        if not x.size:
            return np.zeros((2, 0))
        with np.errstate(all="ignore"):
            at = self.geometry.locate(x, z)
        cells = np.array([[self.geometry.r.cells], [self.geometry.s.cells]])
        return at[:, ((at > -0.5) & (at < cells + 0.5)).all(axis=0)]

    def crossings(self, r: Array, low: float, high: float) -> Array:
        """Return the s of the known jumps and kinks on the lines at ``r``: (crossing, line).

        All those from s = ``low`` to ``high`` are there, among some that are out of that range.
        """
        if not isinstance(self.geometry, Sheared):
            return np.zeros((0, r.size))
        x, bottom, cell_height = self._vertical_lines(_inside(self.geometry.r, r))
        z_min = (bottom + low * cell_height).min()
        z_max = (bottom + high * cell_height).max()
        axes = [model.z for model in self.models if model.z.size > 1]
        levels = np.unique(np.concatenate([[], *axes]))
        z = [np.outer(levels[(levels > z_min) & (levels < z_max)], np.ones(r.size))]
        if isinstance(self.material, Composite):
            z.append(self.material.seam_heights(x))
            for body in self.bodies:
                (left, right), (lowest, highest) = body.box
                if left < x.max() and right > x.min() and lowest < z_max and highest > z_min:
                    z.append(body.crossings(x))
        return (np.concatenate(z) - bottom) / cell_height

    def _vertical_lines(self, r: Array) -> tuple[Array, Array, Array]:
        """Return the x of the grid lines at ``r``, their lowest z and their cells' heights."""
        geometry = self.geometry
        assert isinstance(geometry, Sheared)

        def height(side: Array) -> Array:
            if not np.ptp(side):
                return side[0]
            return geometry.r.interpolate(side, r.ravel()).reshape(r.shape)

        bottom = height(geometry.lower)
        cell_height = (height(geometry.upper) - bottom) / geometry.s.cells
        return geometry.x[0] + r * geometry.hx, bottom, cell_height


def _inside(line_grid: LineGrid, at: Array) -> Array:
    """Return positions wrapped or clipped to lie just inside a line's ends."""
    return np.clip(line_grid.wrapped(at), INSET, line_grid.cells - INSET)
