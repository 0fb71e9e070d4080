"""Side conditions, body forces and initial fields.

Functions return the (x, z) components, or for SH waves the y component alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

SIDES = ("top", "bottom", "left", "right")
KINDS = ["free", "absorbing", "fixed", "rigid", "periodic"]


@dataclass(frozen=True)
class Traction:
    """A side loaded by ``function(x, z, t)``: stress times the outward normal, in Pa.

    Like all data in time, it is also evaluated two steps before t = 0.
    """

    function: Callable[[Array, Array, float], Any]

    def __post_init__(self) -> None:
        checks.function("function", self.function)


@dataclass(frozen=True)
class Dirichlet:
    """A side whose displacement is ``function(x, z, t)``, in metres."""

    function: Callable[[Array, Array, float], Any]

    def __post_init__(self) -> None:
        checks.function("function", self.function)


Side: TypeAlias = str | Traction | Dirichlet


@dataclass(frozen=True, kw_only=True)
class Boundaries:
    """Each side is "free", "absorbing", "fixed" (or "rigid"), a `Traction` or a `Dirichlet`.

    ``left`` and ``right`` may both be "periodic": what leaves by one comes in by the other.
    """

    top: Side = "free"
    bottom: Side = "absorbing"
    left: Side = "absorbing"
    right: Side = "absorbing"

    def __post_init__(self) -> None:
        for name in SIDES:
            side = getattr(self, name)
            if not isinstance(side, Traction | Dirichlet):
                side = checks.choice(name, side, KINDS)
                checks.assign(self, **{name: "fixed" if side == "rigid" else side})
        periodic = [name for name in SIDES if getattr(self, name) == "periodic"]
        if periodic not in ([], ["left", "right"]):
            raise InputError(
                '"periodic" is for left and right together, and for no other side, '
                f"but it is given for {' and '.join(periodic)}"
            )

    @property
    def periodic(self) -> bool:
        return self.left == "periodic"


@dataclass(frozen=True)
class BodyForce:
    """A force per volume, in N/m^3: ``function(x, z, t)``.

    With a ``wavelet`` it is ``function(x, z) * wavelet(t)``, which is far faster because the
    function is evaluated once. ``layer`` confines it to that layer or block, counted from 0.
    """

    function: Callable[..., Any]
    wavelet: Callable[[Array], Any] | None = None
    layer: int | None = None

    def __post_init__(self) -> None:
        checks.function("function", self.function)
        if self.wavelet is not None:
            checks.function("wavelet", self.wavelet)
        if self.layer is not None:
            checks.whole("layer", self.layer, 0)
            checks.assign(self, layer=checks.scalar(self.layer))


@dataclass(frozen=True, kw_only=True)
class Initial:
    """Displacement (m) and velocity (m/s) at t = 0, as functions of (x, z). The default is rest.

    They are adjusted to fit fixed sides and to be continuous across interfaces.
    """

    displacement: Callable[[Array, Array], Any] | None = None
    velocity: Callable[[Array, Array], Any] | None = None

    def __post_init__(self) -> None:
        for name in ("displacement", "velocity"):
            if getattr(self, name) is not None:
                checks.function(name, getattr(self, name))
