"""What the readers of gridded fields share."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from gpu_elastic import checks, limits
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.formats.keys import Keys
from gpu_elastic.formats.text import File
from gpu_elastic.model import scratch

_GIB = 2**30


@dataclass(frozen=True)
class FieldSamples:
    """A field on a rectangular grid, as a file holds it.

    Attributes:
        values: the samples; ``values[i, j]`` lies at ``(x[i], z[j])``. Nothing else refers to this
            array, so it may be converted in place.
        x: the horizontal coordinates, in metres.
        z: the vertical coordinates, in metres, pointing up.
        unit: the unit of ``values`` as the file spells it, or "".
    """

    values: Array
    x: Array
    z: Array
    unit: str = ""


def check_size(file: File, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array that is too large to load. A small compressed file can declare a huge one."""
    limits.enforce(f"the samples along one axis of {file.name}", max(shape), limits.POINTS_PER_SIDE)
    size = math.prod(shape) * itemsize
    limits.enforce(f"the bytes of the model in {file.name}", size, limits.MODEL_FILE_BYTES)
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # not every system tells
        return
    needed = 2 * size
    if needed > memory > 0:
        raise InputError(
            f"reading {file.name} takes {needed / _GIB:.1f} GiB, and this machine has "
            f"{memory / _GIB:.1f} GiB of memory. Cut the model down or thin it out"
        )


def read_array(stream: IO[bytes], shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """Read the next array of a binary stream in pieces, with its last index the fastest."""

    def read(part: slice) -> Array:
        size = (part.stop - part.start) * dtype.itemsize
        data = stream.read(size)
        if len(data) < size:
            raise EOFError("it ends before its last value")
        return np.frombuffer(data, dtype)

    return scratch.stacked([math.prod(shape)], read).reshape(shape)


def read_layout(keys: Keys) -> tuple[int, int, str]:
    """Return the nx, nz and fastest axis that the case states for a bare list of values."""
    if "shape" not in keys:
        raise InputError(
            f"{keys.name('shape')} is missing: as a bare list of values, {keys['file']} needs "
            "shape = [nx, nz], fastest, origin and spacing"
        )
    keys.pair("shape")
    nx, nz = (checks.integer(keys.name("shape"), n) for n in keys["shape"])
    if "fastest" not in keys:
        reason = 'give "x" or "z", the axis along which neighbours in the file lie'
        raise InputError(f"{keys.name('fastest')} is missing: {reason}")
    limits.enforce(f"{keys.name('shape')} along one axis", max(nx, nz), limits.POINTS_PER_SIDE)
    return nx, nz, keys.choice("fastest", ["x", "z"])


def is_z_first(keys: Keys) -> bool:
    """Return whether the key ``axes`` says that an array's first index is z."""
    axes = keys["axes"]
    if axes not in (["x", "z"], ["z", "x"]):
        shown = checks.shown(axes)
        raise InputError(f'{keys.name("axes")} = {shown} must be ["x", "z"] or ["z", "x"]')
    return axes == ["z", "x"]


def regular_axes(keys: Keys, shape: Sequence[int]) -> tuple[Array, Array]:
    """Return x and z from ``origin``, the first sample's position, and the signed ``spacing``."""
    for key in ("origin", "spacing"):
        if key not in keys:
            raise InputError(
                f"{keys.name(key)} is missing: {keys['file']} does not say where it lies. Give "
                "origin = [x, z] of its first sample and spacing = [dx, dz], with dz < 0 if it "
                "runs downward"
            )
    x0, z0 = keys.pair("origin")
    dx, dz = keys.pair("spacing")
    if 0 in (dx, dz):
        raise InputError(f"{keys.name('spacing')} = {[dx, dz]} must not hold a zero")
    nx, nz = shape
    return x0 + dx * np.arange(nx), z0 + dz * np.arange(nz)


def looks_byte_swapped(values: Array) -> bool:
    """Return whether floats are implausible as stored, but plausible with their bytes reversed."""

    def plausible(numbers: Array) -> bool:
        magnitudes = np.abs(numbers[numbers != 0])
        return bool(((magnitudes > 1e-15) & (magnitudes < 1e15)).all())

    stride = values.size // 4096 + 1
    subset = np.array(scratch.load(values.reshape(-1)[::stride]))
    with np.errstate(invalid="ignore"):
        return values.dtype.kind == "f" and not plausible(subset) and plausible(subset.byteswap())
