"""The rows of the step's operator L on small rectangles, or patches, of the absorbing layers.

Each block gives its own entries, as if its sides were free, and the couplings give the others.
A `Constraint` makes a dependent row P times an independent one. So the dependent row's equations
are added to the independent row's by P^T, and entries that read it are multiplied by P.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium, mass_from
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.numpy import windows
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.couplings.coupling import Constraint, Coupling
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.plane_waves import frame, stiffness
from gpu_elastic.plane_waves.free_field import NodeWindow
from gpu_elastic.plane_waves.stiffness import COLUMN, ROW, LineOperators, NodeEntries, node_array
from gpu_elastic.plane_waves.terms import DAMPING, STIFFNESS, OperatorTerm, mass_terms

PATCH_SIZE = 20  # the most nodes each way. A larger patch needs more channels at each of its nodes

TermEntries = dict[OperatorTerm, NodeEntries]


class LoadPatch(NamedTuple):
    """A rectangle of a block's nodes, in the absorbing layer on one ``side`` of the box.

    Its equations are in the order (component, row, column).
    """

    block: int
    side: str
    rows: range
    columns: range


class WindowMatrices(NamedTuple):
    """The matrix of each term of L, from the field on a window to the forces on a patch."""

    window: NodeWindow
    matrices: dict[OperatorTerm, sparse.csr_array]


class PatchOperator(NamedTuple):
    """The rows of L for those of a patch's equations that one rank holds.

    Attributes:
        inverse_mass: 1 / M for each of the patch's equations, or 0 if this rank does not hold it.
        windows: the matrices, whose products with the field add up to the forces.
    """

    inverse_mass: Array
    windows: list[WindowMatrices]


def load_patches(mesh: Mesh, sides: list[str]) -> Iterator[LoadPatch]:
    """Yield patches that cover the loaded nodes of some sides. They do not depend on the ranks.

    A corner belongs to the left or the right side.
    """
    for number, block in enumerate(mesh.blocks):
        row_spans = _spans(block.s, "bottom", "top")
        column_spans = _spans(block.r, "left", "right")
        for (rows, row_side), (columns, column_side) in product(row_spans, column_spans):
            side = column_side or row_side
            if side in sides:
                yield LoadPatch(number, side, rows, columns)


def _spans(axis: Axis, low_side: str, high_side: str) -> Iterator[tuple[range, str]]:
    """Yield short runs of an axis's nodes, each with the side of its layer, or "" if unloaded."""
    unloaded = frame.unloaded_nodes(axis)
    count = math.ceil(len(unloaded) / PATCH_SIZE)
    cuts = np.linspace(unloaded.start, unloaded.stop, count + 1).astype(int).tolist()
    for start, stop in pairwise(cuts):
        yield range(start, stop), ""
    if axis.low.cells:
        for stop in range(unloaded.start, 0, -PATCH_SIZE):
            yield range(max(stop - PATCH_SIZE, 0), stop), low_side
    if axis.high.cells:
        for start in range(unloaded.stop, axis.size, PATCH_SIZE):
            yield range(start, min(start + PATCH_SIZE, axis.size)), high_side


