"""Filtering recorded motions to what the grids carry."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, TypeVar

from gpu_elastic import checks
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.record import Record, low_passed

T = TypeVar("T")


def choose(
    case: Case, stored: Sequence[Layout] | None, mesh_of: Callable[[Case], Mesh]
) -> float | None:
    """In Hz. None if there is no record, or if the grids will follow the records' own bands."""
    records = [
        w for item in (*case.sources, *case.body_forces) if isinstance(w := item.wavelet, Record)
    ]
    grid = case.grid
    if not records:
        return None
    if grid.max_frequency or (isinstance(case.domain, Domain) and not grid.spacing and not stored):
        return grid.max_frequency
    if stored:
        return stored[0].passband
    # The cells are given, and a stated band does not change their size.
    widest = max(record.band()[1] for record in records)
    mesh = mesh_of(replace(case, grid=replace(grid, max_frequency=widest)))
    carried = mesh.cells_per_second / mesh.operators.points_per_wavelength
    digit = 10.0 ** (math.floor(math.log10(carried)) - 1)
    return float(f"{math.floor(carried / digit * 1.001) * digit:.2g}")


def filtered(items: Sequence[T], frequency: float | None) -> Sequence[T]:
    """Sources or body forces, with every record among their wavelets within a frequency."""

    def one(item: Any, frequency: float) -> Any:
        recorded = isinstance(item.wavelet, Record)
        return replace(item, wavelet=low_passed(item.wavelet, frequency)) if recorded else item

    return tuple(one(item, frequency) for item in items) if frequency else items


def filtered_case(case: Case, frequency: float | None) -> Case:
    """A copy, whose text still passes for its own."""
    if frequency:
        case = copy(case)
        sources, forces = filtered(case.sources, frequency), filtered(case.body_forces, frequency)
        checks.assign(case, sources=sources, body_forces=forces)
    return case
