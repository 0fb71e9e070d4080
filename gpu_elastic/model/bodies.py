"""Bodies that are drawn over the layers: of another solid, or void. Lengths are in metres."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.materials import Material

ROUND_CORNERS = 256  # of the polygon that stands for a round body in outlines
SLENDER = 0.2  # width over length, under which a body is a crack or a seam


@dataclass(frozen=True, kw_only=True)
class Body(ABC):
    """Give a ``material``, or ``void = True`` for a hole whose wall is free of traction."""

    material: Material | None = None
    void: bool = False

    def __post_init__(self) -> None:
        checks.assign(self, void=checks.flag("void", self.void))
        if self.void == (self.material is not None):
            raise InputError("a body needs a material or void = true" + ", not both" * self.void)
        if not self.void:
            checks.instance("material", self.material, Material)

    @property
    @abstractmethod
    def corners(self) -> Array:
        """Stacked x and z around the body. The last repeats the first."""

    @abstractmethod
    def crossings(self, x: Array) -> Array:
        """The z at which vertical lines cross the edge, (crossing, line), filled up with NaN."""

    @abstractmethod
    def moved(self, distance: float) -> "Body":
        """The same shape, further along x."""

    @cached_property
    def box(self) -> Array:
        """The least and the greatest x, and the same of z, with a little to spare."""
        low, high = self.corners.min(axis=1), self.corners.max(axis=1)
        return np.stack([low, high], axis=1) + 1e-3 * np.outer(high - low, [-1, 1])

    @cached_property
    def length(self) -> float:
        """From end to end."""
        angle = np.radians(np.arange(0, 180, 10))
        along = np.column_stack([np.cos(angle), np.sin(angle)]) @ self.corners
        return float(np.ptp(along, axis=1).max())

    @cached_property
    def width(self) -> float:
        """From area and perimeter: a circle's diameter, or a long strip's thickness."""
        x, z = self.corners - self.corners[:, :1]
        area = abs(x[:-1] @ z[1:] - x[1:] @ z[:-1]) / 2
        perimeter = np.hypot(np.diff(x), np.diff(z)).sum()
        return float(2 * area / perimeter * (1 + 4 * np.pi * area / perimeter**2))

    @property
    def slender(self) -> bool:
        return self.width < SLENDER * self.length

    def contains(self, x: Array, z: Array) -> Array:
        x, z = np.broadcast_arrays(x, z)
        (left, right), (low, high) = self.box
        inside = (x >= left) & (x <= right) & (z >= low) & (z <= high)
        if inside.any():
            lines, line = np.unique(x[inside], return_inverse=True)
            heights = z[inside]
            inside[inside] = sum(row[line] > heights for row in self.crossings(lines)) % 2 == 1
        return inside

    def outline(self, spacing: float, window: Array) -> Array:
        """Stacked x and z of the corners, and of points ``spacing`` apart between them.

        Only those in a ``window``, shaped as `box`, are made: a body may be far larger than it.
        """
        start, step = self.corners[:, :-1], np.diff(self.corners)
        safe = np.where(step == 0, 1e-30 * self.length, step)
        ends = np.sort((window.T[:, :, None] - start) / safe, axis=0)
        first, last = np.maximum(ends[0].max(axis=0), 0), np.minimum(ends[1].min(axis=0), 1)
        (seen,) = np.nonzero(last >= first)
        count = np.ceil((last - first)[seen] * np.hypot(*step[:, seen]) / spacing).astype(int) + 1
        side = np.repeat(seen, count)
        number = np.arange(side.size) - np.repeat(np.cumsum(count) - count, count)
        part = number / np.repeat(np.maximum(count - 1, 1), count)
        return start[:, side] + (first[side] + part * (last - first)[side]) * step[:, side]


@dataclass(frozen=True, kw_only=True)
class _Round(Body):
    x: float
    z: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(self, x=checks.number("x", self.x), z=checks.number("z", self.z))

    def moved(self, distance: float) -> Body:
        return replace(self, x=self.x + distance)

    @abstractmethod
    def _axes(self) -> Array:
        """The matrix that turns the unit circle into this shape."""

    @cached_property
    def corners(self) -> Array:
        angle = 2 * np.pi * (np.arange(ROUND_CORNERS + 1) % ROUND_CORNERS) / ROUND_CORNERS
        centre = np.array([[self.x], [self.z]])
        return centre + self._axes() @ np.stack([np.cos(angle), np.sin(angle)])

    def crossings(self, x: Array) -> Array:
        (a, b), (c, d) = self._axes()
        reach = math.hypot(a, b)
        across = (x - self.x) / reach
        half = np.sqrt(np.where(abs(across) < 1, 1 - across**2, np.nan)) * (a * d - b * c)
        return self.z + (across * (a * c + b * d) + np.stack([-half, half])) / reach


@dataclass(frozen=True, kw_only=True)
class Circle(_Round):
    """A disc around (``x``, ``z``), of a ``material``, or with ``void = True`` a hole."""

    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(self, radius=_size("radius", self.radius, self))

    def _axes(self) -> Array:
        return self.radius * np.eye(2)


@dataclass(frozen=True, kw_only=True)
class Ellipse(_Round):
    """As `Circle`, with ``radii`` along x and z, then turned anticlockwise by ``tilt`` degrees."""

    radii: tuple[float, float]
    tilt: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        radii = tuple(_size("radii", radius, self) for radius in checks.pair("radii", self.radii))
        checks.assign(self, radii=radii, tilt=checks.number("tilt", self.tilt))

    def _axes(self) -> Array:
        c, s = math.cos(math.radians(self.tilt)), math.sin(math.radians(self.tilt))
        return np.array([[c, -s], [s, c]]) * self.radii


@dataclass(frozen=True, kw_only=True, eq=False)
class Polygon(Body):
    """As `Circle`, within straight sides that join ``points``, rows of (x, z), in their order."""

    points: Sequence[Sequence[float]] | Array

    __eq__, __hash__ = object.__eq__, object.__hash__  # Body's would overlook the points

    def __post_init__(self) -> None:
        super().__post_init__()
        points = checks.array("points", self.points, 2)
        if points.shape[1] != 2 or len(np.unique(points, axis=0)) < 3:
            raise InputError("a polygon needs three or more different rows of [x, z]")
        limits.enforce("the number of a polygon's corners", len(points), limits.CORNERS)
        _size("a polygon's extent", np.ptp(points, axis=0).max())
        checks.assign(self, points=points)
        _check_simple(self.corners)
        if self.width < 1e-12 * self.length:
            raise InputError("the polygon has no area: give a crack some width, however small")

    @cached_property
    def corners(self) -> Array:
        return np.vstack([self.points, self.points[:1]]).T

    def moved(self, distance: float) -> Body:
        return replace(self, points=np.add(self.points, [distance, 0.0]))

    def crossings(self, x: Array) -> Array:
        (x0, z0), (x1, z1) = self.corners[:, :-1], self.corners[:, 1:]
        # A side has its left end and not its right, so a line through a corner counts properly.
        order = np.argsort(x)
        first, last = np.searchsorted(x[order], np.sort([x0, x1], axis=0))
        count = last - first
        side = np.repeat(np.arange(count.size), count)
        line = order[np.arange(side.size) + np.repeat(last - np.cumsum(count), count)]
        line, side = np.stack([line, side])[:, np.argsort(line, kind="stable")]
        number = np.arange(line.size) - np.searchsorted(line, line)
        z = np.full((number.max(initial=0) + 1, x.size), np.nan)
        z[number, line] = z0[side] + (x[line] - x0[side]) / (x1 - x0)[side] * (z1 - z0)[side]
        return z


def _size(key: str, value: float, centre: _Round | None = None) -> float:
    size = checks.positive(key, value)
    far = max(abs(centre.x), abs(centre.z)) if centre else 0.0
    if not max(1e-13 * far, 1e-30) < size < 1e30:
        raise InputError(f"{key} = {size:g} is out of all range")
    return size


def _check_simple(corners: Array) -> None:
    """Sides that cross mean that the points are out of order."""
    ends = corners[0] + 1j * corners[1]
    start, step = ends[:-1], np.diff(ends)
    left, right = np.sort([ends.real[:-1], ends.real[1:]], axis=0)
    for k in range(start.size - 2):
        near = k + 2 + np.flatnonzero((left[k + 2 :] <= right[k]) & (right[k + 2 :] >= left[k]))
        theirs = [((ends[near + n] - start[k]) * step[k].conj()).imag for n in (0, 1)]
        mine = [((ends[k + n] - start[near]) * step[near].conj()).imag for n in (0, 1)]
        rounding = (1e-12 * abs(step[k]) * abs(step[near])) ** 2
        crossing = (theirs[0] * theirs[1] < -rounding) & (mine[0] * mine[1] < -rounding)
        if crossing.any():
            raise InputError(
                f"the polygon's sides from points {k} and {near[crossing][0]} cross: "
                "list the points in order around it"
            )
