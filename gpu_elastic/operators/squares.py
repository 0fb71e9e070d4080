"""Any family's S(gamma) as a sum of squares at each point, which is how K depends on the medium.

    u.S(gamma) v = sum_k w_k gamma_k sum_t sign_tk (L_t u)_k (L_t v)_k

L_0 is the first derivative, and the others make up the remainder.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.operators.narrow import Narrow, Rule
from gpu_elastic.operators.wide import MOST_BAND, Wide

NEGLIGIBLE = 1e-13  # an eigenvalue of a remainder that is zero but for rounding


class Squares(NamedTuple):
    """``weights`` is (t, point, MOST_BAND + node - point), and ``signs`` (t, point)."""

    weights: Array
    signs: Array

    def matrices(self, points: range, band: int) -> list[sparse.csr_array]:
        """Each L_t at some points, from the nodes within a ``band`` that holds all weights."""
        shape, taps = (len(points), len(points) + 2 * band), range(2 * band + 1)
        own = self.weights[:, points.start : points.stop, MOST_BAND - band : MOST_BAND + band + 1]
        return [sparse.diags_array(list(w.T), offsets=taps, shape=shape).tocsr() for w in own]


def squares(operators: Operators, n: int, closed: Closed) -> Squares:
    """For a line of n nodes. Past an open end the centred rule reads a halo, or zeros."""
    if isinstance(operators, Wide):
        return Squares(operators.diagonals(n, closed), np.ones((2, n)))
    assert isinstance(operators, Narrow)
    count = 1 + max(len(_factors(r)[1]) for r in (operators.interior, *operators.closure))
    weights, signs = np.zeros((count, n, 2 * MOST_BAND + 1)), np.ones((count, n))
    rules = [(slice(None), operators.interior.start, operators.interior)]
    rules += [(slice(k, k + 1), r.start - k, r) for k, r in operators.end_rules(n, closed).items()]
    for points, start, rule in rules:
        rows, own = _factors(rule)
        nodal = -np.diff(np.vstack([rule.slope, rows]), prepend=0.0, append=0.0)
        weights[:, points] = 0
        weights[: len(nodal), points, MOST_BAND + start :][..., : nodal.shape[1]] = nodal[:, None]
        signs[1 : len(nodal), points] = own[:, None]
    return Squares(weights, signs)


def _factors(rule: Rule) -> tuple[Array, Array]:
    """The remainder's rows on the differences, and their signs."""
    values, vectors = np.linalg.eigh(rule.stiffness - np.outer(rule.slope, rule.slope))
    used = abs(values) > NEGLIGIBLE
    return (vectors * np.sqrt(abs(values))).T[used], np.sign(values[used])
