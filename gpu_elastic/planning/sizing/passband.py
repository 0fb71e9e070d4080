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
from gpu_elastic.planning.sizing import frequencies

T = TypeVar("T")


def choose(
    case: Case, imposed: Sequence[Layout] | None, mesh_of: Callable[[Case], Mesh]
) -> float | None:
    """Return the frequency in Hz to which recorded motions are filtered.

    It is None if there is no record, or if the grids will follow the records' own bands.

    Args:
        case: The case.
        imposed: The layouts of a checkpoint or a plan, if there are any.
        mesh_of: The function that plans a mesh, for a case whose cells are given.
    """
    records = [wavelet for wavelet in frequencies.wavelets(case) if isinstance(wavelet, Record)]
    grid = case.grid
    if not records:
        return None
    if grid.max_frequency:
        return grid.max_frequency
    if imposed:
        return imposed[0].passband
    if isinstance(case.domain, Domain) and not grid.spacing:
        return None
    # The cells are given, and a stated band does not change their size.
    highest = max(record.band()[1] for record in records)
    mesh = mesh_of(replace(case, grid=replace(grid, max_frequency=highest)))
    resolved = mesh.cells_per_second / mesh.operators.points_per_wavelength
    # Round down to two significant digits.
    unit = 10.0 ** (math.floor(math.log10(resolved)) - 1)
    return float(f"{math.floor(resolved / unit * 1.001) * unit:.2g}")


def filtered(sources: Sequence[T], frequency: float | None) -> Sequence[T]:
    """Return sources or body forces with their records low-passed, if a frequency is given."""
    if not frequency:
        return sources

    def low_pass(source: Any) -> Any:
        if isinstance(source.wavelet, Record):
            return replace(source, wavelet=low_passed(source.wavelet, frequency))
        return source

    return tuple(map(low_pass, sources))


def filtered_case(case: Case, frequency: float | None) -> Case:
    """Return a case with its records `filtered`. It keeps the text that it was read from."""
    if frequency:
        case = copy(case)
        sources = filtered(case.sources, frequency)
        forces = filtered(case.body_forces, frequency)
        checks.assign(case, sources=sources, body_forces=forces)
    return case
