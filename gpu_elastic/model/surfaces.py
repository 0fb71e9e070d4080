"""Surfaces z(x): a number, a table of points, or a function of x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

DISORDER = (
    "repeats or turns back: a surface has one z for each x, in order, or two at a vertical step "
    "between its ends. Cut an overhang out with a void body"
)


@dataclass(frozen=True, eq=False)
class Profile:
    """A surface through ``points``, rows of (x, z), joined by cubics that never overshoot.

    Two points with the same x make a vertical step.
    """

    points: Array
    name: str = ""

    def __post_init__(self) -> None:
        points = checks.array("points", self.points, 2)
        if points.shape[1] != 2 or len(points) < 2:
            raise InputError(f"a surface needs two or more rows of [x, z], not {points.shape}")
        if points[0, 0] > points[-1, 0]:
            points = points[::-1]
        if (turns := out_of_order(*points.T)).any():
            raise InputError(f"x = {points[turns.argmax(), 0]:g} {DISORDER}")
        checks.assign(self, points=points)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator  # slow to import, and often not needed

        x, z = self.points.T
        again = np.append(False, np.diff(x) == 0)
        return PchipInterpolator(x[~again], (z - np.cumsum(np.diff(z, prepend=0) * again))[~again])

    @cached_property
    def steps(self) -> Array:
        """Rows of the x of each vertical step, and its rise to the right."""
        (before,) = np.nonzero(np.diff(self.points[:, 0]) == 0)
        return np.column_stack([self.points[before, 0], np.diff(self.points[:, 1])[before]])

    def unstepped(self, x: Array) -> Array:
        """The surface with its vertical steps taken out."""
        return self._curve(np.clip(x, self.points[0, 0], self.points[-1, 0]))

    def __call__(self, x: Array) -> Array:
        where, rise = self.steps.T
        return self.unstepped(x) + np.append(0, rise.cumsum())[np.searchsorted(where, x, "right")]


Surface: TypeAlias = float | Sequence[Sequence[float]] | Array | Callable[[Array], Any]


def out_of_order(x: Array, z: Array) -> Array:
    """Which points turn back, or share their x without making a step between two others."""
    forward = np.diff(x) * (-1 if x[0] > x[-1] else 1)
    beside = np.pad(forward, 1)
    step = (np.diff(z) != 0) & (beside[:-2] > 0) & (beside[2:] > 0)
    return np.append(False, (forward < 0) | ((forward == 0) & ~step))


def cliffs(surface: Surface) -> Array:
    return surface.steps if isinstance(surface, Profile) else np.zeros((0, 2))


def as_surface(key: str, value: Any) -> Surface:
    if callable(value):
        return value
    if isinstance(checks.scalar(value), list | tuple | np.ndarray):
        points = checks.array(key, value, 2)
        try:
            return Profile(points)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
    return checks.number(key, value)


def heights(key: str, surface: Surface, x: Array) -> Array:
    """A surface's z at each x."""
    z = checks.evaluated(key, surface(x) if callable(surface) else surface, x.shape)
    if not np.isfinite(z).all():
        bad = np.flatnonzero(~np.isfinite(z))[0]
        raise InputError(f"{key} = {z.flat[bad]} at x = {x.flat[bad]:g} must be finite")
    return z
