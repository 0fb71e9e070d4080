"""Raw binary fields. The case states their layout, and the file is checked against it."""

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model import scratch
from gpu_elastic.readers.models.samples import (
    FieldSamples,
    check_size,
    looks_byte_swapped,
    read_array,
    read_layout,
    regular_axes,
)

_TYPE_CODES = {"float32": "f4", "float64": "f8", "int16": "i2", "int32": "i4", "uint16": "u2"}
# The values of the key dtype: a name, which means little-endian, or a code with its byte order.
_DTYPES = [*_TYPE_CODES, *(order + code for order in "<>" for code in _TYPE_CODES.values())]


def read(keys: Keys, file_format: str, quantity: str) -> FieldSamples:
    """Read a field from a binary file that has no header."""
    file = keys.file()
    size = file.size(limits.MODEL_FILE_BYTES)
    nx, nz, fastest = read_layout(keys)
    type_name = keys.choice("dtype", _DTYPES, "float32")
    dtype = np.dtype(f"<{_TYPE_CODES[type_name]}" if type_name in _TYPE_CODES else type_name)
    count = nx * nz
    expected_size = count * dtype.itemsize
    if size != expected_size:
        raise InputError(
            f"shape = [{nx}, {nz}] of {dtype.name} takes {expected_size:,} bytes, "
            f"but {file.name} has {size:,}. {_size_hint(size, nx, nz, dtype.itemsize)}"
        )
    check_size(file, (nx, nz), dtype.itemsize)
    x, z = regular_axes(keys, (nx, nz))
    with file.parsing("raw binary"), file.path.open("rb") as stream:
        flat = read_array(stream, [count], dtype)
    if looks_byte_swapped(flat):
        raise InputError(
            f"{file.name} starts with {flat[0]:g} and makes sense only in the other byte order. "
            f'Give dtype = "{dtype.newbyteorder().str}"'
        )
    z_fastest = fastest == "z"
    values = flat.reshape((nx, nz) if z_fastest else (nz, nx))
    reversed_shape = flat.reshape(values.shape[::-1])
    if min(nx, nz) >= 16 and all(_roughness(values) > 1.5 * _roughness(reversed_shape)):
        slowest = "x" if z_fastest else "z"
        warn(
            f"{keys.path}: {file.name} looks scrambled with shape = [{nx}, {nz}] and fastest = "
            f'"{fastest}". It is far smoother with fastest = "{slowest}", or with the shape '
            "reversed"
        )
    return FieldSamples(values if z_fastest else values.T, x, z)


def _size_hint(size: int, nx: int, nz: int, itemsize: int) -> str:
    """Suggest a type or a shape that would explain a file's size in bytes."""
    count = nx * nz
    if size in (4 * count, 8 * count):
        return f'That fits dtype = "float{8 * size // count}"'
    if size - count * itemsize in (8, 8 * nx, 8 * nz):
        return 'That fits Fortran record marks: write the file with access="stream"'
    for length in (nz, nx):
        lines, remainder = divmod(size, length * itemsize)
        if not remainder:
            return f"That fits shape = {[lines, nz] if length == nz else [nx, lines]}"
    return "The shape is wrong, or the file is truncated or has a header"


def _roughness(values: Array) -> Array:
    """Return the mean square step between neighbours along each axis, on up to 256 lines.

    Lines cut at the wrong length hold the jumps between true lines, and do not match side by side.
    """

    def along(lines: Array) -> float:
        stride = len(lines) // 256 + 1
        steps = (np.diff(line.astype(float)) for line in scratch.load(lines[::stride]))
        return float(np.mean([np.nan_to_num(step**2, posinf=0.0).mean() for step in steps]))

    return np.array([along(values), along(values.T)])
