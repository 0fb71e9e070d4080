"""Observed traces, from results or from SEG-Y and SU files."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, require
from gpu_elastic.exports import survey
from gpu_elastic.exports.recording import progress, select, source_position
from gpu_elastic.exports.segy import TRACE_CODES
from gpu_elastic.formats.text import File
from gpu_elastic.readers.models.segy import segy_byte_orders, su_byte_orders
from gpu_elastic.results.result import Result

_FOOT = 0.3048
_MEASURED_IN_FEET = 2  # SEG-Y's code for the measurement system
_DEAD_TRACE = 2  # SEG-Y's trace identification code
# What `export` writes into a text header: the quantity and its scale, and a stretch of the axes.
_SAMPLES = re.compile(r"Samples: (\w+) in units of .*?, times (\S+)")
_STRETCH = re.compile(r"Times and lengths are (\S+) times")


@dataclass(frozen=True, eq=False)
class Gather:
    """The observed traces of one shot.

    Attributes:
        values: the samples, with shape (trace, time).
        start: the time of the first sample, in seconds.
        interval: the time between samples, in seconds.
        x: each trace's receiver x, in metres. It is NaN if the file gives none.
        z: the same for z, which points up.
        components: each trace's component: "" for a scalar, and None if the file does not say.
        source: the source's x and z, in metres, or NaN.
        rounding: how far the file's precision may have moved a position, in metres.
    """

    values: Array
    start: float
    interval: float
    x: Array
    z: Array
    components: list[str | None]
    source: tuple[float, float]
    rounding: float = 0.0


def read(
    path: Path, quantity: str | None, default_quantity: str, fibre: str | None
) -> tuple[str, list[Gather]]:
    """Return the quantity that was read, and a gather for each shot.

    Without ``quantity``, a result gives ``default_quantity``, and SEG-Y must state what it holds.
    """
    if not path.exists():
        raise InputError(f"{path} does not exist")
    suffix = path.suffix.lower()
    if path.is_dir() or h5py.is_hdf5(path) or suffix in (".h5", ".hdf5"):
        quantity = quantity or default_quantity
        return quantity, [
            _result_gather(result, quantity, fibre) for result in survey.load_shots(path)
        ]
    segyio = require("segyio", "segy", "reading SEG-Y")
    file = File(path, str(path))
    is_su = suffix == ".su"
    with file.parsing("SU" if is_su else "SEG-Y"):
        byte_orders = su_byte_orders(file) if is_su else segy_byte_orders(file)
        if not byte_orders:
            raise InputError(f"{path} is not a result, SEG-Y or SU, or is truncated")
        opener = segyio.su.open if is_su else segyio.open
        with opener(file.name, ignore_geometry=True, endian=byte_orders[-1]) as traces:
            text_header = "" if is_su else bytes(traces.text[0]).decode("ascii", "replace")
            scale = 1.0
            if match := _SAMPLES.search(text_header):
                stored_quantity, stored_scale = match.groups()
                if quantity not in (None, stored_quantity):
                    raise InputError(f"{path} holds {stored_quantity}, not {quantity}")
                quantity = stored_quantity
                scale = float(stored_scale)
            if not quantity:
                raise InputError(f"{path} does not say what its samples are: give --quantity")
            match = _STRETCH.search(text_header)
            stretch = float(match[1]) if match else 1.0
            return quantity, _segy_gathers(path, traces, segyio, is_su, scale, stretch)


def _result_gather(result: Result, quantity: str, fibre: str | None) -> Gather:
    """Return a result's traces: all of the first component, then all of the next."""
    if not result.complete:
        raise InputError(f"{result.path} is incomplete: {progress(result)}")
    recording = select(result, quantity, None, fibre)
    names = recording.components
    values = np.concatenate([batch for name in names for batch in recording.batches(name)])
    x, z = (np.tile(coordinates, len(names)) for coordinates in (recording.x, recording.z))
    components: list[str | None] = [
        name if recording.fibre is None else "" for name in names for _ in recording.x
    ]
    source = source_position(result) or (np.nan, np.nan)
    return Gather(values, 0.0, float(result.time[1]), x, z, components, source)


def _segy_gathers(
    path: Path, traces: Any, segyio: Any, is_su: bool, scale: float, stretch: float
) -> list[Gather]:
    """Split an open file into shots, by field record and source x, in order of appearance.

    The file's samples are divided by ``scale``, and its times and lengths by ``stretch``.
    """

    def header(name: str) -> Array:
        return traces.attributes(getattr(segyio.su, name))[:].astype(float)

    def metres_per_count(scalar_name: str) -> Array:
        scalar = header(scalar_name)  # a negative scalar is a divisor
        return np.where(scalar > 0, scalar, 1 / np.maximum(-scalar, 1)) * length_unit

    in_feet = not is_su and traces.bin[segyio.BinField.MeasurementSystem] == _MEASURED_IN_FEET
    length_unit = (_FOOT if in_feet else 1.0) / stretch
    intervals = np.unique(header("dt") % 2**16)  # in microseconds, unsigned
    if not (is_su or intervals.any()):
        intervals = np.array([traces.bin[segyio.BinField.Interval] % 2**16])
    delays = np.unique(header("delrt"))  # in milliseconds
    if intervals.size > 1 or delays.size > 1 or not intervals.any():
        raise InputError(f"the traces in {path} must state one interval, and have one delay")
    start = delays.item() / 1e3 / stretch
    interval = intervals.item() / 1e6 / stretch

    x_unit = metres_per_count("scalco")
    z_unit = metres_per_count("scalel")
    rounding = float(max(x_unit.max(), z_unit.max()))
    source_x = header("sx") * x_unit
    source_z = _nan_if_unset(header("selev") * z_unit - header("sdepth") * z_unit)
    x = _nan_if_unset(header("gx") * x_unit)
    z = _nan_if_unset(header("gelev") * z_unit)
    _, first_traces, shot_of_trace = np.unique(
        [header("fldr"), source_x], return_index=True, return_inverse=True, axis=1
    )
    # If the offsets equal the receivers' x, then a source x of zero is meant.
    if not (header("offset") == np.rint(x * stretch)).all():
        source_x = _nan_if_unset(source_x)

    component_of = {code: "" if name == "pressure" else name for name, code in TRACE_CODES.items()}
    codes = header("trid")
    values = traces.trace.raw[:].reshape(traces.tracecount, -1) / scale
    gathers = []
    for number, shot in enumerate(np.argsort(first_traces), 1):
        live = np.flatnonzero((shot_of_trace.ravel() == shot) & (codes != _DEAD_TRACE))
        samples = values[live].astype(float)
        if not np.isfinite(samples).all():
            raise InputError(f"{path} has samples that are not finite, in shot {number}")
        first = first_traces[shot]
        source = float(source_x[first]), float(source_z[first])
        components = [component_of.get(code) for code in codes[live]]
        gathers.append(
            Gather(samples, start, interval, x[live], z[live], components, source, rounding)
        )
    return gathers


def _nan_if_unset(coordinates: Array) -> Array:
    """Return NaN for a header field that is zero in every trace, as it was never filled in."""
    return coordinates if coordinates.any() else coordinates * np.nan
