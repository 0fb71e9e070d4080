"""The memory that a case's parts take at their peak, told before any of them is built.

The figures are bytes that tracemalloc counted, rounded up.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from gpu_elastic.assembly.points.probes import GAUSS_POINTS
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.grids.placement import SOFT_RATIO
from gpu_elastic.grids.slab import Slab
from gpu_elastic.operators.wide import POINT_WIDTH
from gpu_elastic.physics.equation import RATES

WEIGHT = 72  # an entry of a sparse matrix, while it is assembled
CHANNEL = 200  # an amplitude of its own in time
SHARE = 32  # a quadrature point's share in one gauge
QUADRATURE_POINT = 200


@dataclass(frozen=True)
class Demand:
    what: str
    size: float
    remedy: str


def of_points(mesh: Mesh) -> list[Demand]:
    """Sources, receivers and fibres. Any one rank may hold them all."""
    case, equation = mesh.case, mesh.blocks[0].equation
    components, width = len(equation.motion), mesh.operators.width
    if mesh.operators.family == "wide" and any(s.speed_ratio >= SOFT_RATIO for s in mesh.surveys):
        width = POINT_WIDTH
    stencil = components * width**2 * WEIGHT
    readings = 1 + components * bool(set(case.output.quantities) - set(RATES)) * (
        1 + bool(equation.loss)
    )
    cell, fibres = min(min(block.spacing) for block in mesh.blocks), 0.0
    for fibre in case.fibres:
        channels, corners = fibre.channels().size, fibre.corners()
        points = GAUSS_POINTS * (2 * channels + corners.size + corners[-1] / (2 * cell))
        touched = min(width * (1.5 * fibre.gauge_length / cell + width), mesh.points)
        shares = points * fibre.gauge_length / corners[-1]
        fibres += channels * (components * touched * WEIGHT + shares * SHARE)
        fibres += points * QUADRATURE_POINT
    sources, receivers = len(case.sources), len(case.receivers) + len(case.spread)
    return [
        Demand(f"{sources:,} sources", sources * stencil, "Use fewer, or a body force"),
        Demand(f"{receivers:,} receivers", receivers * readings * stencil, "Use fewer"),
        Demand("the fibres", fibres, "Space their channels more widely, or shorten the gauges"),
    ]


def of_body_forces(mesh: Mesh, slabs: Sequence[Slab]) -> Demand:
    size = sum(
        slab.components * slab.nr * slab.ns * (WEIGHT + CHANNEL * (force.wavelet is None))
        for force in mesh.case.body_forces
        for slab in slabs
        if force.layer in (None, slab.block.layout.layer)
    )
    remedy = "Confine them to a layer, give them a wavelet, or spread the grid over MPI ranks"
    return Demand("the body forces", size, remedy)
