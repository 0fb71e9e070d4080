"""The rows of the step's operator on small rectangles of the absorbing layers.

An interface's fine row is P times its coarse row, and passes its own equations to that by P^T.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import GUARD, Coefficient, Medium
from gpu_elastic.assembly.storage import GridRow
from gpu_elastic.assembly.system import System
from gpu_elastic.backends.numpy import windows
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.couplings.coupling import Coupling
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.axis import Axis
from gpu_elastic.plane_waves import frame, stiffness
from gpu_elastic.plane_waves.background import NodeWindow
from gpu_elastic.plane_waves.stiffness import Entries
from gpu_elastic.plane_waves.terms import DAMPING, MASS, STIFFNESS, OperatorTerm, masses
from gpu_elastic.planning.problem import DiscreteProblem

SIDE = 20  # the most nodes each way. A larger patch needs more channels, and each node feels all


class LoadPatch(NamedTuple):
    """Its unknowns are in the order (component, row, column)."""

    block: int
    side: str
    rows: range
    columns: range


class WindowCoupling(NamedTuple):
    """For each term, the matrix from the field on a window to forces on a patch."""

    window: NodeWindow
    matrices: dict[OperatorTerm, sparse.csr_array]


class Rows(NamedTuple):
    """One process's part of a patch's equations. ``lightness`` is 1 / M there, and 0 elsewhere."""

    lightness: Array
    pieces: list[WindowCoupling]


def patches(problem: DiscreteProblem, sides: list[str]) -> Iterator[LoadPatch]:
    """They cover some sides' absorbing layers, whatever the ranks. Corners go with the columns."""
    for number, block in enumerate(problem.mesh.blocks):
        down, across = _spans(block.s, "bottom", "top"), _spans(block.r, "left", "right")
        for (rows, end), (columns, edge) in product(down, across):
            if (edge or end) in sides:
                yield LoadPatch(number, edge or end, rows, columns)


def _spans(axis: Axis, low: str, high: str) -> Iterator[tuple[range, str]]:
    """Each with the name of its layer, or none."""
    start, stop = frame.inner(axis).start, frame.inner(axis).stop
    cuts = np.linspace(start, stop, math.ceil((stop - start) / SIDE) + 1).astype(int).tolist()
    yield from ((range(*ends), "") for ends in pairwise(cuts))
    for last in range(start, 0, -SIDE) if axis.low.cells else ():
        yield range(max(last - SIDE, 0), last), low
    for first in range(stop, axis.size, SIDE) if axis.high.cells else ():
        yield range(first, min(first + SIDE, axis.size)), high


