"""The operator of order 10 on one tile, in NumPy. Arrays of a tile are (component, row, column).

K u = sum_kj D_k^T N_kj D_j u + F_r^T gamma_r F_r u + F_s^T gamma_s F_s u

gamma_r is the slowest wave's modulus times |p|^2, and gamma_s the same with q.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.backends.numpy import windows
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.wide import Wide


class WideDirection:
    """The first derivative D and the remainder F along one direction of a tile.

    Past an open end the line goes on, over a halo or over points that have no coefficients.

    Attributes:
        span: The nodes on which the force is computed.
        points: The quadrature points that touch those.
        nodes: The nodes that these points read.
        forward: D stacked on F, from the nodes to the points, so that one product serves both.
        backward: Minus its transpose, from the points to the span.
    """

    def __init__(self, operators: Wide, n: int, closed: Closed, span: range, dtype: type) -> None:
        low, high = (0 if is_closed else operators.spread for is_closed in closed)
        derivative, remainder = operators.matrices(low + n + high, closed)
        in_span = as_slice(span, low)
        points = _hull((abs(derivative) + abs(remainder))[:, in_span].tocoo().row, in_span)
        stacked = sparse.vstack([derivative[points], remainder[points]], "csr")
        nodes = _hull(stacked.indices, points)
        self.span = span
        self.points = range(points.start - low, points.stop - low)
        self.nodes = range(nodes.start - low, nodes.stop - low)
        self.forward = stacked[:, nodes].astype(dtype)
        self.backward = -stacked[:, in_span].T.tocsr().astype(dtype)

    def dense(self) -> tuple[Array, Array, Array, Array]:
        """Return D, E, T and F as dense matrices, for S = E^T diag(T N) E + F^T diag(g) F."""
        derivative, remainder = np.split(self.forward.toarray(), 2)
        return derivative, derivative, np.eye(len(derivative)), remainder

    def differences(self, u: Array) -> Array:
        """Return D u and F u, as (D or F, point, ...), from u as (node, ...)."""
        return (self.forward @ u.reshape(len(u), -1)).reshape(2, -1, *u.shape[1:])

    def force(self, fluxes: Array) -> Array:
        """Return the force, as (node of the span, ...), from fluxes as (D or F, point, ...)."""
        product = self.backward @ fluxes.reshape(2 * len(self.points), -1)
        return product.reshape(-1, *fluxes.shape[2:])


Direction = WideDirection  # its name in the table of families


def force(medium: Medium, r: WideDirection, s: WideDirection, u: Array) -> Array:
    """Return -K u on a tile, from u on the directions' nodes."""
    p, q, entries = windows.coefficients(medium, s.points, r.points)
    down = s.differences(u[:, :, as_slice(r.points, -r.nodes.start)].swapaxes(0, 1))
    across = r.differences(u[:, as_slice(s.points, -s.nodes.start)].transpose(2, 0, 1))
    # Views as (D or F, component, row, column). The fluxes will overwrite the differences.
    along_r = across.transpose(0, 2, 3, 1)
    along_s = down.swapaxes(1, 2)

    derivatives = (p, along_r[0].copy()), (q, along_s[0])
    gradient = [
        _sum(metric[b,] * derivative for metric, derivative in derivatives if (b,) in metric)
        for b in range(2)
    ]
    stress: dict[tuple[int, ...], Array] = {}
    equation = medium.kind.equation
    for (i, a, k, b), c in equation.tensor(entries[: len(equation.entries)]).items():
        term = c * gradient[b][k]
        stress[i, a] = np.add(term, stress[i, a], out=term) if (i, a) in stress else term
    for metric, (derivative, remainder) in ((p, along_r), (q, along_s)):
        remainder *= entries[-1] * _sum(part * part for part in metric.values())
        for i, flux in enumerate(derivative):
            flux[:] = _sum(metric[a] * stress[i, *a] for a in metric)

    columns = as_slice(r.span, -r.points.start)
    rows = as_slice(s.span, -s.points.start)
    force_s = s.force(down)[..., columns].swapaxes(0, 1)
    force_r = r.force(across[..., rows]).transpose(1, 2, 0)
    result = force_s + force_r
    # Ahead of a wavefront the fields would fill with denormals, which many processors are slow on.
    limits = np.finfo(u.dtype)
    result[np.abs(result) < limits.tiny / limits.eps] = 0
    return result


def _hull(indices: Array, interval: slice) -> slice:
    """Return the smallest slice that holds both the indices and the interval."""
    return slice(min(indices.min(), interval.start), max(indices.max() + 1, interval.stop))


def _sum(terms: Iterable[Array]) -> Array:
    """Return the sum of some arrays, without the copy that sum() makes by starting from 0."""
    return reduce(np.add, terms)
