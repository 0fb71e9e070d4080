"""Welded interfaces, between two solids or two fluids: the field and its flux are continuous."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpu_elastic.assembly.interface_system import InterfaceSystem, Projection
from gpu_elastic.assembly.medium import mass_from
from gpu_elastic.assembly.storage import GridRow, Operand
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.operations import Operation
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.couplings.coupling import Constraint, Coupling
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Contact

# A fixed end passes its weights to so many rows, exactly for polynomials of this degree.
PINNING_ROWS = 10
PINNING_DEGREE = 4


class WeldedCoupling(Coupling):
    """The welded interfaces of one rank, each of which constrains its fine row: x_f = P x_c.

    The constraint is imposed by the projection of an `InterfaceSystem`. That is orthogonal in the
    mass, so it is its own transpose.
    """

    contact = Contact.WELDED
    joins_rows = True

    def __init__(self, system: System) -> None:
        super().__init__(system)
        blocks = system.mesh.blocks
        self._systems: dict[tuple[GridRow, GridRow], InterfaceSystem] = {}
        for rows in self.local_row_pairs():
            # Between equal grids, the upper block's row counts as the fine one.
            fine, coarse = sorted(rows, key=lambda row: (-blocks[row.block].r.size, row.j))
            self._systems[fine, coarse] = InterfaceSystem(
                _interpolation(blocks[coarse.block].r, blocks[fine.block], fine.j),
                fine_mass=mass_from(system.inverse_mass(fine)),
                coarse_mass=mass_from(system.inverse_mass(coarse)),
                cyclic=blocks[coarse.block].r.periodic,
            )

    def project(self, engine: Engine, operand: Operand, count: int = 1) -> Operation:
        def launches() -> list[Launch]:
            storage = engine.system.storage
            projections = [
                Projection(system, *(storage.row(row, operand.rim_copy) for row in rows))
                for rows, system in self._systems.items()
            ]
            return engine.project(projections, operand.register, count)

        return Operation(launches, launches)

    def constraints(self) -> Iterator[Constraint]:
        for (fine, coarse), system in self._systems.items():
            yield Constraint(fine, coarse, sparse.csr_array(system.interpolation))


def _interpolation(coarse: Axis, fine_block: BlockGrid, fine_row: int) -> sparse.csr_array:
    """P, from the nodes of a coarse row to those of the fine row opposite."""
    fine = fine_block.r
    interpolation = coarse.interpolation(fine)
    if fine.size == coarse.size:
        return interpolation
    if not fine_block.operators.arc_scaled:
        return _pinned(interpolation, fine)
    # The paper's scaled interpolation: diag(l_f)^-1/2 P diag(l_c)^1/2, with l the arc length.
    root = np.sqrt(fine_block.geometry.arc(int(fine_block.s.box_index(np.array(fine_row)))))
    on_fine = root[fine.box_index(np.arange(fine.size))]
    on_coarse = root[2 * coarse.box_index(np.arange(coarse.size))]
    return sparse.diags_array(1 / on_fine) @ interpolation @ sparse.diags_array(on_coarse)


def _pinned(interpolation: sparse.csr_array, fine: Axis) -> sparse.csr_array:
    """P, with a fixed end of the fine row taken from the coarse row's end alone.

    The next rows take up what the end's row gave to P^T W, by extrapolation. Otherwise the traction
    that crosses the interface there would be lost, which leaves an error of first order.
    """
    rows, columns = interpolation.shape
    operators = fine.line_grid.operators
    nodes = operators.nodes(rows, fine.closed)
    weights = operators.weights(rows, fine.closed)
    for end in np.flatnonzero(fine.prescribed).tolist():
        near = abs(end * (rows - 1) - np.arange(PINNING_ROWS))
        root = np.sqrt(weights[near])
        moments = np.vander(nodes[near] - nodes[near[0]], PINNING_DEGREE + 1).T * root
        passed_on = np.linalg.lstsq(moments[:, 1:], -root[0] * moments[:, 0])[0]
        shares = np.append(root[0], passed_on) / root
        spread = sparse.csr_array((shares, (near, np.zeros_like(near))), (rows, 1))
        coarse_end = sparse.eye_array(1, columns, k=end * (columns - 1))
        interpolation = interpolation + spread @ (coarse_end - interpolation[near[:1]])
    return interpolation.tocsr()
