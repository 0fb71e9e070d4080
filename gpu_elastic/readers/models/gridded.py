"""Gridded fields: from a file in any format to a `Gridded` in SI units, with z pointing up."""

from functools import partial

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats import units
from gpu_elastic.formats.keys import Keys
from gpu_elastic.model import scratch
from gpu_elastic.model.fields import Gridded
from gpu_elastic.readers.models import arrays, matrices, raw, traces
from gpu_elastic.readers.models.kinds import BINARY, PROSE, Kind, looks_like
from gpu_elastic.readers.models.samples import Samples

_ARRAY_KEYS = ["axes", "origin", "spacing"]
_NAMED_KEYS = [*_ARRAY_KEYS, "variable", "x", "z", "depth", "datum"]
_RAW_KEYS = ["shape", "fastest", "dtype"]
_TRACE_KEYS = ["origin", "spacing", "byte_order"]
# Each format's reader, its own keys, and the endings that imply it.
_FORMATS = {
    "raw": (raw.read, [*_RAW_KEYS, "origin", "spacing"], ""),
    "text": (matrices.read, [*_ARRAY_KEYS, "shape", "fastest", "skip", "decimal", "encoding"], ""),
    "npy": (arrays.read, _ARRAY_KEYS, ".npy"),
    "npz": (arrays.read, _NAMED_KEYS, ".npz"),
    "hdf5": (arrays.read, _NAMED_KEYS, ".h5 .hdf5 .hdf .he5"),
    "netcdf": (arrays.read, _NAMED_KEYS, ".nc .nc4 .cdf .netcdf .grd"),
    "matlab": (arrays.read, _NAMED_KEYS, ""),
    "segy": (traces.read, [*_TRACE_KEYS, "floats"], ".sgy .segy"),
    "su": (traces.read, _TRACE_KEYS, ".su"),
}


def read_gridded(keys: Keys, quantity: str) -> Gridded:
    """The field that a case describes for a quantity such as "vp"."""
    file = keys.file()
    with keys.blamed():
        kind = looks_like(file)
        form = keys.choice("format", _FORMATS) if "format" in keys else _implied(keys, kind)
    own = _FORMATS[form][1]
    keys.allow(["file", "format", *own, "scale", "fill"], f" for the format {form}")
    with keys.blamed(), np.errstate(all="ignore"):
        scale = keys.factor("scale") if "scale" in keys else None
        fill = keys.number("fill") if "fill" in keys else None
        before = file.stamp()
        samples = _read(keys, form, quantity, kind)
        if scale is None:
            try:
                scale = units.to_si(quantity, samples.unit)
            except InputError as error:
                raise InputError(f"{file.name}: {error}. Give scale, its factor to SI") from None
        if file.stamp() != before:
            raise InputError(f"{file.name} changed while it was read: run again once it is whole")
        values, x, z = samples.values, samples.x, samples.z
        del samples  # so that integers are freed once they are converted
        values = scratch.by_levels(values.shape, partial(_in_si, values, fill, scale))
        try:
            model = Gridded(values=values, x=x, z=z, name=file.name)
            checks.assign(model, _falling=())  # so a gradient is like its `values`, not the file
            return model
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None


def _in_si(given: Array, fill: float | None, scale: float, levels: slice) -> Array:
    single = given.dtype.kind == "f" and given.dtype.itemsize <= 4
    values = np.require(scratch.load(given[:, levels]), np.float32 if single else np.float64, "W")
    if fill is not None:
        values[values == values.dtype.type(fill)] = np.nan
    if scale != 1:
        values *= scale
    return values


def _implied(keys: Keys, kind: Kind) -> str:
    """The format by the file's ending, else by a raw layout in the case, else by its content."""
    file = keys.file()
    suffix = file.path.suffix.lower()
    for name, (_, _, endings) in _FORMATS.items():
        if suffix in endings.split():
            return name
    if any(key in keys for key in _RAW_KEYS):
        return "text" if kind.form == "text" else "raw"
    if kind.form or suffix == ".mat":  # MATLAB's version 4 has no mark
        return kind.form or "matlab"
    raise InputError(
        f"{file.name} looks like {kind.words}. The formats that are read are "
        f"{', '.join(_FORMATS)}: if it is one of them, give format. Raw binary needs "
        "shape = [nx, nz], fastest, origin and spacing"
    )


def _read(keys: Keys, form: str, quantity: str, kind: Kind) -> Samples:
    """Read a file in a format. If that fails and it looks like another, say so."""
    try:
        return _FORMATS[form][0](keys, form, quantity)
    except InputError as error:
        fits = kind.form == form or (kind.form, form) == ("hdf5", "netcdf")  # netCDF-4 is HDF5
        if fits or kind in (BINARY, PROSE):
            raise
        advice = f': give format = "{kind.form}"' if kind.form else ""
        raise InputError(f"{error}. It looks like {kind.words}{advice}") from None
