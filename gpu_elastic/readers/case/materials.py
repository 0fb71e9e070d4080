"""The keys that give a layer or a body its material."""

from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.fields import Field
from gpu_elastic.model.materials import QUALITIES, Anisotropic, Isotropic, Lame, Material, Thomsen
from gpu_elastic.readers.models.gridded import read_gridded
from gpu_elastic.readers.models.qualities import Qualities
from gpu_elastic.readers.models.tomography import read_tomography

# Each way to give a material: the keys that it needs, and those that it may have.
_WAYS: dict[str, tuple[list[str], list[str]]] = {
    "model_1d": (["model_1d"], [*QUALITIES]),
    "tomography": (["tomography"], [*QUALITIES]),
    "stiffness": (["stiffness", "rho"], ["tilt", *QUALITIES]),
    "lame": (["lambda", "mu", "rho"], [*QUALITIES]),
    "speeds": (["vp", "vs", "rho"], ["epsilon", "delta", "gamma", "tilt", *QUALITIES]),
}
_VOIGT = ["c11", "c13", "c33", "c55", "c15", "c35", "c44", "c66", "c46"]
_NEEDED_VOIGT = {"psv": _VOIGT[:4], "sh": ["c44", "c66"]}
_IN_PLANE_ONLY = ("vp", "lambda")
_THOMSEN = {"epsilon", "delta", "gamma"}
KEYS = list(dict.fromkeys(key for way in _WAYS.values() for group in way for key in group))


class Materials:
    """Reads one case's materials. Layers often share one large model, which is then held once."""

    def __init__(self, motion: str) -> None:
        self.motion = motion
        self.known: list[tuple[str, dict[str, Any], Field]] = []

    def read(self, keys: Keys) -> Material:
        """From a table that has no other keys."""
        return _material(keys, way_of(keys, self.motion), self, self.motion)

    def qualities(self, keys: Keys, way: str) -> Qualities:
        """For the model file that the key ``way`` names."""
        given = {key: self.field(keys, key) for key in QUALITIES if key in keys}
        return Qualities(keys.table(way), given, self.motion)

    def field(self, keys: Keys, key: str) -> Field:
        value = keys[key]
        if isinstance(value, dict):
            for quantity, description, field in self.known:
                if (quantity, description) == (key, value):
                    return field
            self.known.append((key, value, read_gridded(keys.table(key), key)))
            return self.known[-1][2]
        if isinstance(value, str | list):
            raise InputError(
                f"{keys.name(key)} = {checks.shown(value)} must be a number, without quotes, "
                'or a gridded model: { file = "..." }'
            )
        return keys.number(key)


def way_of(keys: Keys, motion: str) -> str:
    way = next((way for way in _WAYS if way in keys), "speeds")
    if way == "speeds" and "vp" not in keys and ("lambda" in keys or "mu" in keys):
        way = "lame"
    needed, optional = _WAYS[way]
    leading = next((key for key in needed if key in keys), needed[0])
    for key, value in keys.without(*needed, *optional).values.items():
        raise InputError(
            f"{keys.name(key)} = {checks.shown(value)} cannot go with {leading}: "
            "a material is given in one way"
        )
    needed = [key for key in needed if motion == "psv" or key not in _IN_PLANE_ONLY]
    for key in needed:
        if key not in keys:
            raise InputError(f"{keys.name(key)} is missing: give {', '.join(needed)}")
    return way


def _material(keys: Keys, way: str, fields: Materials, motion: str) -> Material:
    if way == "tomography":
        return read_tomography(fields.qualities(keys, way))
    if way == "speeds" and "tilt" in keys and not _THOMSEN & set(keys.values):
        raise InputError(
            f"{keys.name('tilt')} has no effect without epsilon or delta (or gamma, for SH)"
        )
    given = keys.without("stiffness").values
    values: dict[str, Any] = {key: fields.field(keys, key) for key in given}
    for key in (key for key in ("vs", "mu") if motion == "sh" and values.get(key) == 0):
        raise InputError(
            f"{keys.name(key)} = 0 is a fluid, which carries no SH waves. Leave it out: to them "
            "its floor is a free surface"
        )
    if way == "stiffness":
        voigt = keys.table(way).allow(_VOIGT)
        values |= {key: fields.field(voigt, key) for key in [*_NEEDED_VOIGT[motion], *voigt.values]}
        with keys.blamed(**{key: f"stiffness.{key}" for key in _VOIGT}):
            return Anisotropic(**values)
    with keys.blamed(lam="lambda"):
        if way == "lame":
            return Lame(lam=values.pop("lambda", None), **values)
        return Thomsen(**values) if _THOMSEN & set(values) else Isotropic(**values)
