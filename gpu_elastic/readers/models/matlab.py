"""MATLAB files, listed as named arrays whose indices are in the order that MATLAB shows."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.formats.text import File
from gpu_elastic.readers.models import containers
from gpu_elastic.readers.models.containers import Variable, Variables

_INTEGERS = [f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)]
_CLASSES = ["double", "single", *_INTEGERS]


@contextmanager
def matlab(file: File) -> Iterator[Variables]:
    """A field of a struct is named by its path, as in HDF5: model/vp."""
    from scipy.io import matlab as library  # slow to import, and often not needed

    def load(name: str) -> Array:
        with file.path.open("rb") as stream:
            return library.loadmat(stream, variable_names=[name])[name]

    with file.path.open("rb") as stream:
        modern = library.matfile_version(stream)[0] == 2
        listed = [] if modern else library.whosmat(stream)
    if modern:
        with containers.hdf5(file) as stored:
            yield {name: _transposed(v) for name, v in stored.items() if not name.startswith("#")}
        return
    variables: Variables = {}
    for name, shape, kind in listed:
        if kind == "struct":
            variables |= _members(name, load(name))
        else:
            variables[name] = _variable(shape, _dtype(kind), partial(load, name))
    yield variables


def _dtype(kind: str) -> np.dtype[Any]:
    return np.dtype(kind if kind in _CLASSES else object)


def _variable(shape: tuple[int, ...], dtype: np.dtype[Any], read: Callable[[], Array]) -> Variable:
    """MATLAB has only matrices. One with a single row or column is a list, such as an axis."""
    if len(shape) == 2 and 1 in shape:
        shape = tuple(n for n in shape if n != 1)
    return Variable(shape, dtype, lambda: read().reshape(shape))


def _transposed(stored: Variable) -> Variable:
    """Version 7.3 is HDF5 with the indices reversed. It stores text as integers."""
    kind = stored.attribute("matlab_class")
    real = stored.dtype.kind in "fiu" and kind in ("", *_CLASSES)
    dtype = stored.dtype if real and not stored.attribute("matlab_empty") else np.dtype(object)
    return _variable(stored.shape[::-1], dtype, lambda: stored.read().T)


def _members(path: str, value: Any) -> Variables:
    if not isinstance(value, np.ndarray):
        return {}
    if not value.dtype.names or value.size != 1:
        return {path: _variable(value.shape, value.dtype, lambda: value)}
    parts = [_members(f"{path}/{name}", value[name].item()) for name in value.dtype.names]
    return {name: variable for part in parts for name, variable in part.items()}
