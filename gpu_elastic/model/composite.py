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
from gpu_elastic.model.materials import Material, Scalar, Stiffening, _Samples
from gpu_elastic.model.surfaces import Surface, heights


@dataclass(frozen=True, kw_only=True, eq=False)
class Composite(Material):
    """``layers`` from the top down with the ``seams`` between them, then ``bodies``, by key.

    A point on a seam belongs to the layer above, unless that has no thickness under the ``top``.
    In a void it gives what the void is drawn over: `hollow` says where that is.
    """

    layers: dict[str, Material]
    seams: tuple[Surface, ...] = ()
    top: Surface | None = None
    bodies: dict[str, Body] = field(default_factory=dict)
    rho: Field = 0.0  # each part has its own

    def __post_init__(self) -> None:
        """The parts were checked when they were made."""

    @property
    def anisotropic(self) -> bool:  # type: ignore[override]
        return any(part.anisotropic for part in self.solids().values())

    def solids(self) -> dict[str, Material]:
        return self.layers | {key: b.material for key, b in self.bodies.items() if b.material}

    def parameters(self) -> dict[str, Field]:
        """Those of every part, and the shapes that make it vary along x."""
        parts = self.solids().items()
        own = {f"{key}.{name}": f for key, part in parts for name, f in part.parameters().items()}
        own |= {f"seams[{k}]": seam for k, seam in enumerate(self.seams) if callable(seam)}  # type: ignore[misc]
        return own | {key: body.contains for key, body in self.bodies.items()}

    @property
    def fluid(self) -> bool:
        return all(part.fluid for part in self.layers.values())

    @property
    def lossy(self) -> bool:
        return any(part.lossy for part in self.solids().values())

    def moduli(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        return self.gathered(lambda part, x, z: self._alike(part.moduli(x, z, factor)), x, z)

    def antiplane(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        return self.gathered(lambda part, x, z: self._alike(part.antiplane(x, z, factor)), x, z)

    def acoustic(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        for body in self.bodies:
            raise InputError(
                f"{body} reaches into {next(iter(self.layers))}, a fluid. Keep it within the solids"
            )
        return self.gathered(lambda part, x, z: part.acoustic(x, z, factor), x, z)

    def gathered(
        self, read: Callable[[Material, Array, Array], Array], x: Array, z: Array
    ) -> Array:
        """Stacked values at points. ``read`` gives them for each part, on its own points alone."""
        x, z = np.broadcast_arrays(x, z)
        result = None
        for key, part, mine in self._parts(x, z):
            with within(key):
                values = read(part, x[mine], z[mine])
            if result is None:
                result = np.empty((len(values), *x.shape), like=values)
            result[:, mine] = values
        assert result is not None
        return result

    def hollow(self, x: Array, z: Array) -> Array:
        """The number in ``bodies`` of the void at each point, or -1."""
        number = np.full(np.broadcast_shapes(x.shape, z.shape), -1)
        for k, body in self._near(x, z):
            number[body.contains(x, z)] = k if body.void else -1
        return number

    def levels(self, x: Array) -> Array:
        """The seams' z, (seam, *x.shape)."""
        lines, line = np.unique(x, return_inverse=True)
        z = np.array([heights("a layer's bottom", seam, lines) for seam in self.seams])
        return z.reshape(len(self.seams), lines.size)[:, line.reshape(x.shape)]

    def _near(self, x: Array, z: Array) -> Iterator[tuple[int, Body]]:
        if self.bodies and x.size:
            low, high = (x.min(), z.min()), (x.max(), z.max())
            for k, body in enumerate(self.bodies.values()):
                if (body.box[:, 0] <= high).all() and (body.box[:, 1] >= low).all():
                    yield k, body

    def part(self, x: Array, z: Array) -> Array:
        """The number of the solid at each point: the layers come first, and then the bodies."""
        number = np.zeros(x.shape, int)
        if self.seams:
            lines, line = np.unique(x, return_inverse=True)
            line, levels = line.reshape(x.shape), np.minimum.accumulate(self.levels(lines))
            top = np.inf if self.top is None else heights("the top", self.top, lines)
            for level in np.where(levels < top, levels, np.inf):
                number += z < level[line]
        for k, body in self._near(x, z):
            if not body.void:
                number[body.contains(x, z)] = len(self.layers) + k
        return number

    def _parts(self, x: Array, z: Array) -> Iterator[tuple[str, Material, Array]]:
        number = self.part(x, z)
        parts = [*self.layers.items(), *((key, b.material) for key, b in self.bodies.items())]
        for k in np.flatnonzero(np.bincount(number.ravel())).tolist() if x.size else [0]:
            key, part = parts[k]
            assert part is not None
            yield key, part, number == k

    def _alike(self, moduli: Array) -> Array:
        return voigt.widened(moduli) if self.anisotropic else moduli

    def _stiffness(self, p: _Samples) -> list[Array]:
        raise TypeError("each part has its own")

    _shear = _stiffness


@dataclass(frozen=True, kw_only=True, eq=False)
class _ScalarComposite(Composite, Scalar):
    speed: Field = 0.0


def composite(layers: dict[str, Material], **rest: Any) -> Composite:
    """One that obeys the same equation as its parts."""
    scalar = isinstance(next(iter(layers.values())), Scalar)
    return (_ScalarComposite if scalar else Composite)(layers=layers, **rest)
