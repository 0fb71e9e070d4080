"""Where the waves travel: layers between surfaces, or blocks with four curved sides."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Profile, Surface, as_surface


@dataclass(frozen=True, kw_only=True)
class Layer:
    """The material between the surface above and ``bottom``."""

    bottom: Surface
    material: Material

    def __post_init__(self) -> None:
        checks.instance("material", self.material, Material)
        checks.assign(self, bottom=as_surface("bottom", self.bottom))


@dataclass(frozen=True, kw_only=True)
class Domain:
    """Layers, from the top down, between two vertical sides. Their grids are chosen for you.

    A surface is its z in metres: a number, rows of (x, z), or a function of x.
    """

    x: tuple[float, float]
    layers: Sequence[Layer]
    top: Surface = 0.0

    def __post_init__(self) -> None:
        left, right = checks.pair("x", self.x)
        if not 0 < right - left < np.inf:
            raise InputError(f"x = [{left:g}, {right:g}] must run from left to right")
        layers = checks.instances("layers", self.layers, Layer)
        if not layers:
            raise InputError("layers is empty: at least one layer is needed")
        limits.enforce("the number of layers", len(layers), limits.LAYERS)
        checks.assign(self, x=(left, right), layers=layers, top=as_surface("top", self.top))
        slack = 1e-6 * (right - left)
        for key, surface in self.surfaces().items():
            if isinstance(surface, Profile):
                first, last = surface.points[[0, -1], 0]
                if first > left + slack or last < right - slack:
                    origin = f" (from {surface.name})" if surface.name else ""
                    raise InputError(
                        f"{key}{origin} covers x = {first:g} to {last:g}, "
                        f"but the domain runs from {left:g} to {right:g}"
                    )

    def surfaces(self) -> dict[str, Surface]:
        """Every surface from the top down, by its key in the case."""
        bottoms = {f"layers[{i}].bottom": layer.bottom for i, layer in enumerate(self.layers)}
        return {"domain.top": self.top, **bottoms}


@dataclass(frozen=True, kw_only=True)
class Block:
    """A grid of ``shape = (n_r, n_s)`` points on a smooth image of the unit square.

    ``mapping(r, s)`` returns (x, z) in metres; r runs left to right and s upward. In a stack,
    from the top down, a block's side s = 0 is the next one's side s = 1, point for point in r,
    and their numbers of cells along r are equal or in the ratio 1:2.

    ``jacobian(r, s)`` may return (x_r, x_s, z_r, z_s). Without it the mapping is differenced.
    """

    mapping: Callable[[Array, Array], Any]
    shape: tuple[int, int]
    material: Material
    jacobian: Callable[[Array, Array], Any] | None = None

    def __post_init__(self) -> None:
        checks.function("mapping", self.mapping)
        checks.instance("material", self.material, Material)
        if self.jacobian is not None:
            checks.function("jacobian", self.jacobian)
        checks.pair("shape", self.shape)
        checks.assign(self, shape=tuple(checks.whole("shape", n, 2) for n in self.shape))
