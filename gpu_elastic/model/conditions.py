"""Boundary conditions, body forces and initial conditions."""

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
    """A boundary condition that prescribes the traction on a side, for use in `Boundaries`.

    The traction is the stress times the outward normal. So a pressure p on a level top is (0, -p).

    Args:
        function: ``function(x, z, t)`` takes arrays of positions in metres and a time in seconds.
            It returns the traction's x and z components in Pa, or for SH waves its y component
            alone. It is also called up to two time steps before t = 0.

    Examples:
        A transducer about 10 mm wide that presses on the top:

        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> burst = ge.ToneBurst(1.0e6)
        >>> def transducer(x, z, t):
        ...     return 0.0, -1.0e5 * np.exp(-((x / 0.005) ** 2)) * burst(t)
        >>> sides = ge.Boundaries(top=ge.Traction(transducer))
    """

    function: Callable[[Array, Array, float], Any]

    def __post_init__(self) -> None:
        checks.function("function", self.function)


@dataclass(frozen=True)
class Dirichlet:
    """A boundary condition that prescribes the displacement of a side, for use in `Boundaries`.

    Args:
        function: ``function(x, z, t)`` takes arrays of positions in metres and a time in seconds.
            It returns the displacement's x and z components in metres, or for SH waves its y
            component alone. It is also called up to two time steps before t = 0.

    Examples:
        A rigid base that shakes horizontally by 1 cm:

        >>> import gpu_elastic as ge
        >>> pulse = ge.Ricker(2.0)
        >>> base = ge.Dirichlet(lambda x, z, t: (0.01 * pulse(t), 0.0))
        >>> sides = ge.Boundaries(bottom=base, left="periodic", right="periodic")
    """

    function: Callable[[Array, Array, float], Any]

    def __post_init__(self) -> None:
        checks.function("function", self.function)


Side: TypeAlias = str | Traction | Dirichlet


@dataclass(frozen=True, kw_only=True)
class Boundaries:
    """The boundary conditions on the four sides of the domain.

    Each side is one of these:

    - "free": a free surface, without traction.
    - "absorbing": an absorbing layer is added outside the domain, so all of the domain is usable.
    - "fixed", or "rigid": no displacement.
    - "periodic", for ``left`` and ``right`` together: the model and its sources repeat along x.
    - a `Traction` or a `Dirichlet`, which prescribes the traction or the displacement.

    Args:
        top: the condition on the top surface. The default is "free".
        bottom: the condition on the lowest surface. The default is "absorbing".
        left: the condition at the least x. The default is "absorbing".
        right: the condition at the greatest x. The default is "absorbing".

    Examples:
        >>> import gpu_elastic as ge
        >>> ge.Boundaries(bottom="free")  # an endless plate
        Boundaries(top='free', bottom='free', left='absorbing', right='absorbing')
        >>> ge.Boundaries(left="periodic", right="periodic").periodic
        True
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
        """Whether the left and right sides are joined."""
        return self.left == "periodic"


@dataclass(frozen=True)
class BodyForce:
    """A distributed force per unit volume: the f of rho u_tt = div(stress) + f.

    It cannot act in a fluid.

    Args:
        function: ``function(x, z, t)`` takes arrays of positions in metres and a time in seconds.
            It returns the force's x and z components in N/m^3, or for SH waves its y component
            alone. It is evaluated on the whole grid at every step, from two steps before t = 0.
        wavelet: a source time function g(t). With one, the force is ``function(x, z) * g(t)``,
            which is far faster, since the function is evaluated once. The default is none.
        layer: the index of the layer or block in which the force acts, from 0 at the top. The
            default is all of them.

    Examples:
        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> def blob(x, z):
        ...     return 0.0, -1.0e3 * np.exp(-(x**2 + (z + 300.0) ** 2) / 50.0**2)
        >>> force = ge.BodyForce(blob, ge.Ricker(5.0), layer=0)
    """

    function: Callable[..., Any]
    wavelet: Callable[[Array], Any] | None = None
    layer: int | None = None

    def __post_init__(self) -> None:
        checks.function("function", self.function)
        checks.validate_optional(self, wavelet=checks.function)
        if self.layer is not None:
            checks.integer("layer", self.layer, 0)
            checks.assign(self, layer=checks.scalar(self.layer))


@dataclass(frozen=True, kw_only=True)
class Initial:
    """The initial conditions: the displacement and the velocity at t = 0.

    Each is a function of arrays (x, z) in metres. It returns the x and z components, or for SH
    waves the y component alone. The fields are adjusted to fit fixed sides, and to be continuous
    across interfaces.

    Args:
        displacement: the function that gives the displacement in metres. The default is zero.
        velocity: the function that gives the velocity in m/s. The default is zero.

    Examples:
        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> def bump(x, z):
        ...     return 0.0, 0.001 * np.exp(-(x**2 + z**2) / 100.0**2)
        >>> initial = ge.Initial(displacement=bump)
    """

    displacement: Callable[[Array, Array], Any] | None = None
    velocity: Callable[[Array, Array], Any] | None = None

    def __post_init__(self) -> None:
        checks.validate_optional(self, displacement=checks.function, velocity=checks.function)
