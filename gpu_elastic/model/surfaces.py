"""Surfaces z(x): a number, a table of points, or a function of x."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within

DISORDER = (
    "repeats or turns back: a surface has one z for each x, in order, or two at a vertical step "
    "between its ends. Cut an overhang out with a void body"
)


@dataclass(frozen=True, eq=False)
class Profile:
    """A surface through tabulated points, joined by cubics that never overshoot (PCHIP).

    Attributes:
        points: rows of (x, z) in metres, by rising x. Two with the same x make a vertical step.
        name: the file that they came from, for messages.
    """

    points: Array
    name: str = ""

    def __post_init__(self) -> None:
        points = checks.array("points", self.points, 2)
        if points.shape[1] != 2 or len(points) < 2:
            raise InputError(f"a surface needs two or more rows of [x, z], not {points.shape}")
        if points[0, 0] > points[-1, 0]:
            points = points[::-1]
        if (disordered := out_of_order(*points.T)).any():
            raise InputError(f"x = {points[disordered.argmax(), 0]:g} {DISORDER}")
        checks.assign(self, points=points)

    @cached_property
    def _curve(self) -> Callable[[Array], Array]:
        from scipy.interpolate import PchipInterpolator  # slow to import, and often not needed

        x, z = self.points.T
        after_step = np.append(False, np.diff(x) == 0)
        rises = np.where(after_step, np.diff(z, prepend=0), 0.0)
        continuous = z - np.cumsum(rises)
        return PchipInterpolator(x[~after_step], continuous[~after_step])

    @cached_property
    def steps(self) -> Array:
        """The vertical steps, as rows of their x and their rise towards the right."""
        (before,) = np.nonzero(np.diff(self.points[:, 0]) == 0)
        return np.column_stack([self.points[before, 0], np.diff(self.points[:, 1])[before]])

    def unstepped(self, x: Array) -> Array:
        """Return z at each x with the vertical steps taken out."""
        return self._curve(np.clip(x, self.points[0, 0], self.points[-1, 0]))

    def __call__(self, x: Array) -> Array:
        step_x, rises = self.steps.T
        offsets = np.append(0, rises.cumsum())
        return self.unstepped(x) + offsets[np.searchsorted(step_x, x, "right")]


Surface: TypeAlias = float | Sequence[Sequence[float]] | Array | Callable[[Array], Any]


def out_of_order(x: Array, z: Array) -> Array:
    """Return a mask of the points that turn back, or that repeat an x without making a step."""
    advance = np.diff(x) * (-1 if x[0] > x[-1] else 1)
    padded = np.pad(advance, 1)
    is_step = (np.diff(z) != 0) & (padded[:-2] > 0) & (padded[2:] > 0)
    return np.append(False, (advance < 0) | ((advance == 0) & ~is_step))


def cliffs(surface: Surface) -> Array:
    """Return a surface's vertical steps, as `Profile.steps` does. Only a table can have any."""
    return surface.steps if isinstance(surface, Profile) else np.zeros((0, 2))


def as_surface(key: str, value: Any) -> Surface:
    """Check a user's surface, and return it as a float, a `Profile` or a function."""
    if callable(value):
        return value
    if isinstance(checks.scalar(value), list | tuple | np.ndarray):
        points = checks.array(key, value, 2)
        with within(key):
            return Profile(points)
    return checks.number(key, value)


def heights(key: str, surface: Surface, x: Array) -> Array:
    """Return a surface's z at each x, checked to be finite."""
    z = checks.evaluated(key, surface(x) if callable(surface) else surface, x.shape)
    if not np.isfinite(z).all():
        bad = np.flatnonzero(~np.isfinite(z))[0]
        raise InputError(f"{key} = {z.flat[bad]} at x = {x.flat[bad]:g} must be finite")
    return z
