"""The launches of kernels/points.hpp on a GPU, with a thread for each item.

A small kernel costs little more than its launch. So consecutive small ones are fused into a *walk*:
one launch of kernels/walk.cu, in which a single thread block runs them in turn.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_elastic.backends.base.protocol import merge_consecutive
from gpu_elastic.backends.compiled import source
from gpu_elastic.backends.cuda.device import Device, KernelLaunch

ITEM_THREADS = 128
WALK_THREADS = 512
WARP = 32
MOST_ARGUMENTS = 23
# A walk has one multiprocessor, which reads about 100 bytes a nanosecond. Reading tables of this
# size takes it about as long as the two more launches that a separate kernel would need.
MOST_WALKED_BYTES = 2**19
ITEM_BYTES = 64  # the assumed traffic of one item, for a kernel without tables


@dataclass(frozen=True, eq=False)
class ItemLaunch(KernelLaunch):
    """A launch of a kernel of points.hpp, whose first argument is the number of items.

    Attributes:
        name: The kernel's name.
        small: Whether it moves so little memory that it may join a walk.
    """

    name: str
    small: bool


@dataclass(frozen=True, eq=False)
class Walk(KernelLaunch):
    """A fused launch. It keeps ``launches`` alive, whose arrays its tables point to."""

    launches: Sequence[ItemLaunch]


def launch_shape(count: int) -> tuple[int, int]:
    """Return the number of thread blocks, and the threads of each, for ``count`` items."""
    return math.ceil(count / ITEM_THREADS), min(count, ITEM_THREADS)


def names() -> list[str]:
    """Return the names of the kernels of points.hpp, in order."""
    return re.findall(r"^KERNEL\((\w+)", source.text("compiled/points.hpp"), re.MULTILINE)


def text(dtype: type) -> str:
    """Return the module's source text: each kernel on its own, and again as part of a walk."""
    uses = " ".join(f"use({number}, {name})" for number, name in enumerate(names()))
    return (
        source.precision(dtype)
        + source.constants({"WALK_THREADS": WALK_THREADS, "MOST_ARGUMENTS": MOST_ARGUMENTS})
        + source.text("cuda/device.cuh", "compiled/points.hpp", "cuda/walked.cuh")
        + f"namespace walked {{\n{source.text('compiled/points.hpp')}}}\n"
        + f"#define WALKED(use) {uses}\n"
        + source.text("cuda/walk.cu")
    )


class ItemKernels:
    """The kernels of points.hpp, compiled for one device and precision."""

    def __init__(self, device: Device, dtype: type) -> None:
        self.device = device
        self._kernels = device.compile(text(dtype))
        self._names = names()

    def launch(
        self, name: str, count: int, *arguments: Any, buffers: Sequence[Any] = ()
    ) -> ItemLaunch:
        """Return a launch on ``count`` items.

        To judge its size, the kernel is taken to read all of each array outside ``buffers``.
        """

        def is_table(argument: Any) -> bool:
            if isinstance(argument, np.generic):
                return False
            return not any(0 <= argument.data.ptr - b.data.ptr < b.nbytes for b in buffers)

        table_bytes = sum(table.nbytes for table in filter(is_table, arguments))
        small = max(table_bytes, ITEM_BYTES * count) <= MOST_WALKED_BYTES
        arguments = np.int64(count), *arguments
        kernel = self._kernels(name)
        return ItemLaunch(self.device, kernel, *launch_shape(count), arguments, name, small)

    def fuse(self, launches: Sequence[KernelLaunch]) -> list[KernelLaunch]:
        """Return equivalent launches, in which each run of small ones is a walk."""
        return merge_consecutive(
            launches, lambda k: isinstance(k, ItemLaunch) and k.small, self._walk
        )

    def _walk(self, launches: Sequence[ItemLaunch]) -> KernelLaunch:
        """Fuse small launches. Each is a row in two tables: its pointers, and its scalars."""
        if len(launches) == 1:
            return launches[0]
        addresses = np.zeros((len(launches), MOST_ARGUMENTS + 1), np.uint64)
        scalars = np.zeros(addresses.shape, np.int64)
        for row, launch in enumerate(launches):
            assert len(launch.arguments) <= MOST_ARGUMENTS
            scalars[row, -1] = self._names.index(launch.name)
            for k, argument in enumerate(launch.arguments):
                if isinstance(argument, np.generic):
                    scalars[row, k:].view(argument.dtype)[0] = argument
                elif argument.size:
                    addresses[row, k] = argument.data.ptr
        tables = self.device.upload(addresses, np.uint64), self.device.upload(scalars, np.int64)
        most_items = scalars[:, 0].max()
        threads = min(WARP * math.ceil(most_items / WARP), WALK_THREADS)
        arguments = np.int32(len(launches)), *tables
        return Walk(self.device, self._kernels("walk"), 1, threads, arguments, launches)
