"""A low-rank approximation to a cluster of sources with different wavelets, as on a finite fault.

The cluster's wavelets span few functions of time, so its sources share that many channels. The cost
of a step then follows the fault's length in cells, and not its number of sources.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition.placement import Places, Stencils
from gpu_elastic.arrays import Array
from gpu_elastic.model import wavelet_families

TILE = 16  # the side, in cells, of the square that holds a cluster
MIN_WAVELETS = 24  # different wavelets in a tile, for its sources to form clusters
MAX_SOURCES = 512  # in a cluster
MAX_SAMPLES = 2**23  # of a cluster's wavelets, in all
TOLERANCE = 1e-7  # the smallest singular value that is kept, relative to the largest
NEGLIGIBLE_CHANGE = 1e-13  # relative to a wavelet's largest increment
FIRST_STEP = -2  # the earliest at which a wavelet is ever evaluated


class Basis(NamedTuple):
    """A few signals of like size, whose combinations approximate a cluster's wavelets.

    Attributes:
        mixing: (source, channel), the weight of each signal in each source's wavelet.
        table: (step, channel), the signals. They are constant before and after it.
        first: the step of the table's first row.
        step: the time step in seconds.
    """

    mixing: Array
    table: Array
    first: int
    step: float

    def signals(self, times: Array) -> Array:
        """Return the signals at the nearest steps, as (time, channel)."""
        rows = np.rint(times / self.step).astype(int) - self.first
        return self.table.take(rows, axis=0, mode="clip")

    def loads(
        self, stencils: Iterable[Stencils], strengths: Array, sizes: Array
    ) -> tuple[Array, Array, Array]:
        """Return the nodes' columns, their rows, and their loads as (channel, component, node).

        ``strengths`` are (VALUE/D_X/D_Z, component, source), and ``sizes`` are the magnitudes of
        the sources' loads. Loads that are negligible beside those are set to zero.
        """
        batches = [
            (batch.i, batch.j, batch.point, batch.weigh(strengths[:, :, batch.point]))
            for batch in stencils
        ]
        i, j, source, weights = (
            np.concatenate(arrays, axis=-1) for arrays in zip(*batches, strict=True)
        )
        columns, column_index = _unique_with_inverse(i)
        rows, row_index = _unique_with_inverse(j)
        node = row_index * columns.size + column_index
        shape = rows.size * columns.size, len(self.mixing)
        components = []
        for component_weights in weights:
            by_source = sparse.coo_array((component_weights, (node, source)), shape)
            components.append((by_source.toarray() @ self.mixing).T)
        loads = np.stack(components, axis=1)
        loads[abs(loads) < TOLERANCE * np.linalg.norm(sizes[:, None] * self.mixing)] = 0
        return np.tile(columns, rows.size), np.repeat(rows, columns.size), loads


def clusters(places: Places, wavelet_of: Array, steps: int) -> Iterator[Array]:
    """Yield the indices of each cluster's sources, for a run of so many steps.

    ``wavelet_of`` gives the same label to sources that share a wavelet, and -1 to those that must
    join no cluster.
    """
    eligible = np.flatnonzero(wavelet_of >= 0)
    if eligible.size < MIN_WAVELETS:
        return
    tiles = np.stack([places.block, places.i // TILE, places.j // TILE])[:, eligible]
    order = np.lexsort([places.j[eligible], places.i[eligible], *tiles])
    tile_starts = np.flatnonzero(np.diff(tiles[:, order]).any(axis=0)) + 1
    max_size = np.clip(MAX_SAMPLES // steps, 2 * MIN_WAVELETS, MAX_SOURCES)
    for sources in np.split(eligible[order], tile_starts):
        if np.unique(wavelet_of[sources]).size >= MIN_WAVELETS:
            yield from np.array_split(sources, math.ceil(sources.size / max_size))


def basis(
    wavelets: Sequence[Any],
    sample: Callable[[int, Array], Array],
    sizes: Array,
    step: float,
    steps: int,
) -> Basis | None:
    """Return a basis for a cluster's wavelets, or None if it would not halve their number.

    It comes from the singular value decomposition of their increments, weighted by the ``sizes`` of
    the sources. ``sample(k, times)`` evaluates wavelet k at a 1D array of times.
    """
    first, values = _sample_wavelets(wavelets, sample, step, steps)
    relative_sizes = sizes / (sizes.max() or 1.0)
    weighted = np.diff(values, prepend=0.0) * relative_sizes[:, None]
    _, singular_values, right_vectors = np.linalg.svd(weighted, full_matrices=False)
    rank = np.count_nonzero(singular_values > TOLERANCE * singular_values[0])
    if rank > len(wavelets) / 2:
        return None
    signal_increments = right_vectors[:rank].T
    mixing = np.diff(values, prepend=0.0) @ signal_increments
    return Basis(mixing, np.cumsum(signal_increments, axis=0), first, step)


def _sample_wavelets(
    wavelets: Sequence[Any], sample: Callable[[int, Array], Array], step: float, steps: int
) -> tuple[int, Array]:
    """Sample the wavelets over the steps in which any of them changes.

    Return the first of those steps, and the values as (source, step).
    """
    families = wavelet_families.families(wavelets)
    earliest_values = []  # of each family's earliest member, over the whole run
    bounds = []
    for members, delays in families:
        delay_steps = np.ceil(delays.max() / step).astype(int)
        # A delay that is far longer than the run must not set the size of an array.
        sampled_steps = np.arange(FIRST_STEP - min(delay_steps, steps), steps + 1)
        earliest = sample(members[0], step * sampled_steps)
        earliest_values.append(earliest)
        changes = abs(np.diff(earliest))
        changing = sampled_steps[np.flatnonzero(changes > NEGLIGIBLE_CHANGE * changes.max())]
        if delay_steps > steps:
            bounds += [FIRST_STEP, steps]
        elif changing.size:
            bounds += [changing[0] - 1, changing[-1] + delay_steps + 2]
    extent = [min(bounds, default=0), max(bounds, default=0)]
    first, last = np.clip(extent, FIRST_STEP, steps).tolist()

    times = step * np.arange(first, last + 1)
    values = np.empty((len(wavelets), times.size))
    for (members, delays), earliest in zip(families, earliest_values, strict=True):
        if len(members) == 1:
            values[members] = earliest[first - FIRST_STEP : last + 1 - FIRST_STEP]
        else:
            delayed_times = (times - delays[:, None]).ravel()
            values[members] = sample(members[0], delayed_times).reshape(-1, times.size)
    return first, values


def _unique_with_inverse(indices: Array) -> tuple[Array, Array]:
    """Return what np.unique does with ``return_inverse``, but faster, since it does not sort."""
    used = np.bincount(indices) > 0
    return np.flatnonzero(used), np.cumsum(used)[indices] - 1
