"""Conversions of sparse and banded matrices to the layouts that the compiled kernels read."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled.source import RUN

BATCH = 2**13  # entries of a SparseMap that are packed together, which bounds the temporaries


class PackedMap(NamedTuple):
    """A SparseMap in the layout of the kernel `mix`.

    Targets come in aligned groups of RUN. A group is a sum of terms, and a term is a pattern of RUN
    weights times RUN consecutive sources. A member of a group that is no target keeps its value.

    Attributes:
        first_targets: Each group's first target.
        pointers: Where each group's terms start, as the row pointers of a CSR matrix.
        first_sources: Each term's first source.
        patterns: The index of each term's pattern.
        weights: The distinct patterns, one after another.
    """

    first_targets: Array
    pointers: Array
    first_sources: Array
    patterns: Array
    weights: Array


def tap_range(used: Array, centre: int) -> Array:
    """Return the offsets from ``centre`` of the first and last true value along the last axis.

    The two replace that axis. For an axis of 2 centre values, the second is one past the last.
    """
    first = used.argmax(axis=-1) - centre
    last = centre - used[..., ::-1].argmax(axis=-1)
    return np.ascontiguousarray(np.stack([first, last], axis=-1), np.int32)


def panels(matrix: sparse.csr_array, height: int, step: int) -> tuple[Array, Array]:
    """Cut a banded matrix into dense panels of ``height`` rows, all of one width.

    The width is a multiple of ``step``. So a panel may read fewer than ``step`` values past the end
    of its input, which are padding.

    Returns:
        Each panel's first column, and the weights as (panel, column, row).
    """
    rows, columns = matrix.shape
    panel, lane = np.divmod(_entry_rows(matrix), height)
    indices = matrix.indices.astype(np.int64)
    first = np.full(math.ceil(rows / height), columns)
    np.minimum.at(first, panel, indices)
    width = step * ((indices - first[panel]).max() // step + 1)
    first = np.clip(first, 0, max(columns - width, 0))
    weights = np.zeros((first.size, width, height))
    weights[panel, indices - first[panel], lane] = matrix.data
    return first, weights


def runs(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """Cut the rows of a sparse matrix into runs of RUN consecutive columns.

    Returns:
        The row pointers into the runs, each run's first column, and the weights as (run, column).
    """
    matrix.sum_duplicates()
    columns = matrix.indices.astype(np.int64)
    rows = _entry_rows(matrix)
    # Entries first form clusters, which a new row or a gap ends. Then long clusters are cut up.
    starts_run = np.ones(columns.size, bool)
    starts_run[1:] = (np.diff(rows) > 0) | (np.diff(columns) >= RUN)
    cluster_start = columns[starts_run][np.cumsum(starts_run) - 1]
    run_in_cluster, lane = np.divmod(columns - cluster_start, RUN)
    starts_run[1:] |= np.diff(run_in_cluster) > 0
    weights = np.zeros((starts_run.sum(), RUN))
    weights[np.cumsum(starts_run) - 1, lane] = matrix.data
    pointers = np.searchsorted(rows[starts_run], np.arange(matrix.shape[0] + 1))
    return pointers, (columns - lane)[starts_run], weights


def pack_map(targets: Array, sources: Array, weights: Array) -> PackedMap:
    """Pack the entries of a SparseMap, a batch of targets at a time."""
    edges = np.unique(np.sort(targets)[BATCH::BATCH] // RUN * RUN) if targets.size > BATCH else ()
    pattern_numbers: dict[bytes, int] = {}  # there are few, since most terms only copy or add
    batches = []
    for low, high in pairwise([0, *edges, targets.max() + 1]):
        in_batch = (targets >= low) & (targets < high)
        if in_batch.any():
            *indices, term_weights = _terms(targets[in_batch], sources[in_batch], weights[in_batch])
            keys = term_weights.view(f"V{8 * RUN}")[:, 0].tolist()
            numbers = [pattern_numbers.setdefault(key, len(pattern_numbers)) for key in keys]
            batches.append((*indices, numbers))
    first_targets, counts, first_sources, patterns = map(np.concatenate, zip(*batches, strict=True))
    pointers = np.append(0, counts.cumsum())
    distinct_weights = np.frombuffer(b"".join(pattern_numbers))
    return PackedMap(first_targets, pointers, first_sources, patterns, distinct_weights)


def _entry_rows(matrix: sparse.csr_array) -> Array:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _terms(targets: Array, sources: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Return each group's first target and term count, and each term's first source and weights."""
    lane = (targets & (RUN - 1)).astype(np.int8)
    piece_targets, piece_sources, piece = _pieces(targets - lane, sources - lane)
    first_targets, piece_group = _unique(piece_targets)
    # A group with members that are not targets gets one more term, which copies those.
    unchanged = np.ones((first_targets.size, RUN), bool)
    unchanged[piece_group[piece], lane] = False
    partial = np.flatnonzero(unchanged.any(axis=1))
    piece_group = np.concatenate([piece_group, partial])
    piece_sources = np.concatenate([piece_sources, first_targets[partial]])

    # Pieces with the same group and first source make one term. A first source is above -RUN.
    radix = piece_sources.max() + RUN + 1
    keys, term = _unique(piece_group * radix + piece_sources + RUN)
    packed: Array = np.bincount(RUN * term[piece] + lane, weights, RUN * keys.size).reshape(-1, RUN)
    packed[term[piece_targets.size :]] += unchanged[partial]
    term_group, shifted_sources = np.divmod(keys, radix)
    return first_targets, np.bincount(term_group), shifted_sources - RUN, packed


def _pieces(targets: Array, sources: Array) -> tuple[Array, Array, Array]:
    """Merge consecutive equal (target, source) pairs into pieces, so that fewer need sorting.

    Returns:
        Each piece's target and source, and each entry's piece.
    """
    starts = np.ones(targets.size, bool)
    starts[1:] = (sources[1:] != sources[:-1]) | (targets[1:] != targets[:-1])
    return targets[starts], sources[starts], starts.cumsum(dtype=np.int32) - 1


def _unique(keys: Array) -> tuple[Array, Array]:
    """Return np.unique with its inverse, several times faster for a few sorted stretches."""
    ordered = np.sort(keys, kind="stable")
    distinct = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    return distinct, distinct.searchsorted(keys)