class PatchAssembler:
    """An assembler of the rows of L that one rank holds, for a time ``step`` in seconds."""

    def __init__(self, system: System, couplings: Sequence[Coupling], step: float) -> None:
        self.system = system
        self.couplings = couplings
        self.step = step
        self.blocks = system.mesh.blocks
        self._total_field_rows = [frame.total_field_nodes(block.s) for block in self.blocks]
        self._total_field_columns = [frame.total_field_nodes(block.r) for block in self.blocks]
        self._constraints = {
            constraint.dependent: constraint
            for coupling in couplings
            for constraint in coupling.constraints()
        }

    def local_rows(self, patch: LoadPatch) -> range:
        """Return those of a patch's rows whose equations this rank holds."""
        if patch.block not in self.system.storage.slab_index:
            return range(0)
        slab_rows = self.system.medium(patch.block).slab.rows
        rows = range(max(patch.rows.start, slab_rows.start), min(patch.rows.stop, slab_rows.stop))
        return self._independent_rows(patch.block, rows)

    def assemble(self, patch: LoadPatch) -> PatchOperator:
        """Return the operator on a patch's `local_rows`."""
        medium = self.system.medium(patch.block)
        rows = self.local_rows(patch)
        inverse_mass = np.zeros((medium.slab.components, len(patch.rows), len(patch.columns)))
        inverse_mass[:, as_slice(rows, -patch.rows.start)] = medium.inverse_mass(
            as_slice(rows, -medium.slab.rows.start), as_slice(patch.columns)
        )

        # Each item is the number of a block, and some entries that read that block's nodes.
        direct = [
            (patch.block, self._block_entries(patch.block, rows, patch.columns)),
            *self._dependent_equations(patch.block, rows, patch.columns),
            *self._coupling_entries(patch.block, rows, patch.columns),
        ]
        substituted = [
            (constraint.independent.block, _substitute(terms, constraint))
            for number, terms in direct
            for constraint in self._constraints.values()
            if constraint.dependent.block == number
        ]
        matrices = []
        for number, terms in direct + substituted:
            if terms := self._reading_total_field(patch.side, number, terms):
                matrices.append(self._window_matrices(patch, number, terms))
        return PatchOperator(inverse_mass.ravel(), matrices)

    def _independent_rows(self, number: int, rows: range) -> range:
        """Return a block's rows without any dependent one. Only the first or the last can be."""
        start = rows.start
        stop = rows.stop
        if (number, start) in self._constraints:
            start += 1
        if (number, stop - 1) in self._constraints:
            stop -= 1
        return range(start, stop)

    def _block_entries(self, number: int, rows: range, columns: range) -> TermEntries:
        """Return the entries in a rectangle of a block's equations, as if its sides were free."""
        block = self.blocks[number]
        medium = self.system.medium(number)
        slab = medium.slab
        slab_index = self.system.storage.slab_index[number]
        mechanisms = block.law.mechanisms(self.step)
        slab_rows = range(rows.start - slab.rows.start, rows.stop - slab.rows.start)
        j = as_slice(slab_rows)
        i = as_slice(columns)

        r = stiffness.line_operators(block.operators, slab.nr, block.r.closed, columns)
        s = stiffness.line_operators(block.operators, slab.ns, slab.closed, slab_rows)
        terms = {STIFFNESS: _stiffness(medium, r, s, 1.0)}
        for solid in self.system.lossy_solids:
            if solid.slab == slab_index:
                relaxing = self.system.media[solid.medium]
                terms[OperatorTerm("stiffness", mechanisms, 1)] = _stiffness(relaxing, r, s, -1.0)

        mass = mass_from(medium.inverse_mass(j, i))
        share = np.zeros_like(mass)
        for fluid in self.system.lossy_fluids:
            if fluid.slab == slab_index:
                share[:] = fluid.share_by_point[j, i]
        nodes = np.mgrid[: slab.components, j, i].reshape(3, -1)
        for term, diagonal in mass_terms(mass, mechanisms, share).items():
            terms[term] = NodeEntries(nodes, nodes, np.tile(diagonal.ravel(), slab.components))
        terms[DAMPING] = _damping(medium, nodes, np.tile(mass.ravel(), slab.components))

        slab_origin = np.array([[0], [slab.rows.start], [0]], np.int32)
        return {
            term: NodeEntries(equations + slab_origin, unknowns + slab_origin, values)
            for term, (equations, unknowns, values) in terms.items()
        }

    def _dependent_equations(
        self, number: int, rows: range, columns: range
    ) -> Iterator[tuple[int, TermEntries]]:
        """Yield P^T times the equations of each row that depends on a rectangle of a block."""
        for dependent, independent, matrix in self._constraints.values():
            if independent.block != number or independent.j not in rows:
                continue
            interpolation = matrix[:, as_slice(columns)]
            i, _ = interpolation.nonzero()
            if not i.size:
                continue
            terms = self._block_entries(
                dependent.block, range(dependent.j, dependent.j + 1), range(i.min(), i.max() + 1)
            )
            for term, entries in terms.items():
                terms[term], targets = _expand(entries, entries.equations[COLUMN], interpolation)
                terms[term].equations[ROW] = independent.j
                terms[term].equations[COLUMN] = columns.start + targets
            yield dependent.block, terms

    def _coupling_entries(
        self, number: int, rows: range, columns: range
    ) -> Iterator[tuple[int, TermEntries]]:
        """Yield the couplings' entries in a rectangle of a block's equations."""
        for coupling in self.couplings:
            for part in coupling.matrix_blocks():
                if part.equations.block == number and part.equations.j in rows:
                    c, i = part.equation_nodes
                    k, i2 = part.unknown_nodes
                    equations = node_array(c, part.equations.j, i)
                    unknowns = node_array(k, part.unknowns.j, i2)
                    entries = NodeEntries(equations, unknowns, part.values)
                    inside = entries.select(_within(i, columns))
                    yield part.unknowns.block, {OperatorTerm(part.matrix): inside}

    def _reading_total_field(self, side: str, number: int, terms: TermEntries) -> TermEntries:
        """Return the nonzero entries that read a block's unknowns where u0 is not cut off."""
        block = self.blocks[number]
        # A side's 1D response is cut off in z already, as part of its solution.
        rows = range(block.s.size) if side in ("left", "right") else self._total_field_rows[number]
        rows = self._independent_rows(number, rows)
        selected = {}
        for term, entries in terms.items():
            _, j, i = entries.unknowns
            used = _within(j, rows) & (entries.values != 0)
            if not block.r.periodic:
                used &= _within(i, self._total_field_columns[number])
            if used.any():
                selected[term] = entries.select(used)
        return selected

    def _window_matrices(self, patch: LoadPatch, number: int, terms: TermEntries) -> WindowMatrices:
        """Return entries as matrices, on the smallest window of a block that has their unknowns."""
        _, j_min, i_min = np.min([entries.unknowns.min(axis=1) for entries in terms.values()], 0)
        _, j_max, i_max = np.max([entries.unknowns.max(axis=1) for entries in terms.values()], 0)
        rows = range(j_min, j_max + 1)
        columns = range(i_min, i_max + 1)
        shape = (
            len(self.blocks[patch.block].law.components) * len(patch.rows) * len(patch.columns),
            len(self.blocks[number].law.components) * len(rows) * len(columns),
        )
        matrices = {}
        for term, (equations, unknowns, values) in terms.items():
            places = (
                _flat_index(equations, patch.rows, patch.columns),
                _flat_index(unknowns, rows, columns),
            )
            matrices[term] = sparse.csr_array((values, places), shape)
        i = np.array(columns)
        for coupling in self.couplings:
            i = coupling.unknowns(number, i)
        return WindowMatrices(NodeWindow(number, np.array(rows), i), matrices)


