"""The criteria by which each row passes or fails. docs/verification.md lists them.

Each check adds the paper's figures and its own limit to the row, and yields its failures in words.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_elastic.verify import paper
from gpu_elastic.verify.trial import Row

ERROR_FACTOR = 1.03  # by which an error may exceed the printed one
# The full-step closure has other truncation errors than the operators behind the printed ones.
FULL_STEP_ERROR_FACTOR = 1.15
UNPRINTED_FACTOR = 2.0  # by which it may exceed the expected one, where none is printed
RATE_SLACK = 0.1  # by which a convergence rate may differ from the printed one
DESIGN_RATE = {4: 4, 6: 5}  # by order
ROUNDING_ERROR = 1e-11  # an error that always passes, where none is printed
DRIFT = 1e-12  # the limit on the relative change of the energy
FULL_STEP_THETA = 0.99
SNELL_RATE = 3.5  # at the largest step, the fourth-order error in time is a large part
PRINTED_DIGITS = 1e-13  # the tolerance on figures that are printed in full


def judged(row: Row, earlier: Sequence[Row] = ()) -> Row:
    """Return the row with the paper's figures, its ``failures``, and whether it ``passed``.

    A convergence rate comes from the nearest coarser grid of the same problem in ``earlier``.
    """
    row = dict(row)
    if row["experiment"] in ("manufactured", "stoneley"):
        failures = [*_check_error(row), *_check_rate(row, earlier)]
    else:
        checks = {"energy": _check_energy, "cfl": _check_cfl, "interface": _check_interface}
        failures = list(checks[row["experiment"]](row))
    return row | {"failures": failures, "passed": not failures}


def printed_error(row: Row) -> float | None:
    """Return the paper's error for the row's problem and grid, if it prints one."""
    tables = paper.STONELEY.get(row["mu"], {}) if "mu" in row else paper.MANUFACTURED
    return dict(zip(paper.SIZES, tables.get(row["order"], ()), strict=False)).get(row["n"])


def expected_error(row: Row) -> float:
    """Return the error from the paper's tables, interpolated in log h, log mu and log error.

    Beyond them the error goes as h^order on coarser grids and at the design rate on finer ones.
    It goes as 1 / mu for smaller mu, and is held for larger.
    """
    order = row["order"]
    log_cells = math.log(row["n"] - 1)

    def log_error(errors: Sequence[float]) -> float:
        """Return the logarithm of the error on the row's grid, from one table."""
        printed_log_cells = np.log(np.array(paper.SIZES[: len(errors)]) - 1)
        coarser_by = max(printed_log_cells[0] - log_cells, 0)
        finer_by = max(log_cells - printed_log_cells[-1], 0)
        extrapolation = order * coarser_by - DESIGN_RATE[order] * finer_by
        return float(np.interp(log_cells, printed_log_cells, np.log(errors)) + extrapolation)

    if "mu" not in row:
        return math.exp(log_error(paper.MANUFACTURED[order]))
    mus = sorted(paper.STONELEY)
    log_errors = [log_error(paper.STONELEY[mu][order]) for mu in mus]
    interpolated = math.exp(np.interp(math.log(row["mu"]), np.log(mus), log_errors))
    return interpolated * max(mus[0] / row["mu"], 1.0)


def _check_error(row: Row) -> Iterator[str]:
    printed = row["paper"] = printed_error(row)
    if printed is None:
        row["limit"] = max(UNPRINTED_FACTOR * expected_error(row), ROUNDING_ERROR)
    else:
        row["limit"] = printed * (FULL_STEP_ERROR_FACTOR if _is_full_step(row) else ERROR_FACTOR)
    if not row["error"] <= row["limit"]:
        yield f"the error exceeds {row['limit']:.4e}"
    speed = paper.PHASE_SPEED.get(row.get("mu", 0.0))
    if speed and not abs(row["phase_speed"] - speed) < PRINTED_DIGITS:
        yield f"the phase speed is not the printed {speed}"


def _check_rate(row: Row, earlier: Sequence[Row]) -> Iterator[str]:
    row["rate"] = row["paper_rate"] = None
    keys = ("experiment", "order", "closure", "mu")
    same_problem = [past for past in earlier if all(past.get(k) == row.get(k) for k in keys)]
    coarser_rows = [past for past in same_problem if past["n"] < row["n"]]
    if not coarser_rows:
        return
    coarser = max(coarser_rows, key=lambda past: past["n"])
    refinement = math.log((row["n"] - 1) / (coarser["n"] - 1))
    row["rate"] = math.log(coarser["error"] / row["error"]) / refinement
    if row["paper"] and (printed := printed_error(coarser)):
        row["paper_rate"] = math.log(printed / row["paper"]) / refinement
        if not abs(row["rate"] - row["paper_rate"]) <= RATE_SLACK:
            yield f"the rate is not within {RATE_SLACK} of the printed one"


def _check_energy(row: Row) -> Iterator[str]:
    row["limit"] = DRIFT
    if not row["drift"] < DRIFT:
        yield f"the energy drifts by more than {DRIFT:g}"


def _check_cfl(row: Row) -> Iterator[str]:
    row["paper"] = paper.THETA[row["order"]]
    row["paper_sat"] = paper.THETA_SAT[row["order"]]
    row["limit"] = FULL_STEP_THETA if _is_full_step(row) else row["paper"]
    if not (row["theta"] >= row["limit"] and row["theta_spectral"] >= row["limit"]):
        yield f"theta is below {row['limit']}"
    if not abs(row["theta"] - row["theta_spectral"]) < 0.011:
        yield "the search and the spectral radius differ by more than the search's step"
    if not row["rate"] >= SNELL_RATE:
        yield f"the error against Snell's law falls at a rate below {SNELL_RATE}"


def _check_interface(row: Row) -> Iterator[str]:
    printed = row["paper"] = paper.EIGENVALUES.get(row["n"]) if row["order"] == 6 else None
    extremes = np.array([row["least_eigenvalue"], row["greatest_eigenvalue"]])
    if not extremes[0] > 0:
        yield "an eigenvalue is not positive"
    if printed and not np.abs(extremes - printed).max() < PRINTED_DIGITS:
        yield f"the eigenvalues are not within {PRINTED_DIGITS:g} of the printed ones"
    if row["order"] == 4 and not (row["row_dominance"] > 0 and row["column_dominance"] > 0):
        yield "the matrix is not diagonally dominant"


def _is_full_step(row: Row) -> bool:
    """Return whether the row's closure is this project's, and not the paper's."""
    return bool(row["closure"] == "full-step")
