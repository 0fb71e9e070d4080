"""What a plan fixes of a block besides its grid: the choices that jump as its material varies.

Each holds while the material stays near the plan's, so that traces vary smoothly there. Further
off, the block chooses anew, so that they stay accurate.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.attenuation import Loss

# The factors by which a material may differ from the plan's before a choice is made anew.
SLACK = 1.25  # in the strength of its detail, and in vp / vs
BAND_SLACK = 1.03  # in the frequencies of its attenuation
Q_SLACK = 2.0


@dataclass(frozen=True)
class MaterialTreatment:
    """The discrete choices that a plan made for one block's material.

    Checkpoints store the attributes by name, as JSON.

    Attributes:
        rough: The bits of `Detail.rough` in hexadecimal, or None if all tiles are averaged.
        jumps: Whether the averages are anisotropic.
        speed_ratio: The largest ratio of the fastest to the slowest speed, such as vp / vs.
        loss: The attenuation that the relaxation mechanisms are fitted to, if there is any.
    """

    rough: str | None
    jumps: bool
    speed_ratio: float
    loss: Loss | None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "MaterialTreatment":
        """Rebuild a treatment from its JSON object, in which tuples have become lists."""
        if loss := stored["loss"]:
            pairs = {key: tuple(loss[key]) for key in ("band", "qualities")}
            loss = Loss(**loss | pairs)
        return cls(**stored | {"loss": loss})

    @staticmethod
    def packed(rough: Array) -> str:
        """Return a mask of tiles in the form of the attribute ``rough``."""
        return np.packbits(rough).tobytes().hex()

    def tiles(self, shape: tuple[int, ...]) -> Array | None:
        """Return the mask of the tiles that the plan averages, or None if it has another size."""
        if self.rough is None:
            return np.ones(shape, bool)
        bits = np.unpackbits(np.array(bytearray.fromhex(self.rough)))
        count = math.prod(shape)
        return bits[:count].reshape(shape) > 0 if 0 <= bits.size - count < 8 else None

    def ratio_for(self, actual: float) -> float:
        """Return the plan's ratio of speeds if the actual one is near it, and else the latter."""
        return self.speed_ratio if _within_factor(actual, self.speed_ratio, SLACK) else actual

    def loss_for(self, actual: Loss, stated: bool) -> Loss | None:
        """Return the plan's attenuation if the actual one is near it, and else None.

        If the case has ``stated`` a reference frequency, that replaces the plan's.
        """
        if not self.loss:
            return None
        planned = replace(self.loss, reference=actual.reference) if stated else self.loss
        same_band = _within_factor(
            [*actual.band, actual.centre, actual.reference],
            [*planned.band, planned.centre, planned.reference],
            BAND_SLACK,
        )
        if same_band and _within_factor(actual.qualities, planned.qualities, Q_SLACK):
            return planned
        return None


def _within_factor(actual: Any, planned: Any, factor: float) -> bool:
    """Return whether all values differ from the planned ones by at most a factor, either way."""
    return bool((abs(np.log(np.divide(actual, planned))) <= np.log(factor)).all())
