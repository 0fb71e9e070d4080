"""What a file says of its ground motion."""

from dataclasses import dataclass

from gpu_elastic.arrays import Array
from gpu_elastic.formats.motion_units import MotionUnit


@dataclass(frozen=True, eq=False)
class MotionSamples:
    """The samples of a ground motion, and what their file states about them.

    Attributes:
        origin: the name of the file, for messages.
        values: the samples, as they are written.
        interval: the sampling interval in seconds, or None if it is not stated.
        unit: the unit of the values, or None likewise.
        quantity: "displacement", "velocity" or "acceleration", or None likewise.
        remark: advice on finding the units, for the message that they are missing.
    """

    origin: str
    values: Array
    interval: float | None = None
    unit: MotionUnit | None = None
    quantity: str | None = None
    remark: str = ""
