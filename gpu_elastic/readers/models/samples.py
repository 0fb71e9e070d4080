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


@dataclass(frozen=True)
class Samples:
    """``values[i, j]``, in the file's ``unit``, lies at ``(x[i], z[j])`` in metres.

    Nothing else holds ``values``, so that they can be converted in place.
    """

    values: Array
    x: Array
    z: Array
    unit: str = ""


def check_room(file: File, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array before it is read. A small compressed file can declare a huge one."""
    limits.enforce(f"the samples along one axis of {file.name}", max(shape), limits.POINTS_PER_SIDE)
    size = math.prod(shape) * itemsize
    limits.enforce(f"the bytes of the model in {file.name}", size, limits.MODEL_FILE_BYTES)
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):  # not every system tells
        return
    if 2 * size > memory > 0:
        raise InputError(
            f"reading {file.name} takes {2 * size / 2**30:.1f} GiB, and this machine has "
            f"{memory / 2**30:.1f} GiB of memory. Cut the model down or thin it out"
        )


def streamed(stream: IO[bytes], shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """The array that comes next in a stream, with its last index the fastest."""

    def read(part: slice) -> Array:
        size = (part.stop - part.start) * dtype.itemsize
        if len(data := stream.read(size)) < size:
            raise EOFError("it ends before its last value")
        return np.frombuffer(data, dtype)

    return scratch.stacked([math.prod(shape)], read).reshape(shape)


def stated_layout(keys: Keys) -> tuple[int, int, str]:
    """nx, nz and the fastest axis of a file that is a bare list of values."""
    if "shape" not in keys:
        raise InputError(
            f"{keys.name('shape')} is missing: as a bare list of values, {keys['file']} needs "
            "shape = [nx, nz], fastest, origin and spacing"
        )
    keys.pair("shape")
    nx, nz = (checks.whole(keys.name("shape"), n) for n in keys["shape"])
    if "fastest" not in keys:
        reason = 'give "x" or "z", the axis along which neighbours in the file lie'
        raise InputError(f"{keys.name('fastest')} is missing: {reason}")
    limits.enforce(f"{keys.name('shape')} along one axis", max(nx, nz), limits.POINTS_PER_SIDE)
    return nx, nz, keys.choice("fastest", ["x", "z"])


def stated_axes(keys: Keys) -> bool:
    """Whether ``axes`` says that an array's first index is z."""
    if keys["axes"] not in (["x", "z"], ["z", "x"]):
        given = checks.shown(keys["axes"])
        raise InputError(f'{keys.name("axes")} = {given} must be ["x", "z"] or ["z", "x"]')
    return bool(keys["axes"][0] == "z")


def regular_axes(keys: Keys, shape: Sequence[int]) -> tuple[Array, Array]:
    """x and z from ``origin``, the place of the first sample, and the signed ``spacing``."""
    for key in ("origin", "spacing"):
        if key not in keys:
            raise InputError(
                f"{keys.name(key)} is missing: {keys['file']} does not say where it lies. Give "
                "origin = [x, z] of its first sample and spacing = [dx, dz], with dz < 0 if it "
                "runs downward"
            )
    origin, spacing = keys.pair("origin"), keys.pair("spacing")
    if 0 in spacing:
        raise InputError(f"{keys.name('spacing')} = {list(spacing)} must not hold a zero")
    x, z = (origin[k] + spacing[k] * np.arange(shape[k]) for k in (0, 1))
    return x, z


def looks_swapped(values: Array) -> bool:
    """Whether floats are nonsense as they are, and sensible with their bytes reversed."""

    def sensible(part: Array) -> bool:
        size = np.abs(part[part != 0])
        return bool(((size > 1e-15) & (size < 1e15)).all())

    some = np.array(scratch.load(values.reshape(-1)[:: values.size // 4096 + 1]))
    with np.errstate(invalid="ignore"):
        return values.dtype.kind == "f" and not sensible(some) and sensible(some.byteswap())
