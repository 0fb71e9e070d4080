"""Sources and receivers. Each is placed by ``x`` and either ``z`` or ``depth``, in metres."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.varying import Automatic, stated

MOMENTS = {"xx": "psv", "zz": "psv", "xz": "psv", "xy": "sh", "zy": "sh"}  # and their motion
WAVES = {"p": "psv", "sv": "psv", "sh": "sh"}  # the kinds of plane wave, likewise
MOTIONS = ("incident", "outcrop")
WAVE_KEYS = ("kind", "angle", "amplitude", "motion")


@dataclass(frozen=True, kw_only=True)
class Point:
    """A place. ``depth`` is measured straight down from the grid's own top surface."""

    x: float
    z: float | None = None
    depth: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if (self.z is None) == (self.depth is None):
            raise InputError(f"give either z or depth, not z = {self.z} and depth = {self.depth}")
        key = "depth" if self.z is None else "z"
        checks.assign(self, **{k: checks.number(k, getattr(self, k)) for k in ("x", key)})
        checks.text("name", self.name)
        if self.depth is not None and self.depth < 0:
            raise InputError(f"depth = {self.depth:g} is above the surface: depth counts downward")


@dataclass(frozen=True, kw_only=True)
class Receiver(Point):
    """A point that records. It is interpolated in place, never moved to a grid point."""


@dataclass(frozen=True, kw_only=True)
class Source(Point):
    """A point that radiates. ``wavelet`` is a `Wavelet`, or any function of an array of times."""

    wavelet: Callable[[Array], Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("wavelet", self.wavelet)


@dataclass(frozen=True, kw_only=True)
class Force(Source):
    """A line force in N/m: f = force g(t) delta(x - x0). It is (x, z), or one number for SH."""

    force: tuple[float, float] | float

    def __post_init__(self) -> None:
        super().__post_init__()
        check = checks.pair if np.iterable(self.force) else checks.number
        checks.assign(self, force=check("force", self.force))


@dataclass(frozen=True, kw_only=True)
class Moment(Source):
    """A moment tensor per length, in N: f = -div(M g(t) delta(x - x0)). xx = zz > 0 explodes.

    xx, zz and xz move the ground in the plane, and xy and zy make SH waves.
    """

    xx: float = 0.0
    zz: float = 0.0
    xz: float = 0.0
    xy: float = 0.0
    zy: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(self, **{k: checks.number(k, getattr(self, k)) for k in MOMENTS})


@dataclass(frozen=True, kw_only=True)
class PlaneWave(Source):
    """A wave from below, whose displacement at (x, z) is ``amplitude`` g(t) metres.

    That is the incident wave alone, as if the material at the bottom of the box reached the point.

    Attributes:
        kind: "p", which moves the ground along (sin, cos) of the angle; "sv", along (cos, -sin);
            or "sh", along y.
        angle: of its front's normal, in degrees from the vertical. Positive is towards +x.
        motion: "incident", or "outcrop" if amplitude g(t) is what a free surface of that material
            would do at (x, z): upward for "p", and horizontally for the others.
    """

    kind: str
    angle: float = 0.0
    amplitude: float = 1.0
    motion: str = "incident"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.assign(
            self,
            kind=checks.choice("kind", self.kind, WAVES),
            angle=checks.number("angle", self.angle),
            amplitude=checks.number("amplitude", self.amplitude),
            motion=checks.choice("motion", self.motion, MOTIONS),
        )
        if not abs(self.angle) < 90:
            raise InputError(
                f"angle = {self.angle:g} must be between -90 and 90: it is in degrees from the "
                "vertical, and the wave travels upward"
            )


AnySource: TypeAlias = Force | Moment | PlaneWave


@dataclass(frozen=True, eq=False, kw_only=True)
class Fibre:
    """A distributed acoustic sensor along a polyline of (x, z) ``points``.

    A channel records the axial strain t.e.t, averaged over ``gauge_length`` metres of fibre, and
    its rate. Channels lie ``spacing`` apart (default: one gauge length), from half a gauge in.
    SH waves stretch no fibre in the plane, so there it records the shear t.e.y instead.
    """

    points: Sequence[Sequence[float]] | Array
    gauge_length: float
    spacing: float | None = None
    name: str = ""
    _automatic: InitVar[Automatic | None] = None

    def __post_init__(self, _automatic: Automatic | None) -> None:
        points = checks.array("points", self.points, 2)
        if points.shape[1] != 2 or len(points) < 2:
            raise InputError(f"points needs two or more rows of [x, z], not {points.shape}")
        gauge = checks.positive("gauge_length", self.gauge_length)
        if stated(self.spacing, _automatic):
            spacing = checks.positive("spacing", self.spacing)
        else:
            spacing = Automatic(gauge)
            checks.assign(self, _automatic=spacing)
        name = checks.text("name", self.name)
        checks.assign(self, points=points, gauge_length=gauge, spacing=spacing, name=name)
        length = self.corners()[-1]
        if gauge > length * (1 + 1e-9):
            raise InputError(f"gauge_length = {gauge:g} exceeds the fibre's length, {length:g}")
        limits.enforce("the number of channels", (length - gauge) / spacing, limits.RECEIVERS)

    def corners(self) -> Array:
        """The distance along the fibre of each of its points."""
        return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(self.points, axis=0).T))])

    def channels(self) -> Array:
        """The distance along the fibre of each channel's centre."""
        spacing = self.spacing or self.gauge_length
        gaps = max(self.corners()[-1] - self.gauge_length, 0.0) / spacing
        return self.gauge_length / 2 + spacing * np.arange(int(gaps + 1e-9) + 1)

    def at(self, distance: Array) -> tuple[Array, Array]:
        """The x and z at distances along the fibre."""
        x, z = np.asarray(self.points).T
        return np.interp(distance, self.corners(), x), np.interp(distance, self.corners(), z)
