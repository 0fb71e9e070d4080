"""Files of named arrays (.npy, .npz, HDF5, netCDF), listed without reading their data."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO, Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, require
from gpu_elastic.formats.text import File
from gpu_elastic.hdf5 import read_hdf5
from gpu_elastic.model import scratch
from gpu_elastic.readers.models.samples import streamed


@dataclass(frozen=True)
class Variable:
    """An array in a file. ``read`` unpacks it, and gives NaN where the file says it has no value.

    ``dimensions`` holds the name of each axis, or "" where the file gives none.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Array]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def attribute(self, name: str) -> str:
        for key in self.attributes:
            if key.lower() == name:
                for value in np.ravel(self.attributes[key])[:1]:
                    return (
                        value.decode(errors="replace") if isinstance(value, bytes) else str(value)
                    )
        return ""


Variables = dict[str, Variable]


@contextmanager
def npy(file: File) -> Iterator[Variables]:
    with file.path.open("rb") as stream:
        shape, _, dtype = _npy_header(stream)
        if file.path.stat().st_size < stream.tell() + math.prod(shape) * dtype.itemsize:
            raise InputError(f"{file.name} is truncated: it is too short for its shape, {shape}")
        yield {"array": Variable(shape, dtype, partial(_npy_values, stream))}


@contextmanager
def npz(file: File) -> Iterator[Variables]:
    import zipfile

    def read(member: str) -> Array:
        with archive.open(member) as stream:
            return _npy_values(stream)

    variables = {}
    with zipfile.ZipFile(file.path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = _npy_header(stream)
                variables[member[:-4]] = Variable(shape, dtype, partial(read, member))
        yield variables


@contextmanager
def hdf5(file: File) -> Iterator[Variables]:
    import h5py  # slow to import, and often not needed

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            axes = tuple(
                axis[0].name.lstrip("/") if len(axis) else axis.label for axis in item.dims
            )
            read = partial(_in_bands, item.shape, item.chunks, partial(_unpack, item))
            variables[name] = Variable(item.shape, item.dtype, read, axes, item.attrs)

    variables: Variables = {}
    with read_hdf5(file.path) as root:
        root.visititems(add)
        yield variables


@contextmanager
def netcdf(file: File) -> Iterator[Variables]:
    def read(item: Any) -> Array:
        chunks = item.chunking()
        return _in_bands(
            item.shape, None if chunks == "contiguous" else chunks, partial(unpack, item)
        )

    def unpack(item: Any, index: Any) -> Array:
        values = item[index]  # the library unpacks, and masks what is missing
        return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)

    def walk(group: Any, prefix: str) -> Iterator[tuple[str, Variable]]:
        for name, item in group.variables.items():
            dtype = item.dtype if isinstance(item.dtype, np.dtype) else np.dtype(object)
            attributes = {key: item.getncattr(key) for key in item.ncattrs()}
            variable = Variable(item.shape, dtype, partial(read, item), item.dimensions, attributes)
            yield prefix + name, variable
        for name, child in group.groups.items():
            yield from walk(child, f"{prefix}{name}/")

    library = require("netCDF4", "netcdf", "reading netCDF")
    with library.Dataset(file.path.absolute()) as root:
        if root.data_model in ("NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET"):
            from scipy.io import netcdf_file

            # netCDF4 reads the missing end of a classic file as zeros; this reader notices.
            with file.path.open("rb") as stream:
                netcdf_file(stream, mmap=True).close()
        yield dict(walk(root, ""))


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = np.lib.format.read_magic(stream) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    return read(stream)


def _npy_values(stream: IO[bytes]) -> Array:
    stream.seek(0)
    shape, fortran, dtype = _npy_header(stream)
    return streamed(stream, shape[::-1], dtype).T if fortran else streamed(stream, shape, dtype)


def _in_bands(
    shape: tuple[int, ...], chunks: Sequence[int] | None, read: Callable[[Any], Array]
) -> Array:
    """Read along the first axis that is longer than one, in whole chunks."""
    if not scratch.is_large(shape):
        return read(...)
    axis = next(k for k, n in enumerate(shape) if n > 1)
    height = chunks[axis] if chunks else 1
    return scratch.stacked(shape[axis:], lambda k: read((0,) * axis + (k,)), height).reshape(shape)


def _unpack(dataset: Any, index: Any) -> Array:
    """Apply the attributes of the CF conventions, which HDF5 files borrow from netCDF."""
    values, attributes = dataset[index], dataset.attrs
    marks = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    packed = "scale_factor" in attributes or "add_offset" in attributes
    if not (marks or packed):
        return values
    missing = np.zeros(values.shape, bool)
    for mark in marks:
        missing |= np.isin(values, np.asarray(mark).astype(dataset.dtype))
    if packed or values.dtype.kind != "f":
        values = values.astype(np.float64, copy=False)
        values *= attributes.get("scale_factor", 1)
        values += attributes.get("add_offset", 0)
    values[missing] = np.nan
    return values
