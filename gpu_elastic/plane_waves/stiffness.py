"""The rows of K on a rectangle of nodes, as entries. The sweeps apply the same operator."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.backends.numpy import narrow, wide
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.operators.narrow import Narrow
from gpu_elastic.operators.wide import Wide
from gpu_elastic.physics import halfspace
from gpu_elastic.physics.equation import Equation


class LineOperators(NamedTuple):
    """One direction, as dense matrices. K reads ``nodes`` and ``points`` for the rows in ``span``.

    Its part of K is springs^T diag(constants N) springs + rough^T diag(g) rough.
    """

    span: range
    points: range
    nodes: range
    derivative: Array
    springs: Array
    constants: Array
    rough: Array | None


class Entries(NamedTuple):
    """Rows and columns are each (component, j, i), by the lines' own numbers."""

    rows: Array
    columns: Array
    values: Array

    def only(self, chosen: Array) -> "Entries":
        return Entries(self.rows[:, chosen], self.columns[:, chosen], self.values[chosen])

    @staticmethod
    def joined(parts: list["Entries"]) -> "Entries":
        return Entries(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))


@lru_cache(128)
def line(operators: Operators, n: int, closed: Closed, span: range) -> LineOperators:
    if isinstance(operators, Narrow):
        own = narrow.Direction(operators, n, closed, span, float)
        slope, pairs, constants = (m.toarray() for m in (own.derivative, own.pairs, own.constants))
        return LineOperators(span, own.points, own.nodes, slope, pairs, constants, None)
    assert isinstance(operators, Wide)
    made = wide.Direction(operators, n, closed, span, float)
    slope, rough = np.split(made.forward.toarray(), 2)
    return LineOperators(span, made.points, made.nodes, slope, slope, np.eye(len(slope)), rough)


def entries(
    equation: Equation, r: LineOperators, s: LineOperators, metric: Array, moduli: Array
) -> Entries:
    """``metric`` is (p or q, x or z, j, i) and ``moduli`` (entry, j, i), on the lines' points."""
    c = halfspace.tensor(equation, moduli[: len(equation.entries)])
    coupling = np.einsum("dayx,iakbyx,ebyx->deikyx", metric, c, metric, optimize=False)
    rough = moduli[-1] * (metric**2).sum(axis=1)
    parts = _along(r, s, coupling[0, 0], coupling[0, 1], rough[0])
    turned = (part.swapaxes(-1, -2) for part in (coupling[1, 1], coupling[1, 0], rough[1]))
    for rows, columns, values in _along(s, r, *turned):
        parts.append(Entries(rows[[0, 2, 1]], columns[[0, 2, 1]], values))
    return Entries.joined(parts)


def _along(
    r: LineOperators, s: LineOperators, own: Array, mixed: Array, rough: Array
) -> list[Entries]:
    """The terms that end with a difference along r."""
    here, lines = as_slice(r.span, -r.nodes.start), as_slice(s.span, -s.points.start)
    constants = own[:, :, lines] @ r.constants.T
    dense = (r.springs[:, here].T * constants[..., None, :]) @ r.springs
    if r.rough is not None:
        each = np.arange(len(dense))
        dense[each, each] += (r.rough[:, here].T * rough[lines, None]) @ r.rough
    c, k, j, i, node = found = np.nonzero(dense)
    j = j + s.span.start
    rows, columns = (c, j, i + r.span.start), (k, j, node + r.nodes.start)
    parts = [Entries(np.array(rows, np.int32), np.array(columns, np.int32), dense[found])]

    across, down = r.derivative[:, here], s.derivative[lines]
    (point, i), (j, node) = np.nonzero(across), np.nonzero(down)
    weights = down[j, node, None] * across[point, i]
    for c_, k_ in np.argwhere(mixed.any(axis=(2, 3))).tolist():
        places = np.empty((2, 3, *weights.shape), np.int32)
        places[0, 0], places[0, 1], places[0, 2] = c_, j[:, None] + s.span.start, i + r.span.start
        places[1, 0], places[1, 1] = k_, node[:, None] + s.nodes.start
        places[1, 2] = point + r.points.start
        values = weights * mixed[c_, k_, lines][j][:, point]
        parts.append(Entries(places[0].reshape(3, -1), places[1].reshape(3, -1), values.ravel()))
    return parts
