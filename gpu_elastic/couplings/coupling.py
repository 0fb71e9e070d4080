"""What a coupling gives to the time step, to its adjoint, and to whoever needs its matrix."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import GridRow, Operand, Register
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.operations import IDENTITY, Operation
from gpu_elastic.backends.base.protocol import Engine, Launch
from gpu_elastic.grids.mesh import Contact, Mesh


class Constraint(NamedTuple):
    """A row of the mesh that has no unknowns: it is ``matrix`` times an ``independent`` row.

    It passes its equations to that row by the transpose of the matrix.
    """

    dependent: GridRow
    independent: GridRow
    matrix: sparse.csr_array


class MatrixBlock(NamedTuple):
    """Entries of K or of M, by which the equations of one row of the mesh read another row.

    Attributes:
        matrix: "stiffness" or "mass".
        equations, unknowns: the two rows.
        equation_nodes, unknown_nodes: the component and the column of each entry, in those rows.
        values: in the system's units.
    """

    matrix: str
    equations: GridRow
    unknowns: GridRow
    equation_nodes: tuple[Array | int, Array]
    unknown_nodes: tuple[Array | int, Array]
    values: Array


class Coupling:
    """All the interfaces of one kind that a rank holds.

    A sweep applies -M^-1 K to each block as if its sides were free. A coupling completes that, in
    the stages below, and does nothing in a stage that it does not override. Each stage is an
    `Operation`, and so comes with its transpose. ``scale`` is dt^2 in the system's units.
    """

    contact: ClassVar[Contact]
    joins_rows: ClassVar[bool] = False  # whether the field is the same on both rows

    def __init__(self, system: System) -> None:
        self.system = system

    def fill_ghosts(self, engine: Engine, register: Register) -> Operation:
        """Before a sweep: give values to the points that its stencils read beyond a side."""
        return IDENTITY

    def stiffness(
        self, engine: Engine, scale: float, source: Operand, target: Operand
    ) -> Operation:
        """Add to the target the part of -scale M^-1 K source that crosses the interfaces."""
        return IDENTITY

    def project(self, engine: Engine, operand: Operand, count: int = 1) -> Operation:
        """Impose the constraints on an operand, in ``count`` consecutive registers."""
        return IDENTITY

    def inertia(self, engine: Engine, operand: Operand) -> Operation:
        """Complete an acceleration with the part of M^-1 that crosses the interfaces."""
        return IDENTITY

    def before_corrector(self, engine: Engine) -> list[Launch]:
        """Save what `after_corrector` needs."""
        return []

    def after_corrector(self, engine: Engine, scale: float) -> list[Launch]:
        """Do for the corrector what `stiffness` and `inertia` do for any other sweep.

        The corrector's sweep adds its result straight to U and V, so it needs this fused form. The
        adjoint pass transposes the plain one.
        """
        return []

    def constraints(self) -> Iterator[Constraint]:
        """The matrices of `project`."""
        return iter(())

    def matrix_blocks(self) -> Iterator[MatrixBlock]:
        """The matrices of `stiffness` and `inertia`."""
        return iter(())

    def unknowns(self, block: int, columns: Array) -> Array:
        """The matrix of `fill_ghosts`: the columns that hold the values of some of a block's."""
        return columns

    @classmethod
    def level_matrix_blocks(cls, mesh: Mesh) -> Iterator[MatrixBlock]:
        """`matrix_blocks` for one column of the whole mesh, per unit length, were it level."""
        return iter(())

    @classmethod
    def row_pairs(cls, mesh: Mesh) -> Iterator[tuple[GridRow, GridRow]]:
        """The two rows of each of a mesh's interfaces, which must lie along tops and bottoms."""
        for interface in mesh.interfaces_of(cls.contact):
            first, second = (GridRow(span.block, mesh.row(span)) for span in interface.spans)
            yield first, second

    def local_row_pairs(self) -> list[tuple[GridRow, GridRow]]:
        """Those that this rank holds. No cut between ranks parts a pair."""
        return [rows for rows in self.row_pairs(self.system.mesh) if self.system.holds(rows[0])]
