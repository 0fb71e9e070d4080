"""What watches a run and streams to the result. Only the leader has the file."""

import math
from bisect import bisect_right
from collections.abc import Sequence
from typing import Protocol

import h5py
import numpy as np

from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import Snapshots
from gpu_elastic.results import schema
from gpu_elastic.results.tree import append
from gpu_elastic.solver.shot import Shot
from gpu_elastic.solver.snapshots import take
from gpu_elastic.solver.solver import Solver

ENERGY_RECORDS = 200


class Observer(Protocol):
    steps: Sequence[int]  # rising

    def observe(self, shot: Shot, file: h5py.File | None) -> None: ...


def for_case(case: Case, solver: Solver) -> list[Observer]:
    observers: list[Observer] = []
    if case.snapshots:
        observers.append(SnapshotObserver(case.snapshots, solver))
    if case.output.energy:
        observers.append(EnergyObserver(case.output.energy_interval, solver))
    return observers


def next_due(observers: Sequence[Observer], after: int, last: int) -> int:
    places = [(o.steps, bisect_right(o.steps, after)) for o in observers]
    return min([last, *(steps[k] for steps, k in places if k < len(steps))])


class SnapshotObserver:
    """Velocity is the last increment over dt, so its time is half a step earlier."""

    def __init__(self, snapshots: Snapshots, solver: Solver) -> None:
        self.settings = snapshots
        times = np.array(snapshots.times or ())
        if snapshots.interval:
            count = math.floor(solver.problem.case.time.end / snapshots.interval * (1 + 1e-12))
            times = snapshots.interval * np.arange(count + 1)
        self.lag = 0.5 * (snapshots.quantity == "velocity")
        nearest = np.minimum(np.rint(times / solver.time_step + self.lag), solver.steps)
        self.steps: Sequence[int] = np.unique(nearest).astype(int).tolist()

    def observe(self, shot: Shot, file: h5py.File | None) -> None:
        quantity = self.settings.quantity
        for k, block in enumerate(shot.solver.problem.mesh.blocks):
            i, j = (schema.thinned(n, self.settings.stride) for n in block.layout.lattice)
            if file is not None:
                group = file[f"snapshots/block_{k}"]
                append(group["time"], np.array([(shot.done - self.lag) * shot.dt]))
                data = group[quantity]
                data.resize(len(data) + 1, axis=0)
            for rows, values in take(shot, quantity, k, i, j):
                data[-1, ..., rows, :] = values.reshape(*data.shape[1:-2], -1, i.size)


class EnergyObserver:
    def __init__(self, interval: float | None, solver: Solver) -> None:
        every = interval / solver.time_step if interval else solver.steps / ENERGY_RECORDS
        stride = max(1, round(min(every, solver.steps)))
        self.steps: Sequence[int] = range(0, solver.steps + 1, stride)

    def observe(self, shot: Shot, file: h5py.File | None) -> None:
        energy = shot.energy()
        if file is not None:
            append(file["energy/time"], np.array([(shot.done - 0.5) * shot.dt]))
            append(file["energy/energy"], np.array([energy]))
