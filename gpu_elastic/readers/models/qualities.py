"""The Q columns of model files, which are used only if the case asks for them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.fields import Field
from gpu_elastic.model.materials import QUALITIES

LOSSLESS = 1e6  # what a Q of 0 stands for, among others that are not 0


@dataclass(frozen=True)
class Qualities:
    """What a model file's table asks for. Those ``given`` beside it replace the file's."""

    keys: Keys
    given: Mapping[str, Field]
    motion: str

    @property
    def asked(self) -> bool:
        return checks.flag(self.keys.name("attenuation"), self.keys.get("attenuation", False))

    def chosen(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Those of a file's Q columns that are to be used."""
        held = {key: columns[key] for key in QUALITIES if key in columns}
        name = self.keys["file"]
        if not self.asked:
            if np.any([*held.values()]) and not self.given and "attenuation" not in self.keys:
                message = (
                    f"{name} holds Q, which is not used: the medium has no attenuation. "
                    f"Give attenuation = true in {self.keys.path} to use it, or false to say so"
                )
                warnings.warn(message, CaseWarning, stacklevel=2)
            return {}
        needed = QUALITIES if self.motion == "psv" else ("qs",)
        missing = [key for key in needed if key not in held and key not in self.given]
        if missing or not np.any([*held.values()]):
            raise InputError(
                f"attenuation = true, but {name} holds no {' and '.join(missing or needed)}. "
                f"Give {'it' if len(missing) == 1 else 'them'} beside {self.keys.path}"
            )
        return {key: values for key, values in held.items() if key not in self.given}
