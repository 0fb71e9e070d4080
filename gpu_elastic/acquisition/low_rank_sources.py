"""Many sources close together, each with its own wavelet, as a finite fault has them.

Their wavelets span few functions of time, so they share that many channels. The cost of a step
then follows the fault's length in cells, and not its number of sources.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition.placement import Places, Stencils
from gpu_elastic.arrays import Array
from gpu_elastic.model import wavelet_families

TILE = 16  # cells
FEWEST, MOST = 24, 512  # sources in a crowd
MOST_VALUES = 2**23  # of its wavelets, at a time
TOLERANCE = 1e-7  # of its strongest signal's increments
STILL = 1e-13  # of a wavelet's largest increment
FIRST = -2  # the earliest step that is ever evaluated


class Basis(NamedTuple):
    """A crowd's wavelets are ``mixing``, (source, channel), times signals of like size.

    ``table`` has those from step ``first``. They are constant before it, and after its end.
    """

    mixing: Array
    table: Array
    first: int
    step: float

    def signals(self, times: Array) -> Array:
        rows = np.rint(times / self.step).astype(int) - self.first
        return self.table.take(rows, axis=0, mode="clip")

    def loads(
        self, stencils: Iterable[Stencils], strengths: Array, sizes: Array
    ) -> tuple[Array, Array, Array]:
        """The columns and rows of the nodes, and (channel, component, node). Faint ones are 0."""
        parts = [(s.i, s.j, s.point, s.weigh(strengths[:, :, s.point])) for s in stencils]
        i, j, source, weights = (np.concatenate(p, axis=-1) for p in zip(*parts, strict=True))
        (columns, i), (rows, j) = _numbered(i), _numbered(j)
        shape = rows.size * columns.size, len(self.mixing)
        spread = (sparse.coo_array((w, (j * columns.size + i, source)), shape) for w in weights)
        loads = np.stack([(matrix.toarray() @ self.mixing).T for matrix in spread], axis=1)
        loads[abs(loads) < TOLERANCE * np.linalg.norm(sizes[:, None] * self.mixing)] = 0
        return np.tile(columns, rows.size), np.repeat(rows, columns.size), loads


def _numbered(index: Array) -> tuple[Array, Array]:
    """As np.unique with its inverse, without sorting."""
    used = np.bincount(index) > 0
    return np.flatnonzero(used), np.cumsum(used)[index] - 1


def clusters(places: Places, kinds: Array, steps: int) -> Iterator[Array]:
    """The numbers of each one's sources. Those of one ``kind`` share a wavelet; -1 joins none."""
    (free,) = np.nonzero(kinds >= 0)
    if free.size < FEWEST:
        return
    tiles = np.stack([places.block, places.i // TILE, places.j // TILE])[:, free]
    order = np.lexsort([places.j[free], places.i[free], *tiles])
    most = np.clip(MOST_VALUES // steps, 2 * FEWEST, MOST)
    for tile in np.split(free[order], np.flatnonzero(np.diff(tiles[:, order]).any(axis=0)) + 1):
        if np.unique(kinds[tile]).size >= FEWEST:
            yield from np.array_split(tile, -(-tile.size // most))


def basis(
    wavelets: Sequence[Any],
    sample: Callable[[int, Array], Array],
    sizes: Array,
    step: float,
    steps: int,
) -> Basis | None:
    """For sources of these ``sizes``, or None if it would save nothing.

    ``sample`` evaluates the wavelet of some number, at a 1D array of times.
    """
    first, values = _sampled(wavelets, sample, step, steps)
    weighted = np.diff(values, prepend=0.0) * (sizes / (sizes.max() or 1.0))[:, None]
    _, strengths, right = np.linalg.svd(weighted, full_matrices=False)
    rank = int((strengths > TOLERANCE * strengths[0]).sum())
    if rank > len(wavelets) / 2:
        return None
    mixing = np.diff(values, prepend=0.0) @ right[:rank].T
    return Basis(mixing, np.cumsum(right[:rank].T, axis=0), first, step)


def _sampled(
    wavelets: Sequence[Any], sample: Callable[[int, Array], Array], step: float, steps: int
) -> tuple[int, Array]:
    """The first of the steps over which any of them changes, and (source, step) there."""
    families, whole, ends = wavelet_families.families(wavelets), {}, []
    for members, later in families:
        lags = np.ceil(later.max() / step).astype(int)
        # A delay that is far longer than the run must not set the size of an array.
        known = np.arange(FIRST - min(lags, steps), steps + 1)
        whole[members[0]] = values = sample(members[0], step * known)
        changes = abs(np.diff(values))
        if lags > steps:
            ends += [FIRST, steps]
        elif (moving := np.flatnonzero(changes > STILL * changes.max())).size:
            ends += [known[moving[0]] - 1, known[moving[-1]] + lags + 2]
    first, last = np.clip([min(ends, default=0), max(ends, default=0)], FIRST, steps).tolist()
    result, times = np.empty((len(wavelets), last + 1 - first)), step * np.arange(first, last + 1)
    for members, later in families:
        if len(members) == 1:
            result[members] = whole[members[0]][first - FIRST : last + 1 - FIRST]
        else:
            shifted = (times - later[:, None]).ravel()
            result[members] = sample(members[0], shifted).reshape(-1, times.size)
    return first, result
