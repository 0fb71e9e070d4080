"""The launches of the stencils. Each takes all the areas of a sweep, whatever their kinds."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Area, Launch, Update
from gpu_elastic.backends.cuda import modules, tiles
from gpu_elastic.backends.cuda.device import Device, KernelLaunch
from gpu_elastic.backends.cuda.parts import MOST_PARTS, DeviceMedia

CACHED_PLANS = 16  # for sweeps that are requested repeatedly. A launch keeps its own plan alive


class _Plan(NamedTuple):
    """A launch without its fields: the kernel's name, its tiles, and its areas' descriptors."""

    kernel: str
    tiles: Any
    parts: Array


class StencilLauncher:
    """The stencil kernels of one system, compiled for a device.

    Attributes:
        media: The coefficients on the device.
        sums: The device array in which `dot` leaves a partial sum for each of its tiles.
    """

    def __init__(self, system: System, device: Device) -> None:
        self.system = system
        self.device = device
        self._family = modules.FAMILIES[system.operators.family]
        # Sorted, so that the same kinds always find the same compiled module.
        kinds = sorted({medium.kind for medium in system.media}, key=repr)
        self._kernels = device.compile(modules.stencils(system.operators, kinds, system.dtype))
        self._threads = modules.threads(system.operators)
        self.media = DeviceMedia(system, self._family, kinds, device)
        self._plans = lru_cache(CACHED_PLANS)(self._make_plans)

        self._dots: list[tuple[_Plan, int]] = []  # each with its first index in `sums`
        tile_count = 0
        slabs = [Area(k, range(slab.ns)) for k, slab in enumerate(system.storage.slabs)]
        for batch, regions in self._batches(slabs):
            dot_tiles = tiles.for_dot(regions)
            plan = _Plan("dot", device.upload(dot_tiles, np.int32), self.media.parts(batch))
            self._dots.append((plan, tile_count))
            tile_count += len(dot_tiles)
        self.sums = device.zeros((tile_count,), np.float64)

    def launches(
        self, update: Update, scale: float, areas: Sequence[Area], *fields: Any
    ) -> list[Launch]:
        """Return the launches of a sweep. ``fields`` point to the input, the output and V."""
        plans = self._plans(tuple(areas), update == Update.PREDICT)
        job = *fields, self.system.dtype(scale), np.int32(update)
        return [self._launch(plan, *job) for plan in plans]

    def dot(self, x: Any, y: Any) -> None:
        """Start the kernels that leave the partial sums of x.M y in ``sums``."""
        unused = y, self.system.dtype(0), np.int32(0)  # it has the parameters of a sweep
        for plan, first in self._dots:
            self._launch(plan, x, y, *unused, self.sums[first:])()

    def _launch(self, plan: _Plan, *job: Any) -> Launch:
        arguments = plan.tiles, plan.parts, self.media.tables, self.media.planes, *job
        shape = plan.tiles.shape[0], self._threads[plan.kernel]
        return KernelLaunch(self.device, self._kernels(plan.kernel), *shape, arguments)

    def _make_plans(self, areas: Sequence[Area], damping: bool) -> list[_Plan]:
        """Divide the areas into tiles, and upload those."""
        marching_kernel = self._kernels(next(iter(self._threads)))
        resident_blocks = self.device.resident_blocks(marching_kernel, tiles.MARCH_THREADS)
        plans = []
        for batch, regions in self._batches(areas):
            parts = self.media.parts(batch)
            by_kernel = self._family.plan(self.system.operators, regions, resident_blocks, damping)
            for kernel, kernel_tiles in by_kernel.items():
                if kernel_tiles.size:
                    plans.append(_Plan(kernel, self.device.upload(kernel_tiles, np.int32), parts))
        return plans

    def _batches(self, areas: Sequence[Area]) -> Iterator[tuple[list[Area], list[tiles.Region]]]:
        """Yield runs of areas that write no point twice, and so can share a launch.

        Each run comes with its areas' regions.
        """
        batch: list[Area] = []
        regions: list[tiles.Region] = []
        for area in areas:
            region = self.media.region(area)
            overlaps = any(
                earlier.slab == area.slab
                and tiles.intersect(r.points, region.r.points)
                and tiles.intersect(s.points, region.s.points)
                for earlier, (r, s, _) in zip(batch, regions, strict=True)
            )
            if overlaps or len(batch) == MOST_PARTS:
                yield batch, regions
                batch = []
                regions = []
            batch.append(area)
            regions.append(region)
        if batch:
            yield batch, regions