class Assembler:
    """Of the rows that one process's system holds."""

    def __init__(self, system: System, couplings: Sequence[Coupling], step: float) -> None:
        self.blocks, self.system, self.step = system.mesh.blocks, system, step
        self.slabs = system.storage.slab_index
        self.couplings = couplings
        self._holding = [(frame.holding(b.s), frame.holding(b.r)) for b in self.blocks]
        self._joints = {
            constraint.dependent: (*constraint.independent, constraint.matrix)
            for coupling in couplings
            for constraint in coupling.constraints()
        }

    def own(self, patch: LoadPatch) -> range:
        """Its rows that have their own equations here."""
        if patch.block not in self.slabs:
            return range(0)
        held = self.system.medium(patch.block).slab.rows
        first, stop = max(patch.rows.start, held.start), min(patch.rows.stop, held.stop)
        low, high = ((patch.block, j) in self._joints for j in (first, stop - 1))
        return range(first + low, stop - high)

    def rows(self, patch: LoadPatch) -> Rows:
        medium, rows, columns = self.system.medium(patch.block), self.own(patch), patch.columns
        light = np.zeros((medium.slab.components, len(patch.rows), len(columns)))
        local = as_slice(rows, -medium.slab.rows.start)
        light[:, as_slice(rows, -patch.rows.start)] = medium.inverse_mass(local, as_slice(columns))
        parts = [(patch.block, self._terms(patch.block, rows, columns))]
        for (number, row), (block, j, interpolation) in self._joints.items():
            if block == patch.block and j in rows:
                passing = interpolation[:, as_slice(columns)]
                if (fine := passing.nonzero()[0]).size:
                    terms = self._terms(
                        number, range(row, row + 1), range(fine.min(), fine.max() + 1)
                    )
                    moved = {t: _passed(e, passing, j, columns.start) for t, e in terms.items()}
                    parts.append((number, moved))
        parts += self._coupled(patch.block, rows, columns)
        for number, terms in parts.copy():
            for (block, row), (other, j, interpolation) in self._joints.items():
                if block == number:
                    parts.append((other, _taken(terms, row, interpolation, j)))
        return Rows(light.ravel(), [piece for part in parts for piece in self._piece(patch, *part)])

    def _terms(self, number: int, rows: range, columns: range) -> dict[OperatorTerm, Entries]:
        """By the block's own rows and columns, as if its sides were free."""
        medium, block = self.system.medium(number), self.blocks[number]
        slab, mechanisms = medium.slab, block.law.mechanisms(self.step)
        local = range(rows.start - slab.rows.start, rows.stop - slab.rows.start)
        r = stiffness.line(block.operators, slab.nr, block.r.closed, columns)
        s = stiffness.line(block.operators, slab.ns, slab.closed, local)
        light = medium.inverse_mass(as_slice(local), as_slice(columns))
        mass, share = np.divide(1, light, out=np.zeros(light.shape), where=light > 0), 0 * light
        terms = {STIFFNESS: _stiffness(medium, r, s, 1.0)}
        for solid in self.system.lossy_solids:
            if solid.slab == self.slabs[number]:
                lossy = self.system.media[solid.medium]
                terms[OperatorTerm("stiffness", mechanisms, 1)] = _stiffness(lossy, r, s, -1.0)
        for fluid in self.system.lossy_fluids:
            if fluid.slab == self.slabs[number]:
                share = fluid.share_by_point[as_slice(local), as_slice(columns)].astype(float)
        nodes = np.mgrid[: slab.components, as_slice(local), as_slice(columns)].reshape(3, -1)
        for term, values in masses(mass, mechanisms, share).items():
            terms[term] = Entries(nodes, nodes, np.tile(values.ravel(), slab.components))
        terms[DAMPING] = _damping(medium, nodes, terms[MASS].values)
        up = np.array([[0], [slab.rows.start], [0]], np.int32)
        return {term: Entries(e.rows + up, e.columns + up, e.values) for term, e in terms.items()}

    def _coupled(
        self, number: int, rows: range, columns: range
    ) -> Iterator[tuple[int, dict[OperatorTerm, Entries]]]:
        """The couplings' entries in some equations of a block, with the blocks that they read."""
        for coupling in self.couplings:
            for part in coupling.matrix_blocks():
                if part.equations.block == number and part.equations.j in rows:
                    entries = Entries(
                        _nodes(part.equations, *part.equation_nodes),
                        _nodes(part.unknowns, *part.unknown_nodes),
                        part.values,
                    )
                    inside = (entries.rows[2] >= columns.start) & (entries.rows[2] < columns.stop)
                    yield part.unknowns.block, {OperatorTerm(part.matrix): entries.only(inside)}

    def _piece(
        self, patch: LoadPatch, number: int, terms: dict[OperatorTerm, Entries]
    ) -> Iterator[WindowCoupling]:
        """From entries with rows in the patch, and columns in a block. There may be none."""
        block, (rows, columns) = self.blocks[number], self._holding[number]
        rows = range(block.s.size) if patch.side in ("left", "right") else rows
        low, high = ((number, j) in self._joints for j in (0, block.s.size - 1))
        kept = {}
        for term, entries in terms.items():
            _, j, i = entries.columns
            used = (j >= rows.start + low) & (j < rows.stop - high) & (entries.values != 0)
            if not block.r.periodic:
                used &= (i >= columns.start) & (i < columns.stop)
            if used.any():
                kept[term] = entries.only(used)
        if not kept:
            return
        first = np.min([entries.columns[1:].min(axis=1) for entries in kept.values()], axis=0)
        size = np.max([entries.columns[1:].max(axis=1) for entries in kept.values()], axis=0)
        size, matrices = size + 1 - first, {}
        height, width = len(patch.rows), len(patch.columns)
        n, m = (len(self.blocks[k].law.components) for k in (patch.block, number))
        for term, ((c, j, i), (k, j2, i2), values) in kept.items():
            row = (c * height + j - patch.rows.start) * width + i - patch.columns.start
            column = (k * size[0] + j2 - first[0]) * size[1] + i2 - first[1]
            shape = n * height * width, m * size.prod()
            matrices[term] = sparse.csr_array((values, (row, column)), shape)
        j, i = (start + np.arange(count) for start, count in zip(first, size, strict=True))
        for coupling in self.couplings:
            i = coupling.unknowns(number, i)
        yield WindowCoupling(NodeWindow(number, j, i), matrices)


