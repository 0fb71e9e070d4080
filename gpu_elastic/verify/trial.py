"""What every experiment shares: the choice of operators and hardware, and the paper's norm."""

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

Row: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Scheme:
    """One operator table. ``closure`` is None where there is none to choose."""

    order: int
    closure: str | None = None

    def __str__(self) -> str:
        return f"order {self.order}" + (f", {self.closure}" if self.closure else "")

    @property
    def operators(self) -> narrow.Narrow:
        return narrow.load(self.order, self.closure)

    def grid(self, spacing: float | None = None) -> Grid:
        return Grid(order=self.order, closure=self.closure, spacing=spacing)

    def row(self, experiment: str, n: int, **figures: Any) -> Row:
        named = {"experiment": experiment, "n": n, "order": self.order, "closure": self.closure}
        return named | figures


FOURTH, MATTSSON, FULL_STEP = SCHEMES = Scheme(4), Scheme(6, "mattsson"), Scheme(6, "full-step")


def solve(case: Case, hardware: Hardware) -> Result:
    return run(case, backend=hardware.backend, threads=hardware.threads, device=hardware.device)


def error(result: Result, exact: Callable[[Array, Array, float], Any], index: int = -1) -> float:
    """A snapshot's error in the paper's norm, sqrt(sum over blocks of h_r h_s sum of e^2).

    The spacings are those of the unit square, and there are no weights and no Jacobian.
    """
    t, total = float(result.snapshot_times[index]), 0.0
    for patch in result.snapshot(index):
        cells = (patch.x.shape[0] - 1) * (patch.x.shape[1] - 1)
        total += np.square(patch.values - exact(patch.x, patch.z, t)).sum() / cells
    return float(np.sqrt(total))
