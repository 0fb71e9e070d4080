"""The Q columns of model files, which are used only if the case asks for them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.fields import Field
from gpu_elastic.model.materials import QUALITIES

LOSSLESS_Q = 1e6  # replaces a Q of 0, which means no loss, in a model that is lossy elsewhere


@dataclass(frozen=True)
class ModelOptions:
    """The options with which a 1D model or a tomography file is read.

    Attributes:
        keys: the table of the case that names the file.
        q_overrides: the qp and qs that the case gives beside that table. They replace the file's.
        motion: "psv" or "sh".
    """

    keys: Keys
    q_overrides: Mapping[str, Field]
    motion: str

    @property
    def attenuation(self) -> bool:
        """Whether the case asks for the file's Q."""
        return checks.flag(self.keys.name("attenuation"), self.keys.get("attenuation", False))

    def q_columns(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Return the Q columns to use. Warn of Q that is unused, and refuse Q that is missing."""
        in_file = {key: columns[key] for key in QUALITIES if key in columns}
        has_q = np.any([*in_file.values()])
        name = self.keys["file"]
        if not self.attenuation:
            if has_q and not self.q_overrides and "attenuation" not in self.keys:
                message = (
                    f"{name} holds Q, which is not used: the medium has no attenuation. "
                    f"Give attenuation = true in {self.keys.path} to use it, or false to say so"
                )
                warn(message)
            return {}
        required = QUALITIES if self.motion == "psv" else ("qs",)
        missing = [key for key in required if key not in (*in_file, *self.q_overrides)]
        if missing or not has_q:
            raise InputError(
                f"attenuation = true, but {name} holds no {' and '.join(missing or required)}. "
                f"Give {'it' if len(missing) == 1 else 'them'} beside {self.keys.path}"
            )
        return {key: values for key, values in in_file.items() if key not in self.q_overrides}
