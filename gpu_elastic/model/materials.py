"""Materials. Every parameter is a field, in SI units.

In Voigt notation, with (1, 3, 4, 5, 6) standing for (xx, zz, zy, xz, xy)::

    [s_xx]   [c11 c13 c15] [  e_xx]
    [s_zz] = [c13 c33 c35] [  e_zz]        [s_xy] = [c66 c46] [2 e_xy]
    [s_xz]   [c15 c35 c55] [2 e_xz]        [s_zy]   [c46 c44] [2 e_zy]

Motion in the plane needs only the first, and SH motion only the second.

The quality factors ``qp`` and ``qs`` are the same at every frequency, and the speeds are then phase
speeds at `Physics.q_frequency`. In an anisotropic solid, before its tilt, c11, c33 and c13 + 2 c55
have qp, the shear moduli have qs, and c15 and c35 the mean of the two losses.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, TypeAlias

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import voigt
from gpu_elastic.model.fields import Field, Gridded, as_field, sample
from gpu_elastic.tracing import plain

WATER = (
    "is a fluid, in a layer that is solid elsewhere. Water must be a layer of its own, with vs = 0 "
    "throughout, or lie on top of a gridded model"
)
QUALITIES = ("qp", "qs")
# From a quality factor to the factor on its modulus, at a frequency other than the reference.
Stiffening: TypeAlias = Callable[[Array], Array]


class _Samples(dict[str, Array]):
    """A material's parameters at some points, which can say where one is wrong."""

    def __init__(self, material: "Material", x: Array, z: Array, factor: Stiffening | None) -> None:
        self.fields, self.x, self.z, self.factor = material.parameters(), x, z, factor
        super().__init__({key: sample(key, field, x, z) for key, field in self.fields.items()})

    def refuse(self, bad: Array, keys: str, reason: str) -> None:
        if not bad.any():
            return
        at = np.unravel_index(np.argmax(bad), bad.shape)
        named = ", ".join(f"{key} = {self[key][at]:g}{self._origin(key)}" for key in keys.split())
        varies = any(callable(self.fields[key]) for key in keys.split())
        place = f" at x = {self.x[at]:g}, z = {self.z[at]:g}" if varies else ""
        raise InputError(f"{named}{place} {reason}")

    def positive(self, keys: str) -> None:
        for key in keys.split():
            self.refuse(self[key] <= 0, key, "must be positive")

    def solid(self, key: str) -> None:
        self.refuse(self[key] == 0, key, WATER)
        self.positive(key)

    def speeds(self) -> None:
        self.solid("vs")
        self.positive("vp")
        ratio = plain(self["vp"]) / plain(self["vs"])
        self.refuse(ratio < 0.05, "vp vs", "suggest a unit slip: vp looks like km/s, not m/s")
        if ratio.min() > 500:
            self.refuse(ratio > 500, "vp vs", "suggest a unit slip: vs looks like km/s, not m/s")

    def stiffened(self, key: str, modulus: Array) -> Array:
        """A modulus that has the quality factor ``key``, times the stiffening."""
        if key not in self:
            return modulus
        self.positive(key)
        return modulus * self.factor(self[key]) if self.factor else modulus

    def anisotropic(self, stiffness: list[Array]) -> list[Array]:
        """The stiffness in the plane, stiffened and then turned."""
        if any(key in self for key in QUALITIES):
            c11, c13, c15, c33, c35, c55 = stiffness
            p, s = (self.stiffened(key, np.ones(c55.shape)) for key in QUALITIES)
            both = (p + s) / 2
            stiffness = [
                c11 * p,
                c13 * p + 2 * c55 * (p - s),
                c15 * both,
                c33 * p,
                c35 * both,
                c55 * s,
            ]
        return voigt.rotate(stiffness, self["tilt"])

    def _origin(self, key: str) -> str:
        field = self.fields[key]
        return f" (from {field.name})" if isinstance(field, Gridded) and field.name else ""


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """What all materials share: a density ``rho`` in kg/m^3, and optional quality factors."""

    rho: Field
    qp: Field | None = None
    qs: Field | None = None
    anisotropic: ClassVar[bool] = False
    _needs: ClassVar[dict[str, str]] = {}  # by motion, the parameters that the other can spare

    def __post_init__(self) -> None:
        checks.assign(self, **{k: as_field(k, v) for k, v in self.parameters().items()})
        if self.missing("psv") and (self.fluid or self.missing("sh")):
            raise InputError(f"{self.missing('psv')[0]} is missing")
        if any(map(callable, self.parameters().values())):
            return
        readers = (
            {"psv": self.acoustic} if self.fluid else {"psv": self.moduli, "sh": self.antiplane}
        )
        for motion, moduli in readers.items():
            if not self.missing(motion):
                moduli(np.zeros(1), np.zeros(1))

    @property
    def fluid(self) -> bool:
        return False

    @property
    def lossy(self) -> bool:
        return self.qp is not None or self.qs is not None

    def parameters(self) -> dict[str, Field]:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        spared = [*QUALITIES, *" ".join(self._needs.values()).split()]
        return {k: v for k, v in given.items() if v is not None or k not in spared}

    def missing(self, motion: str) -> list[str]:
        needed = self._needs.get(motion, "").split()
        if self.lossy:
            needed += ["qp"] if self.fluid else ["qs"] if motion == "sh" else QUALITIES
        return [key for key in needed if getattr(self, key) is None]

    def moduli(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """Density and the stiffness in the plane at points, checked and stacked.

        The stiffness is (c11, c55), or (c11, c13, c15, c33, c35, c55) if ``anisotropic``.
        """
        return self._checked(self._stiffness, x, z, factor)

    def antiplane(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """The same for SH waves: the stiffness is c44, or (c66, c46, c44) if ``anisotropic``."""
        return self._checked(lambda p: [p.stiffened("qs", c) for c in self._shear(p)], x, z, factor)

    def acoustic(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """The same for a ``fluid``: its density and its bulk modulus."""
        return self._checked(lambda p: [p.stiffened("qp", self._bulk(p))], x, z, factor)

    def _checked(
        self,
        stiffness: Callable[[_Samples], list[Array]],
        x: Array,
        z: Array,
        factor: Stiffening | None,
    ) -> Array:
        x, z = np.broadcast_arrays(x, z)
        samples = _Samples(self, x, z, factor)
        for key, values in samples.items():
            samples.refuse(~np.isfinite(values), key, "must be finite")
        with np.errstate(all="ignore"):
            result = np.stack([samples["rho"], *stiffness(samples)])
        samples.positive("rho")
        sizes = np.stack([plain(result)[0], np.abs(plain(result)[1:]).max(axis=0)])
        extreme = np.asarray(~((sizes > 1e-60) & (sizes < 1e60)).all(axis=0))
        samples.refuse(extreme, " ".join(samples), "give a density or stiffness out of all range")
        return result

    def _bulk(self, p: _Samples) -> Array:
        raise InputError(f"a material of type {type(self).__name__} cannot be a fluid")

    @abstractmethod
    def _stiffness(self, p: _Samples) -> list[Array]: ...

    @abstractmethod
    def _shear(self, p: _Samples) -> list[Array]: ...


@dataclass(frozen=True, kw_only=True)
class Isotropic(Material):
    """An isotropic solid, by its P and S speeds in m/s. SH waves need no ``vp``.

    With the number 0 for ``vs`` it is a fluid, such as water, which has a ``qp`` but no ``qs``.
    """

    vp: Field | None = None
    vs: Field
    _needs: ClassVar = {"psv": "vp"}

    @property
    def fluid(self) -> bool:
        return self.vs == 0

    def _bulk(self, p: _Samples) -> Array:
        p.positive("vp")
        return p["rho"] * p["vp"] ** 2

    def _shear(self, p: _Samples) -> list[Array]:
        p.solid("vs")
        return [p["rho"] * p["vs"] ** 2]

    def _stiffness(self, p: _Samples) -> list[Array]:
        p.speeds()
        reason = "give a negative bulk modulus: vp must exceed 1.155 vs"
        p.refuse(3 * p["vp"] ** 2 <= 4 * p["vs"] ** 2, "vp vs", reason)
        return [p.stiffened(q, p["rho"] * p[v] ** 2) for q, v in (("qp", "vp"), ("qs", "vs"))]


@dataclass(frozen=True, kw_only=True)
class Lame(Material):
    """An isotropic solid, by its Lame parameters in Pa: s = lam tr(e) I + 2 mu e."""

    lam: Field | None = None
    mu: Field
    _needs: ClassVar = {"psv": "lam"}

    @property
    def fluid(self) -> bool:
        return self.mu == 0

    def _bulk(self, p: _Samples) -> Array:
        p.positive("lam")
        return p["lam"]

    def _shear(self, p: _Samples) -> list[Array]:
        p.solid("mu")
        return [p["mu"]]

    def _stiffness(self, p: _Samples) -> list[Array]:
        p.solid("mu")
        p.refuse(3 * p["lam"] + 2 * p["mu"] <= 0, "lam mu", "give a negative bulk modulus")
        return [p.stiffened("qp", p["lam"] + 2 * p["mu"]), p.stiffened("qs", p["mu"])]


@dataclass(frozen=True, kw_only=True)
class Anisotropic(Material):
    """A solid given by its Voigt stiffness in Pa, then turned anticlockwise by ``tilt`` degrees.

    Motion in the plane needs c11, c13, c33 and c55, and SH motion c44 and c66.
    """

    c11: Field | None = None
    c13: Field | None = None
    c33: Field | None = None
    c55: Field | None = None
    c15: Field = 0.0
    c35: Field = 0.0
    c44: Field | None = None
    c66: Field | None = None
    c46: Field = 0.0
    tilt: Field = 0.0
    anisotropic: ClassVar = True
    _needs: ClassVar = {"psv": "c11 c13 c33 c55", "sh": "c44 c66"}

    def _shear(self, p: _Samples) -> list[Array]:
        p.solid("c44")
        reason = "give a stiffness that is not positive definite"
        p.refuse(p["c66"] <= p["c46"] / p["c44"] * p["c46"], "c66 c46 c44", reason)
        return voigt.rotate_shear([p["c66"], p["c46"], p["c44"]], p["tilt"])

    def _stiffness(self, p: _Samples) -> list[Array]:
        p.solid("c55")
        keys = "c11 c13 c15 c33 c35 c55"
        stiffness = [p[key] for key in keys.split()]
        reason = "give a stiffness that is not positive definite"
        p.refuse(~voigt.is_definite(stiffness), keys, reason)
        return p.anisotropic(stiffness)


@dataclass(frozen=True, kw_only=True)
class Thomsen(Material):
    """A transversely isotropic solid. ``vp`` and ``vs`` (m/s) are the speeds along its axis.

    The axis is z, turned anticlockwise by ``tilt`` degrees. Before that turn,
    c11 = c33 (1 + 2 epsilon) and (c13 + c55)^2 = (c33 - c55)(c33 (1 + 2 delta) - c55).
    SH waves feel c44 = rho vs^2 and c66 = c44 (1 + 2 gamma), and need no ``vp``.
    """

    vp: Field | None = None
    vs: Field
    epsilon: Field = 0.0
    delta: Field = 0.0
    gamma: Field = 0.0
    tilt: Field = 0.0
    anisotropic: ClassVar = True
    _needs: ClassVar = {"psv": "vp"}

    def _shear(self, p: _Samples) -> list[Array]:
        p.solid("vs")
        p.refuse(p["gamma"] <= -0.5, "gamma", "must exceed -0.5")
        c44 = p["rho"] * p["vs"] ** 2
        return voigt.rotate_shear([c44 * (1 + 2 * p["gamma"]), 0 * c44, c44], p["tilt"])

    def _stiffness(self, p: _Samples) -> list[Array]:
        p.speeds()
        p.positive("rho")
        p.refuse(p["vp"] <= p["vs"], "vp vs", "are unphysical: vp must exceed vs")
        c33, c55 = p["rho"] * p["vp"] ** 2, p["rho"] * p["vs"] ** 2
        c13 = np.sqrt((c33 - c55) * (c33 * (1 + 2 * p["delta"]) - c55)) - c55
        stiffness = [c33 * (1 + 2 * p["epsilon"]), c13, 0 * c33, c33, 0 * c33, c55]
        reason = "give a stiffness that is not positive definite"
        p.refuse(~voigt.is_definite(stiffness), "vp vs epsilon delta", reason)
        return p.anisotropic(stiffness)


@dataclass(frozen=True, kw_only=True)
class Scalar(Material):
    """The scalar wave equation rho u_tt = div(rho speed^2 grad u), as for SH waves.

    With motion in the plane, the two components are two separate problems.
    """

    speed: Field

    def missing(self, motion: str) -> list[str]:
        return super().missing("sh")

    def _stiffness(self, p: _Samples) -> list[Array]:
        return [p.stiffened("qs", *self._shear(p))]

    def _shear(self, p: _Samples) -> list[Array]:
        p.positive("speed")
        return [p["rho"] * p["speed"] ** 2]
