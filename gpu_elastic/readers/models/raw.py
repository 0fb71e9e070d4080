"""Raw binary fields. The case states their layout, and the file is checked against it."""

import warnings

import numpy as np

from gpu_elastic import limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model import scratch
from gpu_elastic.readers.models.samples import (
    Samples,
    check_room,
    looks_swapped,
    regular_axes,
    stated_layout,
    streamed,
)

_NAMES = {"float32": "f4", "float64": "f8", "int16": "i2", "int32": "i4", "uint16": "u2"}
_DTYPES = {name: f"<{code}" for name, code in _NAMES.items()} | {
    order + code: order + code for order in "<>" for code in _NAMES.values()
}


def read(keys: Keys, form: str, quantity: str) -> Samples:
    file = keys.file()
    size = file.size(limits.MODEL_FILE_BYTES)
    nx, nz, fastest = stated_layout(keys)
    dtype = np.dtype(_DTYPES[keys.choice("dtype", _DTYPES, "float32")])
    if size != nx * nz * dtype.itemsize:
        raise InputError(
            f"shape = [{nx}, {nz}] of {dtype.name} takes {nx * nz * dtype.itemsize:,} bytes, "
            f"but {file.name} has {size:,}. {_size_hint(size, nx, nz, dtype.itemsize)}"
        )
    check_room(file, (nx, nz), dtype.itemsize)
    x, z = regular_axes(keys, (nx, nz))
    with file.parsing("raw binary"), file.path.open("rb") as stream:
        flat = streamed(stream, [nx * nz], dtype)
    if looks_swapped(flat):
        raise InputError(
            f"{file.name} starts with {flat[0]:g} and makes sense only in the other byte order. "
            f'Give dtype = "{dtype.newbyteorder().str}"'
        )
    stated, other = ((nx, nz), "x") if fastest == "z" else ((nz, nx), "z")
    values = flat.reshape(stated)
    if min(stated) >= 16 and all(_roughness(values) > 1.5 * _roughness(flat.reshape(stated[::-1]))):
        warnings.warn(
            f"{keys.path}: {file.name} looks scrambled with shape = [{nx}, {nz}] and fastest = "
            f'"{fastest}". It is far smoother with fastest = "{other}", or with the shape reversed',
            CaseWarning,
            stacklevel=2,
        )
    return Samples(values if fastest == "z" else values.T, x, z)


def _size_hint(size: int, nx: int, nz: int, itemsize: int) -> str:
    if size in (4 * nx * nz, 8 * nx * nz):
        return f'That fits dtype = "float{8 * size // (nx * nz)}"'
    if size - nx * nz * itemsize in (8, 8 * nx, 8 * nz):
        return 'That fits Fortran record marks: write the file with access="stream"'
    for other in (nz, nx):
        if size % (other * itemsize) == 0:
            count = size // (other * itemsize)
            return f"That fits shape = {[count, nz] if other == nz else [nx, count]}"
    return "The shape is wrong, or the file is truncated or has a header"


def _roughness(values: Array) -> Array:
    """The mean square step between neighbours along each axis, on some of the lines.

    Lines cut at the wrong length hold the jumps between true lines, and do not match side by side.
    """

    def along(lines: Array) -> float:
        steps = (np.diff(line.astype(float)) for line in scratch.load(lines))
        return float(np.mean([np.nan_to_num(step**2, posinf=0.0).mean() for step in steps]))

    return np.array([along(a[:: len(a) // 256 + 1]) for a in (values, values.T)])
