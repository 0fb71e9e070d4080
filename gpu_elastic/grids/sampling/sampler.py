"""Reading a block's material between its nodes. Positions are in cells, along r and s."""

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

INSIDE = 1e-7  # cells from a side, so that a point is on its own side of a jump there


@dataclass(frozen=True)
class Sampler:
    """``limits`` are the user's surfaces under and over the layer: a function may stop there."""

    geometry: Geometry
    material: Material
    equation: Equation
    limits: tuple[Surface, Surface] | None = None

    @property
    def parts(self) -> list[Material]:
        whole = self.material
        return list(whole.solids().values()) if isinstance(whole, Composite) else [whole]

    @property
    def bodies(self) -> list[Body]:
        return list(self.material.bodies.values()) if isinstance(self.material, Composite) else []

    @property
    def models(self) -> list[Gridded]:
        return list(gridded(self.material).values())

    @property
    def functions(self) -> bool:
        """Whether there are fields whose jumps can be found only by looking for them."""
        fields = [field for part in self.parts for field in part.parameters().values()]
        return any(callable(field) and not isinstance(field, Gridded) for field in fields)

    def places(self, r: Array, s: Array) -> Array:
        """Stacked x and z. Beyond a side they are on it, as absorbers have it, or come round."""
        geometry = self.geometry
        r, s = _inside(geometry.r, r), _inside(geometry.s, s)
        if isinstance(geometry, Curved):
            return geometry.at(r, s)
        x, lower, height = self._columns(r)
        z = lower + s * height
        if self.limits and self.functions and not getattr(self.material, "seams", ()):
            z = np.clip(z, *(heights("a surface", surface, x) for surface in self.limits))
        return np.stack(np.broadcast_arrays(x, z))

    def signal(self, r: Array, s: Array) -> Array:
        """Stacked values whose differences are the relative changes of the material."""
        x, z = self.places(r, s)
        moduli = self.equation.moduli(self.material, x, z)
        logs = np.log(moduli[[0, 1, -1]])
        rest = [moduli[2:-1] / np.sqrt(moduli[1] * moduli[-1])]
        if isinstance(self.material, Composite) and isinstance(self.geometry, Curved):
            rest.append(1.0 * (self.material.hollow(x, z) >= 0)[None])
        return np.concatenate([logs, *rest])

    def window(self) -> Array:
        """The least and the greatest x of the block, and the same of z."""
        i, j = self.geometry.lattice(1025 if isinstance(self.geometry, Curved) else 2)
        if isinstance(self.geometry, Sheared):
            i = np.arange(self.geometry.nr)
        places = self.geometry.coordinates(i, j[:, None]).reshape(2, -1)
        return np.stack([places.min(axis=1), places.max(axis=1)], axis=1)

    def positions(self, x: Array, z: Array) -> Array:
        """Stacked r and s of those places that are in the block or next to it."""
        if not x.size:
            return np.zeros((2, 0))
        with np.errstate(all="ignore"):
            at = self.geometry.locate(x, z)
        last = np.array([[self.geometry.r.cells], [self.geometry.s.cells]])
        return at[:, ((at > -0.5) & (at < last + 0.5)).all(axis=0)]

    def crossings(self, r: Array, low: float, high: float) -> Array:
        """The s of known jumps and kinks on lines r, (crossing, line). Some are out of range."""
        if not isinstance(self.geometry, Sheared):
            return np.zeros((0, r.size))
        x, lower, height = self._columns(_inside(self.geometry.r, r))
        bottom, top = (lower + low * height).min(), (lower + high * height).max()
        levels = np.unique(np.concatenate([[], *(m.z for m in self.models if m.z.size > 1)]))
        found = [np.outer(levels[(levels > bottom) & (levels < top)], np.ones(r.size))]
        if isinstance(self.material, Composite):
            found.append(self.material.levels(x))
            found += [
                body.crossings(x)
                for body in self.bodies
                if (body.box[:, 0] < (x.max(), top)).all()
                and (body.box[:, 1] > (x.min(), bottom)).all()
            ]
        return (np.concatenate(found) - lower) / height

    def _columns(self, r: Array) -> tuple[Array, Array, Array]:
        """x, the z of the bottom, and a cell's height."""
        geometry = self.geometry
        assert isinstance(geometry, Sheared)
        lower, upper = (
            geometry.r.interpolate(side, r.ravel()).reshape(r.shape) if np.ptp(side) else side[0]
            for side in (geometry.lower, geometry.upper)
        )
        return geometry.x[0] + r * geometry.hx, lower, (upper - lower) / geometry.s.cells


def _inside(line_grid: LineGrid, at: Array) -> Array:
    return np.clip(line_grid.wrapped(at), INSIDE, line_grid.cells - INSIDE)
