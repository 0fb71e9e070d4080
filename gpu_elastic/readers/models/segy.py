"""Fields in SEG-Y and SU files: a trace for each x. The case places them, as headers seldom do."""

from typing import Any, Literal

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, require, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File
from gpu_elastic.model import scratch
from gpu_elastic.readers.models.samples import (
    FieldSamples,
    check_size,
    looks_byte_swapped,
    regular_axes,
)

_BYTE_ORDERS: tuple[Literal["big", "little"], ...] = ("big", "little")
# SEG-Y's sample format codes that segyio knows. It would read any other as IBM floats.
_SAMPLE_FORMATS = {1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16}
_FLOAT_FORMATS = {1: "ibm", 5: "ieee"}
# Sizes and offsets in bytes.
_FILE_HEADER = 3600
_EXTENDED_HEADER = 3200
_TRACE_HEADER = 240
_FORMAT_OFFSET = 3224  # in the file header
_SAMPLE_COUNT_OFFSET = 114  # in a trace header
_CHUNK_WORDS = 2**16


def read(keys: Keys, file_format: str, quantity: str) -> FieldSamples:
    """Read a field from a SEG-Y or SU file, in whichever byte order makes sense of it."""
    file = keys.file()
    is_segy = file_format == "segy"
    kind = "SEG-Y" if is_segy else "SU"
    file.size(limits.MODEL_FILE_BYTES)
    regular_axes(keys, (1, 1))  # checks origin and spacing before the slow reading
    segyio = require("segyio", "segy", f"reading {kind}")
    with file.parsing(kind):
        orders = segy_byte_orders(file) if is_segy else su_byte_orders(file)
        stated = ""
        if "byte_order" in keys:
            orders = [order for order in orders if order == keys.choice("byte_order", _BYTE_ORDERS)]
            stated = f" with byte_order = {keys['byte_order']!r}"
        if not orders:
            fault = "has no known sample format" if is_segy else "holds no whole traces"
            raise InputError(f"{file.name} {fault}{stated}: it is truncated, or not {kind}")
        opener = segyio.open if is_segy else segyio.su.open
        candidates = []
        for order in orders:
            # Models often have no inline and crossline numbers.
            with opener(str(file.path), ignore_geometry=True, endian=order) as traces:
                shape = traces.tracecount, len(traces.samples)
                check_size(file, shape, traces.dtype.itemsize)
                if is_segy and (declared := _FLOAT_FORMATS.get(int(traces.format))):
                    ibm = keys.choice("floats", _FLOAT_FORMATS.values(), declared) == "ibm"
                    offset = _FILE_HEADER + _EXTENDED_HEADER * traces.ext_headers
                    values = _read_floats(file, offset, shape, order, ibm)
                    if ibm:
                        _warn_if_ieee(keys, quantity, values)
                else:
                    values = _read_with_segyio(traces, shape)
                if len(orders) == 1 or not looks_byte_swapped(values):
                    candidates.append(values)
                    _compare_headers(keys, traces, segyio.TraceField)
    if len(candidates) != 1:
        advice = 'Give byte_order = "big" or "little"'
        raise InputError(f"{file.name} can be read in either byte order. {advice}")
    (values,) = candidates
    return FieldSamples(values, *regular_axes(keys, values.shape))


def _read_with_segyio(traces: Any, shape: tuple[int, int]) -> Array:
    return scratch.stacked(shape, lambda band: traces.trace.raw[band].reshape(-1, shape[1]))


