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
from gpu_elastic.readers.models.samples import read_array


@dataclass(frozen=True)
class StoredArray:
    """An array in an open file, whose data have not been read.

    Attributes:
        shape: its shape.
        dtype: the type in which it is stored.
        read: returns its values, unpacked, with NaN where the file marks one as missing.
        dimensions: the name of each axis, or "". It is empty if the format has no such names.
        attributes: its metadata, as in HDF5 and netCDF.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[], Array]
    dimensions: tuple[str, ...] = ()
    attributes: Mapping[str, Any] = field(default_factory=dict)

    @property
    def unit(self) -> str:
        """The unit that the file states, or ""."""
        return self.attribute("units") or self.attribute("unit")

    def attribute(self, name: str) -> str:
        """Return an attribute's first value as text, or "". The file may use any letter case."""
        for key in self.attributes:
            if key.lower() == name and (values := np.ravel(self.attributes[key])).size:
                value = values[0]
                return value.decode(errors="replace") if isinstance(value, bytes) else str(value)
        return ""


# The arrays in a file, by their paths, such as "model/vp".
Catalogue = dict[str, StoredArray]


@contextmanager
def open_npy(file: File) -> Iterator[Catalogue]:
    """Open a .npy file, and list its one array as "array"."""
    with file.path.open("rb") as stream:
        shape, _, dtype = _npy_header(stream)
        if file.path.stat().st_size < stream.tell() + math.prod(shape) * dtype.itemsize:
            raise InputError(f"{file.name} is truncated: it is too short for its shape, {shape}")
        yield {"array": StoredArray(shape, dtype, partial(_npy_values, stream))}


@contextmanager
def open_npz(file: File) -> Iterator[Catalogue]:
    """Open a .npz archive, and list its arrays."""
    import zipfile

    def read(member: str) -> Array:
        with archive.open(member) as stream:
            return _npy_values(stream)

    catalogue = {}
    with zipfile.ZipFile(file.path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    shape, _, dtype = _npy_header(stream)
                name = member.removesuffix(".npy")
                catalogue[name] = StoredArray(shape, dtype, partial(read, member))
        yield catalogue


@contextmanager
def open_hdf5(file: File) -> Iterator[Catalogue]:
    """Open an HDF5 file, and list the datasets of all its groups."""
    import h5py  # slow to import, and often not needed

    def add(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None:
            axes = tuple(
                axis[0].name.lstrip("/") if len(axis) else axis.label for axis in item.dims
            )
            read = partial(_in_bands, item.shape, item.chunks, partial(_unpack, item))
            catalogue[name] = StoredArray(item.shape, item.dtype, read, axes, item.attrs)

    catalogue: Catalogue = {}
    with read_hdf5(file.path) as root:
        root.visititems(add)
        yield catalogue


@contextmanager
def open_netcdf(file: File) -> Iterator[Catalogue]:
    """Open a netCDF file, and list the arrays of all its groups."""

    def read(item: Any) -> Array:
        chunking = item.chunking()
        chunks = None if chunking == "contiguous" else chunking
        return _in_bands(item.shape, chunks, partial(unpack, item))

    def unpack(item: Any, index: Any) -> Array:
        values = item[index]  # the library unpacks, and masks what is missing
        return np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)

    def walk(group: Any, prefix: str) -> Iterator[tuple[str, StoredArray]]:
        for name, item in group.variables.items():
            dtype = item.dtype if isinstance(item.dtype, np.dtype) else np.dtype(object)
            attributes = {key: item.getncattr(key) for key in item.ncattrs()}
            array = StoredArray(item.shape, dtype, partial(read, item), item.dimensions, attributes)
            yield prefix + name, array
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
    """Return a .npy stream's shape, whether it is in Fortran order, and its type."""
    if np.lib.format.read_magic(stream) == (1, 0):
        return np.lib.format.read_array_header_1_0(stream)
    return np.lib.format.read_array_header_2_0(stream)


def _npy_values(stream: IO[bytes]) -> Array:
    stream.seek(0)
    shape, fortran_order, dtype = _npy_header(stream)
    if fortran_order:
        return read_array(stream, shape[::-1], dtype).T
    return read_array(stream, shape, dtype)


def _in_bands(
    shape: tuple[int, ...], chunks: Sequence[int] | None, read: Callable[[Any], Array]
) -> Array:
    """Read an array. A large one is read in bands of whole chunks, along its first long axis."""
    if not scratch.is_large(shape):
        return read(...)
    axis = next(k for k, n in enumerate(shape) if n > 1)
    height = chunks[axis] if chunks else 1
    leading = (0,) * axis
    return scratch.stacked(shape[axis:], lambda band: read((*leading, band)), height).reshape(shape)


def _unpack(dataset: Any, index: Any) -> Array:
    """Read part of an HDF5 dataset, and apply the CF conventions' fill values, scale and offset."""
    values = dataset[index]
    attributes = dataset.attrs
    fill_values = [attributes[key] for key in ("_FillValue", "missing_value") if key in attributes]
    packed = "scale_factor" in attributes or "add_offset" in attributes
    if not (fill_values or packed):
        return values
    missing = np.zeros(values.shape, bool)
    for fill_value in fill_values:
        missing |= np.isin(values, np.asarray(fill_value).astype(dataset.dtype))
    if packed or values.dtype.kind != "f":
        values = values.astype(np.float64, copy=False)
        values *= attributes.get("scale_factor", 1)
        values += attributes.get("add_offset", 0)
    values[missing] = np.nan
    return values
