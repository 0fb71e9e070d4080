"""Sources and receivers. Each is placed by ``x`` and either ``z`` or ``depth``, in metres."""

from collections.abc import Callable, Sequence
from dataclasses import InitVar, dataclass
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.varying import Automatic, stated

# The motion that each entry of a moment tensor excites, and that of each kind of plane wave.
MOMENTS = {"xx": "psv", "zz": "psv", "xz": "psv", "xy": "sh", "zy": "sh"}
WAVES = {"p": "psv", "sv": "psv", "sh": "sh"}
MOTIONS = ("incident", "outcrop")
WAVE_KEYS = ("kind", "angle", "amplitude", "motion")


@dataclass(frozen=True, kw_only=True)
class Point:
    """A named position, by ``x`` and either ``z`` or the ``depth`` below the grid's top surface."""

    x: float
    z: float | None = None
    depth: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if (self.z is None) == (self.depth is None):
            raise InputError(f"give either z or depth, not z = {self.z} and depth = {self.depth}")
        checks.validate(self, x=checks.number)
        checks.validate_optional(self, z=checks.number, depth=checks.number)
        checks.text("name", self.name)
        if self.depth is not None and self.depth < 0:
            raise InputError(f"depth = {self.depth:g} is above the surface: depth counts downward")


@dataclass(frozen=True, kw_only=True)
class Receiver(Point):
    """A point that records the wavefield, such as a seismometer, a geophone or a hydrophone.

    It records the quantities of `Output`, interpolated at its position: it is never moved to a grid
    point. On an interface it belongs to the layer above. On the floor of a fluid it reads the
    solid's motion and the fluid's pressure.

    Args:
        x: the horizontal position in metres. In a case's ``spread``, it is the offset from the
            shot's source.
        z: the vertical position in metres, positive upward. Give either this or ``depth``.
        depth: the distance in metres straight down from the top surface. 0 is on that surface.
        name: its name in the result. The default is "R" and its index.

    Examples:
        >>> import gpu_elastic as ge
        >>> line = [ge.Receiver(x=10.0 * k, depth=0.0) for k in range(48)]
        >>> ge.Receiver(x=250.0, z=-100.0, name="borehole")
        Receiver(x=250.0, z=-100.0, depth=None, name='borehole')
    """


