"""A system's media on the device, and the table rows that lead a kernel to an area of one."""

from collections.abc import Sequence
from itertools import accumulate
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area
from gpu_elastic.backends.cuda.device import Device
from gpu_elastic.backends.cuda.tiles import Region, Span
from gpu_elastic.grids.block import KernelKind
from gpu_elastic.grids.slab import ALIGNMENT

MOST_PARTS = 20  # in a launch, whose parameters may take 4 KB


class Part(NamedTuple):
    """The kernels' struct of this name. Offsets count reals, and lead to the first point."""

    kind: int  # its place among the module's
    columns: int  # this and the next three are offsets in `Media.tables`
    rows: int
    rules_r: int
    rules_s: int
    planes: int  # in `Media.planes`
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
    target: int  # in the output's, where a copy of the rim has other steps than the field
    target_plane: int
    target_pitch: int


class Media:
    """All coefficients lie in two arrays, so that one launch can reach those of every block."""

    def __init__(
        self, system: System, family: ModuleType, kinds: Sequence[KernelKind], device: Device
    ) -> None:
        self.system, self._kinds = system, kinds
        tables, self._dense = [], []
        for medium in system.media:
            slab = medium.slab
            lines = (slab.nr, slab.block.r.closed), (slab.ns, slab.closed)
            rules, dense = zip(*(family.rules(system.operators, *n) for n in lines), strict=True)
            tables += [medium.columns, medium.rows.T, *rules]
            self._dense.append(dense)
        self.tables, self._tables = _joined(tables, system.dtype, device)
        self.planes, self._planes = _joined([m.planes for m in system.media], system.dtype, device)

    def parts(self, areas: Sequence[Area]) -> Array:
        """The kernels' `Parts`, as the one struct that CuPy passes by value."""
        packed = np.zeros(1, [("of", np.int64, (MOST_PARTS, len(Part._fields)))])
        packed["of"][0, : len(areas)] = [self._part(area) for area in areas]
        return packed

    def _part(self, area: Area) -> Part:
        number = area.coefficients
        medium, strip = self.system.media[number], area.strip
        slab = medium.slab
        return Part._make(
            (
                self._kinds.index(medium.kind),
                *self._tables[4 * number : 4 * number + 4],
                *(self._planes[number], slab.plane, slab.pitch, medium.columns.shape[1]),
                *(slab.nr, slab.ns, *self._dense[number], *slab.block.r.closed, *slab.closed),
                *(slab.origin, slab.origin + area.source_offset),
                self.system.storage.rim_copies[0] + strip.origin if strip else slab.origin,
                *((strip or slab).plane, (strip or slab).pitch),
            )
        )

    def region(self, area: Area) -> Region:
        medium = self.system.media[area.coefficients]
        slab = medium.slab
        across = Span(slab.nr, slab.block.r.closed, area.columns or range(slab.nr))
        return Region(across, Span(slab.ns, slab.closed, area.rows), medium.damped)


def _joined(arrays: Sequence[Array], dtype: type, device: Device) -> tuple[Any, list[int]]:
    """One device array, and where each begins in it. The host makes no copy of them all."""
    starts = list(accumulate((-(-a.size // ALIGNMENT) * ALIGNMENT for a in arrays), initial=0))
    joined = device.zeros((starts[-1],), dtype)
    for start, values in zip(starts, arrays, strict=False):
        device.send(
            np.ascontiguousarray(values, dtype).ravel(), joined[start : start + values.size]
        )
    return joined, starts
