"""A recorded ground motion as a wavelet."""

import os
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import within
from gpu_elastic.formats import motion_units
from gpu_elastic.model.motion import Motion
from gpu_elastic.model.wavelets import Wavelet


@dataclass(frozen=True, eq=False)
class Record(Wavelet):
    """A ground motion, sampled every ``interval`` seconds. g(t) is its displacement in metres.

    Attributes:
        units: of the ``values``, such as "g", "gal", "cm/s" or "mm". They say whether those are
            an acceleration, a velocity or a displacement.
        scale: multiplies the values.
        delay: the time of the first sample. The default is 0, or as much as the filtered motion
            needs to start from rest: see `start`.
        max_frequency: in Hz, where the low-pass filter ends. A grid that carries less lowers it.
            The default keeps 99% of the acceleration's energy.
        min_frequency: in Hz, the corner of a high-pass filter. By default only a record that
            drifts gets one. 0 keeps a permanent displacement.
    """

    values: Array
    interval: float
    units: str
    _: KW_ONLY
    scale: float = 1.0
    delay: float | None = None
    max_frequency: float | None = None
    min_frequency: float | None = None
    name: str = field(default="", compare=False)

    def __post_init__(self) -> None:
        values, unit = (
            checks.array("values", self.values, 1),
            motion_units.named("units", self.units),
        )
        checks.assign(
            self,
            interval=checks.positive("interval", self.interval),
            units=unit.name,
            scale=checks.number("scale", self.scale),
            name=checks.text("name", self.name),
        )
        optional = {"delay": checks.number, "min_frequency": checks.number}
        for key, check in (optional | {"max_frequency": checks.positive}).items():
            if getattr(self, key) is not None:
                checks.assign(self, **{key: check(key, getattr(self, key))})
        band = self.min_frequency, self.max_frequency
        motion = Motion.shared(values, self.interval, unit, self.scale, *band)
        checks.assign(self, values=motion.values, _motion=motion, _within={})

    @classmethod
    def read(cls, path: str | os.PathLike[str], **keys: Any) -> "Record":
        """From a PEER, SAC, miniSEED or text file. ``keys`` are those of a case file."""
        from gpu_elastic.formats.motions import read_path  # which imports this module

        return read_path(path, keys)

    def __call__(self, t: Array) -> Array:
        return self.derivative(t, 0)

    def derivative(self, t: Array, order: int = 1) -> Array:
        """The filtered velocity in m/s, or for ``order`` 2 the acceleration in m/s^2."""
        return motion_of(self).at(np.asarray(t, float) - self.start, order)

    def band(self) -> tuple[float, float]:
        return motion_of(self).band

    @property
    def start(self) -> float:
        """The time of the first sample."""
        return motion_of(self).least_delay if self.delay is None else self.delay


def motion_of(record: Record) -> Motion:
    return vars(record)["_motion"]


def limited(record: Record, frequency: float) -> Record:
    """The record for a grid that carries up to so many Hz. It is the same one each time."""
    if record.max_frequency and record.max_frequency <= frequency:
        return record
    known = vars(record)["_within"]
    if frequency not in known:
        with within(f"{record.name or 'a record'}, filtered to the grid's {frequency:g} Hz"):
            known[frequency] = replace(record, max_frequency=frequency)
    return known[frequency]
