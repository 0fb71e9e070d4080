"""Large gridded models, held in unnamed temporary files that are memory-mapped read-only.

They are ordinary arrays to whoever reads them. Read through `load` or `take`, only one *band* of
consecutive rows or columns is in memory at a time. The file is a private copy, which no other
program can change or truncate.
"""

import math
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from io import FileIO
from typing import Any

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn

LARGE = 2**21  # samples; up to here an array stays in memory
MAX_BANDS = 64  # a pass across an array's memory order visits every band for each strip
_ADVICE = "Set TMPDIR to a folder with room for it"


class _ScratchMap(mmap.mmap):
    """A memory map of a temporary file that this module made, as opposed to a user's file."""


def is_large(shape: Sequence[int]) -> bool:
    """Return whether an array of this shape belongs in a temporary file."""
    return math.prod(shape) > LARGE and hasattr(mmap, "MADV_DONTNEED")


def is_scratch_view(values: Array) -> bool:
    """Return whether an array is a view of one from `stacked_along_z`, and so needs no copy."""
    return (
        isinstance(_mapping(values), _ScratchMap)
        and values.dtype in (np.float32, np.float64)
        and _slowest_axis(values) == 1
    )


def bands(shape: Sequence[int], axis: int = 0, multiple: int = 1) -> Iterator[slice]:
    """Split an axis into bands of a ``multiple`` of lines. A small array is a single band."""
    length = shape[axis]
    count = min(MAX_BANDS, 8 * math.prod(shape) // LARGE) if is_large(shape) else 1
    step = multiple * max(1, math.ceil(length / count / multiple))
    return (slice(k, min(k + step, length)) for k in range(0, max(length, 1), step))


def stacked(shape: Sequence[int], read: Callable[[slice], Array], multiple: int = 1) -> Array:
    """Assemble an array from its bands along the first axis, which ``read`` gives in order."""
    slices = bands(shape, 0, multiple)
    first = read(next(slices))
    if not is_large(shape):
        return first
    size = math.prod(shape) * first.itemsize
    with ExitStack() as stack:
        try:
            file = stack.enter_context(tempfile.TemporaryFile(buffering=0))
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                file.truncate(size)
            mapping = _ScratchMap(file.fileno(), size, access=mmap.ACCESS_READ)
        except OSError as error:
            message = f"a large model stays in memory, as no file can hold it ({error.strerror})"
            warn(f"{message}. {_ADVICE}")
            in_memory = np.concatenate([first, *map(read, slices)]).reshape(shape)
            in_memory.flags.writeable = False
            return in_memory
        _append(file, first, first.dtype)
        for band in slices:
            _append(file, read(band), first.dtype)
    return np.ndarray(tuple(shape), first.dtype, mapping)


def _append(file: FileIO, values: Array, dtype: np.dtype) -> None:
    """Write an array to an unbuffered file, which may take only a part in each call."""
    unwritten = np.ascontiguousarray(values, dtype).reshape(-1).view(np.uint8)
    try:
        while unwritten.size:
            count = file.write(unwritten.data)
            unwritten = unwritten[count:]
    except OSError as error:
        raise InputError(f"a model cannot be copied ({error.strerror}). {_ADVICE}") from None


def stacked_along_z(shape: Sequence[int], read: Callable[[slice], Array]) -> Array:
    """Assemble the (x, z) array whose columns ``[:, j]`` are ``read(j)``, for slices j.

    It is stored one z after another, so that the rows of an MPI rank lie together.
    """
    return stacked(shape[::-1], lambda j: read(j).T).T


def load(view: Array) -> Array:
    """Return a part of an array in memory. If it is there already, it is not copied."""
    mapping = _mapping(view)
    if mapping is None or not view.size:
        return view
    copy = np.empty_like(view, subok=False)
    axis = _slowest_axis(view)
    source = np.moveaxis(view, axis, 0)
    target = np.moveaxis(copy, axis, 0)
    step = _lines_per_band(mapping, source.strides[0])
    for k in range(0, len(source), step):
        target[k : k + step] = source[k : k + step]
        mapping.madvise(mmap.MADV_DONTNEED)
    return copy


def take(values: Array, places: Sequence[tuple[Array, Array]]) -> Iterator[Array]:
    """Yield ``values[i, j]`` for each pair of index arrays in ``places``.

    The pairs must lie close to one another, as a cell's corners do: a mapped array is read band by
    band, and the first pair decides the band of each point.
    """
    mapping = _mapping(values)
    if mapping is None:
        return (values[place] for place in places)
    indices = [np.broadcast_arrays(*place) for place in places]
    axis = _slowest_axis(values)
    lines = indices[0][axis]
    band = (lines // _lines_per_band(mapping, values.strides[axis])).astype(np.uint16).ravel()
    counts = np.bincount(band)
    ends = np.cumsum(counts[counts > 0])[:-1]
    points_by_band = np.split(np.argsort(band, kind="stable"), ends) if ends.size else [slice(None)]
    flat_indices = [(i.ravel(), j.ravel()) for i, j in indices]
    samples = np.empty((len(places), band.size), values.dtype)
    for points in points_by_band:
        for row, (i, j) in zip(samples, flat_indices, strict=True):
            row[points] = values[i[points], j[points]]
        mapping.madvise(mmap.MADV_DONTNEED)
    return iter(samples.reshape(len(places), *lines.shape))


def largest(values: Array, maximum: np.ufunc = np.maximum) -> Any:
    """Return the largest sample of a 2D array. With ``np.fmax``, NaN is passed over."""
    lines = values.T if _slowest_axis(values) else values
    return maximum.reduce([maximum.reduce(load(lines[k]), None) for k in bands(lines.shape)])


def _mapping(values: Array) -> mmap.mmap | None:
    """Return the memory map behind an array if it is read-only, so its pages can be dropped."""
    base: object = values
    while isinstance(base, np.ndarray) and not np.ma.isMaskedArray(base):
        base = base.base
    if isinstance(base, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED"):
        return base if memoryview(base).readonly else None
    return None


def _slowest_axis(values: Array) -> int:
    """Return the axis with the longest stride in memory."""
    return int(np.argmax(np.abs(values.strides)))


def _lines_per_band(mapping: mmap.mmap, stride: int) -> int:
    """Return how many lines, ``stride`` bytes apart, to read between releases of pages."""
    return max(1, max(len(mapping) // MAX_BANDS, 4 * LARGE) // max(abs(stride), 1))
