"""MATLAB files, listed as named arrays whose indices are in the order that MATLAB shows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.formats.text import File
from gpu_elastic.readers.models import containers
from gpu_elastic.readers.models.containers import Catalogue, StoredArray

_INTEGER_CLASSES = ("int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64")
_NUMERIC_CLASSES = ("double", "single", *_INTEGER_CLASSES)


@contextmanager
def open_matlab(file: File) -> Iterator[Catalogue]:
    """Open a MATLAB file, and list its arrays. A struct's field is named as in HDF5: model/vp."""
    from scipy.io import matlab as library  # slow to import, and often not needed

    def load(name: str) -> Array:
        with file.path.open("rb") as stream:
            return library.loadmat(stream, variable_names=[name])[name]

    with file.path.open("rb") as stream:
        major_version, _ = library.matfile_version(stream)
        is_hdf5 = major_version == 2  # which MATLAB calls version 7.3
        listing = [] if is_hdf5 else library.whosmat(stream)
    if is_hdf5:
        with containers.open_hdf5(file) as datasets:
            yield {
                name: _from_hdf5(dataset)
                for name, dataset in datasets.items()
                if not name.startswith("#")
            }
        return
    catalogue: Catalogue = {}
    for name, shape, matlab_class in listing:
        if matlab_class == "struct":
            catalogue |= _struct_fields(name, load(name))
        else:
            dtype = np.dtype(matlab_class if matlab_class in _NUMERIC_CLASSES else object)
            catalogue[name] = _array(shape, dtype, partial(load, name))
    yield catalogue


def _array(shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[], Array]) -> StoredArray:
    """Describe a MATLAB matrix. One with a single row or column becomes a vector."""
    if len(shape) == 2:
        shape = tuple(n for n in shape if n != 1)
    return StoredArray(shape, dtype, lambda: read().reshape(shape))


def _from_hdf5(dataset: StoredArray) -> StoredArray:
    """Describe an array of version 7.3, which reverses the indices and stores text as integers."""
    matlab_class = dataset.attribute("matlab_class")
    real = dataset.dtype.kind in "fiu" and matlab_class in ("", *_NUMERIC_CLASSES)
    dtype = dataset.dtype if real and not dataset.attribute("matlab_empty") else np.dtype(object)
    return _array(dataset.shape[::-1], dtype, lambda: dataset.read().T)


def _struct_fields(path: str, value: Any) -> Catalogue:
    """List the arrays in a struct, and in the structs inside it."""
    if not isinstance(value, np.ndarray):
        return {}
    if not value.dtype.names or value.size != 1:
        return {path: _array(value.shape, value.dtype, lambda: value)}
    catalogue: Catalogue = {}
    for name in value.dtype.names:
        catalogue |= _struct_fields(f"{path}/{name}", value[name].item())
    return catalogue
