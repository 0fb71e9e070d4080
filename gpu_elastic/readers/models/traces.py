"""Fields in SEG-Y and SU files: a trace for each x. The case places them, as headers seldom do."""

import warnings
from typing import Any

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError, require
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File
from gpu_elastic.model import scratch
from gpu_elastic.readers.models.samples import Samples, check_room, looks_swapped, regular_axes

_ORDERS: dict[str, Any] = {"big": "big", "little": "little"}
# segyio would read any other sample format as IBM floats.
_SAMPLE_FORMATS = {1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}
_FLOATS = {1: "ibm", 5: "ieee"}
_CHUNK = 2**16


def read(keys: Keys, form: str, quantity: str) -> Samples:
    file, kind = keys.file(), {"segy": "SEG-Y", "su": "SU"}[form]
    size = file.size(limits.MODEL_FILE_BYTES)
    regular_axes(keys, (1, 1))
    segyio = require("segyio", "segy", f"reading {kind}")
    with file.parsing(kind):
        orders = segy_orders(file) if form == "segy" else su_orders(file, size)
        if "byte_order" in keys:
            orders = [order for order in orders if order == keys.choice("byte_order", _ORDERS)]
        if not orders:
            stated = f" with byte_order = {keys['byte_order']!r}" if "byte_order" in keys else ""
            clue = "has no known sample format" if form == "segy" else "holds no whole traces"
            raise InputError(f"{file.name} {clue}{stated}: it is truncated, or not {kind}")
        opener = segyio.open if form == "segy" else segyio.su.open
        readings = []
        for order in orders:
            # Models often have no inline and crossline numbers.
            with opener(str(file.path), ignore_geometry=True, endian=order) as traces:
                check_room(file, (traces.tracecount, len(traces.samples)), traces.dtype.itemsize)
                if form == "segy" and int(traces.format) in _FLOATS:
                    values = _floats(keys, traces, order)
                    _doubt_floats(keys, quantity, _FLOATS[int(traces.format)], values)
                else:
                    values = _as_stored(traces)
                if len(orders) == 1 or not looks_swapped(values):
                    readings.append(values)
                    _compare_headers(keys, traces, segyio.TraceField)
    if len(readings) != 1:
        advice = 'Give byte_order = "big" or "little"'
        raise InputError(f"{file.name} can be read in either byte order. {advice}")
    return Samples(readings[0], *regular_axes(keys, readings[0].shape))


def _as_stored(traces: Any) -> Array:
    shape = traces.tracecount, len(traces.samples)
    return scratch.stacked(shape, lambda part: traces.trace.raw[part].reshape(-1, shape[1]))


def _floats(keys: Keys, traces: Any, order: str) -> Array:
    """Samples of four bytes. segyio misreads IBM's where the fraction begins with a zero digit."""
    stated = _FLOATS[int(traces.format)]
    ibm = keys.choice("floats", _FLOATS.values(), stated) == "ibm"
    shape = traces.tracecount, len(traces.samples)
    word = np.dtype(">u4" if order == "big" else "<u4")
    length = 60 + shape[1]  # a trace's header is 60 words
    count = _CHUNK // length + 1

    def read(band: slice) -> Array:
        values = np.empty((band.stop - band.start, shape[1]), np.float32)
        for start in range(0, len(values), count):
            part = values[start : start + count]
            words = np.fromfile(stream, word, len(part) * length).reshape(-1, length)[:, 60:]
            part[:] = _from_ibm(words) if ibm else words.astype(np.uint32).view(np.float32)
        return values

    with keys.file().path.open("rb") as stream:
        stream.seek(3600 + 3200 * traces.ext_headers)
        return scratch.stacked(shape, read)


def _from_ibm(words: Array) -> Array:
    """(-1)^sign fraction 2^-24 16^(exponent - 64), from 1, 7 and 24 bits."""
    exponent = 4 * (words >> 24 & 0x7F).astype(np.int32) - 280
    return np.ldexp(np.where(words >> 31, -1.0, 1.0) * (words & 0xFFFFFF), exponent)


def _doubt_floats(keys: Keys, quantity: str, kind: str, values: Array) -> None:
    """Many programs write IEEE floats under a header that says IBM: 2000 then reads as 64000."""
    settled = "floats" in keys or "scale" in keys or "fill" in keys
    doubtful = kind == "ibm" and quantity in ("vp", "vs", "rho") and not settled
    if doubtful and (most := scratch.largest(values)) > 25_000:
        warnings.warn(
            f"{keys.path}: in the IBM floats that its header declares, {keys['file']} reaches "
            f'{most:g}. If they are IEEE floats, give floats = "ieee"',
            CaseWarning,
            stacklevel=2,
        )


def segy_orders(file: File) -> list[str]:
    code = _bytes(file, 3224) if file.path.stat().st_size > 3600 else b""
    return [
        name for name, order in _ORDERS.items() if int.from_bytes(code, order) in _SAMPLE_FORMATS
    ]


def su_orders(file: File, size: int) -> list[str]:
    """SU has no mark, but only one order usually gives a trace length that divides the file."""
    count, orders = _bytes(file, 114), []
    for name, order in _ORDERS.items():
        length = 240 + 4 * int.from_bytes(count, order)
        if length > 240 and size % length == 0 and _bytes(file, size - length + 114) == count:
            orders.append(name)
    return orders


def _bytes(file: File, offset: int) -> bytes:
    with file.path.open("rb") as stream:
        stream.seek(offset)
        return stream.read(2)


def _compare_headers(keys: Keys, traces: Any, field: Any) -> None:
    """Warn where the traces carry positions that contradict the case."""
    x, y = (traces.attributes(key)[:].astype(float) for key in (field.CDP_X, field.CDP_Y))
    if x.size < 2 or np.ptp(x) + np.ptp(y) == 0:
        return
    scalar = traces.header[0][field.SourceGroupScalar] or 1
    unit = scalar if scalar > 0 else -1 / scalar
    dx = keys.pair("spacing")[0]
    # Along a line on a map, only distances mean anything.
    along = np.hypot(x - x[0], y - y[0]) * np.sign(dx) if np.ptp(y) else x - x[0]
    error = np.abs(unit * along - dx * np.arange(x.size))
    if error.max() > 2 * unit + 0.01 * abs(dx) * x.size:
        at = int(error.argmax())
        warnings.warn(
            f"{keys.path}: the CDP coordinates in {keys['file']} put trace {at + 1} at "
            f"{unit * along[at]:g} from the first, but spacing puts it at {dx * at:g} m. "
            "The spacing is used",
            CaseWarning,
            stacklevel=2,
        )