def _read_floats(file: File, offset: int, shape: tuple[int, int], order: str, ibm: bool) -> Array:
    """Read traces of four-byte IBM or IEEE floats, which start at ``offset`` bytes.

    segyio is not used, as it misreads an IBM float whose fraction begins with a zero digit.
    """
    _, sample_count = shape
    word = np.dtype(">u4" if order == "big" else "<u4")
    header_words = _TRACE_HEADER // 4
    trace_words = header_words + sample_count
    traces_per_chunk = _CHUNK_WORDS // trace_words + 1

    def read(band: slice) -> Array:
        values = np.empty((band.stop - band.start, sample_count), np.float32)
        for start in range(0, len(values), traces_per_chunk):
            chunk = values[start : start + traces_per_chunk]
            traces = np.fromfile(stream, word, len(chunk) * trace_words).reshape(-1, trace_words)
            words = traces[:, header_words:]
            chunk[:] = _from_ibm(words) if ibm else words.astype(np.uint32).view(np.float32)
        return values

    with file.path.open("rb") as stream:
        stream.seek(offset)
        return scratch.stacked(shape, read)


def _from_ibm(words: Array) -> Array:
    """Decode IBM floats: (-1)^sign fraction 2^-24 16^(exponent - 64), of 1, 24 and 7 bits."""
    exponent = 4 * (words >> 24 & 0x7F).astype(np.int32) - 280
    return np.ldexp(np.where(words >> 31, -1.0, 1.0) * (words & 0xFFFFFF), exponent)


def _warn_if_ieee(keys: Keys, quantity: str, values: Array) -> None:
    """Warn of values that suggest IEEE floats under a header that says IBM: 2000 reads as 64000."""
    if quantity not in ("vp", "vs", "rho") or "floats" in keys or "scale" in keys or "fill" in keys:
        return
    largest = scratch.largest(values)
    if largest > 25_000:
        warn(
            f"{keys.path}: in the IBM floats that its header declares, {keys['file']} reaches "
            f'{largest:g}. If they are IEEE floats, give floats = "ieee"'
        )


def segy_byte_orders(file: File) -> list[str]:
    """Return the byte orders in which a SEG-Y file's sample format code is a known one."""
    if file.path.stat().st_size <= _FILE_HEADER:
        return []
    code = _two_bytes(file, _FORMAT_OFFSET)
    return [order for order in _BYTE_ORDERS if int.from_bytes(code, order) in _SAMPLE_FORMATS]


def su_byte_orders(file: File) -> list[str]:
    """Return the byte orders in which an SU file is a whole number of equal traces."""
    size = file.path.stat().st_size
    sample_count = _two_bytes(file, _SAMPLE_COUNT_OFFSET)
    orders: list[str] = []
    for order in _BYTE_ORDERS:
        trace_size = _TRACE_HEADER + 4 * int.from_bytes(sample_count, order)
        divides = trace_size > _TRACE_HEADER and size % trace_size == 0
        if divides and _two_bytes(file, size - trace_size + _SAMPLE_COUNT_OFFSET) == sample_count:
            orders.append(order)
    return orders


def _two_bytes(file: File, offset: int) -> bytes:
    with file.path.open("rb") as stream:
        stream.seek(offset)
        return stream.read(2)


def _compare_headers(keys: Keys, traces: Any, field: Any) -> None:
    """Warn if the traces' CDP coordinates contradict the case's spacing."""
    x, y = (traces.attributes(key)[:].astype(float) for key in (field.CDP_X, field.CDP_Y))
    if x.size < 2 or np.ptp(x) + np.ptp(y) == 0:
        return
    scalar = traces.header[0][field.SourceGroupScalar] or 1
    unit = scalar if scalar > 0 else -1 / scalar
    dx, _ = keys.pair("spacing")
    # Along a line on a map, only distances mean anything.
    along = np.hypot(x - x[0], y - y[0]) * np.sign(dx) if np.ptp(y) else x - x[0]
    header_offsets = unit * along
    case_offsets = dx * np.arange(x.size)
    error = np.abs(header_offsets - case_offsets)
    if error.max() > 2 * unit + 0.01 * abs(dx) * x.size:
        worst = error.argmax()
        warn(
            f"{keys.path}: the CDP coordinates in {keys['file']} put trace {worst + 1} at "
            f"{header_offsets[worst]:g} from the first, but spacing puts it at "
            f"{case_offsets[worst]:g} m. The spacing is used"
        )
