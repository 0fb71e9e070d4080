"""Quantities that vary in space: a number, a gridded model, or a function of (x, z)."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, ClassVar, TypeAlias

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import scratch
from gpu_elastic.tracing import Traced

# A map from the indices (i, j) of a derived model's samples to those in the model it came from.
Renumbering: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Gridded:
    """A material parameter that is sampled on a rectilinear grid, such as a velocity model.

    The field is bilinear between its samples, and is averaged where they are finer than the
    simulation's grid. It must cover its layer to within half a sample. Either axis may rise or
    fall, and need not be uniform; the attributes hold them rising, with ``values`` flipped to
    match. An axis with one sample means that the field is constant along it.

    Args:
        values: an array of shape (len(x), len(z)), in the SI unit of the parameter.
            ``values[i, j]`` lies at ``(x[i], z[j])``. Samples outside the domain may be NaN or
            masked. The array is copied, a large one into a memory-mapped temporary file.
        x: the horizontal positions of the samples, in metres.
        z: their vertical positions in metres, positive upward.
        name: a label for messages. The default is none.

    Examples:
        An S speed that rises with depth:

        >>> import gpu_elastic as ge
        >>> vs = ge.Gridded(values=[[300.0, 500.0, 900.0]], x=[0.0], z=[0.0, -50.0, -200.0])
        >>> print(vs(120.0, -25.0))
        400.0
        >>> soil = ge.Isotropic(vp=1800.0, vs=vs, rho=1900.0)
    """

    values: Array
    x: Array
    z: Array
    name: str = ""
    _falling: ClassVar[tuple[int, ...]] = ()  # the axes that were given falling, and were flipped
    _lineage: ClassVar[tuple[Renumbering, ...] | None] = None  # see `tracked_copy`

    def __post_init__(self) -> None:
        values = _read_only_copy(self.values)
        axes = {key: checks.array(key, getattr(self, key), 1) for key in "xz"}
        if values.shape != (axes["x"].size, axes["z"].size) or values.size == 0:
            raise InputError(
                f"values has shape {values.shape}, but x and z have "
                f"{axes['x'].size} and {axes['z'].size} samples"
            )
        for index, (key, axis) in enumerate(axes.items()):
            if axis[0] > axis[-1]:
                axes[key] = axis[::-1]
                values = np.flip(values, index)
                checks.assign(self, _falling=(*self._falling, index))
            if (np.diff(axes[key]) <= 0).any():
                raise InputError(f"{key} = {checks.shown(axis)} must rise or fall throughout")
        checks.assign(self, values=values, name=checks.text("name", self.name), **axes)

    def __call__(self, x: Array, z: Array) -> Array:
        """Interpolate the field. Beyond the outermost samples it is held constant.

        Args:
            x: horizontal positions in metres.
            z: vertical positions in metres, in a shape that broadcasts with ``x``.

        Returns:
            The values at those points.
        """
        total = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(z)))
        stencil = corners(self, x, z)
        samples = scratch.take(self.values, [(i, j) for i, j, _ in stencil])
        for (_, _, weight), values in zip(stencil, samples, strict=True):
            # A NaN in a sample that has no weight, such as one in the air, must not spread.
            weighted = weight > 1e-12
            total += weight * (values if weighted.all() else np.where(weighted, values, 0.0))
        return total


Field: TypeAlias = float | Gridded | Callable[[Array, Array], Any]


def as_field(key: str, value: Any) -> Field:
    """Check a user's material parameter, and return it as a float or a callable."""
    if isinstance(value, np.ndarray) and value.ndim > 0:
        raise InputError(f"{key} is an array without coordinates: wrap it in Gridded")
    return value if callable(value) else checks.number(key, value)


def sample(key: str, field: Field, x: Array, z: Array) -> Array:
    """Return a field's values at the points (x, z), which are arrays of one shape."""
    values: Any = field(x, z) if callable(field) else field
    return values if isinstance(values, Traced) else checks.evaluated(key, values, x.shape)  # type: ignore[return-value]


def corners(model: Gridded, x: Array, z: Array) -> list[tuple[Array, Array, Array]]:
    """Return the indices i and j and the bilinear weight of each sample around some points."""
    pairs = product(_neighbours(model.x, x), _neighbours(model.z, z))
    return [(i, j, along_x * along_z) for (i, along_x), (j, along_z) in pairs]


def tracked_copy(model: Gridded) -> Gridded:
    """Return a copy whose samples are tracked for a gradient.

    A model that is `derived` from the copy records in ``_lineage`` which of its samples it holds.
    """
    model = copy(model)
    checks.assign(model, _lineage=())
    return model


def derived(model: Gridded, values: Array, source: Renumbering = lambda i, j: (i, j)) -> Gridded:
    """Return the model with new ``values``: each is its old sample at ``source(i, j)``."""
    new = replace(model, values=values)
    if model._lineage is not None:
        checks.assign(new, _lineage=(source, *model._lineage))
    return new


def _read_only_copy(values: Any) -> Array:
    """Return a model's values, read-only. NaN is allowed here, and is refused where it is used."""
    checked = partial(checks.array, "values", ndim=2, finite=False)
    if not (isinstance(values, np.ndarray) and values.ndim == 2 and scratch.is_large(values.shape)):
        return checked(values)
    if scratch.is_scratch_view(values):
        return values.view()
    return scratch.stacked_along_z(values.shape, lambda j: checked(scratch.load(values[:, j])))


def _neighbours(axis: Array, points: Array) -> list[tuple[Array, Array]]:
    """Return the indices and linear weights of the samples around points, in broadcast form."""
    if axis.size == 1:
        return [(np.zeros((), int), np.ones(()))]
    if np.ndim(points) == 2:  # on a grid, x seldom varies down a column, or z along a row
        if (points == points[:1]).all():
            points = points[:1]
        elif (points == points[:, :1]).all():
            points = points[:, :1]
    low = np.clip(np.searchsorted(axis, points) - 1, 0, axis.size - 2)
    fraction = np.clip((points - axis[low]) / (axis[low + 1] - axis[low]), 0.0, 1.0)
    return [(low, 1.0 - fraction), (low + 1, fraction)]
