"""The rows of K on a rectangle of nodes, as explicit entries. The sweeps apply the same operator.

With D a first derivative, S a second difference, and N as in assembly/medium.py,

    K = S_r(N_rr) + D_r^T N_rs D_s  +  S_s(N_ss) + D_s^T N_sr D_r.

The second pair of terms is the first with r and s exchanged, so one function makes both.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.numpy.engine import FAMILIES
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.physics import halfspace
from gpu_elastic.physics.equation import Equation

COMPONENT, ROW, COLUMN = range(3)  # the first axis of a `node_array`


class LineOperators(NamedTuple):
    """The difference operators along one direction, as dense matrices.

        S(N) = E^T diag(T N) E + F^T diag(g) F

    Attributes:
        span: the nodes whose equations are wanted.
        points: the quadrature points that touch those.
        nodes: the nodes that these points read.
        derivative: D, (point, node).
        differences: E, (spring, node).
        constants: T, (spring, point), which makes each spring's constant.
        remainder: F, (point, node), if the operators have one.
    """

    span: range
    points: range
    nodes: range
    derivative: Array
    differences: Array
    constants: Array
    remainder: Array | None


class NodeEntries(NamedTuple):
    """Entries of a sparse matrix whose rows and columns are named by grid nodes.

    Attributes:
        equations, unknowns: the row and the column of each entry, each as a `node_array`.
        values: in the system's units. Those that share a place add up.
    """

    equations: Array
    unknowns: Array
    values: Array

    def select(self, index: Array) -> "NodeEntries":
        """Return a copy of the entries that a mask or some indices pick."""
        return NodeEntries(self.equations[:, index], self.unknowns[:, index], self.values[index])

    @staticmethod
    def concatenate(parts: list["NodeEntries"]) -> "NodeEntries":
        """Return the entries of the sum of some matrices."""
        return NodeEntries(*map(np.hstack, zip(*parts, strict=True)))


def node_array(component: Array | int, j: Array | int, i: Array) -> Array:
    """Return the nodes' numbers, broadcast and flattened: (COMPONENT or ROW or COLUMN, node)."""
    nodes = np.empty((3, *np.broadcast(component, j, i).shape), np.int32)
    nodes[COMPONENT] = component
    nodes[ROW] = j
    nodes[COLUMN] = i
    return nodes.reshape(3, -1)


@lru_cache(128)
def line_operators(operators: Operators, n: int, closed: Closed, span: range) -> LineOperators:
    """Return the operators for the equations in a span of a line of n nodes."""
    direction = FAMILIES[operators.family].Direction(operators, n, closed, span, float)
    return LineOperators(span, direction.points, direction.nodes, *direction.dense())


def entries(
    equation: Equation, r: LineOperators, s: LineOperators, metric: Array, moduli: Array
) -> NodeEntries:
    """Return the entries of K in the equations of the two spans, numbered as the lines are.

    ``metric`` is (p or q, x or z, j, i) and ``moduli`` (entry, j, i), both on the lines' points.
    """
    c = halfspace.tensor(equation, moduli[: len(equation.entries)])
    (n_rr, n_rs), (n_sr, n_ss) = np.einsum(
        "dayx,iakbyx,ebyx->deikyx", metric, c, metric, optimize=False
    )
    g_r, g_s = moduli[-1] * (metric**2).sum(axis=1)
    parts = _terms_along(r, s, n_rr, n_rs, g_r)
    transposed = (coefficient.swapaxes(-1, -2) for coefficient in (n_ss, n_sr, g_s))
    exchange = [COMPONENT, COLUMN, ROW]
    for equations, unknowns, values in _terms_along(s, r, *transposed):
        parts.append(NodeEntries(equations[exchange], unknowns[exchange], values))
    return NodeEntries.concatenate(parts)


def _terms_along(
    r: LineOperators, s: LineOperators, n_rr: Array, n_rs: Array, g: Array
) -> list[NodeEntries]:
    """Return S_r(N_rr) and D_r^T N_rs D_s. Each N is (component, component, j, i), and g (j, i).

    An entry joins the equation at (c, j, i) to the unknown at (k, j2, i2).
    """
    span_columns = as_slice(r.span, -r.nodes.start)
    span_rows = as_slice(s.span, -s.points.start)

    constants = n_rr[:, :, span_rows] @ r.constants.T
    dense = (r.differences[:, span_columns].T * constants[..., None, :]) @ r.differences
    if r.remainder is not None:
        c = np.arange(len(dense))
        dense[c, c] += (r.remainder[:, span_columns].T * g[span_rows, None]) @ r.remainder
    nonzero = np.nonzero(dense)
    c, k, j, i, i2 = nonzero
    j = j + s.span.start
    equations = node_array(c, j, i + r.span.start)
    unknowns = node_array(k, j, i2 + r.nodes.start)
    parts = [NodeEntries(equations, unknowns, dense[nonzero])]

    # The mixed term has an entry for each pair of a weight of D_s and a weight of D_r.
    d_r = r.derivative[:, span_columns]
    d_s = s.derivative[span_rows]
    i2, i = np.nonzero(d_r)
    j, j2 = np.nonzero(d_s)
    weights = d_s[j, j2, None] * d_r[i2, i]
    for c, k in np.argwhere(n_rs.any(axis=(2, 3))):
        equations = node_array(c, j[:, None] + s.span.start, i + r.span.start)
        unknowns = node_array(k, j2[:, None] + s.nodes.start, i2 + r.points.start)
        values = weights * n_rs[c, k, span_rows][j][:, i2]
        parts.append(NodeEntries(equations, unknowns, values.ravel()))
    return parts
