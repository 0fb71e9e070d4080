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
    """A layer of a `Domain`: the material between the surface above it and its own bottom.

    Args:
        bottom: the z of its lower surface in metres, which is negative below z = 0. It is a
            number, rows of (x, z) or a function of x, as `Domain` describes. It may touch the
            surface above, but not cross it.
        material: an `Isotropic`, `Lame`, `Thomsen`, `Anisotropic` or `Scalar` material.

    Examples:
        >>> import gpu_elastic as ge
        >>> soil = ge.Isotropic(vp=800.0, vs=300.0, rho=1800.0)
        >>> flat = ge.Layer(bottom=-30.0, material=soil)
        >>> basin = ge.Layer(bottom=[(0, -10), (500, -80), (1000, -10)], material=soil)
    """

    bottom: Surface
    material: Material

    def __post_init__(self) -> None:
        checks.instance("material", self.material, Material)
        checks.validate(self, bottom=as_surface)


@dataclass(frozen=True, kw_only=True)
class Domain:
    """A stack of layers between two vertical sides. Its grids are chosen automatically.

    x points right and z points up. A surface is given by its z in metres, in one of three ways:

    - a number, for a level surface.
    - rows of (x, z) that span the domain, in either direction. Cubics that never overshoot join
      them, and two rows with the same x make a vertical step.
    - a function that takes an array of x.

    Args:
        x: the left and the right side in metres. Absorbing layers are added outside them.
        layers: one or more `Layer`, from the top down.
        top: the top surface, such as the topography. The default is z = 0.

    Examples:
        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> soil = ge.Isotropic(vp=800.0, vs=300.0, rho=1800.0)
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> domain = ge.Domain(
        ...     x=(-500.0, 500.0),
        ...     top=lambda x: 40.0 * np.exp(-((x / 150.0) ** 2)),
        ...     layers=[
        ...         ge.Layer(bottom=-30.0, material=soil),
        ...         ge.Layer(bottom=-400.0, material=rock),
        ...     ],
        ... )
        >>> list(domain.surfaces())
        ['domain.top', 'layers[0].bottom', 'layers[1].bottom']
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
        tolerance = 1e-6 * (right - left)
        for key, surface in self.surfaces().items():
            if isinstance(surface, Profile):
                first, last = surface.points[[0, -1], 0]
                if first > left + tolerance or last < right - tolerance:
                    origin = f" (from {surface.name})" if surface.name else ""
                    raise InputError(
                        f"{key}{origin} covers x = {first:g} to {last:g}, "
                        f"but the domain runs from {left:g} to {right:g}"
                    )

    def surfaces(self) -> dict[str, Surface]:
        """Return every surface from the top down, by its key in the case."""
        bottoms = {f"layers[{i}].bottom": layer.bottom for i, layer in enumerate(self.layers)}
        return {"domain.top": self.top, **bottoms}


@dataclass(frozen=True, kw_only=True)
class Block:
    """A curvilinear grid of your own: a smooth image of the unit square, with its material.

    A list of blocks, from the top down, may stand for the `Domain` of a `Case`. A block's side
    s = 0 is then the next one's side s = 1, point for point in r, and their numbers of cells along
    r are equal or in the ratio 1:2. In `Boundaries`, top, bottom, left and right mean s = 1, s = 0,
    r = 0 and r = 1.

    Args:
        mapping: ``mapping(r, s)`` takes arrays of coordinates from 0 to 1, and returns (x, z) in
            metres. r runs from left to right, and s upward.
        shape: the numbers of grid points along r and s. Each is at least 14 at order 10, 16 at
            order 6 and 10 at order 4. At order 10, a block that absorbs neither above nor below
            needs only 3 along s.
        material: an `Isotropic`, `Lame`, `Thomsen`, `Anisotropic` or `Scalar` material.
        jacobian: ``jacobian(r, s)`` returns the mapping's derivatives (x_r, x_s, z_r, z_s), in
            metres. By default they are found by finite differences.

    Examples:
        A quarter of the wall of a steel pipe:

        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> def wall(r, s):
        ...     radius = 0.10 + 0.01 * s
        ...     angle = np.pi / 2 * (r - 0.5)
        ...     return radius * np.sin(angle), radius * np.cos(angle)
        >>> steel = ge.Isotropic(vp=5900.0, vs=3200.0, rho=7850.0)
        >>> block = ge.Block(mapping=wall, shape=(241, 17), material=steel)
    """

    mapping: Callable[[Array, Array], Any]
    shape: tuple[int, int]
    material: Material
    jacobian: Callable[[Array, Array], Any] | None = None

    def __post_init__(self) -> None:
        checks.function("mapping", self.mapping)
        checks.instance("material", self.material, Material)
        checks.validate_optional(self, jacobian=checks.function)
        checks.pair("shape", self.shape)
        checks.assign(self, shape=tuple(checks.integer("shape", n, 2) for n in self.shape))
