"""Lagrange interpolation, for many points at once."""

from functools import cache

import numpy as np
from numpy.polynomial import polynomial

from gpu_elastic.arrays import Array

BATCH = 128  # points whose factors fit in the cache


def stencil(at: Array, width: int, size: int, derivative: int = 0) -> tuple[Array, Array]:
    """Return the nodes and weights, each (point, width), that interpolate on an even lattice.

    ``at`` holds fractional indices into a lattice of ``size`` points. The stencil is centred, but
    shifted inward at the ends.
    """
    first = first_node(at, width, size)
    offsets = np.arange(width)
    local = at - first
    if derivative:
        weights = polynomial.polyval(local - (width - 1) / 2, _basis(width, derivative)).T
    else:  # as products, so that a point on a node gets that node alone, exactly
        weights = _lagrange(local, np.broadcast_to(offsets, (at.size, width)), 0)
    return first[:, None] + offsets, weights


def first_node(at: Array, width: int, size: int) -> Array:
    """Return the first node of each point's `stencil`."""
    return np.clip(np.floor(at).astype(np.int64) - (width - 1) // 2, 0, size - width)


def uneven(at: Array, width: int, nodes: Array, derivative: int = 0) -> tuple[Array, Array]:
    """Return a `stencil` among rising, uneven ``nodes``, for the value or its first derivative."""
    below = np.searchsorted(nodes, at, "right") - 1
    index = np.clip(below - (width - 1) // 2, 0, nodes.size - width)[:, None] + np.arange(width)
    return index, _lagrange(at, nodes[index], derivative)


def _lagrange(at: Array, near: Array, derivative: int) -> Array:
    """Return the basis on each point's ``near`` nodes, or its first derivative: (point, node)."""
    result = np.empty(near.shape)
    diagonal = np.diag_indices(near.shape[1])
    for start in range(0, at.size, BATCH):
        part = slice(start, start + BATCH)
        nodes = np.ascontiguousarray(near[part].T, float)
        gaps = nodes - nodes[:, None]  # (other node, node, point)
        gaps[diagonal] = np.inf
        factors = (at[part] - nodes)[:, None] / gaps
        factors[diagonal] = 1.0
        if derivative:
            # The product rule: one factor's derivative, times those before it and those after it.
            terms = 1 / gaps
            terms[1:] *= factors[:-1].cumprod(axis=0)
            terms[:-1] *= factors[:0:-1].cumprod(axis=0)[::-1]
            result[part] = terms.sum(axis=0).T
        else:
            result[part] = factors.prod(axis=0).T
    return result


@cache
def smoother(width: int) -> Array:
    """Return the matrix that smooths rows of weights on even nodes, by multiplying from the right.

    The weights lose two degrees of exactness, and gain a double zero at the shortest wave.
    """
    k = np.arange(width)
    differences = np.diff(np.eye(width), width - 2, axis=0)
    zigzag = (-1.0) ** k
    shortest = np.transpose([zigzag, zigzag * (k - k.mean())])
    return np.eye(width) - shortest @ np.linalg.solve(differences @ shortest, differences)


@cache
def _basis(width: int, derivative: int) -> Array:
    """Return a derivative of the basis, as monomials about the stencil's centre: (power, node)."""
    nodes = np.arange(width) - (width - 1) / 2
    basis = []
    for node in nodes:
        roots = nodes[nodes != node]
        basis.append(polynomial.polyfromroots(roots) / np.prod(node - roots))
    return polynomial.polyder(np.array(basis).T, derivative)
