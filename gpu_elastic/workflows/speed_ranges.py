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
WIDEST = 10.0


def decide(
    case: Case, speed_range: Any, hardware: Hardware, communicator: Communicator
) -> Decisions:
    """``speed_range`` has the least and the greatest factor on the case's speeds. Collective."""
    low, high = checks.pair("speed_range", speed_range)
    if not 1 / WIDEST <= low <= 1 <= high <= WIDEST:
        raise InputError(
            f"speed_range = ({low:g}, {high:g}) must be two factors on the case's own speeds, "
            f"such as (0.8, 1.2): one from {1 / WIDEST:g} to 1, and one from 1 to {WIDEST:g}"
        )
    if case.grid.accuracy:
        raise InputError("grid.accuracy would refine the grids, but speed_range fixes them")
    with communicator.sharing_errors(), within(f"with the speeds times {low:g}"):
        layouts = discretise(_scaled(case, low)).mesh.layouts
    with communicator.sharing_errors():
        own = discretise(case, layouts)
        layouts = [
            replace(b.layout, kept=b.treatment(own.summaries, everywhere=True))
            for b in own.mesh.blocks
        ]
        fastest = discretise(_scaled(case, high), layouts)
    with within(f"with the speeds times {high:g}"):
        return replace(
            for_other_cases(build_solver(fastest, hardware, communicator)), layouts=layouts
        )


def _scaled(case: Case, factor: float) -> Case:
    def scaled(key: Key, field: Field) -> Field:
        by = factor ** ((key.name in SPEEDS) + 2 * (key.name in MODULI))
        if by == 1:
            return field
        if isinstance(field, Gridded):
            return replace(field, values=by * field.values)

        def function(x: Array, z: Array) -> Array:
            return by * sample(key.name, field, x, z)

        return function if callable(field) else by * field

    return with_fields(case, scaled)
