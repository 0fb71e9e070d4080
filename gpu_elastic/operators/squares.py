"""Any family's S(gamma) as a sum of squares at each point, which is how K depends on the medium.

    u.S(gamma) v = sum_k w_k gamma_k sum_t sign_tk (L_t u)_k (L_t v)_k

L_0 is the first derivative, and the others make up the remainder.
"""

from typing import NamedTuple

from scipy import sparse

from gpu_elastic.arrays import Array

MOST_BAND = 12  # how far from the diagonal any L_t reaches, on any line


class Squares(NamedTuple):
    """The operators L_t along one line, with their signs.

    Attributes:
        weights: Their diagonals: (t, point, MOST_BAND + node - point).
        signs: 1 or -1: (t, point).
    """

    weights: Array
    signs: Array

    def matrices(self, points: range, band: int) -> list[sparse.csr_array]:
        """Return each L_t at some points, from the nodes within a ``band`` that has all weights."""
        rows = slice(points.start, points.stop)
        in_band = self.weights[:, rows, MOST_BAND - band : MOST_BAND + band + 1]
        offsets = range(2 * band + 1)
        shape = len(points), len(points) + 2 * band
        return [
            sparse.diags_array(list(weights.T), offsets=offsets, shape=shape, format="csr")
            for weights in in_band
        ]
