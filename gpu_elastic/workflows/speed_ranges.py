"""A plan for a range of speeds: the grids of the slowest model, and the step of the fastest."""

from dataclasses import replace
from typing import Any

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.model.case import Case
from gpu_elastic.model.fields import Field, Gridded, sample
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parameters.traced import Key, with_fields
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.building import build_solver, for_other_cases
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Hardware

SPEEDS = ("vp", "vs", "speed")
MODULI = ("lam", "mu", "c11", "c13", "c15", "c33", "c35", "c44", "c46", "c55", "c66")
LARGEST_FACTOR = 10.0


def decide(
    case: Case, speed_range: Any, hardware: Hardware, communicator: Communicator
) -> Decisions:
    """Choose grids and a time step that serve a range of models. All ranks must call it.

    ``speed_range`` is the user's pair of the least and the greatest factor on the case's speeds.
    """
    low, high = checks.pair("speed_range", speed_range)
    smallest_factor = 1 / LARGEST_FACTOR
    if not smallest_factor <= low <= 1 <= high <= LARGEST_FACTOR:
        raise InputError(
            f"speed_range = ({low:g}, {high:g}) must be two factors on the case's own speeds, such "
            f"as (0.8, 1.2): one from {smallest_factor:g} to 1, and one from 1 to "
            f"{LARGEST_FACTOR:g}"
        )
    if case.grid.accuracy:
        raise InputError("grid.accuracy would refine the grids, but speed_range fixes them")
    with communicator.sharing_errors(), within(f"with the speeds times {low:g}"):
        slowest = discretise(_with_scaled_speeds(case, low))
    with communicator.sharing_errors():
        unscaled = discretise(case, slowest.mesh.layouts)
        layouts = [
            replace(block.layout, kept=block.treatment(unscaled.summaries, everywhere=True))
            for block in unscaled.mesh.blocks
        ]
        fastest = discretise(_with_scaled_speeds(case, high), layouts)
    with within(f"with the speeds times {high:g}"):
        solver = build_solver(fastest, hardware, communicator)
        return replace(for_other_cases(solver), layouts=layouts)


def _with_scaled_speeds(case: Case, factor: float) -> Case:
    """Return the case with all its wave speeds multiplied by a factor, at the same densities."""
    multipliers = dict.fromkeys(SPEEDS, factor) | dict.fromkeys(MODULI, factor**2)

    def scaled(key: Key, field: Field) -> Field:
        multiplier = multipliers.get(key.name, 1)
        if multiplier == 1:
            return field
        if isinstance(field, Gridded):
            return replace(field, values=multiplier * field.values)

        def function(x: Array, z: Array) -> Array:
            return multiplier * sample(key.name, field, x, z)

        return function if callable(field) else multiplier * field

    return with_fields(case, scaled)
