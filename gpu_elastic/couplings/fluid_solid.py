"""Interfaces between a fluid and a solid, such as a sea floor.

With chi the fluid's potential, B the quadrature of chi u.n along the interface, and n pointing out
of the fluid,

    M_f chi_tt = -K_f chi + B u,        M_s u_tt = -K_s u - B^T chi_tt.

The fluid is advanced first, so nothing is implicit. B is summed on the finer of the two rows.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import GridRow, Operand, Register, Storage
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.operations import Entries, Operation, assign, increase
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.couplings.coupling import Coupling, MatrixBlock
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Contact, Mesh
from gpu_elastic.grids.shapes.geometry import Sheared

U, V, A = (Operand(register) for register in (Register.U, Register.V, Register.A))


class FluidSolidInterface:
    """The matrix B of one interface, as its entries, in the system's units.

    Attributes:
        fluid, solid: the two rows.
        weights: the entries. Each joins a ``fluid_column`` to a ``component`` of a
            ``solid_column``.
        fluid_weights, solid_weights: the entries of M_f^-1 B, and of M_s^-1 B^T.
    """

    def __init__(self, system: System, rows: tuple[GridRow, GridRow]) -> None:
        blocks = system.mesh.blocks
        self.fluid, self.solid = _fluid_first(system.mesh, rows)
        fluid_axis = blocks[self.fluid.block].r
        solid_axis = blocks[self.solid.block].r
        fine = self.fluid if fluid_axis.size > solid_axis.size else self.solid
        normal = _upward_normal(blocks[fine.block], fine.j) * _outward(self.fluid)
        from_fluid = fluid_axis.interpolation(blocks[fine.block].r)
        from_solid = solid_axis.interpolation(blocks[fine.block].r)
        by_component = [from_fluid.T @ sparse.diags_array(n) @ from_solid for n in normal]
        entries = sparse.hstack(by_component, "coo")
        used = entries.data != 0
        self.fluid_column = entries.row[used]
        self.component, self.solid_column = np.divmod(entries.col[used], solid_axis.size)
        self.weights = entries.data[used] / system.units.length
        self.fluid_weights = self.weights * system.inverse_mass(self.fluid)[self.fluid_column]
        self.solid_weights = self.weights * system.inverse_mass(self.solid)[self.solid_column]

    def in_fluid(self, storage: Storage, operand: Operand) -> Array:
        """The place in the state of each entry's potential."""
        return storage.places(operand, self.fluid, 0, self.fluid_column)

    def in_solid(self, storage: Storage, operand: Operand) -> Array:
        """The place in the state of each entry's displacement."""
        return storage.places(operand, self.solid, self.component, self.solid_column)

    def onto_fluid(
        self, storage: Storage, factor: float, solid: Operand, fluid: Operand
    ) -> Entries:
        """The entries of fluid += factor M_f^-1 B solid."""
        weights = factor * self.fluid_weights
        return Entries(self.in_fluid(storage, fluid), self.in_solid(storage, solid), weights)

    def onto_solid(
        self, storage: Storage, factor: float, solid: Operand, fluid: Operand
    ) -> Entries:
        """The entries of solid += factor M_s^-1 B^T fluid, the transpose of `onto_fluid`."""
        weights = factor * self.solid_weights
        return Entries(self.in_solid(storage, solid), self.in_fluid(storage, fluid), weights)


