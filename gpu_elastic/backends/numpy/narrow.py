"""Orders 4 and 6 on one tile, in NumPy. Arrays of a tile are (component, row, column).

K u = S_r(N_rr) u + S_s(N_ss) u + D_r^T N_rs D_s u + D_s^T N_rs^T D_r u
"""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.backends.numpy import windows
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.operators.family import Closed
from gpu_elastic.operators.line import Line
from gpu_elastic.operators.narrow import Narrow
from gpu_elastic.physics.equation import Tensor

Vector = list[Array]


class NarrowDirection:
    """The operators along one direction of a tile. They act on the first axis of 2D arrays.

    S(gamma) is a sum of springs between pairs of nodes: S u = E^T ((T gamma) * (E u)), where E
    takes each pair's difference and T makes its constant from the gamma of nearby points.

    Attributes:
        span: The nodes on which the force is computed.
        points: The quadrature points that touch those.
        nodes: The nodes that these points read.
        pairs: E, for the springs that end in the span.
        constants: T, for the same springs.
        derivative: D, from the nodes to the points.
    """

    def __init__(self, operators: Narrow, n: int, closed: Closed, span: range, dtype: type) -> None:
        line = Line(operators, n, closed, (span.start, span.stop))
        self.span = span
        self.points = line.points
        self.nodes = line.nodes
        in_span = as_slice(span, -self.nodes.start)
        pairs, constants = line.springs()
        used = np.flatnonzero(abs(pairs[:, in_span]).sum(axis=1))
        self.pairs = pairs[used].astype(dtype)
        self.constants = constants[used].astype(dtype)
        self.derivative = line.derivative().astype(dtype)
        self._spring_force = -self.pairs[:, in_span].T.tocsr()
        self._divergence = -self.derivative[:, in_span].T.tocsr()

    def dense(self) -> tuple[Array, Array, Array, None]:
        """Return D, E and T as dense matrices, and no remainder."""
        return self.derivative.toarray(), self.pairs.toarray(), self.constants.toarray(), None

    def force(self, u: Vector, stiffness: Tensor, mixed: Vector) -> Vector:
        """Return -(S(stiffness) u + D^T mixed), given the upper triangle of ``stiffness``."""
        springs = {key: self.constants @ entry for key, entry in stiffness.items()}
        springs |= _transpose(springs)
        tension = _times(springs, [self.pairs @ component for component in u])
        return [
            self._spring_force @ t + self._divergence @ m
            for t, m in zip(tension, mixed, strict=True)
        ]


Direction = NarrowDirection  # its name in the table of families


def force(medium: Medium, r: NarrowDirection, s: NarrowDirection, u: Array) -> Array:
    """Return -K u on a tile, from u on the directions' nodes."""
    n_rr, n_rs, n_ss = _coefficients(medium, s.points, r.points)
    # The r direction works on transposes.
    u_along_s = list(u[:, :, as_slice(r.points, -r.nodes.start)].copy())
    u_along_r = list(u[:, as_slice(s.points, -s.nodes.start)].swapaxes(1, 2).copy())
    du_ds = [s.derivative @ component for component in u_along_s]
    du_dr = [(r.derivative @ component).T for component in u_along_r]
    force_s = s.force(u_along_s, n_ss, _times(_transpose(n_rs), du_dr))
    mixed_r = [component.T for component in _times(n_rs, du_ds)]
    force_r = r.force(u_along_r, {key: entry.T for key, entry in n_rr.items()}, mixed_r)

    columns = as_slice(r.span, -r.points.start)
    rows = as_slice(s.span, -s.points.start)
    result = np.empty((len(u), len(s.span), len(r.span)), u.dtype)
    for out, from_s, from_r in zip(result, force_s, force_r, strict=True):
        np.add(from_s[:, columns], from_r.T[rows], out=out)
    return result


def _coefficients(medium: Medium, rows: range, columns: range) -> tuple[Tensor, Tensor, Tensor]:
    """Return N_rr, N_rs and N_ss at quadrature points, as assembly/medium.py defines them."""
    p, q, entries = windows.coefficients(medium, rows, columns)
    tensor = medium.kind.equation.tensor(entries)

    def coupling(left: Tensor, right: Tensor) -> Tensor:
        """Return N_ik = left_a c_iakb right_b. A symmetric one gets its upper triangle only."""
        products = {a + b: left[a] * right[b] for a in left for b in right}
        result: Tensor = {}
        for (i, a, k, b), c in tensor.items():
            if (a, b) in products and (i <= k or left is not right):
                term = c * products[a, b]
                result[i, k] = result[i, k] + term if (i, k) in result else term
        return result

    return coupling(p, p), coupling(p, q), coupling(q, q)


def _transpose(matrix: Tensor) -> Tensor:
    """Return the transpose of a matrix over components."""
    return {key[::-1]: entry for key, entry in matrix.items()}


def _times(matrix: Tensor, vector: Vector) -> Vector:
    """Return a matrix over components times a vector, at every point. Absent entries are zero."""
    result: dict[int, Array] = {}
    for (i, k), entry in matrix.items():
        term = entry * vector[k]
        result[i] = np.add(result[i], term, out=term) if i in result else term
    return [result[i] if i in result else np.zeros_like(vector[i]) for i in range(len(vector))]
