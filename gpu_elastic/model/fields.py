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

Renumbering: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]  # of samples, by i and j


@dataclass(frozen=True, eq=False, kw_only=True)
class Gridded:
    """A field sampled on a rectilinear grid: ``values[i, j]`` lies at ``(x[i], z[j])``, in metres.

    Either axis may run in either direction, and need not be uniform. The field is bilinear
    between samples. An axis with one sample means that the field is constant along it.
    A masked sample is missing, like a NaN: the domain must not touch it. ``name`` appears in
    messages. The values are copied: a large model into a temporary file, which is mapped.
    """

    values: Array
    x: Array
    z: Array
    name: str = ""
    _falling: ClassVar[tuple[int, ...]] = ()  # the axes that were given so, and have been turned
    _lineage: ClassVar[tuple[Renumbering, ...] | None] = None  # see `followed`

    def __post_init__(self) -> None:
        values = _frozen(self.values)
        axes = {key: checks.array(key, getattr(self, key), 1) for key in "xz"}
        if values.shape != (axes["x"].size, axes["z"].size) or values.size == 0:
            raise InputError(
                f"values has shape {values.shape}, but x and z have "
                f"{axes['x'].size} and {axes['z'].size} samples"
            )
        for index, (key, axis) in enumerate(axes.items()):
            if axis[0] > axis[-1]:
                axes[key], values = axis[::-1], np.flip(values, index)
                checks.assign(self, _falling=(*self._falling, index))
            if (np.diff(axes[key]) <= 0).any():
                raise InputError(f"{key} = {checks.shown(axis)} must rise or fall throughout")
        checks.assign(self, values=values, name=checks.text("name", self.name), **axes)

    def __call__(self, x: Array, z: Array) -> Array:
        """The field at points; beyond the outermost samples it is held constant."""
        total = np.zeros(np.broadcast_shapes(np.shape(x), np.shape(z)))
        around = corners(self, x, z)
        samples = scratch.take(self.values, [(i, j) for i, j, _ in around])
        for (*_, weight), values in zip(around, samples, strict=True):
            # A NaN in a sample that has no weight, such as one in the air, must not spread.
            felt = weight > 1e-12
            total += weight * (values if felt.all() else np.where(felt, values, 0.0))
        return total


Field: TypeAlias = float | Gridded | Callable[[Array, Array], Any]


def as_field(key: str, value: Any) -> Field:
    if isinstance(value, np.ndarray) and value.ndim > 0:
        raise InputError(f"{key} is an array without coordinates: wrap it in Gridded")
    return value if callable(value) else checks.number(key, value)


def sample(key: str, field: Field, x: Array, z: Array) -> Array:
    """A field's values at points of one shape."""
    values: Any = field(x, z) if callable(field) else field
    return values if isinstance(values, Traced) else checks.evaluated(key, values, x.shape)  # type: ignore[return-value]


def corners(model: Gridded, x: Array, z: Array) -> list[tuple[Array, Array, Array]]:
    """The i, j and weight of each sample around some points."""
    pairs = product(_neighbours(model.x, x), _neighbours(model.z, z))
    return [(i, j, along_x * along_z) for (i, along_x), (j, along_z) in pairs]


def followed(model: Gridded) -> Gridded:
    """A copy for a gradient. Models that are `derived` from it know whose samples they hold."""
    model = copy(model)
    checks.assign(model, _lineage=())
    return model


def derived(model: Gridded, values: Array, source: Renumbering = lambda i, j: (i, j)) -> Gridded:
    """With other ``values``, each of which is the model's own at the ``source`` of its place."""
    new = replace(model, values=values)
    if model._lineage is not None:
        checks.assign(new, _lineage=(source, *model._lineage))
    return new


def _frozen(given: Any) -> Array:
    """Samples outside the domain may be NaN; those inside are checked where they are used."""
    checked = partial(checks.array, "values", ndim=2, finite=False)
    if not (isinstance(given, np.ndarray) and given.ndim == 2 and scratch.is_large(given.shape)):
        return checked(given)
    if scratch.is_held(given):
        return given.view()
    return scratch.by_levels(given.shape, lambda j: checked(scratch.load(given[:, j])))


def _neighbours(axis: Array, points: Array) -> list[tuple[Array, Array]]:
    """Indices and linear weights of the samples around each point, in shapes that broadcast."""
    if axis.size == 1:
        return [(np.zeros((), int), np.ones(()))]
    if np.ndim(points) == 2:  # on a grid, x seldom varies down a column, or z along a row
        lines = (line for line in (points[:1], points[:, :1]) if (points == line).all())
        points = next(lines, points)
    low = np.clip(np.searchsorted(axis, points) - 1, 0, axis.size - 2)
    part = np.clip((points - axis[low]) / (axis[low + 1] - axis[low]), 0.0, 1.0)
    return [(low, 1.0 - part), (low + 1, part)]
