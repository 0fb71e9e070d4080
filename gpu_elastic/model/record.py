"""A recorded ground motion as a wavelet."""

import os
from dataclasses import KW_ONLY, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import within
from gpu_elastic.formats import motion_units, motions
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model.motion import FilteredMotion
from gpu_elastic.model.wavelets import Wavelet


@dataclass(frozen=True, eq=False)
class Record(Wavelet):
    """A recorded ground motion, such as an accelerogram, as a source time function.

    Whatever was recorded, g(t) is the ground's displacement in metres. The samples are corrected
    for their baseline, integrated, and low-passed without a shift of phase. The usual source for
    a record is a `PlaneWave`. `read` makes one from a file.

    Args:
        values: 16 or more evenly spaced samples.
        interval: the sampling interval in seconds.
        units: the unit of the values, which also says whether they are an acceleration, a velocity
            or a displacement: "g", "%g", "mg" or "gal", or one of "m", "cm", "mm", "um", "nm", "in"
            and "ft", alone or with "/s" or "/s2".
        scale: a factor on the values. The default is 1.
        delay: the time of the first sample in seconds. The default is the least, from 0 up, for
            which the filtered motion starts from rest. `start` gives it.
        max_frequency: the end of the low-pass filter in Hz. The gain is 99% at 0.8 of it, and 3%
            at it. The default keeps 99% of the acceleration's energy. It is at most 85% of the
            Nyquist frequency, and a run lowers it to what its grid resolves.
        min_frequency: the corner of a high-pass filter in Hz. By default only a record that drifts
            gets one, at 4 cycles in its length. 0 keeps a permanent displacement.
        name: a label for messages. The default is none.

    Examples:
        >>> import gpu_elastic as ge
        >>> import numpy as np
        >>> t = 0.01 * np.arange(1000)
        >>> shaking = 0.1 * np.cos(2 * np.pi * 2.0 * (t - 5)) * np.exp(-((t - 5) ** 2))
        >>> record = ge.Record(shaking, 0.01, "g", delay=0.0, max_frequency=10.0)
        >>> print(f"{record(5.0):.3f} m, {record.derivative(5.0, 2):.2f} m/s^2")
        -0.006 m, 0.98 m/s^2
        >>> record.start, record.band()[1]
        (0.0, 10.0)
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
        values = checks.array("values", self.values, 1)
        unit = motion_units.named("units", self.units)
        checks.validate(self, interval=checks.positive, scale=checks.number, name=checks.text)
        checks.validate_optional(
            self, delay=checks.number, min_frequency=checks.number, max_frequency=checks.positive
        )
        motion = FilteredMotion.shared(
            values, self.interval, unit, self.scale, self.min_frequency, self.max_frequency
        )
        checks.assign(self, values=motion.values, units=unit.name, _motion=motion, _low_passed={})

    @classmethod
    def read(cls, path: str | os.PathLike[str], **keys: Any) -> "Record":
        """Read a record from a PEER (AT2, VT2, DT2), ESM, SAC or miniSEED file, or from a table.

        SAC and miniSEED need ObsPy. No instrument response is removed.

        Args:
            path: the file.
            **keys: the keys of a record in a case file, all optional. ``units`` and ``interval``
                (s) are needed where the file does not state them. ``quantity`` ("acceleration",
                "velocity" or "displacement") chooses among a table's columns, and ``channel``
                among the traces of a miniSEED file. ``window = (start, stop)`` keeps a span, in
                seconds from the first sample. ``scale``, ``delay``, ``max_frequency`` and
                ``min_frequency`` are as for `Record`. ``columns``, ``skip``, ``decimal``,
                ``encoding`` and ``wrapped`` are as for any table of a case file.

        Returns:
            The record, named after the file.

        Raises:
            InputError: if the file cannot be read, is ambiguous, or contradicts a key.

        Examples:
            >>> import gpu_elastic as ge
            >>> import numpy as np
            >>> t = 0.01 * np.arange(500)
            >>> table = np.column_stack([t, np.sin(4 * np.pi * t)])
            >>> np.savetxt("shake.csv", table, delimiter=",", header="time (s), acc (gal)")
            >>> record = ge.Record.read("shake.csv", window=(0.0, 3.0))
            >>> record.units, record.interval, record.values.size
            ('cm/s2', 0.01, 301)
        """
        name = os.fspath(checks.instance("path", path, str, os.PathLike))
        options = {key: value for key, value in keys.items() if value is not None}
        return record_from_keys(Keys("record", {"file": name, **options}, Path()))

    def __call__(self, t: Array) -> Array:
        """Return the filtered displacement in metres at the times ``t``, in seconds."""
        return self.derivative(t, 0)

    def derivative(self, t: Array, order: int = 1) -> Array:
        """Return a time derivative of the filtered displacement.

        Args:
            t: times in seconds.
            order: 1 (the default) for the velocity in m/s, or 2 for the acceleration in m/s^2.

        Returns:
            An array of the shape of ``t``.
        """
        return motion_of(self).at(np.asarray(t, float) - self.start, order)

    def band(self) -> tuple[float, float]:
        """Return the dominant frequency and the end of the low-pass filter, in Hz."""
        return motion_of(self).band

    @property
    def start(self) -> float:
        """The time of the first sample in seconds: ``delay``, or its default."""
        return motion_of(self).least_delay if self.delay is None else self.delay


def record_from_keys(keys: Keys) -> Record:
    """Return the record that a wavelet's table in a case file describes."""
    with keys.error_context(), np.errstate(all="ignore"):
        arguments = motions.read_motion(keys)
        with within(arguments["name"]):
            return Record(**arguments)


def motion_of(record: Record) -> FilteredMotion:
    """Return a record's processed motion, which is not part of its public interface."""
    return vars(record)["_motion"]


def low_passed(record: Record, frequency: float) -> Record:
    """Return the record low-passed for a grid that resolves up to ``frequency`` Hz.

    Repeated calls return the same object.
    """
    if record.max_frequency and record.max_frequency <= frequency:
        return record
    cache = vars(record)["_low_passed"]
    if frequency not in cache:
        with within(f"{record.name or 'a record'}, filtered to the grid's {frequency:g} Hz"):
            cache[frequency] = replace(record, max_frequency=frequency)
    return cache[frequency]
