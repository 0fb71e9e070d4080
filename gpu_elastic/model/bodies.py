"""Inclusions and voids, which are drawn over the layers. Lengths are in metres."""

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
    """The base class of shapes that are filled with a ``material``, or are ``void``."""

    material: Material | None = None
    void: bool = False

    def __post_init__(self) -> None:
        checks.validate(self, void=checks.flag)
        if self.material is None:
            if not self.void:
                raise InputError("a body needs a material or void = true")
        elif self.void:
            raise InputError("a body needs a material or void = true, not both")
        else:
            checks.instance("material", self.material, Material)

    @property
    @abstractmethod
    def corners(self) -> Array:
        """The vertices of the outline in metres, as x stacked on z. The last repeats the first."""

    @abstractmethod
    def crossings(self, x: Array) -> Array:
        """Return where vertical lines cross the outline.

        Args:
            x: the lines' positions in metres, as a 1D array.

        Returns:
            The z of the crossings in metres, of shape (crossing, line), padded with NaN.
        """

    @abstractmethod
    def moved(self, distance: float) -> "Body":
        """Return a copy that is shifted horizontally.

        Args:
            distance: the shift in metres, positive to the right.
        """

    @cached_property
    def box(self) -> Array:
        """The bounding box [[left, right], [bottom, top]] in metres, with a margin of 0.1%."""
        low = self.corners.min(axis=1)
        high = self.corners.max(axis=1)
        return np.stack([low, high], axis=1) + 1e-3 * np.outer(high - low, [-1, 1])

    @cached_property
    def length(self) -> float:
        """The greatest extent in metres, among directions 10 degrees apart."""
        angle = np.radians(np.arange(0, 180, 10))
        along = np.column_stack([np.cos(angle), np.sin(angle)]) @ self.corners
        return float(np.ptp(along, axis=1).max())

    @cached_property
    def width(self) -> float:
        """The width in metres, from area and perimeter: a disc's diameter, a strip's thickness."""
        x, z = self.corners - self.corners[:, :1]
        area = abs(x[:-1] @ z[1:] - x[1:] @ z[:-1]) / 2
        perimeter = np.hypot(np.diff(x), np.diff(z)).sum()
        return float(2 * area / perimeter * (1 + 4 * np.pi * area / perimeter**2))

    @property
    def slender(self) -> bool:
        """Whether the width is under a fifth of the length, as that of a crack or a seam is."""
        return self.width < SLENDER * self.length

    def contains(self, x: Array, z: Array) -> Array:
        """Return which points lie inside the body.

        Args:
            x: an array of horizontal positions in metres.
            z: vertical positions in metres, in a shape that broadcasts with ``x``.

        Returns:
            A boolean array.
        """
        x, z = np.broadcast_arrays(x, z)
        (left, right), (low, high) = self.box
        inside = (x >= left) & (x <= right) & (z >= low) & (z <= high)
        if inside.any():
            lines, line = np.unique(x[inside], return_inverse=True)
            heights = z[inside]
            crossings_above = sum(row[line] > heights for row in self.crossings(lines))
            inside[inside] = crossings_above % 2 == 1
        return inside

    def outline(self, spacing: float, window: Array) -> Array:
        """Return points along the part of the outline that lies in a window.

        Args:
            spacing: the greatest distance between the points, in metres.
            window: a rectangle in the form of `box`. The body may be far larger than it.

        Returns:
            The corners and the points between them in metres, as x stacked on z.
        """
        start = self.corners[:, :-1]
        step = np.diff(self.corners)
        # Clip each side, start + t step for t from 0 to 1, to the window (Liang-Barsky).
        nonzero_step = np.where(step == 0, 1e-30 * self.length, step)
        entering, leaving = np.sort((window.T[:, :, None] - start) / nonzero_step, axis=0)
        first = np.maximum(entering.max(axis=0), 0)
        span = np.minimum(leaving.min(axis=0), 1) - first
        (visible,) = np.nonzero(span >= 0)
        count = np.ceil(span[visible] * np.hypot(*step[:, visible]) / spacing).astype(int) + 1
        side = np.repeat(visible, count)
        number = np.arange(side.size) - np.repeat(np.cumsum(count) - count, count)
        fraction = number / np.repeat(np.maximum(count - 1, 1), count)
        return start[:, side] + (first[side] + fraction * span[side]) * step[:, side]