def _nodes(row: GridRow, component: Array | int, i: Array) -> Array:
    return np.stack(np.broadcast_arrays(component, row.j, i))


def _stiffness(
    medium: Medium, r: stiffness.LineOperators, s: stiffness.LineOperators, sign: float
) -> Entries:
    p, q, moduli = windows.coefficients(medium, s.points, r.points)
    metric = np.zeros((2, 2, len(s.points), len(r.points)))
    for whole, given in zip(metric, (p, q), strict=True):
        for (direction,), values in given.items():
            whole[direction] = values
    moduli = np.broadcast_to(sign * moduli.astype(float), (len(moduli), *metric.shape[2:]))
    return stiffness.entries(medium.kind.equation, r, s, metric, moduli)


def _damping(medium: Medium, nodes: Array, mass: Array) -> Entries:
    across, down = medium.columns[:, GUARD + nodes[2]], medium.rows[:, medium.slab.pad + nodes[1]]
    parts = []
    for k, offset in enumerate(
        range(-absorbing.REACH, absorbing.REACH + 1), Coefficient.DISSIPATION
    ):
        for axis, own, other in ((2, across, down), (1, down, across)):
            moved = nodes + offset * (np.arange(3) == axis)[:, None]
            parts.append(Entries(nodes, moved, mass * own[k] * other[Coefficient.MOVING]))
    return Entries.joined(parts)


def _through(entries: Entries, at: Array, matrix: sparse.csr_array) -> tuple[Entries, Array]:
    """Each entry times each weight in row ``at`` of a matrix, and those weights' columns."""
    weights = matrix[at].tocoo()
    rows, columns, values = entries.only(weights.row)
    return Entries(rows, columns, values * weights.data), weights.col


def _passed(entries: Entries, interpolation: sparse.csr_array, row: int, first: int) -> Entries:
    """A fine row's equations, summed on a coarse ``row``. P's columns start at ``first``."""
    moved, columns = _through(entries, entries.rows[2], interpolation)
    moved.rows[1], moved.rows[2] = row, first + columns
    return moved


def _taken(
    terms: dict[OperatorTerm, Entries], fine: int, interpolation: sparse.csr_array, coarse: int
) -> dict[OperatorTerm, Entries]:
    """The entries that read a ``fine`` row, as ones that read its ``coarse`` row."""
    result = {}
    for term, entries in terms.items():
        _, j, i = entries.columns
        entries = entries.only((j == fine) & (i >= 0) & (i < interpolation.shape[0]))
        result[term], columns = _through(entries, entries.columns[2], interpolation)
        result[term].columns[1], result[term].columns[2] = coarse, columns
    return result
