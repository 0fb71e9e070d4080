"""Copying fields between the ranks' engines and the host, a few rows at a time."""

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

TRANSFER_POINTS = 2**14  # in a strip


class Transfer:
    """The reader and writer of an engine's fields, in strips that keep the host's memory small.

    A *strip* is some rows of a slab, as (component, row, column), with rows numbered as in the
    block. All ranks must call the methods that take a field's name, one of `Equation.state`.

    Attributes:
        storages: the layout of every rank's state.
    """

    def __init__(
        self, engine: Engine, communicator: Communicator, storages: Sequence[Storage]
    ) -> None:
        self.engine = engine
        self.communicator = communicator
        self.storages = storages

    def local_strips(self) -> Iterator[tuple[Medium, range]]:
        """Yield the medium and the rows of each of this rank's strips."""
        for medium in self.engine.system.slab_media:
            for rows in _strips(medium.slab):
                yield medium, rows

    def fill(self, register: Register, values: Callable[[Medium, range], Array]) -> None:
        """Overwrite each of this rank's strips in a register with ``values(medium, rows)``."""
        for medium, rows in self.local_strips():
            self._write(register, medium.slab, rows, values(medium, rows))

    def collect(self, name: str, block: int, i: Array, j: Array) -> Iterator[tuple[slice, Array]]:
        """Gather a field at columns i of the rising rows j, a strip at a time.

        On the root rank, yield each strip's slice of j and its values. Elsewhere, yield nothing.
        """
        for rank, register, slab, rows in self._block_strips(name, block):
            start, stop = np.searchsorted(j, [rows.start, rows.stop]).tolist()
            if start == stop:
                continue
            values = None
            if rank == self.communicator.rank:
                wanted = j[start:stop]
                strip = self.read(register, slab, range(wanted[0], wanted[-1] + 1))
                values = strip[:, wanted[:, None] - wanted[0], i]
            values = self.communicator.send(values, sender=rank, receiver=0)
            if self.communicator.is_root:
                yield slice(start, stop), values

    def interpolated(
        self, name: str, grid: BlockGrid, block: int, i: Array, j: Array, direction: int = 0
    ) -> Array:
        """Return a field at columns i and a few rows j of a block's lattice, on the root rank.

        The other ranks get zeros. A ``direction`` of 1 or 2 gives the derivative along r or s.
        """
        along_r = _interpolation_matrix(grid.r, i, derivative=direction == 1)
        along_s = _interpolation_matrix(grid.s, j, derivative=direction == 2)
        columns = np.unique(along_r.indices)
        rows = np.unique(along_s.indices)
        values = np.zeros((len(grid.equation.components), rows.size, columns.size))
        for part, strip in self.collect(name, block, columns, rows):
            values[:, part] = strip
        along_r = along_r[:, columns]
        along_s = along_s[:, rows]
        return np.stack([(along_r @ (along_s @ plane).T).T for plane in values])

    def distribute(self, name: str, block: int, values: Callable[[range], Array]) -> None:
        """Overwrite a field on a whole block. Only the root rank calls ``values(rows)``."""
        for rank, register, slab, rows in self._block_strips(name, block):
            strip = values(rows) if self.communicator.is_root else None
            strip = self.communicator.send(strip, sender=0, receiver=rank)
            if rank == self.communicator.rank:
                self._write(register, slab, rows, strip)

    def read(self, register: Register, slab: Slab, rows: range) -> Array:
        """Return a strip of one of this rank's slabs."""
        starts = slab.index(np.arange(slab.components), 0, rows.start).tolist()
        size = len(rows) * slab.pitch
        planes = [self.engine.read(register, start, start + size) for start in starts]
        return np.stack(planes).reshape(-1, len(rows), slab.pitch)[:, :, : slab.nr]

    def _write(self, register: Register, slab: Slab, rows: range, values: Array) -> None:
        padded: Array = np.zeros((len(rows), slab.pitch), self.engine.system.dtype)
        for component in range(slab.components):
            padded[:, : slab.nr] = values[component]
            self.engine.write(register, int(slab.index(component, 0, rows.start)), padded.ravel())

    def _block_strips(self, name: str, block: int) -> Iterator[tuple[int, Register, Slab, range]]:
        """Yield the rank, register, slab and rows of every strip of a block's field."""
        for rank, storage in enumerate(self.storages):
            if block in storage.slab_index:
                register, slab = storage.home(name, block)
                for rows in _strips(slab):
                    yield rank, register, slab, rows


def _interpolation_matrix(axis: Axis, points: Array, derivative: bool) -> sparse.csr_array:
    """Return the matrix from an axis' nodes to some points of its lattice."""
    nodes, weights = axis.stencil(points, int(derivative))
    row_starts = nodes.shape[1] * np.arange(points.size + 1)
    entries = weights.ravel(), nodes.ravel(), row_starts
    matrix = sparse.csr_array(entries, (points.size, axis.size))
    matrix.eliminate_zeros()
    return matrix


def _strips(slab: Slab) -> Iterator[range]:
    """Return the rows of each of a slab's strips."""
    height = max(1, TRANSFER_POINTS // slab.pitch)
    return (slab.rows[first : first + height] for first in range(0, slab.ns, height))