@dataclass(frozen=True, kw_only=True)
class _RoundBody(Body):
    """A body that is a linear image of the unit circle, centred at (``x``, ``z``)."""

    x: float
    z: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.validate(self, x=checks.number, z=checks.number)

    def moved(self, distance: float) -> Body:
        return replace(self, x=self.x + distance)

    @abstractmethod
    def _axes(self) -> Array:
        """Return the 2 by 2 matrix that maps the unit circle to this shape."""

    @cached_property
    def corners(self) -> Array:
        angle = 2 * np.pi * (np.arange(ROUND_CORNERS + 1) % ROUND_CORNERS) / ROUND_CORNERS
        centre = np.array([[self.x], [self.z]])
        return centre + self._axes() @ np.stack([np.cos(angle), np.sin(angle)])

    def crossings(self, x: Array) -> Array:
        (a, b), (c, d) = self._axes()
        half_width = math.hypot(a, b)
        offset = (x - self.x) / half_width
        half_chord = np.sqrt(np.where(abs(offset) < 1, 1 - offset**2, np.nan)) * (a * d - b * c)
        return (
            self.z + (offset * (a * c + b * d) + np.stack([-half_chord, half_chord])) / half_width
        )


@dataclass(frozen=True, kw_only=True)
class Circle(_RoundBody):
    """A circular inclusion or void, for the ``bodies`` of a `Case`.

    Like any body, it is drawn over the layers, and may cross their surfaces and the domain's sides,
    but not reach into a fluid. Its edge is averaged onto the grid, to about second order.

    Args:
        x: the horizontal position of the centre, in metres.
        z: the vertical position of the centre in metres, positive upward.
        radius: the radius in metres.
        material: the solid that fills it. Give either this or ``void``.
        void: True for a hole whose wall is free of traction. The default is False.

    Examples:
        A side-drilled hole of 2 mm diameter:

        >>> import gpu_elastic as ge
        >>> hole = ge.Circle(x=0.0, z=-0.02, radius=0.001, void=True)
        >>> hole.contains([0.0, 0.002], -0.02).tolist()
        [True, False]
        >>> hole.moved(0.01).x
        0.01
    """

    radius: float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(self, radius=_checked_size("radius", self.radius, self))

    def _axes(self) -> Array:
        return self.radius * np.eye(2)


@dataclass(frozen=True, kw_only=True)
class Ellipse(_RoundBody):
    """An elliptical inclusion or void, for the ``bodies`` of a `Case`. See also `Circle`.

    Args:
        x: the horizontal position of the centre, in metres.
        z: the vertical position of the centre in metres, positive upward.
        radii: the semi-axes along x and z before the tilt, in metres.
        tilt: the anticlockwise rotation of the shape in degrees. It does not turn the material.
            The default is 0.
        material: the solid that fills it. Give either this or ``void``.
        void: True for a hole whose wall is free of traction. The default is False.

    Examples:
        A lens of clay that dips to the right:

        >>> import gpu_elastic as ge
        >>> clay = ge.Isotropic(vp=1600.0, vs=400.0, rho=1900.0)
        >>> lens = ge.Ellipse(x=0.0, z=-80.0, radii=(100.0, 10.0), tilt=-10.0, material=clay)
        >>> round(lens.length), lens.slender
        (200, True)
    """

    radii: tuple[float, float]
    tilt: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        radii = tuple(
            _checked_size("radii", radius, self) for radius in checks.pair("radii", self.radii)
        )
        checks.assign(self, radii=radii, tilt=checks.number("tilt", self.tilt))

    def _axes(self) -> Array:
        angle = math.radians(self.tilt)
        c = math.cos(angle)
        s = math.sin(angle)
        return np.array([[c, -s], [s, c]]) * self.radii


