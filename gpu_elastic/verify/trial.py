"""What every experiment shares: the choice of operators and hardware, and the paper's norm."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import Grid
from gpu_elastic.operators import narrow
from gpu_elastic.results.result import Result
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.workflows.api import run

Row: TypeAlias = dict[str, Any]  # the settings and the figures of one experiment on one grid


@dataclass(frozen=True)
class Scheme:
    """One set of narrow operators: their order, and their closure if there is a choice of one."""

    order: int
    closure: str | None = None

    def __str__(self) -> str:
        return f"order {self.order}, {self.closure}" if self.closure else f"order {self.order}"

    @property
    def operators(self) -> narrow.Narrow:
        return narrow.load(self.order, self.closure)

    def grid(self, spacing: float | None = None) -> Grid:
        """Return the settings that select these operators."""
        return Grid(order=self.order, closure=self.closure, spacing=spacing)

    def row(self, experiment: str, n: int, **figures: Any) -> Row:
        """Return an experiment's figures as a row."""
        settings = {"experiment": experiment, "n": n, "order": self.order, "closure": self.closure}
        return settings | figures


FOURTH = Scheme(4)
MATTSSON = Scheme(6, "mattsson")
FULL_STEP = Scheme(6, "full-step")
SCHEMES = FOURTH, MATTSSON, FULL_STEP


def solve(case: Case, hardware: Hardware) -> Result:
    return run(case, backend=hardware.backend, threads=hardware.threads, device=hardware.device)


def error(result: Result, exact: Callable[[Array, Array, float], Any], index: int = -1) -> float:
    """Return a snapshot's error in the paper's norm, sqrt(sum over blocks of h_r h_s sum of e^2).

    The spacings are those of the unit square, and there are no weights and no Jacobian.
    """
    t = float(result.snapshot_times[index])
    total = 0.0
    for patch in result.snapshot(index):
        cells = math.prod(points - 1 for points in patch.x.shape)
        total += np.square(patch.values - exact(patch.x, patch.z, t)).sum() / cells
    return float(np.sqrt(total))
