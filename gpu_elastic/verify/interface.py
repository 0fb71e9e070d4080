"""The paper's matrix M^1 = R P, the part of the ghost-point system that the stencils fix."""

import numpy as np
from scipy import sparse
from scipy.linalg import eigvals_banded

from gpu_elastic.verify.trial import Row, Scheme


def measure(n: int, scheme: Scheme) -> Row:
    """Its extreme eigenvalues, and the least of M_ii - sum |M_ij| over rows and over columns."""
    operators = scheme.operators
    interpolation, weights = operators.interpolation(n), operators.weights(n)
    gram = interpolation.T @ sparse.diags_array(operators.weights(2 * n - 1) / 2) @ interpolation
    matrix = sparse.diags_array(1 / weights) @ gram
    columns, rows = (2 * matrix.diagonal() - abs(matrix).sum(axis=axis) for axis in (0, 1))

    root = sparse.diags_array(weights**-0.5)
    similar = sparse.tril(root @ gram @ root).tocoo()
    band = np.zeros(((similar.row - similar.col).max() + 1, n))
    band[similar.row - similar.col, similar.col] = similar.data
    eigenvalues = eigvals_banded(band, lower=True)
    return scheme.row(
        "interface",
        n,
        row_dominance=float(rows.min()),
        column_dominance=float(columns.min()),
        least_eigenvalue=float(eigenvalues[0]),
        greatest_eigenvalue=float(eigenvalues[-1]),
    )
