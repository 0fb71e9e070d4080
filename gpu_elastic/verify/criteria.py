"""Pass or fail: each row beside the paper's figures. docs/verification.md lists the criteria."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_elastic.verify import paper
from gpu_elastic.verify.trial import Row

ERROR_FACTOR, RATE_SLACK = 1.03, 0.1
# The full-step closure has other truncation errors than the operators behind the printed ones.
FULL_STEP_ERROR_FACTOR = 1.15
UNPRINTED_FACTOR = 2.0
DESIGN_RATE = {4: 4, 6: 5}
ROUNDING_ERROR = 1e-11
DRIFT = 1e-12
FULL_STEP_THETA = 0.99
SNELL_RATE = 3.5  # at the largest step, the fourth-order error in time is a large part
PRINTED_DIGITS = 1e-13


def judged(row: Row, earlier: Sequence[Row] = ()) -> Row:
    """The row with the paper's figures, its ``failures`` in words, and whether it ``passed``.

    A convergence rate comes from the nearest coarser grid of the same problem in ``earlier``.
    """
    row = dict(row)
    if row["experiment"] in ("manufactured", "stoneley"):
        failures = [*_error(row), *_rate(row, earlier)]
    else:
        check = {"energy": _energy, "cfl": _cfl, "interface": _interface}[row["experiment"]]
        failures = list(check(row))
    return row | {"failures": failures, "passed": not failures}


def printed_error(row: Row) -> float | None:
    tables = paper.STONELEY.get(row["mu"], {}) if "mu" in row else paper.MANUFACTURED
    return dict(zip(paper.SIZES, tables.get(row["order"], ()), strict=False)).get(row["n"])


def expected_error(row: Row) -> float:
    """The paper's tables, interpolated in the logarithms of the spacing, mu and the error.

    Beyond them the error goes as h^order on coarser grids and at the design rate on finer ones.
    It goes as 1 / mu for smaller mu, and is held for larger.
    """
    order, cells = row["order"], math.log(row["n"] - 1)

    def along(errors: Sequence[float]) -> float:
        known = np.log(np.array(paper.SIZES[: len(errors)]) - 1)
        beyond = order * max(known[0] - cells, 0) - DESIGN_RATE[order] * max(cells - known[-1], 0)
        return float(np.interp(cells, known, np.log(errors)) + beyond)

    if "mu" not in row:
        return math.exp(along(paper.MANUFACTURED[order]))
    values = sorted(paper.STONELEY)
    logs = [along(paper.STONELEY[mu][order]) for mu in values]
    inside = math.exp(np.interp(math.log(row["mu"]), np.log(values), logs))
    return inside * max(values[0] / row["mu"], 1.0)


def _error(row: Row) -> Iterator[str]:
    printed = row["paper"] = printed_error(row)
    if printed is None:
        row["limit"] = max(UNPRINTED_FACTOR * expected_error(row), ROUNDING_ERROR)
    else:
        row["limit"] = printed * (FULL_STEP_ERROR_FACTOR if _is_ours(row) else ERROR_FACTOR)
    if not row["error"] <= row["limit"]:
        yield f"the error exceeds {row['limit']:.4e}"
    speed = paper.PHASE_SPEED.get(row.get("mu", 0.0))
    if speed and not abs(row["phase_speed"] - speed) < PRINTED_DIGITS:
        yield f"the phase speed is not the printed {speed}"


def _rate(row: Row, earlier: Sequence[Row]) -> Iterator[str]:
    row["rate"] = row["paper_rate"] = None
    keys = ("experiment", "order", "closure", "mu")
    series = [r for r in earlier if r["n"] < row["n"] and all(r.get(k) == row.get(k) for k in keys)]
    if not series:
        return
    coarser = max(series, key=lambda r: r["n"])
    refinement = math.log((row["n"] - 1) / (coarser["n"] - 1))
    row["rate"] = math.log(coarser["error"] / row["error"]) / refinement
    if row["paper"] and (printed := printed_error(coarser)):
        row["paper_rate"] = math.log(printed / row["paper"]) / refinement
        if not abs(row["rate"] - row["paper_rate"]) <= RATE_SLACK:
            yield f"the rate is not within {RATE_SLACK} of the printed one"


def _energy(row: Row) -> Iterator[str]:
    row["limit"] = DRIFT
    if not row["drift"] < DRIFT:
        yield f"the energy drifts by more than {DRIFT:g}"


def _cfl(row: Row) -> Iterator[str]:
    row["paper"], row["paper_sat"] = paper.THETA[row["order"]], paper.THETA_SAT[row["order"]]
    row["limit"] = FULL_STEP_THETA if _is_ours(row) else row["paper"]
    if not (row["theta"] >= row["limit"] and row["theta_spectral"] >= row["limit"]):
        yield f"theta is below {row['limit']}"
    if not abs(row["theta"] - row["theta_spectral"]) < 0.011:
        yield "the search and the spectral radius differ by more than the search's step"
    if not row["rate"] >= SNELL_RATE:
        yield f"the error against Snell's law falls at a rate below {SNELL_RATE}"


def _interface(row: Row) -> Iterator[str]:
    printed = row["paper"] = paper.EIGENVALUES.get(row["n"]) if row["order"] == 6 else None
    found = np.array([row["least_eigenvalue"], row["greatest_eigenvalue"]])
    if not found[0] > 0:
        yield "an eigenvalue is not positive"
    if printed and not np.abs(found - printed).max() < PRINTED_DIGITS:
        yield f"the eigenvalues are not within {PRINTED_DIGITS:g} of the printed ones"
    if row["order"] == 4 and not (row["row_dominance"] > 0 and row["column_dominance"] > 0):
        yield "the matrix is not diagonally dominant"


def _is_ours(row: Row) -> bool:
    return bool(row["closure"] == "full-step")
