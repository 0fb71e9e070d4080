"""The linear system of a welded interface, with its banded factorization.

Each block is first advanced as if its side were free. The interface conditions then amount to the
projection, orthogonal in the mass, onto fields whose fine row is P times their coarse row:

    Z d = P^T m_f (x_f - P x_c),    Z = m_c + P^T m_f P,    x_c += d,    x_f = P x_c.

docs/method.md shows why this equals the paper's ghost-point equations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_solve_banded, cholesky_banded

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError

USUAL_REACH = 56  # of the entries of Z^-1 that lie above rounding, at a 1:2 interface


@dataclass(frozen=True)
class Row:
    """A grid row in a register.

    Attributes:
        start: the place of its first point's first component.
        plane: the distance from one component to the next.
        size: its number of points.
    """

    start: int
    plane: int
    size: int
    components: int

    def places(self) -> Array:
        """Its places in the register, as (point, component)."""
        return self.start + np.arange(self.size)[:, None] + self.plane * np.arange(self.components)


class InterfaceSystem:
    """The matrix Z of one interface. It is factored once, by banded Cholesky.

    A coarse point of zero mass is fixed, or is a ghost. It leaves the system, keeping a 1 on the
    diagonal and no load. A ``cyclic`` system is that of rows whose ends are joined.

    Attributes:
        interpolation: P, from the coarse row to the fine one.
        restriction: P^T m_f.
        matrix: Z.
    """

    def __init__(
        self, interpolation: sparse.csr_array, fine_mass: Array, coarse_mass: Array, cyclic: bool
    ) -> None:
        self.interpolation = interpolation
        self._cyclic = cyclic
        moving = sparse.diags_array((coarse_mass > 0).astype(float))
        self.restriction = (moving @ interpolation.T @ sparse.diags_array(fine_mass)).tocsr()
        diagonal = sparse.diags_array(np.where(coarse_mass > 0, coarse_mass, 1.0))
        self.matrix = (diagonal + self.restriction @ interpolation @ moving).tocsr()

        size = coarse_mass.size
        self._order = np.arange(size)
        if cyclic:  # which is banded too, if its unknowns are taken from the two ends in turn
            self._order = np.column_stack([self._order, self._order[::-1]]).ravel()[:size]
        self._inverse_order = np.argsort(self._order)
        upper = sparse.triu(self.matrix[self._order][:, self._order]).tocoo()
        bandwidth = int((upper.col - upper.row).max())
        banded = np.zeros((bandwidth + 1, size))
        banded[bandwidth + upper.row - upper.col, upper.col] = upper.data
        self._factor = cholesky_banded(banded)

    def solve(self, load: Array) -> Array:
        """Z^-1 load, by the two triangular sweeps."""
        return self._solve_reordered(load[self._order])[self._inverse_order]

    def bands(self, matrix: sparse.csr_array) -> list[sparse.csr_array]:
        """Split one of the matrices into banded ones. What crosses a periodic side is second."""
        entries = matrix.tocoo()
        far = abs(entries.row / matrix.shape[0] - entries.col / matrix.shape[1]) > 0.5
        if not (self._cyclic and far.any()):
            return [matrix]
        return [
            sparse.csr_array((entries.data[k], (entries.row[k], entries.col[k])), matrix.shape)
            for k in (~far, far)
        ]

    def inverse(self, tolerance: float) -> sparse.csr_array:
        """The band of Z^-1 above a tolerance: the factorization, with no sequential sweep.

        The entries fall exponentially away from the diagonal, so one solve with a comb of unit
        loads gives many columns. The comb is widened until they have died out between its teeth.
        """
        fine_size, size = self.interpolation.shape
        scale = np.sqrt(self.matrix.diagonal())[self._order]
        rows = np.arange(size)[:, None]
        reach = USUAL_REACH if fine_size > size else 1
        while True:
            period = min(2 * reach + 1, size)
            combs = rows % period == np.arange(period)
            solved = self._solve_reordered(combs * scale[:, None])
            columns = np.clip(rows - reach, 0, size - period) + np.arange(period)
            scaled = scale[:, None] * np.take_along_axis(solved, columns % period, axis=1)
            keep = np.abs(scaled) > tolerance / 4
            if period == size or np.abs(columns - rows)[keep].max() < reach:
                break
            reach *= 2
        values = (scaled / scale[:, None] / scale[columns])[keep]
        indices = self._order[np.nonzero(keep)[0]], self._order[columns[keep]]
        inverse = sparse.csr_array((values, indices), shape=(size, size))

        probe = np.cos(np.arange(size) ** 2.0)
        scale = scale[self._inverse_order]
        residual = np.abs(self.matrix @ (inverse @ (probe * scale)) / scale - probe).max()
        if residual > 100 * tolerance:
            raise InputError(
                f"the interface system leaves a residual of {residual:.1e}: "
                "the density along an interface varies too wildly"
            )
        return inverse

    def _solve_reordered(self, load: Array) -> Array:
        return cho_solve_banded((self._factor, False), load, check_finite=False)


class Projection(NamedTuple):
    """An interface system, with the places in a register of the two rows that it joins."""

    system: InterfaceSystem
    fine: Row
    coarse: Row