class FluidSolidCoupling(Coupling):
    """The fluid-solid interfaces of one rank."""

    contact = Contact.FLUID_SOLID

    def __init__(self, system: System) -> None:
        super().__init__(system)
        self.interfaces = [FluidSolidInterface(system, rows) for rows in self.local_row_pairs()]

    def stiffness(
        self, engine: Engine, scale: float, source: Operand, target: Operand
    ) -> Operation:
        """The solid's displacement accelerates the fluid."""
        return self._onto_fluid(engine, scale, solid=source, fluid=target)

    def inertia(self, engine: Engine, operand: Operand) -> Operation:
        """The fluid's pressure, -chi_tt, accelerates the solid."""
        return self._onto_fluid(engine, -1.0, solid=operand, fluid=operand).T

    def before_corrector(self, engine: Engine) -> list[Launch]:
        """Save v + a on each fluid's row. What v gains beyond that is the corrector's B a / 12."""
        storage = engine.system.storage
        terms = []
        for interface, saved in self._saved_rows(storage):
            columns = np.arange(storage.row(interface.fluid).size)
            for operand in (V, A):
                row = storage.places(operand, interface.fluid, 0, columns)
                terms.append(Entries(saved + columns, row, 1.0))
        return assign(engine, *terms)

    def after_corrector(self, engine: Engine, scale: float) -> list[Launch]:
        storage = engine.system.storage
        on_fluid = []
        on_solid = []
        for interface, saved in self._saved_rows(storage):
            for target in (U, V):
                on_fluid.append(interface.onto_fluid(storage, scale / 12, solid=A, fluid=target))
                pressure = interface.onto_solid(storage, -1.0, solid=target, fluid=V)
                before = Entries(
                    pressure.targets, saved + interface.fluid_column, interface.solid_weights
                )
                on_solid += [pressure, before]
        return increase(engine, *on_fluid) + increase(engine, *on_solid)

    def matrix_blocks(self) -> Iterator[MatrixBlock]:
        for interface in self.interfaces:
            potentials = 0, interface.fluid_column
            displacements = interface.component, interface.solid_column
            yield from _blocks(
                interface.fluid, interface.solid, potentials, displacements, interface.weights
            )

    @classmethod
    def level_matrix_blocks(cls, mesh: Mesh) -> Iterator[MatrixBlock]:
        column = np.zeros(1, int)
        for rows in cls.row_pairs(mesh):
            fluid, solid = _fluid_first(mesh, rows)
            yield from _blocks(fluid, solid, (0, column), (1, column), np.array([_outward(fluid)]))

    def _onto_fluid(
        self, engine: Engine, factor: float, solid: Operand, fluid: Operand
    ) -> Operation:
        arguments = engine.system.storage, factor, solid, fluid
        return Operation(
            lambda: increase(
                engine, *(interface.onto_fluid(*arguments) for interface in self.interfaces)
            ),
            lambda: increase(
                engine, *(interface.onto_solid(*arguments) for interface in self.interfaces)
            ),
        )

    def _saved_rows(self, storage: Storage) -> Iterator[tuple[FluidSolidInterface, int]]:
        """Each interface, with the first place of its scratch row."""
        for interface, offset in zip(self.interfaces, storage.fluid_solid_rows, strict=True):
            yield interface, storage.start(A) + offset


def _blocks(
    fluid: GridRow,
    solid: GridRow,
    potentials: tuple[Array | int, Array],
    displacements: tuple[Array | int, Array],
    weights: Array,
) -> Iterator[MatrixBlock]:
    """B as part of K in the fluid's equations, and B^T as part of M in the solid's."""
    yield MatrixBlock("stiffness", fluid, solid, potentials, displacements, -weights)
    yield MatrixBlock("mass", solid, fluid, displacements, potentials, weights)


def _fluid_first(mesh: Mesh, rows: tuple[GridRow, GridRow]) -> tuple[GridRow, GridRow]:
    first, second = rows
    return (first, second) if mesh.blocks[first.block].law.fluid else (second, first)


def _outward(fluid: GridRow) -> float:
    """The sign that turns an upward normal into one that points out of the fluid."""
    return -1.0 if fluid.j == 0 else 1.0


def _upward_normal(block: BlockGrid, j: int) -> Array:
    """The upward normal along a row, times each node's share of its length: (x or z, node)."""
    geometry = block.geometry
    r = block.r
    row = int(block.s.box_index(np.array(j)))
    if isinstance(geometry, Sheared):
        _, lower_slope, hz_slope = block.continuation.columns(geometry, r.position())
        x_i = np.full(r.size, geometry.hx)
        z_i = lower_slope + geometry.s.nodes[row] * hz_slope
    else:
        x_i, z_i = geometry.metric(np.array([row]))[::2, 0, r.box_index(np.arange(r.size))]
    return np.stack([-z_i, x_i]) * block.operators.weights(r.size, r.closed) / r.stretch()
