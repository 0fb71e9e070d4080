"""Sparse matrices in the forms that the kernels of points.hpp take."""

from itertools import pairwise

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.backends.compiled.source import RUN

BATCH = 2**13  # entries of a Mix that are packed together, which bounds the temporaries


def band(matrix: sparse.csr_array) -> tuple[Array, Array]:
    """Each row's first column, and its weights padded to one width."""
    first, weights = panels(matrix, 1, RUN)
    return first, weights[..., 0]


def panels(matrix: sparse.csr_array, height: int, step: int) -> tuple[Array, Array]:
    """Groups of ``height`` rows: their first columns, and weights (group, column, row).

    The width is a multiple of ``step``. A group reads under ``step`` places past the end of its
    input, which are padding.
    """
    rows, columns = matrix.shape
    group, lane = np.divmod(np.repeat(np.arange(rows), np.diff(matrix.indptr)), height)
    first, indices = np.full(-(-rows // height), columns), matrix.indices.astype(np.int64)
    np.minimum.at(first, group, indices)
    width = step * ((indices - first[group]).max() // step + 1)
    first = np.clip(first, 0, max(columns - width, 0))
    weights = np.zeros((first.size, width, height))
    weights[group, indices - first[group], lane] = matrix.data
    return first, weights


def runs(matrix: sparse.csr_array) -> tuple[Array, Array, Array]:
    """A sparse matrix as runs of RUN consecutive columns: row pointers, first columns, weights."""
    matrix.sum_duplicates()
    columns = matrix.indices.astype(np.int64)
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    opens = np.ones(columns.size, bool)
    opens[1:] = (np.diff(rows) > 0) | (np.diff(columns) >= RUN)
    offsets = columns - columns[opens][np.cumsum(opens) - 1]
    opens[1:] |= np.diff(offsets // RUN) > 0
    weights = np.zeros((opens.sum(), RUN))
    weights[np.cumsum(opens) - 1, offsets % RUN] = matrix.data
    pointers = np.searchsorted(rows[opens], np.arange(matrix.shape[0] + 1))
    return pointers, (columns - offsets % RUN)[opens], weights


def diagonals(targets: Array, sources: Array, weights: Array) -> tuple[Array, ...]:
    """A Mix by aligned groups of RUN targets, each a sum of terms on RUN consecutive sources.

    Returns each group's first target, pointers to its terms, each term's first source and its
    pattern, and the patterns' weights. A place in a group that is no target keeps its value.
    """
    edges = np.unique(np.sort(targets)[BATCH::BATCH] // RUN * RUN) if targets.size > BATCH else ()
    patterns: dict[bytes, int] = {}  # most terms only copy or add
    parts = []
    for low, high in pairwise([0, *edges, targets.max() + 1]):
        own = (targets >= low) & (targets < high)
        if own.any():
            *part, packed = _terms(targets[own], sources[own], weights[own])
            rows = packed.view(f"V{8 * RUN}")[:, 0].tolist()
            parts.append((*part, [patterns.setdefault(row, len(patterns)) for row in rows]))
    groups, counts, first, pattern = map(np.concatenate, zip(*parts, strict=True))
    return groups, np.append(0, counts.cumsum()), first, pattern, np.frombuffer(b"".join(patterns))


def _terms(targets: Array, sources: Array, weights: Array) -> tuple[Array, Array, Array, Array]:
    """Each group's first target and number of terms, and each term's first source and weights."""
    lane = (targets & (RUN - 1)).astype(np.int8)
    base, first, piece = _pieces(targets - lane, sources - lane)
    groups, group = _distinct(base)
    kept = np.ones((groups.size, RUN), bool)
    kept[group[piece], lane] = False
    partial = np.flatnonzero(kept.any(axis=1))

    first = np.concatenate([first, groups[partial]])
    span = first.max() + RUN + 1
    keys, term = _distinct(np.concatenate([group, partial]) * span + first + RUN)
    packed: Array = np.bincount(RUN * term[piece] + lane, weights, RUN * keys.size).reshape(-1, RUN)
    packed[term[base.size :]] += kept[partial]
    owner, first = np.divmod(keys, span)
    return groups, np.bincount(owner), first - RUN, packed


def _pieces(base: Array, first: Array) -> tuple[Array, Array, Array]:
    """Neighbours that follow neighbours make one piece of a term, so only pieces are sorted."""
    opens = np.ones(base.size, bool)
    opens[1:] = (first[1:] != first[:-1]) | (base[1:] != base[:-1])
    return base[opens], first[opens], opens.cumsum(dtype=np.int32) - 1


def _distinct(keys: Array) -> tuple[Array, Array]:
    """As np.unique with its inverse, but several times faster on a few sorted stretches."""
    ordered = np.sort(keys, kind="stable")
    distinct = ordered[np.concatenate([[True], ordered[1:] != ordered[:-1]])]
    return distinct, distinct.searchsorted(keys)
