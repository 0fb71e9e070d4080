"""The memory that a case's parts take at their peak, told before any of them is built.

The figures are bytes that tracemalloc counted, rounded up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_elastic.acquisition.fibres import GAUSS_POINTS
from gpu_elastic.errors import InputError
from gpu_elastic.grids.slab import Slab
from gpu_elastic.limits import size_text
from gpu_elastic.physics.equation import RATES
from gpu_elastic.planning.problem import DiscreteProblem

WEIGHT = 72  # an entry of a sparse matrix, while it is assembled
CHANNEL = 200  # an amplitude of its own in time
SHARE = 32  # a quadrature point's share in one gauge
QUADRATURE_POINT = 200


@dataclass(frozen=True)
class MemoryDemand:
    what: str
    size: float
    remedy: str


def of_points(problem: DiscreteProblem) -> list[MemoryDemand]:
    """Sources, receivers and fibres. Any one rank may hold them all."""
    case, equation = problem.case, problem.mesh.top.equation
    components = len(equation.motion)
    width = problem.mesh.operators.point_width(max(s.speed_ratio for s in problem.summaries))
    stencil = components * width**2 * WEIGHT
    readings = 1 + components * bool(set(case.output.quantities) - set(RATES)) * (
        1 + bool(equation.loss)
    )
    cell, fibres = min(min(block.spacing) for block in problem.mesh.blocks), 0.0
    for fibre in case.fibres:
        channels, corners = fibre.channels().size, fibre.corners()
        points = GAUSS_POINTS * (2 * channels + corners.size + corners[-1] / (2 * cell))
        touched = min(width * (1.5 * fibre.gauge_length / cell + width), problem.mesh.points)
        shares = points * fibre.gauge_length / corners[-1]
        fibres += channels * (components * touched * WEIGHT + shares * SHARE)
        fibres += points * QUADRATURE_POINT
    sources, receivers = len(case.sources), len(case.receivers) + len(case.spread)
    return [
        MemoryDemand(f"{sources:,} sources", sources * stencil, "Use fewer, or a body force"),
        MemoryDemand(f"{receivers:,} receivers", receivers * readings * stencil, "Use fewer"),
        MemoryDemand(
            "the fibres", fibres, "Space their channels more widely, or shorten the gauges"
        ),
    ]


def enforce(problem: DiscreteProblem, demands: list[MemoryDemand], where: str, free: int) -> None:
    """Refuse demands that exceed the bytes that are ``free``, and name the largest."""
    total = sum(demand.size for demand in demands)
    if total > free:
        most = max(demands, key=lambda demand: demand.size)
        message = (
            f"the run needs {size_text(total)} of memory on {where}, but {size_text(free)} are "
            f"free: {size_text(most.size)} for {most.what}. {most.remedy}"
        )
        raise InputError(problem.findings.explain(message))


def of_body_forces(problem: DiscreteProblem, slabs: Sequence[Slab]) -> MemoryDemand:
    size = sum(
        slab.components * slab.nr * slab.ns * (WEIGHT + CHANNEL * (force.wavelet is None))
        for force in problem.case.body_forces
        for slab in slabs
        if force.layer in (None, slab.block.layout.layer)
    )
    remedy = "Confine them to a layer, give them a wavelet, or spread the grid over MPI ranks"
    return MemoryDemand("the body forces", size, remedy)
