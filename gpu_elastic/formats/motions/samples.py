"""What a file says of its ground motion."""

from dataclasses import dataclass

from gpu_elastic.arrays import Array
from gpu_elastic.formats.motion_units import Unit


@dataclass(frozen=True, eq=False)
class Samples:
    """None is what ``origin`` does not state. ``remark`` helps a user to find the units."""

    origin: str
    values: Array
    interval: float | None = None
    unit: Unit | None = None
    quantity: str | None = None
    remark: str = ""
