"""Moving whole blocks between an engine and the host, a strip at a time, across processes."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.protocol import Engine, Field
from gpu_elastic.scheme.pieces import Piece, Region
from gpu_elastic.simulation.team import Team

TRANSFER_POINTS = 2**16


class Fields:
    """``regions`` are those of every rank. A strip is (component, row, column)."""

    def __init__(self, engine: Engine, team: Team, regions: Sequence[Sequence[Region]]) -> None:
        self.engine, self.team, self.regions = engine, team, regions

    def own(self) -> Iterator[tuple[Piece, range]]:
        """This process's strips, by the block's row numbers."""
        for piece in self.engine.system.pieces:
            for rows in _strips(piece.region):
                yield piece, rows

    def fill(self, field: Field, values: Callable[[Piece, range], Array]) -> None:
        for piece, rows in self.own():
            self._write(field, piece.region, rows, values(piece, rows))

    def collect(
        self, field: Field, block: int, i: Array, j: Array
    ) -> Iterator[tuple[slice, Array]]:
        """Columns i of the rising rows j. The leader gets each strip, and its place in j."""
        for rank, region, rows in self._all(block):
            wanted = slice(*np.searchsorted(j, [rows.start, rows.stop]).tolist())
            if wanted.stop > wanted.start:
                values = None
                if rank == self.team.rank:
                    values = self.read(field, region, rows)[:, j[wanted, None] - rows.start, i]
                values = self.team.carry(values, rank, 0)
                if self.team.leads:
                    yield wanted, values

    def distribute(self, field: Field, block: int, values: Callable[[range], Array]) -> None:
        """Overwrite a whole block with strips that only the leader can get."""
        for rank, region, rows in self._all(block):
            strip = self.team.carry(values(rows) if self.team.leads else None, 0, rank)
            if rank == self.team.rank:
                self._write(field, region, rows, strip)

    def read(self, field: Field, region: Region, rows: range) -> Array:
        starts = region.index(np.arange(2), 0, rows.start).tolist()
        planes = [self.engine.read(field, at, at + len(rows) * region.pitch) for at in starts]
        return np.stack(planes).reshape(2, len(rows), region.pitch)[:, :, : region.nr]

    def _write(self, field: Field, region: Region, rows: range, values: Array) -> None:
        padded: Array = np.zeros((len(rows), region.pitch), self.engine.system.dtype)
        for component in range(2):
            padded[:, : region.nr] = values[component]
            self.engine.write(field, int(region.index(component, 0, rows.start)), padded.ravel())

    def _all(self, block: int) -> Iterator[tuple[int, Region, range]]:
        for rank, regions in enumerate(self.regions):
            for region in regions:
                if region.number == block:
                    yield from ((rank, region, rows) for rows in _strips(region))


def _strips(region: Region) -> Iterator[range]:
    height = max(1, TRANSFER_POINTS // region.pitch)
    return (region.rows[first : first + height] for first in range(0, region.ns, height))
