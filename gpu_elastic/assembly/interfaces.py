"""The ghost-point interface system, in its symmetric form.

Each block is first advanced as if its side were free. The interface conditions then amount to the
projection, orthogonal in the mass, onto fields whose fine row is P times their coarse row:

    Z d = P^T m_f (x_f - P x_c),    Z = m_c + P^T m_f P,    x_c += d,    x_f = P x_c.

docs/method.md shows why this equals the paper's ghost-point equations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import Axis
from gpu_elastic.operators.family import Operators

PINNING_ROWS, PINNING_DEGREE = 10, 4


@dataclass(frozen=True)
class Row:
    """A grid row in a register: its first place, the distance between components, its length."""

    start: int
    plane: int
    size: int
    components: int

    def places(self) -> Array:
        """(point, component)."""
        return self.start + np.arange(self.size)[:, None] + self.plane * np.arange(self.components)


class Interface:
    """The system between two media. It is factored once, here."""

    def __init__(self, upper: Medium, lower: Medium, operators: Operators) -> None:
        sides = [(upper, 0), (lower, lower.slab.ns - 1)]
        (fine, fine_row), (coarse, coarse_row) = sorted(sides, key=lambda side: -side[0].slab.nr)
        self.fine, self.coarse = _row(fine, fine_row), _row(coarse, coarse_row)
        self.sides = (fine.slab.number, fine_row), (coarse.slab.number, coarse_row)
        block, axis = fine.slab.block, coarse.slab.block.r
        self.interpolation, self._periodic = axis.interpolation(block.r), axis.periodic
        if self.fine.size > self.coarse.size:
            if operators.arc_scaled:
                arc = block.geometry.arc(0 if fine is upper else block.geometry.ns - 1)
                root = np.sqrt(arc)
                own = 1 / root[block.r.held(np.arange(self.fine.size))]
                scaled = sparse.diags_array(own) @ self.interpolation
                other = root[2 * axis.held(np.arange(axis.size))]
                self.interpolation = scaled @ sparse.diags_array(other)
            elif not axis.periodic:
                self.interpolation = _pinned(self.interpolation, block.r, operators)

        # A fixed end point or a ghost leaves the system: it keeps a 1 on the diagonal, and no load.
        coarse_mass, fine_mass = _mass(coarse, coarse_row), _mass(fine, fine_row)
        moving = sparse.diags_array((coarse_mass > 0) * 1.0)
        self.restriction = (moving @ self.interpolation.T @ sparse.diags_array(fine_mass)).tocsr()
        diagonal = sparse.diags_array(np.where(coarse_mass > 0, coarse_mass, 1.0))
        self.matrix = (diagonal + self.restriction @ self.interpolation @ moving).tocsr()
        # A cyclic matrix is banded too, if its unknowns are taken from the two ends in turn.
        k = np.arange(axis.size)
        self._order = np.column_stack([k, k[::-1]]).ravel()[: k.size] if axis.periodic else k
        self._places = np.argsort(self._order)
        entries = sparse.triu(self.matrix[self._order][:, self._order]).tocoo()
        reach = int((entries.col - entries.row).max())
        banded = np.zeros((reach + 1, self.coarse.size))
        banded[reach + entries.row - entries.col, entries.col] = entries.data
        self._factor = cholesky_banded(banded)

    def solve(self, load: Array) -> Array:
        """Z^-1 load, by the two triangular sweeps."""
        return self._sweeps(load[self._order])[self._places]

    def _sweeps(self, load: Array) -> Array:
        return cho_solve_banded((self._factor, False), load, check_finite=False)

    def bands(self, matrix: sparse.csr_array) -> list[sparse.csr_array]:
        """One of its matrices as a sum of banded ones. What crosses a periodic seam is second."""
        entries = matrix.tocoo()
        far = abs(entries.row / matrix.shape[0] - entries.col / matrix.shape[1]) > 0.5
        if not (self._periodic and far.any()):
            return [matrix]
        return [
            sparse.csr_array((entries.data[k], (entries.row[k], entries.col[k])), matrix.shape)
            for k in (~far, far)
        ]

    def inverse(self, tolerance: float) -> sparse.csr_array:
        """The band of Z^-1 that matters: the factorization in a form with no sequential sweep.

        The entries fall exponentially away from the diagonal, so one solve with a comb of unit
        loads gives many columns. The comb is widened until they have died out between its teeth.
        """
        n, order = self.coarse.size, self._order
        scale = np.sqrt(self.matrix.diagonal())[order]
        rows = np.arange(n)[:, None]
        reach = 56 if self.fine.size > n else 1
        while True:
            period = min(2 * reach + 1, n)
            solved = self._sweeps((rows % period == np.arange(period)) * scale[:, None])
            columns = np.clip(rows - reach, 0, n - period) + np.arange(period)
            scaled = scale[:, None] * np.take_along_axis(solved, columns % period, axis=1)
            keep = np.abs(scaled) > tolerance / 4
            if period == n or np.abs(columns - rows)[keep].max() < reach:
                break
            reach *= 2
        values = (scaled / scale[:, None] / scale[columns])[keep]
        places = order[np.nonzero(keep)[0]], order[columns[keep]]
        inverse = sparse.csr_array((values, places), shape=(n, n))
        probe, scale = np.cos(np.arange(n) ** 2.0), scale[self._places]
        residual = np.abs(self.matrix @ (inverse @ (probe * scale)) / scale - probe).max()
        if residual > 100 * tolerance:
            raise InputError(
                f"the interface system leaves a residual of {residual:.1e}: "
                "the density along an interface varies too wildly"
            )
        return inverse


def _pinned(interpolation: sparse.csr_array, axis: Axis, operators: Operators) -> sparse.csr_array:
    """P, with a fixed end of the fine row taken from the coarse row's end alone.

    The next rows take up what the end's row gave to P^T W, by extrapolation. Otherwise the traction
    that crosses the interface there would be lost, which leaves an error of first order.
    """
    rows, columns = interpolation.shape
    nodes, weights = operators.nodes(rows, axis.closed), operators.weights(rows, axis.closed)
    for end in np.flatnonzero(axis.moving()[[0, -1]] == 0).tolist():
        near = abs(end * (rows - 1) - np.arange(PINNING_ROWS))
        root = np.sqrt(weights[near])
        moments = np.vander(nodes[near] - nodes[near[0]], PINNING_DEGREE + 1).T * root
        shares = np.append(root[0], np.linalg.lstsq(moments[:, 1:], -root[0] * moments[:, 0])[0])
        spread = sparse.csr_array((shares / root, (near, 0 * near)), (rows, 1))
        own = sparse.eye_array(1, columns, k=end * (columns - 1))
        interpolation = interpolation + spread @ (own - interpolation[near[:1]])
    return interpolation.tocsr()


def _row(medium: Medium, row: int) -> Row:
    slab = medium.slab
    return Row(slab.origin + row * slab.pitch, slab.plane, slab.nr, slab.components)


def _mass(medium: Medium, row: int) -> Array:
    inverse = medium.inverse_mass(slice(row, row + 1))[0]
    return np.divide(1.0, inverse, out=np.zeros(inverse.size), where=inverse > 0)
