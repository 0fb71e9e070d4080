"""Materials. Every parameter is a field: a number, a `Gridded` model or a function of (x, z)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import ClassVar, TypeAlias

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model import voigt
from gpu_elastic.model.fields import Field, as_field
from gpu_elastic.model.sampled_parameters import SampledParameters
from gpu_elastic.tracing import plain

QUALITIES = ("qp", "qs")
# From a quality factor to the factor on its modulus, at a frequency other than the reference.
Stiffening: TypeAlias = Callable[[Array], Array]
_INDEFINITE = "give a stiffness that is not positive definite"


@dataclass(frozen=True, kw_only=True)
class Material(ABC):
    """The base class of materials: a density ``rho`` in kg/m^3, and optional quality factors."""

    rho: Field
    qp: Field | None = None
    qs: Field | None = None
    anisotropic: ClassVar[bool] = False
    _needs: ClassVar[dict[str, tuple[str, ...]]] = {}  # parameters that only one motion needs

    def __post_init__(self) -> None:
        checks.validate(self, **dict.fromkeys(self.parameters(), as_field))
        missing = self.missing("psv")
        if missing and (self.fluid or self.missing("sh")):
            raise InputError(f"{missing[0]} is missing")
        if any(map(callable, self.parameters().values())):
            return  # a material that varies is checked where it is sampled
        origin = np.zeros(1)
        if self.fluid:
            self.acoustic(origin, origin)
            return
        if not missing:
            self.moduli(origin, origin)
        if not self.missing("sh"):
            self.antiplane(origin, origin)

    @property
    def fluid(self) -> bool:
        """Whether the material is a fluid throughout."""
        return False

    @property
    def lossy(self) -> bool:
        """Whether the material has a quality factor."""
        return self.qp is not None or self.qs is not None

    def parameters(self) -> dict[str, Field]:
        """Return the parameters by name, without the optional ones that were left out."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        optional = set(QUALITIES).union(*self._needs.values())
        return {k: v for k, v in values.items() if v is not None or k not in optional}

    def missing(self, motion: str) -> list[str]:
        """Return the names of the parameters that a motion needs, but that were left out.

        Args:
            motion: "psv" or "sh".
        """
        needed = self._needs.get(motion, ())
        if self.lossy:
            if self.fluid:
                needed += ("qp",)
            else:
                needed += ("qs",) if motion == "sh" else QUALITIES
        return [key for key in needed if getattr(self, key) is None]

    def moduli(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """Return the density and the stiffness for P-SV motion at some points.

        Args:
            x: an array of horizontal positions in metres.
            z: vertical positions in metres, in a shape that broadcasts with ``x``.
            factor: a function from a quality factor to a factor on its modulus, which gives the
                stiffness at another frequency. The default gives it at `Physics.q_frequency`.

        Returns:
            The density in kg/m^3 and the stiffness in Pa, stacked: (rho, c11, c55), or
            (rho, c11, c13, c15, c33, c35, c55) for an ``anisotropic`` type, after its tilt.

        Raises:
            InputError: if the parameters are unphysical at a point.
        """
        return self._evaluate(self._stiffness, x, z, factor)

    def antiplane(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """Return (rho, c44) for SH motion, or (rho, c66, c46, c44) for an ``anisotropic`` type.

        The arguments and the units are those of `moduli`.
        """
        return self._evaluate(
            lambda p: [p.stiffened("qs", c) for c in self._shear(p)], x, z, factor
        )

    def acoustic(self, x: Array, z: Array, factor: Stiffening | None = None) -> Array:
        """Return a fluid's density and bulk modulus, with the arguments and units of `moduli`."""
        return self._evaluate(lambda p: [p.stiffened("qp", self._bulk(p))], x, z, factor)

    def _evaluate(
        self,
        stiffness: Callable[[SampledParameters], list[Array]],
        x: Array,
        z: Array,
        factor: Stiffening | None,
    ) -> Array:
        """Sample the parameters, and return the density stacked on ``stiffness`` of them."""
        x, z = np.broadcast_arrays(x, z)
        samples = SampledParameters(self.parameters(), x, z, factor)
        for key, values in samples.items():
            samples.refuse(~np.isfinite(values), [key], "must be finite")
        with np.errstate(all="ignore"):
            result = np.stack([samples["rho"], *stiffness(samples)])
        samples.check_positive("rho")
        numbers = plain(result)
        magnitudes = np.stack([numbers[0], np.abs(numbers[1:]).max(axis=0)])
        in_range: Array = np.all((magnitudes > 1e-60) & (magnitudes < 1e60), axis=0)
        samples.refuse(~in_range, samples, "give a density or stiffness out of all range")
        return result

    def _bulk(self, p: SampledParameters) -> Array:
        """Return a fluid's bulk modulus."""
        raise InputError(f"a material of type {type(self).__name__} cannot be a fluid")

    @abstractmethod
    def _stiffness(self, p: SampledParameters) -> list[Array]:
        """Return the stiffness for P-SV motion, with the factors of its attenuation."""

    @abstractmethod
    def _shear(self, p: SampledParameters) -> list[Array]:
        """Return the stiffness for SH motion, without the factor of its attenuation."""


@dataclass(frozen=True, kw_only=True)
class Isotropic(Material):
    """An isotropic solid or a fluid, given by its wave speeds.

    In every material, a parameter is a number, a `Gridded` model, or a function of arrays (x, z) in
    metres. The quality factors are at least 2, and the same at every frequency f: a wave weakens by
    exp(-pi f t / Q) in a time t. The speeds are then phase speeds at `Physics.q_frequency`. A lossy
    solid needs both factors, or ``qs`` alone for SH waves.

    Args:
        vp: the P (longitudinal) speed in m/s, over 1.155 vs. SH waves do not need it.
        vs: the S (shear) speed in m/s. The number 0 makes a fluid, such as water.
        rho: the density in kg/m^3.
        qp: the quality factor of P waves. The default is no attenuation.
        qs: the quality factor of S waves, likewise. A fluid has none.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=4000.0, vs=2000.0, rho=2500.0, qp=200.0, qs=100.0)
        >>> rock.moduli([0.0], [0.0])[:, 0].tolist()  # rho, lambda + 2 mu, mu
        [2500.0, 40000000000.0, 10000000000.0]
        >>> ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0).fluid
        True
        >>> soil = ge.Isotropic(vs=lambda x, z: 200.0 - 4.0 * z, rho=1800.0)
        >>> soil.missing("psv"), soil.missing("sh")
        (['vp'], [])
    """

    vp: Field | None = None
    vs: Field
    _needs: ClassVar = {"psv": ("vp",)}

    @property
    def fluid(self) -> bool:
        return self.vs == 0

    def _bulk(self, p: SampledParameters) -> Array:
        p.check_positive("vp")
        return p["rho"] * p["vp"] ** 2

    def _shear(self, p: SampledParameters) -> list[Array]:
        p.check_solid("vs")
        return [p["rho"] * p["vs"] ** 2]

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        p.check_speeds()
        vp = p["vp"]
        vs = p["vs"]
        reason = "give a negative bulk modulus: vp must exceed 1.155 vs"
        p.refuse(3 * vp**2 <= 4 * vs**2, ["vp", "vs"], reason)
        return [p.stiffened("qp", p["rho"] * vp**2), p.stiffened("qs", p["rho"] * vs**2)]


@dataclass(frozen=True, kw_only=True)
class Lame(Material):
    """An isotropic solid or a fluid, given by its Lame parameters.

    stress = lam tr(e) I + 2 mu e, for the strain e. Parameters may vary, as in `Isotropic`.

    Args:
        lam: the first Lame parameter in Pa, over -2/3 mu. SH waves do not need it.
        mu: the shear modulus in Pa. The number 0 makes a fluid, whose bulk modulus is ``lam``.
        rho: the density in kg/m^3.
        qp: the quality factor of the P modulus, lam + 2 mu. The default is no attenuation.
        qs: the quality factor of ``mu``, likewise.

    Examples:
        >>> import gpu_elastic as ge
        >>> aluminium = ge.Lame(lam=58e9, mu=26e9, rho=2700.0)
        >>> rho, c11, c55 = aluminium.moduli([0.0], [0.0])[:, 0]
        >>> print(f"vp = {(c11 / rho) ** 0.5:.0f} m/s")
        vp = 6383 m/s
    """

    lam: Field | None = None
    mu: Field
    _needs: ClassVar = {"psv": ("lam",)}

    @property
    def fluid(self) -> bool:
        return self.mu == 0

    def _bulk(self, p: SampledParameters) -> Array:
        p.check_positive("lam")
        return p["lam"]

    def _shear(self, p: SampledParameters) -> list[Array]:
        p.check_solid("mu")
        return [p["mu"]]

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        p.check_solid("mu")
        lam = p["lam"]
        mu = p["mu"]
        p.refuse(3 * lam + 2 * mu <= 0, ["lam", "mu"], "give a negative bulk modulus")
        return [p.stiffened("qp", lam + 2 * mu), p.stiffened("qs", mu)]


@dataclass(frozen=True, kw_only=True)
class Anisotropic(Material):
    """An anisotropic solid, given by its stiffness in Voigt notation.

    With the indices (1, 3, 4, 5, 6) for (xx, zz, zy, xz, xy), the stress s and the strain e obey::

        [s_xx]   [c11 c13 c15] [  e_xx]
        [s_zz] = [c13 c33 c35] [  e_zz]        [s_xy] = [c66 c46] [2 e_xy]
        [s_xz]   [c15 c35 c55] [2 e_xz]        [s_zy]   [c46 c44] [2 e_zy]

    P-SV motion needs only the first matrix, and SH motion only the second. Each must be positive
    definite. c15, c35 and c46 have the opposite sign in a table whose z points down. Parameters may
    vary, as in `Isotropic`.

    Args:
        c11: the stiffness along x, in Pa.
        c13: the coupling of the normal strains, in Pa.
        c33: the stiffness along z, in Pa.
        c55: the shear stiffness in the plane, in Pa.
        c15: the coupling of xx and xz, in Pa. The default is 0.
        c35: the coupling of zz and xz, in Pa. The default is 0.
        c44: the shear stiffness of SH waves that travel along z, in Pa.
        c66: the shear stiffness of SH waves that travel along x, in Pa.
        c46: the coupling of zy and xy, in Pa. The default is 0.
        tilt: an anticlockwise rotation of the material, in degrees. The default is 0.
        rho: the density in kg/m^3.
        qp: the quality factor of c11, c33 and c13 + 2 c55, before the tilt. The default is no
            attenuation.
        qs: that of the shear moduli, likewise. c15 and c35 have the mean of the two losses.

    Examples:
        A grain of austenitic steel, turned by 30 degrees:

        >>> import gpu_elastic as ge
        >>> grain = ge.Anisotropic(c11=205e9, c13=138e9, c33=205e9, c55=126e9, rho=7900, tilt=30)
        >>> (grain.moduli([0.0], [0.0])[1:, 0] / 1e9).round().tolist()
        [274.0, 69.0, -40.0, 274.0, 40.0, 57.0]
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
    _needs: ClassVar = {"psv": ("c11", "c13", "c33", "c55"), "sh": ("c44", "c66")}

    def _shear(self, p: SampledParameters) -> list[Array]:
        p.check_solid("c44")
        keys = ["c66", "c46", "c44"]
        c66, c46, c44 = (p[key] for key in keys)
        p.refuse(c66 <= c46 / c44 * c46, keys, _INDEFINITE)
        return voigt.rotate_shear([c66, c46, c44], p["tilt"])

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        p.check_solid("c55")
        keys = ["c11", "c13", "c15", "c33", "c35", "c55"]
        stiffness = [p[key] for key in keys]
        p.refuse(~voigt.is_definite(stiffness), keys, _INDEFINITE)
        return p.stiffened_and_tilted(stiffness)


@dataclass(frozen=True, kw_only=True)
class Thomsen(Material):
    """A transversely isotropic solid (VTI or TTI), given by Thomsen's parameters.

    Parameters may vary, as in `Isotropic`. Before the tilt, the axis of symmetry is z, and the
    stiffness of `Anisotropic` is, without an assumption of weak anisotropy::

        c33 = rho vp^2          c11 = c33 (1 + 2 epsilon)
        c55 = c44 = rho vs^2    c66 = c44 (1 + 2 gamma)
        (c13 + c55)^2 = (c33 - c55) (c33 (1 + 2 delta) - c55)

    Args:
        vp: the P speed along the axis, in m/s. SH waves do not need it.
        vs: the S speed along the axis, in m/s.
        epsilon: the anisotropy of P waves across the axis. The default is 0.
        delta: the anisotropy of P waves near the axis. The default is 0.
        gamma: the anisotropy of SH waves, over -0.5. The default is 0.
        tilt: an anticlockwise rotation in degrees, so that the axis leans to the left at the top.
            The default is 0.
        rho: the density in kg/m^3.
        qp: the quality factor of P waves, as in `Anisotropic`. The default is no attenuation.
        qs: the quality factor of S waves, likewise.

    Examples:
        >>> import gpu_elastic as ge
        >>> shale = ge.Thomsen(vp=3000.0, vs=1500.0, rho=2400.0, epsilon=0.22, delta=0.1)
        >>> rho, c11 = shale.moduli([0.0], [0.0])[:2, 0]
        >>> print(f"horizontal P speed: {(c11 / rho) ** 0.5:.0f} m/s")
        horizontal P speed: 3600 m/s
    """

    vp: Field | None = None
    vs: Field
    epsilon: Field = 0.0
    delta: Field = 0.0
    gamma: Field = 0.0
    tilt: Field = 0.0
    anisotropic: ClassVar = True
    _needs: ClassVar = {"psv": ("vp",)}

    def _shear(self, p: SampledParameters) -> list[Array]:
        p.check_solid("vs")
        p.refuse(p["gamma"] <= -0.5, ["gamma"], "must exceed -0.5")
        c44 = p["rho"] * p["vs"] ** 2
        return voigt.rotate_shear([c44 * (1 + 2 * p["gamma"]), 0 * c44, c44], p["tilt"])

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        p.check_speeds()
        p.check_positive("rho")
        p.refuse(p["vp"] <= p["vs"], ["vp", "vs"], "are unphysical: vp must exceed vs")
        c33 = p["rho"] * p["vp"] ** 2
        c55 = p["rho"] * p["vs"] ** 2
        c13 = np.sqrt((c33 - c55) * (c33 * (1 + 2 * p["delta"]) - c55)) - c55
        c11 = c33 * (1 + 2 * p["epsilon"])
        stiffness = [c11, c13, 0 * c33, c33, 0 * c33, c55]
        p.refuse(~voigt.is_definite(stiffness), ["vp", "vs", "epsilon", "delta"], _INDEFINITE)
        return p.stiffened_and_tilted(stiffness)


@dataclass(frozen=True, kw_only=True)
class Scalar(Material):
    """A medium for the scalar wave equation, rho u_tt = div(rho speed^2 grad u) + f.

    With SH motion it is an isotropic solid. With P-SV motion the x and z components are two
    separate problems: there is then no strain or stress, and every material must be `Scalar`.
    Parameters may vary, as in `Isotropic`.

    Args:
        speed: the wave speed in m/s.
        rho: the density in kg/m^3.
        qs: the quality factor. The default is no attenuation.
        qp: unused.

    Examples:
        >>> import gpu_elastic as ge
        >>> medium = ge.Scalar(speed=2000.0, rho=1000.0)
        >>> medium.antiplane([0.0], [0.0])[:, 0].tolist()
        [1000.0, 4000000000.0]
    """

    speed: Field

    def missing(self, motion: str) -> list[str]:
        return super().missing("sh")

    def _stiffness(self, p: SampledParameters) -> list[Array]:
        return [p.stiffened("qs", *self._shear(p))]

    def _shear(self, p: SampledParameters) -> list[Array]:
        p.check_positive("speed")
        return [p["rho"] * p["speed"] ** 2]
