"""The keys that give a layer or a body its material."""

from typing import Any

from gpu_elastic import checks
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.fields import Field
from gpu_elastic.model.materials import QUALITIES, Anisotropic, Isotropic, Lame, Material, Thomsen
from gpu_elastic.readers.models.gridded import read_gridded
from gpu_elastic.readers.models.quality_factors import ModelOptions
from gpu_elastic.readers.models.tomography import read_tomography

# Each parameterisation of a material: its required keys, and its optional keys.
_PARAMETERISATIONS: dict[str, tuple[list[str], list[str]]] = {
    "model_1d": (["model_1d"], [*QUALITIES]),
    "tomography": (["tomography"], [*QUALITIES]),
    "stiffness": (["stiffness", "rho"], ["tilt", *QUALITIES]),
    "lame": (["lambda", "mu", "rho"], [*QUALITIES]),
    "speeds": (["vp", "vs", "rho"], ["epsilon", "delta", "gamma", "tilt", *QUALITIES]),
}
_VOIGT = ["c11", "c13", "c33", "c55", "c15", "c35", "c44", "c66", "c46"]
_REQUIRED_VOIGT = {"psv": ["c11", "c13", "c33", "c55"], "sh": ["c44", "c66"]}
_IN_PLANE_ONLY = ("vp", "lambda")
_THOMSEN = {"epsilon", "delta", "gamma"}
MATERIAL_KEYS = list(
    dict.fromkeys(
        key for required, optional in _PARAMETERISATIONS.values() for key in [*required, *optional]
    )
)


class MaterialReader:
    """The reader of one case's materials. A gridded model that layers share is loaded once.

    Attributes:
        motion: "psv" or "sh", which decides the keys that a material needs.
    """

    def __init__(self, motion: str) -> None:
        self.motion = motion
        # Each gridded model so far: its quantity, its table in the case, and the field.
        self._loaded: list[tuple[str, dict[str, Any], Field]] = []

    def read(self, keys: Keys) -> Material:
        """Read the material from a table that has no other keys."""
        form = self.parameterisation(keys)
        if form == "tomography":
            return read_tomography(self.model_options(keys, form))
        is_thomsen = not _THOMSEN.isdisjoint(keys.values)
        if form == "speeds" and "tilt" in keys and not is_thomsen:
            raise InputError(
                f"{keys.name('tilt')} has no effect without epsilon or delta (or gamma, for SH)"
            )
        fields: dict[str, Any] = {
            key: self._field(keys, key) for key in keys.values if key != "stiffness"
        }
        for key in ("vs", "mu"):
            if self.motion == "sh" and fields.get(key) == 0:
                raise InputError(
                    f"{keys.name(key)} = 0 is a fluid, which carries no SH waves. Leave it out: "
                    "to them its floor is a free surface"
                )
        if form == "stiffness":
            voigt = keys.table(form).allow(_VOIGT)
            for key in [*_REQUIRED_VOIGT[self.motion], *voigt.values]:
                fields[key] = self._field(voigt, key)
            with keys.error_context(**{key: f"stiffness.{key}" for key in _VOIGT}):
                return Anisotropic(**fields)
        with keys.error_context(lam="lambda"):
            if form == "lame":
                return Lame(lam=fields.pop("lambda", None), **fields)
            return Thomsen(**fields) if is_thomsen else Isotropic(**fields)

    def parameterisation(self, keys: Keys) -> str:
        """Return which parameterisation a table uses. Refuse a mixed or incomplete one."""
        form = next((form for form in _PARAMETERISATIONS if form in keys), "speeds")
        if form == "speeds" and "vp" not in keys and ("lambda" in keys or "mu" in keys):
            form = "lame"
        required, optional = _PARAMETERISATIONS[form]
        for key, value in keys.values.items():
            if key not in [*required, *optional]:
                leading = next((name for name in required if name in keys), required[0])
                raise InputError(
                    f"{keys.name(key)} = {checks.shown(value)} cannot go with {leading}: "
                    "a material is given in one way"
                )
        required = [key for key in required if self.motion == "psv" or key not in _IN_PLANE_ONLY]
        for key in required:
            if key not in keys:
                raise InputError(f"{keys.name(key)} is missing: give {', '.join(required)}")
        return form

    def model_options(self, keys: Keys, form: str) -> ModelOptions:
        """Return how to read the file that ``form``, "model_1d" or "tomography", names."""
        q_overrides = {key: self._field(keys, key) for key in QUALITIES if key in keys}
        return ModelOptions(keys.table(form), q_overrides, self.motion)

    def _field(self, keys: Keys, key: str) -> Field:
        """Read one parameter, which is a number or a gridded model."""
        value = keys[key]
        if isinstance(value, dict):
            for quantity, description, field in self._loaded:
                if (quantity, description) == (key, value):
                    return field
            field = read_gridded(keys.table(key), key)
            self._loaded.append((key, value, field))
            return field
        if isinstance(value, str | list):
            raise InputError(
                f"{keys.name(key)} = {checks.shown(value)} must be a number, without quotes, "
                'or a gridded model: { file = "..." }'
            )
        return keys.number(key)