def _within(index: Array, span: range) -> Array:
    return (index >= span.start) & (index < span.stop)


def _flat_index(nodes: Array, rows: range, columns: range) -> Array:
    """Return the places of some nodes in a rectangle, in the order (component, row, column)."""
    component, j, i = nodes
    return (component * len(rows) + j - rows.start) * len(columns) + i - columns.start


def _stiffness(medium: Medium, r: LineOperators, s: LineOperators, sign: float) -> NodeEntries:
    """Return ``sign`` times a medium's K, in the equations of the two lines' spans."""
    p, q, moduli = windows.coefficients(medium, s.points, r.points)
    tile = len(s.points), len(r.points)
    metric = np.zeros((2, 2, *tile))
    for dense, gradient in zip(metric, (p, q), strict=True):
        for (direction,), values in gradient.items():
            dense[direction] = values
    moduli = np.broadcast_to(sign * moduli.astype(float), (len(moduli), *tile))
    return stiffness.entries(medium.kind.equation, r, s, metric, moduli)


def _damping(medium: Medium, nodes: Array, mass: Array) -> NodeEntries:
    """Return C in the equations of a slab's nodes, from their mass and the tables of M^-1 C."""
    tables = {
        COLUMN: medium.columns[:, GUARD + nodes[COLUMN]],
        ROW: medium.rows[:, medium.slab.pad + nodes[ROW]],
    }
    offsets = range(-absorbing.REACH, absorbing.REACH + 1)
    parts = []
    for diagonal, offset in enumerate(offsets, Coefficient.DISSIPATION):
        for along, across in ((COLUMN, ROW), (ROW, COLUMN)):
            neighbours = nodes.copy()
            neighbours[along] += offset
            values = mass * tables[along][diagonal] * tables[across][Coefficient.MOVING]
            parts.append(NodeEntries(nodes, neighbours, values))
    return NodeEntries.concatenate(parts)


def _expand(
    entries: NodeEntries, matrix_rows: Array, matrix: sparse.csr_array
) -> tuple[NodeEntries, Array]:
    """Return each entry times each weight in its row of a matrix, and those weights' columns."""
    weights = matrix[matrix_rows].tocoo()
    equations, unknowns, values = entries.select(weights.row)
    return NodeEntries(equations, unknowns, values * weights.data), weights.col


def _substitute(terms: TermEntries, constraint: Constraint) -> TermEntries:
    """Return the entries that read a dependent row, times P: they then read the independent one."""
    dependent, independent, matrix = constraint
    substituted = {}
    for term, entries in terms.items():
        _, j, i = entries.unknowns
        entries = entries.select((j == dependent.j) & _within(i, range(matrix.shape[0])))
        entries, sources = _expand(entries, entries.unknowns[COLUMN], matrix)
        entries.unknowns[ROW] = independent.j
        entries.unknowns[COLUMN] = sources
        substituted[term] = entries
    return substituted
