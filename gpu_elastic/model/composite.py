"""Several layers, and the bodies over them, as one material."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.model import voigt
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.fields import Field
from gpu_elastic.model.materials import Material, Scalar, Stiffening
from gpu_elastic.model.sampled_parameters import SampledParameters
from gpu_elastic.model.surfaces import Surface, heights


@dataclass(frozen=True, kw_only=True, eq=False)
class Composite(Material):
    """The material of a block that holds several layers, or bodies.

    A point on a seam belongs to the layer above, unless that has no thickness under the ``top``. In
    a void the moduli are those of what the void is drawn over, and `void_index` says where that is.

    Attributes:
        layers: the materials of the layers from the top down, by their keys in the case.
        seams: the surfaces between those layers.
        top: the surface above the first layer, or None.
        bodies: the bodies in the order in which they are drawn, by their keys in the case.
    """

    layers: dict[str, Material]
    seams: tuple[Surface, ...] = ()
    top: Surface | None = None
    bodies: dict[str, Body] = field(default_factory=dict)
    rho: Field = 0.0  # each part has its own

    def __post_init__(self) -> None:
        """Check nothing, since the parts were checked when they were made."""

    @property
    def anisotropic(self) -> bool:  # type: ignore[override]
        return any(part.anisotropic for part in self.solids().values())

    def solids(self) -> dict[str, Material]:
        """Return the materials of the layers, and of the bodies that are not void, by key."""
        return self.layers | {key: b.material for key, b in self.bodies.items() if b.material}

    def parameters(self) -> dict[str, Field]:
        """Return the parameters of every part, and the shapes that make it vary along x."""
        parameters: dict[str, Any] = {
            f"{key}.{name}": value
            for key, part in self.solids().items()
            for name, value in part.parameters().items()
        }
        parameters |= {f"seams[{k}]": seam for k, seam in enumerate(self.seams) if callable(seam)}
        parameters |= {key: body.contains for key, body in self.bodies.items()}
        return parameters

    @property
    def fluid(self) -> bool:
        return all(part.fluid for part in self.layers.values())

    @property
    def lossy(self) -> bool:
        return any(part.lossy for part in self.solids().values())

    def moduli(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        return self.evaluate_parts(
            lambda part, x, z: self._in_common_form(part.moduli(x, z, factor)), x, z
        )

    def antiplane(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        return self.evaluate_parts(
            lambda part, x, z: self._in_common_form(part.antiplane(x, z, factor)), x, z
        )

    def acoustic(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        if self.bodies:
            body, *_ = self.bodies
            layer, *_ = self.layers
            raise InputError(f"{body} reaches into {layer}, a fluid. Keep it within the solids")
        return self.evaluate_parts(lambda part, x, z: part.acoustic(x, z, factor), x, z)

    def evaluate_parts(
        self, read: Callable[[Material, Array, Array], Array], x: Array, z: Array
    ) -> Array:
        """Return stacked values at points, from ``read`` of each part at its own points alone."""
        x, z = np.broadcast_arrays(x, z)
        result = None
        for key, part, selected in self._parts(x, z):
            with within(key):
                values = read(part, x[selected], z[selected])
            if result is None:
                result = np.empty((len(values), *x.shape), like=values)
            result[:, selected] = values
        assert result is not None
        return result

    def void_index(self, x: Array, z: Array) -> Array:
        """Return the index in ``bodies`` of the void at each point, or -1 where there is none."""
        number = np.full(np.broadcast_shapes(x.shape, z.shape), -1)
        for k, body in self._bodies_near(x, z):
            number[body.contains(x, z)] = k if body.void else -1
        return number

    def seam_heights(self, x: Array) -> Array:
        """Return the z of the seams at each x, in the shape (seam, *x.shape)."""
        lines, line = np.unique(x, return_inverse=True)
        z = np.array([heights("a layer's bottom", seam, lines) for seam in self.seams])
        return z.reshape(len(self.seams), lines.size)[:, line.reshape(x.shape)]

    def _bodies_near(self, x: Array, z: Array) -> Iterator[tuple[int, Body]]:
        """Yield the bodies whose bounding boxes overlap that of the points, with their indices."""
        if self.bodies and x.size:
            low = x.min(), z.min()
            high = x.max(), z.max()
            for k, body in enumerate(self.bodies.values()):
                if (body.box[:, 0] <= high).all() and (body.box[:, 1] >= low).all():
                    yield k, body

    def part_index(self, x: Array, z: Array) -> Array:
        """Return the index of the part at each point: the layers come first, then the bodies."""
        number = np.zeros(x.shape, int)
        if self.seams:
            lines, line = np.unique(x, return_inverse=True)
            line = line.reshape(x.shape)
            levels = np.minimum.accumulate(self.seam_heights(lines))
            top = np.inf if self.top is None else heights("the top", self.top, lines)
            for level in np.where(levels < top, levels, np.inf):
                number += z < level[line]  # count the seams above each point
        for k, body in self._bodies_near(x, z):
            if not body.void:
                number[body.contains(x, z)] = len(self.layers) + k
        return number

    def _parts(self, x: Array, z: Array) -> Iterator[tuple[str, Material, Array]]:
        """Yield the key, the material and the mask of each part that has some of the points."""
        number = self.part_index(x, z)
        keys = [*self.layers, *self.bodies]
        solids = self.solids()
        # Without points, the first part still gives the shape of the result.
        present = np.flatnonzero(np.bincount(number.ravel())).tolist() if x.size else [0]
        for k in present:
            yield keys[k], solids[keys[k]], number == k

    def _in_common_form(self, moduli: Array) -> Array:
        """Return a part's moduli with an anisotropic solid's entries, if any part has those."""
        return voigt.as_anisotropic(moduli) if self.anisotropic else moduli

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        raise TypeError("each part has its own")

    _shear = _stiffness


@dataclass(frozen=True, kw_only=True, eq=False)
class _ScalarComposite(Composite, Scalar):
    """A composite of `Scalar` materials."""

    speed: Field = 0.0


def composite(layers: dict[str, Material], **other_fields: Any) -> Composite:
    """Return a `Composite` that obeys the same equation as its parts, elastic or scalar."""
    scalar = isinstance(next(iter(layers.values())), Scalar)
    return (_ScalarComposite if scalar else Composite)(layers=layers, **other_fields)