@dataclass(frozen=True, kw_only=True)
class Source(Point):
    """The base class of sources: a position, and a `Wavelet` or any function of time."""

    wavelet: Callable[[Array], Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.function("wavelet", self.wavelet)


@dataclass(frozen=True, kw_only=True)
class Force(Source):
    """A point force, which in three dimensions is a line force along y.

    The body force is f = force g(t) delta(x - x0), where x0 is the source's position.

    Args:
        x: the horizontal position in metres.
        z: the vertical position in metres, positive upward. Give either this or ``depth``.
        depth: the distance in metres straight down from the top surface.
        force: the components (x, z) in N/m, so (0, -1) pushes down. For SH waves it is one number,
            along y.
        wavelet: the source time function g(t), which gives the force itself and not its rate. It
            is a wavelet such as `Ricker`, or any function of an array of times in seconds.
        name: its name in the result. The default is "S" and its index.

    Examples:
        >>> import gpu_elastic as ge
        >>> hammer = ge.Force(x=0.0, depth=0.0, force=(0.0, -1.0e4), wavelet=ge.Ricker(30.0))
        >>> hammer.force
        (0.0, -10000.0)
        >>> shear = ge.Force(x=0.0, depth=0.0, force=1.0e4, wavelet=ge.Ricker(30.0))  # for SH
    """

    force: tuple[float, float] | float

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.validate(self, force=checks.pair if np.iterable(self.force) else checks.number)


@dataclass(frozen=True, kw_only=True)
class Moment(Source):
    """A moment-tensor point source, such as an explosion or an earthquake.

    The body force is f = -div(M g(t) delta(x - x0)), where x0 is the source's position. In three
    dimensions it is a line along y, so the entries of M are moments per length, in N m/m = N. Each
    is 0 by default. P-SV motion takes ``xx``, ``zz`` and ``xz``, and SH motion ``xy`` and ``zy``.

    Args:
        x: the horizontal position in metres.
        z: the vertical position in metres, positive upward. Give either this or ``depth``.
        depth: the distance in metres straight down from the top surface.
        xx: the dipole along x, in N. xx = zz > 0 is an explosion, the only moment that a fluid
            allows.
        zz: the dipole along z, in N.
        xz: the double couple in N. A positive one moves what lies above the source to the right.
            A tensor that is given with z down has the opposite sign.
        xy: in N. A positive one moves what lies to the right of the source along +y.
        zy: in N. A positive one moves what lies above the source along +y.
        wavelet: the source time function g(t), which gives the moment itself and not its rate. It
            is a wavelet such as `Ricker`, or any function of an array of times in seconds.
        name: its name in the result. The default is "S" and its index.

    Examples:
        >>> import gpu_elastic as ge
        >>> shot = ge.Moment(x=0.0, depth=20.0, xx=1e9, zz=1e9, wavelet=ge.Ricker(20.0))
        >>> slip = ge.Moment(x=0.0, z=-5000.0, xz=1e13, wavelet=ge.GaussianIntegral(2.0))
    """

    xx: float = 0.0
    zz: float = 0.0
    xz: float = 0.0
    xy: float = 0.0
    zy: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.validate(self, **dict.fromkeys(MOMENTS, checks.number))


@dataclass(frozen=True, kw_only=True)
class PlaneWave(Source):
    """A plane P, SV or SH wave that is incident from below, as in a study of site response.

    Its displacement at the reference point is ``amplitude`` g(t). That is the incident wave alone,
    as if the material at the bottom of the domain reached up to the point. The bottom must absorb,
    and so must the left and right sides, unless the wave is vertical: they may then be periodic, or
    for SH free.

    Args:
        x: the horizontal position of the reference point, in metres.
        z: its vertical position in metres, positive upward. Give either this or ``depth``.
        depth: its distance in metres straight down from the top surface.
        kind: "p", which moves the ground along (sin, cos) of the angle in (x, z); "sv", along
            (cos, -sin); or "sh", along y, which needs ``Physics(motion="sh")``.
        angle: the angle of incidence in degrees from the vertical, between -90 and 90. A positive
            one travels towards +x. The default is 0.
        amplitude: the displacement in metres. The default is 1, which suits a `Record`, since that
            is already in metres.
        motion: "incident" (the default); or "outcrop" if amplitude g(t) is instead the motion of a
            free surface of that material at the point: upward for "p", and horizontal otherwise.
        wavelet: the time function g(t): a wavelet such as `Ricker`, a `Record`, or any function of
            an array of times in seconds.
        name: its name in the result. The default is "S" and its index.

    Examples:
        >>> import gpu_elastic as ge
        >>> wave = ge.PlaneWave(
        ...     x=0.0, depth=0.0, kind="sv", angle=20.0, amplitude=0.01, wavelet=ge.Ricker(2.0)
        ... )
        >>> wave.motion
        'incident'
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
    """An optical fibre for distributed acoustic sensing (DAS).

    Each channel records the axial strain t.e.t and its rate, averaged over a gauge length. Here t
    is the fibre's tangent and e the strain, and extension is positive. SH waves stretch no fibre in
    the plane, so for them it records the shear strain t.e.y instead.

    Args:
        points: the vertices of the fibre's path: two or more rows of (x, z) in metres, which
            straight segments join.
        gauge_length: the length of fibre in metres over which a channel averages.
        spacing: the distance between channels along the fibre, in metres. The default is the gauge
            length. The first channel lies half a gauge length from the start.
        name: its name in the result. The default is "F" and its index.

    Examples:
        A fibre that runs 30 m along the surface, and then 40 m down a well:

        >>> import gpu_elastic as ge
        >>> fibre = ge.Fibre(points=[(0, 0), (30, 0), (30, -40)], gauge_length=20.0)
        >>> fibre.corners().tolist()
        [0.0, 30.0, 70.0]
        >>> fibre.channels().tolist()
        [10.0, 30.0, 50.0]
        >>> x, z = fibre.at(fibre.channels())
        >>> x.tolist(), z.tolist()
        ([10.0, 30.0, 30.0], [0.0, 0.0, -20.0])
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
        """Return the distance along the fibre of each of its ``points``, in metres."""
        dx, dz = np.diff(self.points, axis=0).T
        return np.append(0.0, np.cumsum(np.hypot(dx, dz)))

    def channels(self) -> Array:
        """Return the distance along the fibre of each channel's centre, in metres."""
        spacing = self.spacing or self.gauge_length
        gaps = max(self.corners()[-1] - self.gauge_length, 0.0) / spacing
        return self.gauge_length / 2 + spacing * np.arange(int(gaps + 1e-9) + 1)

    def at(self, distance: Array) -> tuple[Array, Array]:
        """Return positions on the fibre.

        Args:
            distance: distances along the fibre from its first point, in metres.

        Returns:
            Their x and their z, in metres.
        """
        x, z = np.asarray(self.points).T
        corners = self.corners()
        return np.interp(distance, corners, x), np.interp(distance, corners, z)
