"""Estimates of the peak memory of a case's parts, made before any of them is built.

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

ENTRY_BYTES = 72  # for an entry of a sparse matrix, while it is assembled
CHANNEL_BYTES = 200  # for a load that has its own function of time
GAUGE_SHARE_BYTES = 32  # for a quadrature point's share in one gauge of a fibre
QUADRATURE_POINT_BYTES = 200


@dataclass(frozen=True)
class MemoryDemand:
    """The memory that one part of a run needs.

    Attributes:
        what: the part, as a message names it.
        size: its memory in bytes.
        remedy: a sentence that tells the user how to need less.
    """

    what: str
    size: float
    remedy: str


def of_points(problem: DiscreteProblem) -> list[MemoryDemand]:
    """Return the demands of the sources, receivers and fibres. Any one rank may hold them all."""
    case = problem.case
    equation = problem.mesh.top.equation
    components = len(equation.motion)
    speed_ratio = max(summary.speed_ratio for summary in problem.summaries)
    width = problem.mesh.operators.point_width(speed_ratio)
    stencil_bytes = components * width**2 * ENTRY_BYTES

    stencils_per_receiver = 1
    if set(case.output.quantities) - set(RATES):  # strain, and with loss its memory variable too
        stencils_per_receiver += 2 * components if equation.loss else components

    cell = min(min(block.spacing) for block in problem.mesh.blocks)
    fibre_bytes = 0.0
    for fibre in case.fibres:
        channels = fibre.channels().size
        corners = fibre.corners()
        length = corners[-1]
        points = GAUSS_POINTS * (2 * channels + corners.size + length / (2 * cell))
        gauge_nodes = min(width * (1.5 * fibre.gauge_length / cell + width), problem.mesh.points)
        gauge_points = points * fibre.gauge_length / length
        gauge_bytes = components * gauge_nodes * ENTRY_BYTES + gauge_points * GAUGE_SHARE_BYTES
        fibre_bytes += channels * gauge_bytes
        fibre_bytes += points * QUADRATURE_POINT_BYTES

    sources = len(case.sources)
    receivers = len(case.receivers) + len(case.spread)
    receiver_bytes = receivers * stencils_per_receiver * stencil_bytes
    return [
        MemoryDemand(f"{sources:,} sources", sources * stencil_bytes, "Use fewer, or a body force"),
        MemoryDemand(f"{receivers:,} receivers", receiver_bytes, "Use fewer"),
        MemoryDemand(
            "the fibres", fibre_bytes, "Space their channels more widely, or shorten the gauges"
        ),
    ]


def of_body_forces(problem: DiscreteProblem, slabs: Sequence[Slab]) -> MemoryDemand:
    """Return the demand of the body forces on one rank's slabs."""
    size = 0
    for force in problem.case.body_forces:
        load_bytes = ENTRY_BYTES + CHANNEL_BYTES if force.wavelet is None else ENTRY_BYTES
        for slab in slabs:
            if force.layer in (None, slab.block.layout.layer):
                size += slab.components * slab.nr * slab.ns * load_bytes
    remedy = "Confine them to a layer, give them a wavelet, or spread the grid over MPI ranks"
    return MemoryDemand("the body forces", size, remedy)


def enforce(problem: DiscreteProblem, demands: list[MemoryDemand], where: str, free: int) -> None:
    """Refuse demands that together exceed the ``free`` bytes, and name the largest."""
    total = sum(demand.size for demand in demands)
    if total > free:
        largest = max(demands, key=lambda demand: demand.size)
        message = (
            f"the run needs {size_text(total)} of memory on {where}, but {size_text(free)} are "
            f"free: {size_text(largest.size)} for {largest.what}. {largest.remedy}"
        )
        raise InputError(problem.findings.explain(message))
