"""Derive a sixth-order closure that runs at the periodic time step, by semidefinite programming.

    python -m bench.derive_closure [-o TABLE.json]

Mattsson's norm W, first derivative D and interior stencil are kept. For the first eight points

    A_k = w_k d_k^T d_k + B_k^T C_k B_k,

where d_k is row k of D and B_k takes the fourth differences on WINDOWS[k]. Whatever the C_k, this
is exact for (x^a (x^b)')' with a + b <= 4 and b < 4. The program chooses them so that

- each C_k is positive definite, which keeps the mixed terms of elasticity stable;
- the case b = 4 is exact too;
- S(1) <= BOUND W near the end, where the periodic operator has 272/45 = 6.044;
- the running sums of the next truncation errors, which are errors in the flux, are least.

The result is a closure of the same kind as the package's, not its digits, which depend on the
weights in the cost and on the solver. The figures printed at the end compare the two.
"""

import argparse
import json
from fractions import Fraction
from importlib.resources import files
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.linalg import eigvalsh

from gpu_elastic.arrays import Array
from gpu_elastic.operators import narrow

WINDOWS = [range(9)] * 6 + [range(10), range(3, 11)]
POINTS = 26  # on which the bound is imposed
BOUND = 6.05
LEAST_EIGENVALUE = 2e-6  # of each C_k, so that it stays definite when rounded
NEXT_ERRORS = {(0, 5): 1.0, (1, 4): 5.0, (0, 6): 0.04}  # weights, for gamma = x^a and u = x^b
DECIMALS = 8
SIZE = POINTS + 6  # so that the first POINTS rows of S are whole

Table = dict[str, Any]


def weights(table: Table) -> Array:
    return np.array(table["weights"] + [Fraction(1)] * (SIZE - len(table["weights"])))


def placed(matrix: Any, start: int) -> Array:
    """Return the matrix placed on the diagonal of a zero matrix, from row ``start``."""
    padded = np.zeros((SIZE, SIZE), object)
    span = slice(start, start + len(matrix))
    padded[span, span] = matrix
    return padded


def terms(table: Table) -> list[Array]:
    """Return every A_k on a half line, as Fractions."""
    ends = [placed(a["matrix"], int(a["start"])) for a in table["stiffness"]["boundary"]]
    interior = table["stiffness"]["interior"]
    return ends + [placed(interior, k - 3) for k in range(len(ends), SIZE - 3)]


def wide_terms(table: Table) -> list[Array]:
    """Return the A_k with every C_k zero."""
    rows = table["first_derivative"]
    matrices = terms(table)
    for k in range(len(WINDOWS)):
        row = rows["boundary"][k] if k < len(rows["boundary"]) else [0] * (k - 3) + rows["interior"]
        matrices[k] = placed(weights(table)[k] * np.outer(row, row), 0)
    return matrices


def fourth_differences(window: range) -> Array:
    return np.diff(np.eye(SIZE, dtype=int)[list(window)], 4, axis=0)


def truncation(matrices: list[Any], norm: Array, a: int, b: int) -> Any:
    """Return S(x^a) x^b + W (x^a (x^b)')'. For b > 1 the flux at x = 0 vanishes."""
    x = np.arange(SIZE).astype(norm.dtype)
    applied = sum(k**a * (matrix @ x**b) for k, matrix in enumerate(matrices))
    return (applied + norm * b * (a + b - 1) * x ** (a + b - 2))[: WINDOWS[-1].stop]


def flux_errors(matrices: list[Any], norm: Array) -> list[Any]:
    running = np.tri(WINDOWS[-1].stop)
    return [w * running @ truncation(matrices, norm, *ab) for ab, w in NEXT_ERRORS.items()]