@dataclass(frozen=True, kw_only=True, eq=False)
class Polygon(Body):
    """A polygonal inclusion or void, for the ``bodies`` of a `Case`. See also `Circle`.

    A thin void is a crack, and one that crosses the top surface cuts a notch or an overhang.

    Args:
        points: the vertices: three or more rows of (x, z) in metres, in order around the polygon in
            either direction. The last is joined to the first, and the sides must not cross.
        material: the solid that fills it. Give either this or ``void``.
        void: True for a hole whose wall is free of traction. The default is False.

    Examples:
        A notch 1 mm wide and 5 mm deep in a top surface at z = 0:

        >>> import gpu_elastic as ge
        >>> corners = [(0.0, 0.001), (0.001, 0.001), (0.001, -0.005), (0.0, -0.005)]
        >>> notch = ge.Polygon(points=corners, void=True)
        >>> notch.contains(0.0005, [-0.004, -0.006]).tolist()
        [True, False]
    """

    points: Sequence[Sequence[float]] | Array

    # Compared by identity, since the methods of Body would overlook the points.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        points = checks.array("points", self.points, 2)
        if points.shape[1] != 2 or len(np.unique(points, axis=0)) < 3:
            raise InputError("a polygon needs three or more different rows of [x, z]")
        limits.enforce("the number of a polygon's corners", len(points), limits.CORNERS)
        _checked_size("a polygon's extent", np.ptp(points, axis=0).max())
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
        x0, z0 = self.corners[:, :-1]
        x1, z1 = self.corners[:, 1:]
        # A side has its left end and not its right, so a line through a corner counts properly.
        order = np.argsort(x)
        first, last = np.searchsorted(x[order], np.sort([x0, x1], axis=0))
        count = last - first
        # List each pair of a side and a line that crosses it, and sort the pairs by line.
        side = np.repeat(np.arange(count.size), count)
        line = order[np.arange(side.size) + np.repeat(last - np.cumsum(count), count)]
        by_line = np.argsort(line, kind="stable")
        line = line[by_line]
        side = side[by_line]
        number = np.arange(line.size) - np.searchsorted(line, line)  # among the line's crossings
        z = np.full((number.max(initial=0) + 1, x.size), np.nan)
        z[number, line] = z0[side] + (x[line] - x0[side]) / (x1 - x0)[side] * (z1 - z0)[side]
        return z


def _checked_size(key: str, value: float, centre: _RoundBody | None = None) -> float:
    """Check for a length that is neither absurd nor lost in the rounding of a body's centre."""
    size = checks.positive(key, value)
    distance = max(abs(centre.x), abs(centre.z)) if centre else 0.0
    if not max(1e-13 * distance, 1e-30) < size < 1e30:
        raise InputError(f"{key} = {size:g} is out of all range")
    return size


def _check_simple(corners: Array) -> None:
    """Refuse a polygon whose sides cross, which means that its points are out of order."""
    vertices = corners[0] + 1j * corners[1]
    steps = np.diff(vertices)
    left, right = np.sort([corners[0, :-1], corners[0, 1:]], axis=0)

    def straddles(side: Array | int, line: Array | int, tolerance: Array) -> Array:
        """Return whether a side's ends lie on opposite sides of the line through another."""
        start, end = (
            ((vertices[side + n] - vertices[line]) * steps[line].conj()).imag for n in (0, 1)
        )
        return start * end < -tolerance

    for k in range(steps.size - 2):
        later = k + 2  # the first side after k that is not its neighbour
        near = later + np.flatnonzero((left[later:] <= right[k]) & (right[later:] >= left[k]))
        tolerance = (1e-12 * abs(steps[k]) * abs(steps[near])) ** 2
        crossing = straddles(near, k, tolerance) & straddles(k, near, tolerance)
        if crossing.any():
            raise InputError(
                f"the polygon's sides from points {k} and {near[crossing][0]} cross: "
                "list the points in order around it"
            )
