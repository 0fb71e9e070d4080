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
from gpu_elastic.readers.models.traces import segy_orders, su_orders
from gpu_elastic.results.result import Result

FOOT = 0.3048
# What `export` writes into a text header.
_SAMPLES = re.compile(r"Samples: (\w+) in units of .*?, times (\S+)")
_STRETCH = re.compile(r"Times and lengths are (\S+) times")


@dataclass(frozen=True, eq=False)
class Gather:
    """One shot's ``values``, (trace, time), from t = ``start`` on, in seconds.

    A place is NaN where the file gives none, and may be off by ``rounding`` metres. A component
    is None where the file does not name it, and "" for a scalar.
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
    path: Path, quantity: str | None, usual: str, fibre: str | None
) -> tuple[str, list[Gather]]:
    """The quantity, and each shot. A result gives the ``usual`` one, unless another is named."""
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.is_dir() or h5py.is_hdf5(path) or path.suffix.lower() in (".h5", ".hdf5"):
        quantity = quantity or usual
        return quantity, [of_result(own, quantity, fibre) for own in survey.results(path)]
    segyio, file = require("segyio", "segy", "reading SEG-Y"), File(path, str(path))
    su = path.suffix.lower() == ".su"
    with file.parsing("SU" if su else "SEG-Y"):
        orders = su_orders(file, path.stat().st_size) if su else segy_orders(file)
        if not orders:
            raise InputError(f"{path} is not a result, SEG-Y or SU, or is truncated")
        opener = segyio.su.open if su else segyio.open
        with opener(str(path), ignore_geometry=True, endian=orders[-1]) as traces:
            text = "" if su else bytes(traces.text[0]).decode("ascii", "replace")
            stated, stretched = _SAMPLES.search(text), _STRETCH.search(text)
            if stated and quantity not in (None, stated[1]):
                raise InputError(f"{path} holds {stated[1]}, not {quantity}")
            if not (quantity := stated[1] if stated else quantity):
                raise InputError(f"{path} does not say what its samples are: give --quantity")
            scale, stretch = (
                float(stated[2]) if stated else 1,
                float(stretched[1]) if stretched else 1,
            )
            return quantity, _gathers(path, traces, segyio, su, scale, stretch)


def of_result(result: Result, quantity: str, fibre: str | None) -> Gather:
    """Its traces go component by component."""
    if not result.complete:
        raise InputError(f"{result.path} is incomplete: {progress(result)}")
    own = select(result, quantity, None, fibre)
    values = np.concatenate([part for name in own.components for part in own.batches(name)])
    x, z = (np.tile(places, len(own.components)) for places in (own.x, own.z))
    names: list[str | None] = [name * (own.fibre is None) for name in own.components for _ in own.x]
    source = source_position(result) or (np.nan, np.nan)
    return Gather(values, 0.0, float(result.time[1]), x, z, names, source)


def _gathers(
    path: Path, traces: Any, segyio: Any, su: bool, scale: float, stretch: float
) -> list[Gather]:
    def header(name: str) -> Array:
        return traces.attributes(getattr(segyio.su, name))[:].astype(float)

    def unit(name: str) -> Array:
        scalar = header(name)
        return np.where(scalar > 0, scalar, 1 / np.maximum(-scalar, 1)) * length

    feet = not su and traces.bin[segyio.BinField.MeasurementSystem] == 2
    length = (FOOT if feet else 1.0) / stretch
    intervals = np.unique(header("dt") % 2**16)
    if not (su or intervals.any()):
        intervals = np.array([traces.bin[segyio.BinField.Interval] % 2**16])
    delays = np.unique(header("delrt"))
    if intervals.size > 1 or delays.size > 1 or not intervals[0]:
        raise InputError(f"the traces in {path} must state one interval, and have one delay")
    along, up = unit("scalco"), unit("scalel")
    places = [
        header("sx") * along,
        header("selev") * up,
        header("gx") * along,
        header("gelev") * up,
    ]
    places[1] -= header("sdepth") * up
    source_x, source_z, x, z = (own if own.any() else own * np.nan for own in places)
    if np.isnan(source_x[0]) and (header("offset") == np.rint(places[2] * stretch)).all():
        source_x = places[0] if places[2].any() else source_x  # it does lie at x = 0
    names = {code: name * (name != "pressure") for name, code in TRACE_CODES.items()}
    codes, values = header("trid"), traces.trace.raw[:].reshape(traces.tracecount, -1) / scale
    _, first, shot = np.unique([header("fldr"), places[0]], True, True, axis=1)
    found: list[Gather] = []
    for k in np.argsort(first):
        (own,) = np.nonzero((shot.ravel() == k) & (codes != 2))  # which are dead
        if not np.isfinite(values[own]).all():
            raise InputError(f"{path} has samples that are not finite, in shot {len(found) + 1}")
        times = float(delays[0]) / 1e3 / stretch, float(intervals[0]) / 1e6 / stretch
        source = float(source_x[first[k]]), float(source_z[first[k]])
        parts = [names.get(code) for code in codes[own]]
        rounding = float(max(along.max(), up.max()))
        found.append(
            Gather(values[own].astype(float), *times, x[own], z[own], parts, source, rounding)
        )
    return found