def solve(table: Table) -> list[Array]:
    """Solve the semidefinite program, and return the C_k."""
    norm = weights(table).astype(float)
    matrices = [a.astype(float) for a in wide_terms(table)]
    unknowns = [cp.Variable((len(w) - 4,) * 2, symmetric=True) for w in WINDOWS]
    for k, (window, c) in enumerate(zip(WINDOWS, unknowns, strict=True)):
        matrices[k] = matrices[k] + fourth_differences(window).T @ c @ fourth_differences(window)
    constraints = [c >> LEAST_EIGENVALUE * np.eye(c.shape[0]) for c in unknowns]
    # The error for x^4 is orthogonal to cubics, so its last four entries follow from the others.
    constraints.append(truncation(matrices, norm, 0, 4)[:-4] == 0)
    constraints.append(sum(matrices)[:POINTS, :POINTS] << BOUND * np.diag(norm[:POINTS]))
    cost = cp.norm(cp.hstack(flux_errors(matrices, norm)))
    problem = cp.Problem(cp.Minimize(cost), constraints)
    problem.solve(solver=cp.CLARABEL)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise RuntimeError(f"the semidefinite program is {problem.status}")
    return [c.value for c in unknowns]


def rounded(table: Table, solution: list[Array]) -> list[Array]:
    """Return the closure's A_k, from the C_k rounded and then made exact for x^4 again."""
    matrices = wide_terms(table)
    for k, (window, c) in enumerate(zip(WINDOWS, solution, strict=True)):
        digits = np.rint(c * 10**DECIMALS).astype(int).astype(object) * Fraction(1, 10**DECIMALS)
        if np.linalg.eigvalsh(digits.astype(float))[0] < LEAST_EIGENVALUE / 2:
            raise RuntimeError(f"C_{k} is not safely positive definite")
        matrices[k] += fourth_differences(window).T @ digits @ fourth_differences(window)
    # What is left is B^T y, and four running sums give y. Since B x^4 = 24, diagonals remove it.
    left = truncation(matrices, weights(table), 0, 4)
    for _ in range(4):
        left = np.cumsum(left)
    for m, excess in enumerate(left[:-4]):
        k = max(k for k, window in enumerate(WINDOWS) if m in window)
        (row,) = fourth_differences(range(m, m + 5))
        matrices[k] -= excess / 24 * np.outer(row, row)
    return matrices[: len(WINDOWS)]


def derive() -> Table:
    """Return a whole table, in the package's JSON form."""
    exact = narrow.load(6, "mattsson").exact
    table = json.loads((files("gpu_elastic.operators") / "tables" / "order6.json").read_text())
    table["sources"]["second_derivative"] = "bench/derive_closure.py, with Mattsson's interior"
    table["stiffness"]["boundary"] = [
        {"start": w.start, "matrix": [[str(matrix[i, j]) for j in w] for i in w]}
        for w, matrix in zip(WINDOWS, rounded(exact, solve(exact)), strict=True)
    ]
    return table


def figures(table: Table) -> dict[str, float]:
    """Return the cost, the error for x^4, and the largest eigenvalue of W^-1 S(1) near the end."""
    norm = weights(table).astype(float)
    matrices = [a.astype(float) for a in terms(table)]
    corner = sum(matrices)[:POINTS, :POINTS]
    return {
        "cost": float(np.square(flux_errors(matrices, norm)).sum()),
        "error for x^4": float(np.abs(truncation(terms(table), weights(table), 0, 4)).max()),
        "largest eigenvalue": float(eigvalsh(corner, np.diag(norm[:POINTS]))[-1]),
    }


def as_numbers(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: as_numbers(value) for key, value in node.items() if key != "sources"}
    return [as_numbers(item) for item in node] if isinstance(node, list) else Fraction(node)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("-o", "--output", type=Path, help="where to write the table")
    args = parser.parse_args()
    derived = derive()
    if args.output:
        args.output.write_text(json.dumps(derived, indent=1) + "\n")
    tables = {name: narrow.load(6, name).exact for name in ("mattsson", "full-step")}
    for name, table in (tables | {"derived": as_numbers(derived)}).items():
        print(f"{name:<10}", ", ".join(f"{key} {v:.6g}" for key, v in figures(table).items()))
