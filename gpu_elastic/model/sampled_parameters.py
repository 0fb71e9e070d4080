"""A material's parameters at a set of points, with checks that say where one is wrong."""

from collections.abc import Callable, Collection

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import voigt
from gpu_elastic.model.fields import Field, Gridded, sample
from gpu_elastic.tracing import plain

_PARTLY_FLUID = (
    "is a fluid, in a layer that is solid elsewhere. Water must be a layer of its own, with vs = 0 "
    "throughout, or lie on top of a gridded model"
)


class SampledParameters(dict[str, Array]):
    """The values of a material's parameters at some points, by name.

    Attributes:
        fields: the parameters as the material holds them.
        x: the horizontal position of each point, in metres.
        z: the vertical position of each point, in the same shape.
        factor: a function from a quality factor to the factor on its modulus, or None.
    """

    def __init__(
        self,
        fields: dict[str, Field],
        x: Array,
        z: Array,
        factor: Callable[[Array], Array] | None,
    ) -> None:
        super().__init__({key: sample(key, field, x, z) for key, field in fields.items()})
        self.fields = fields
        self.x = x
        self.z = z
        self.factor = factor

    def refuse(self, bad: Array, keys: Collection[str], reason: str) -> None:
        """Raise `InputError` if any point is ``bad``, with the values of ``keys`` at the first."""
        if not bad.any():
            return
        at = np.unravel_index(np.argmax(bad), bad.shape)
        values = ", ".join(f"{key} = {self[key][at]:g}{self._origin(key)}" for key in keys)
        varies = any(callable(self.fields[key]) for key in keys)
        place = f" at x = {self.x[at]:g}, z = {self.z[at]:g}" if varies else ""
        raise InputError(f"{values}{place} {reason}")

    def check_positive(self, key: str) -> None:
        self.refuse(self[key] <= 0, [key], "must be positive")

    def check_solid(self, key: str) -> None:
        """Check that the shear speed or modulus ``key`` is nowhere zero or negative."""
        self.refuse(self[key] == 0, [key], _PARTLY_FLUID)
        self.check_positive(key)

    def check_speeds(self) -> None:
        """Check that vp and vs are positive, and that neither seems to be in km/s."""
        self.check_solid("vs")
        self.check_positive("vp")
        ratio = plain(self["vp"]) / plain(self["vs"])
        keys = ["vp", "vs"]
        self.refuse(ratio < 0.05, keys, "suggest a unit slip: vp looks like km/s, not m/s")
        if ratio.min() > 500:
            self.refuse(ratio > 500, keys, "suggest a unit slip: vs looks like km/s, not m/s")

    def stiffened(self, quality: str, modulus: Array) -> Array:
        """Return a modulus times the ``factor`` of its quality factor, "qp" or "qs", if any."""
        if quality not in self:
            return modulus
        self.check_positive(quality)
        return modulus * self.factor(self[quality]) if self.factor else modulus

    def stiffened_and_tilted(self, stiffness: list[Array]) -> list[Array]:
        """Return the six entries in the plane, `stiffened` and then turned by the tilt."""
        if "qp" in self or "qs" in self:
            c11, c13, c15, c33, c35, c55 = stiffness
            p_factor = self.stiffened("qp", np.ones(c55.shape))
            s_factor = self.stiffened("qs", np.ones(c55.shape))
            mean_factor = (p_factor + s_factor) / 2
            stiffness = [
                c11 * p_factor,
                c13 * p_factor + 2 * c55 * (p_factor - s_factor),
                c15 * mean_factor,
                c33 * p_factor,
                c35 * mean_factor,
                c55 * s_factor,
            ]
        return voigt.rotate(stiffness, self["tilt"])

    def _origin(self, key: str) -> str:
        field = self.fields[key]
        return f" (from {field.name})" if isinstance(field, Gridded) and field.name else ""
