"""Moving whole blocks between an engine and the host, a strip at a time, across processes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.backends.base.protocol import Engine
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.slab import Slab
from gpu_elastic.parallel.communicator import Communicator

TRANSFER_POINTS = 2**14


class Transfer:
    """``storages`` are every rank's. A strip is (component, row, column).

    A field of a whole block goes by its name in `Equation.state`.
    """

    def __init__(
        self, engine: Engine, communicator: Communicator, storages: Sequence[Storage]
    ) -> None:
        self.engine, self.communicator, self.storages = engine, communicator, storages

    def local_strips(self) -> Iterator[tuple[Medium, range]]:
        """This process's strips, by the block's row numbers."""
        for medium in self.engine.system.slab_media:
            for rows in _strips(medium.slab):
                yield medium, rows

    def fill(self, register: Register, values: Callable[[Medium, range], Array]) -> None:
        for medium, rows in self.local_strips():
            self._write(register, medium.slab, rows, values(medium, rows))

    def collect(self, name: str, block: int, i: Array, j: Array) -> Iterator[tuple[slice, Array]]:
        """Columns i of the rising rows j. The leader gets each strip, and its place in j."""
        for rank, register, slab, rows in self._all(name, block):
            wanted = slice(*np.searchsorted(j, [rows.start, rows.stop]).tolist())
            if wanted.stop > wanted.start:
                values = None
                if rank == self.communicator.rank:
                    rows = range(j[wanted.start], j[wanted.stop - 1] + 1)
                    values = self.read(register, slab, rows)[:, j[wanted, None] - rows.start, i]
                values = self.communicator.send(values, rank, 0)
                if self.communicator.is_root:
                    yield wanted, values

    def interpolated(
        self, name: str, grid: BlockGrid, block: int, i: Array, j: Array, direction: int = 0
    ) -> Array:
        """The leader gets a field at columns i and a few rows j of the block's lattice.

        A ``direction`` of 1 or 2 gives its derivative along r or along s.
        """
        across, down = _reader(grid.r, i, direction == 1), _reader(grid.s, j, direction == 2)
        columns, rows = (np.unique(matrix.indices) for matrix in (across, down))
        values = np.zeros((len(grid.equation.components), rows.size, columns.size))
        for part, strip in self.collect(name, block, columns, rows):
            values[:, part] = strip
        across, down = across[:, columns], down[:, rows]
        return np.stack([(across @ (down @ plane).T).T for plane in values])

    def distribute(self, name: str, block: int, values: Callable[[range], Array]) -> None:
        """Overwrite a whole block with strips that only the leader can get."""
        for rank, register, slab, rows in self._all(name, block):
            strip = self.communicator.send(
                values(rows) if self.communicator.is_root else None, 0, rank
            )
            if rank == self.communicator.rank:
                self._write(register, slab, rows, strip)

    def read(self, register: Register, slab: Slab, rows: range) -> Array:
        starts = slab.index(np.arange(slab.components), 0, rows.start).tolist()
        planes = [self.engine.read(register, at, at + len(rows) * slab.pitch) for at in starts]
        return np.stack(planes).reshape(-1, len(rows), slab.pitch)[:, :, : slab.nr]

    def _write(self, register: Register, slab: Slab, rows: range, values: Array) -> None:
        padded: Array = np.zeros((len(rows), slab.pitch), self.engine.system.dtype)
        for component in range(slab.components):
            padded[:, : slab.nr] = values[component]
            self.engine.write(register, int(slab.index(component, 0, rows.start)), padded.ravel())

    def _all(self, name: str, block: int) -> Iterator[tuple[int, Register, Slab, range]]:
        for rank, storage in enumerate(self.storages):
            if any(slab.number == block for slab in storage.slabs):
                register, slab = storage.home(name, block)
                yield from ((rank, register, slab, rows) for rows in _strips(slab))


def _reader(axis: Axis, at: Array, derivative: bool) -> sparse.csr_array:
    """The matrix from an axis' nodes to points of its lattice."""
    nodes, weights = axis.stencil(at, int(derivative))
    entries = weights.ravel(), nodes.ravel(), nodes.shape[1] * np.arange(at.size + 1)
    matrix = sparse.csr_array(entries, (at.size, axis.size))
    matrix.eliminate_zeros()
    return matrix


def _strips(slab: Slab) -> Iterator[range]:
    height = max(1, TRANSFER_POINTS // slab.pitch)
    return (slab.rows[first : first + height] for first in range(0, slab.ns, height))
