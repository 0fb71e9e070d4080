"""The paper's matrix M^1 = R P, the part of the ghost-point system that the stencils fix."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals_banded

from gpu_elastic.verify.trial import Row, Scheme


def measure(n: int, scheme: Scheme) -> Row:
    """Return its extreme eigenvalues, and its diagonal dominance by rows and by columns.

    The dominance is the least of M_ii - sum over j != i of |M_ij|.
    """
    operators = scheme.operators
    interpolation = operators.interpolation(n)
    coarse_weights = operators.weights(n)
    fine_weights = operators.weights(2 * n - 1) / 2
    gram = interpolation.T @ sparse.diags_array(fine_weights) @ interpolation
    matrix = sparse.diags_array(1 / coarse_weights) @ gram
    by_columns, by_rows = (2 * matrix.diagonal() - abs(matrix).sum(axis=axis) for axis in (0, 1))

    # A symmetric matrix with the same eigenvalues, in LAPACK's banded storage.
    scaling = sparse.diags_array(coarse_weights**-0.5)
    lower = sparse.tril(scaling @ gram @ scaling).tocoo()
    diagonals = lower.row - lower.col
    band = np.zeros((diagonals.max() + 1, n))
    band[diagonals, lower.col] = lower.data
    eigenvalues = eigvals_banded(band, lower=True)
    return scheme.row(
        "interface",
        n,
        row_dominance=float(by_rows.min()),
        column_dominance=float(by_columns.min()),
        least_eigenvalue=float(eigenvalues[0]),
        greatest_eigenvalue=float(eigenvalues[-1]),
    )
