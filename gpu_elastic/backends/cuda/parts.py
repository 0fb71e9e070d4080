"""A system's media on the device, and the descriptors by which a kernel finds an area of one."""

import math
from collections.abc import Sequence
from itertools import accumulate
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area
from gpu_elastic.backends.cuda.device import Device
from gpu_elastic.backends.cuda.tiles import LineRange, Region
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.slab import ALIGNMENT

MOST_PARTS = 20  # areas in one launch, whose parameters may take 4 KB


class AreaDescriptor(NamedTuple):
    """The location of one area's coefficients and fields: the kernels' struct Part.

    Offsets count reals, and lead to the first point.
    """

    kind: int  # its index among the module's kinds
    columns: int  # this and the next three are offsets in `DeviceMedia.tables`
    rows: int
    rules_r: int
    rules_s: int
    planes: int  # in `DeviceMedia.planes`
    plane: int
    pitch: int
    column_stride: int
    nr: int
    ns: int
    dense_r: int
    dense_s: int
    left: int  # whether each side is closed
    right: int
    bottom: int
    top: int
    origin: int  # in any register
    source: int  # in the input's
    target: int  # in the output's, where a copy of the rim has other strides than the field
    target_plane: int
    target_pitch: int


class DeviceMedia:
    """The coefficients of all media, in two device arrays, so that one launch reaches every block.

    Attributes:
        tables: For each medium, its column table, its row table, and its rules along r and s.
        planes: For each medium, the coefficients that are stored by point.
    """

    def __init__(
        self, system: System, family: ModuleType, kinds: Sequence[KernelKind], device: Device
    ) -> None:
        self.system = system
        self._kinds = kinds
        self._dense_points = []
        tables = []
        for medium in system.media:
            slab = medium.slab
            rules_r, dense_r = family.rules(system.operators, slab.nr, slab.block.r.closed)
            rules_s, dense_s = family.rules(system.operators, slab.ns, slab.closed)
            tables += [medium.columns, medium.rows.T, rules_r, rules_s]
            self._dense_points.append((dense_r, dense_s))
        planes = [medium.planes for medium in system.media]
        self.tables, self._table_starts = _upload_joined(tables, system.dtype, device)
        self.planes, self._plane_starts = _upload_joined(planes, system.dtype, device)

    def parts(self, areas: Sequence[Area]) -> Array:
        """Return the areas' descriptors as the struct Parts, which CuPy passes by value."""
        packed = np.zeros(1, [("of", np.int64, (MOST_PARTS, len(AreaDescriptor._fields)))])
        packed["of"][0, : len(areas)] = [self._descriptor(area) for area in areas]
        return packed

    def region(self, area: Area) -> Region:
        """Return an area's rectangle, with what tiling needs to know of its medium."""
        medium = self.system.media[area.coefficients]
        slab = medium.slab
        columns = LineRange(slab.nr, slab.block.r.closed, area.columns or range(slab.nr))
        return Region(columns, LineRange(slab.ns, slab.closed, area.rows), medium.undamped)

    def _descriptor(self, area: Area) -> AreaDescriptor:
        number = area.coefficients
        medium = self.system.media[number]
        slab = medium.slab
        columns, rows, rules_r, rules_s = self._table_starts[4 * number :][:4]
        dense_r, dense_s = self._dense_points[number]
        left, right = slab.block.r.closed
        bottom, top = slab.closed
        target = area.strip or slab
        target_start = self.system.storage.rim_copies[0] if area.strip else 0
        return AreaDescriptor(
            kind=self._kinds.index(medium.kind),
            columns=columns,
            rows=rows,
            rules_r=rules_r,
            rules_s=rules_s,
            planes=self._plane_starts[number],
            plane=slab.plane,
            pitch=slab.pitch,
            column_stride=medium.columns.shape[1],
            nr=slab.nr,
            ns=slab.ns,
            dense_r=dense_r,
            dense_s=dense_s,
            left=left,
            right=right,
            bottom=bottom,
            top=top,
            origin=slab.origin,
            source=slab.origin + area.source_offset,
            target=target_start + target.origin,
            target_plane=target.plane,
            target_pitch=target.pitch,
        )


def _upload_joined(arrays: Sequence[Array], dtype: type, device: Device) -> tuple[Any, list[int]]:
    """Return one device array of them all, and where each starts. The host never joins them."""
    sizes = (math.ceil(array.size / ALIGNMENT) * ALIGNMENT for array in arrays)
    *starts, total = accumulate(sizes, initial=0)
    joined = device.zeros((total,), dtype)
    for start, array in zip(starts, arrays, strict=True):
        device.send(np.ascontiguousarray(array, dtype).ravel(), joined[start : start + array.size])
    return joined, starts
