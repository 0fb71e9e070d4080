"""Gridded fields: from a file in any format to a `Gridded` in SI units, with z pointing up."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File
from gpu_elastic.model import scratch
from gpu_elastic.model.fields import Gridded
from gpu_elastic.readers.models import arrays, matrices, raw, segy
from gpu_elastic.readers.models.file_types import BINARY, PROSE, FileType, detect_type
from gpu_elastic.readers.models.samples import FieldSamples


class _GridFormat(NamedTuple):
    """A file format for gridded fields.

    Attributes:
        read: its reader, which takes the case's table, the format's name and the quantity.
        keys: the keys that it accepts, besides those of every format.
        suffixes: the file endings that imply it.
    """

    read: Callable[[Keys, str, str], FieldSamples]
    keys: list[str]
    suffixes: tuple[str, ...] = ()


_ARRAY_KEYS = ["axes", "origin", "spacing"]
_NAMED_KEYS = [*_ARRAY_KEYS, "variable", "x", "z", "depth", "datum"]
_TEXT_KEYS = [*_ARRAY_KEYS, "shape", "fastest", "skip", "decimal", "encoding"]
_RAW_KEYS = ["shape", "fastest", "dtype"]
_TRACE_KEYS = ["origin", "spacing", "byte_order"]
_FORMATS = {
    "raw": _GridFormat(raw.read, [*_RAW_KEYS, "origin", "spacing"]),
    "text": _GridFormat(matrices.read, _TEXT_KEYS),
    "npy": _GridFormat(arrays.read, _ARRAY_KEYS, (".npy",)),
    "npz": _GridFormat(arrays.read, _NAMED_KEYS, (".npz",)),
    "hdf5": _GridFormat(arrays.read, _NAMED_KEYS, (".h5", ".hdf5", ".hdf", ".he5")),
    "netcdf": _GridFormat(arrays.read, _NAMED_KEYS, (".nc", ".nc4", ".cdf", ".netcdf", ".grd")),
    "matlab": _GridFormat(arrays.read, _NAMED_KEYS),
    "segy": _GridFormat(segy.read, [*_TRACE_KEYS, "floats"], (".sgy", ".segy")),
    "su": _GridFormat(segy.read, _TRACE_KEYS, (".su",)),
}


def read_gridded(keys: Keys, quantity: str) -> Gridded:
    """Read the field that a case describes for a quantity such as "vp"."""
    file = keys.file()
    with keys.error_context():
        file_type = detect_type(file)
        if "format" in keys:
            file_format = keys.choice("format", _FORMATS)
        else:
            file_format = _implied_format(keys, file, file_type)
    known_keys = ["file", "format", *_FORMATS[file_format].keys, "scale", "fill"]
    keys.allow(known_keys, f" for the format {file_format}")
    with keys.error_context(), np.errstate(all="ignore"):
        scale = keys.factor("scale") if "scale" in keys else None
        fill = keys.number("fill") if "fill" in keys else None
        signature = file.signature()
        samples = _read_samples(keys, file_format, quantity, file_type)
        try:
            scale = scale or units.to_si(quantity, samples.unit)
        except InputError as error:
            raise InputError(f"{file.name}: {error}. Give scale, its factor to SI") from None
        if file.signature() != signature:
            raise InputError(f"{file.name} changed while it was read: run again once it is whole")
        x, z = samples.x, samples.z
        values = scratch.stacked_along_z(
            samples.values.shape, partial(_in_si, samples.values, fill, scale)
        )
        del samples  # so that integers are freed once they are converted
        with within(file.name):
            model = Gridded(values=values, x=x, z=z, name=file.name)
        checks.assign(model, _falling=())  # so a gradient is like its `values`, not the file
        return model


def _in_si(stored: Array, fill: float | None, scale: float, levels: slice) -> Array:
    """Return some z levels as floats in SI units, with NaN for ``fill``. float32 stays float32."""
    single = stored.dtype.kind == "f" and stored.dtype.itemsize <= 4
    values = np.require(scratch.load(stored[:, levels]), np.float32 if single else np.float64, "W")
    if fill is not None:
        values[values == values.dtype.type(fill)] = np.nan
    if scale != 1:
        values *= scale
    return values


def _implied_format(keys: Keys, file: File, file_type: FileType) -> str:
    """Choose a format by the file's ending, else by a raw layout in the case, else by content."""
    suffix = file.path.suffix.lower()
    for name, grid_format in _FORMATS.items():
        if suffix in grid_format.suffixes:
            return name
    if any(key in keys for key in _RAW_KEYS):
        return "text" if file_type.format == "text" else "raw"
    if file_type.format:
        return file_type.format
    if suffix == ".mat":  # MATLAB's version 4 has no signature
        return "matlab"
    raise InputError(
        f"{file.name} looks like {file_type.description}. The formats that are read are "
        f"{', '.join(_FORMATS)}: if it is one of them, give format. Raw binary needs "
        "shape = [nx, nz], fastest, origin and spacing"
    )


def _read_samples(keys: Keys, file_format: str, quantity: str, file_type: FileType) -> FieldSamples:
    """Read a file in a format. If that fails and it looks like another, say so."""
    try:
        return _FORMATS[file_format].read(keys, file_format, quantity)
    except InputError as error:
        is_netcdf4 = (file_type.format, file_format) == ("hdf5", "netcdf")  # which is HDF5
        if file_type.format == file_format or is_netcdf4 or file_type in (BINARY, PROSE):
            raise
        advice = f': give format = "{file_type.format}"' if file_type.format else ""
        raise InputError(f"{error}. It looks like {file_type.description}{advice}") from None
