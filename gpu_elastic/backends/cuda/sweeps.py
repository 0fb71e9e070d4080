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
from gpu_elastic.backends.cuda.parts import MOST_PARTS, Media

PLANS_KEPT = 16  # for sweeps that are asked for again and again. A launch holds its own


class _Plan(NamedTuple):
    """A launch, apart from its fields."""

    kernel: str
    tiles: Any
    parts: Array


class Sweeps:
    """``sums`` is where `dot` leaves a term for each of its tiles."""

    def __init__(self, system: System, device: Device) -> None:
        self.system, self.device = system, device
        self._family = modules.FAMILIES[system.operators.family]
        # In an order of their own, so that the same kinds always find the same compiled module.
        kinds = sorted({medium.kind for medium in system.media}, key=repr)
        self._kernels = device.compile(modules.stencils(system.operators, kinds, system.dtype))
        self._threads = modules.threads(system.operators)
        self.media = Media(system, self._family, kinds, device)
        self._plans = lru_cache(PLANS_KEPT)(self._make_plans)

        self._dots, self._firsts = [], [0]
        whole = [Area(k, range(slab.ns)) for k, slab in enumerate(system.storage.slabs)]
        for areas in self._batches(whole):
            own = tiles.whole([self.media.region(area) for area in areas])
            self._dots.append(_Plan("dot", device.upload(own, np.int32), self.media.parts(areas)))
            self._firsts.append(self._firsts[-1] + len(own))
        self.sums = device.zeros((self._firsts.pop(),), np.float64)

    def launches(
        self, update: Update, scale: float, areas: Sequence[Area], *fields: Any
    ) -> list[Launch]:
        """``fields`` are the registers of the input, the output and V."""
        plans = self._plans(tuple(areas), update == Update.PREDICT)
        job = *fields, self.system.dtype(scale), np.int32(update)
        return [self._launch(plan, *job) for plan in plans]

    def dot(self, x: Any, y: Any) -> None:
        unused = y, self.system.dtype(0), np.int32(0)
        for plan, first in zip(self._dots, self._firsts, strict=True):
            self._launch(plan, x, y, *unused, self.sums[first:])()

    def _launch(self, plan: _Plan, *job: Any) -> Launch:
        arguments = plan.tiles, plan.parts, self.media.tables, self.media.planes, *job
        shape = plan.tiles.shape[0], self._threads[plan.kernel]
        return KernelLaunch(self.device, self._kernels(plan.kernel), *shape, arguments)

    def _make_plans(self, areas: Sequence[Area], damping: bool) -> list[_Plan]:
        marching, plans = next(iter(self._threads)), []
        slots = self.device.slots(self._kernels(marching), tiles.MARCH_THREADS)
        for batch in self._batches(areas):
            regions, parts = [self.media.region(area) for area in batch], self.media.parts(batch)
            listed = self._family.plan(self.system.operators, regions, slots, damping).items()
            plans += [_Plan(k, self.device.upload(t, np.int32), parts) for k, t in listed if t.size]
        return plans

    def _batches(self, areas: Sequence[Area]) -> Iterator[list[Area]]:
        """Consecutive areas that can share a launch: those that write no point twice."""

        def overlap(a: Area, b: Area) -> bool:
            spans = zip(self.media.region(a)[:2], self.media.region(b)[:2], strict=True)
            return a.slab == b.slab and all(tiles.common(x.points, y.points) for x, y in spans)

        batch: list[Area] = []
        for area in areas:
            if len(batch) == MOST_PARTS or any(overlap(area, other) for other in batch):
                yield batch
                batch = []
            batch.append(area)
        if batch:
            yield batch
