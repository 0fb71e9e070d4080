"""Observers, which write snapshots and the energy to the result while a shot runs."""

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

ENERGY_RECORDS = 200  # in a run, unless the case states an interval


class Observer(Protocol):
    """An object that the time loop calls at certain steps.

    Attributes:
        steps: the numbers of those steps, in rising order.
    """

    steps: Sequence[int]

    def observe(self, shot: Shot, file: h5py.File | None) -> None:
        """Record the shot as it is. All ranks must call it, but only the root rank has the file."""


def for_case(case: Case, solver: Solver) -> list[Observer]:
    """Return the observers that a case asks for."""
    observers: list[Observer] = []
    if case.snapshots:
        observers.append(SnapshotObserver(case.snapshots, solver))
    if case.output.energy:
        observers.append(EnergyObserver(case.output.energy_interval, solver))
    return observers


def next_due(observers: Sequence[Observer], after: int, last: int) -> int:
    """Return the first step beyond ``after`` at which an observer is due, or at most ``last``."""
    due = last
    for observer in observers:
        k = bisect_right(observer.steps, after)
        if k < len(observer.steps):
            due = min(due, observer.steps[k])
    return due


class SnapshotObserver:
    """An observer that stores the wavefield, at the step nearest to each time that is asked for.

    Attributes:
        settings: the case's snapshots.
        lag: by how many steps the quantity is behind the displacement. The velocity is the last
            increment over dt, and so is half a step behind.
    """

    def __init__(self, snapshots: Snapshots, solver: Solver) -> None:
        self.settings = snapshots
        self.lag = 0.5 if snapshots.quantity == "velocity" else 0.0
        times = np.array(snapshots.times or ())
        if snapshots.interval:
            count = math.floor(solver.problem.case.time.end / snapshots.interval * (1 + 1e-12))
            times = snapshots.interval * np.arange(count + 1)
        nearest = np.minimum(np.rint(times / solver.time_step + self.lag), solver.steps)
        self.steps: Sequence[int] = np.unique(nearest).astype(int).tolist()

    def observe(self, shot: Shot, file: h5py.File | None) -> None:
        quantity = self.settings.quantity
        mesh = shot.solver.problem.mesh
        for k, number in enumerate(mesh.top_down):  # the order in which a result stores blocks
            lattice = mesh.blocks[number].layout.lattice
            i, j = (schema.thinned(n, self.settings.stride) for n in lattice)
            if file is not None:
                group = file[f"snapshots/block_{k}"]
                append(group["time"], np.array([(shot.done - self.lag) * shot.dt]))
                frames = group[quantity]
                frames.resize(len(frames) + 1, axis=0)
            for rows, values in take(shot, quantity, number, i, j):  # yields on the root rank only
                frames[-1, ..., rows, :] = values.reshape(*frames.shape[1:-2], -1, i.size)


class EnergyObserver:
    """An observer that stores the discrete energy, which belongs to the middle of the last step."""

    def __init__(self, interval: float | None, solver: Solver) -> None:
        steps_between = interval / solver.time_step if interval else solver.steps / ENERGY_RECORDS
        stride = max(1, round(min(steps_between, solver.steps)))
        self.steps: Sequence[int] = range(0, solver.steps + 1, stride)

    def observe(self, shot: Shot, file: h5py.File | None) -> None:
        energy = shot.energy()
        if file is not None:
            append(file["energy/time"], np.array([(shot.done - 0.5) * shot.dt]))
            append(file["energy/energy"], np.array([energy]))
