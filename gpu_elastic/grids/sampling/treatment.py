"""What a plan fixes of a block besides its grid: the choices that jump as its material varies.

Each holds while the material stays near the plan's, so that traces vary smoothly there. Further
off, the block chooses anew, so that they stay accurate.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.attenuation import Loss

SLACK = 1.25  # by which detail, or vp / vs, may pass a threshold
BAND_SLACK, Q_SLACK = 1.03, 2.0


@dataclass(frozen=True)
class MaterialTreatment:
    """``rough`` has the bits of `Detail.rough` in hexadecimal; None is every tile that varies."""

    rough: str | None
    jumps: bool
    speed_ratio: float
    loss: Loss | None

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "MaterialTreatment":
        loss = stored["loss"]
        pairs = {key: tuple(loss[key]) for key in ("band", "qualities")} if loss else {}
        return replace(cls(**stored), loss=loss and Loss(**loss | pairs))

    @staticmethod
    def packed(rough: Array) -> str:
        return np.packbits(rough).tobytes().hex()

    def tiles(self, shape: tuple[int, ...]) -> Array | None:
        """Those that are averaged in any case, or None if the plan's block had other tiles."""
        if self.rough is None:
            return np.ones(shape, bool)
        bits, count = np.unpackbits(np.array(bytearray.fromhex(self.rough))), int(np.prod(shape))
        return bits[:count].reshape(shape) > 0 if 0 <= bits.size - count < 8 else None

    def ratio_for(self, own: float) -> float:
        return self.speed_ratio if _near(own, self.speed_ratio, SLACK) else own

    def loss_for(self, own: Loss, stated: bool) -> Loss | None:
        """The plan's, if it serves. A reference frequency that is ``stated`` always holds."""
        if not (loss := self.loss):
            return None
        loss = replace(loss, reference=own.reference) if stated else loss
        ours, theirs = ([*one.band, one.centre, one.reference] for one in (own, loss))
        fits = _near(ours, theirs, BAND_SLACK) and _near(own.qualities, loss.qualities, Q_SLACK)
        return loss if fits else None


def _near(one: Any, other: Any, slack: float) -> bool:
    return bool((abs(np.log(np.divide(one, other))) <= np.log(slack)).all())
