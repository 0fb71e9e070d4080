"""Judged rows as text, a line at a time."""

from collections.abc import Callable, Sequence
from typing import Any

from gpu_elastic.verify.trial import Row

# A column is its heading, its width, its format, and the row's key or a function of the row.
Column = tuple[str, int, str, str | Callable[[Row], Any]]

SCHEME: list[Column] = [("order", 5, "d", "order"), ("closure", 9, "s", "closure")]
SIZE: Column = ("n", 5, "d", "n")
CONVERGENCE: list[Column] = [
    *SCHEME,
    SIZE,
    ("error", 10, ".4e", "error"),
    ("paper", 10, ".4e", "paper"),
    ("ratio", 5, ".3f", lambda row: row["paper"] and row["error"] / row["paper"]),
    ("limit", 8, ".2e", "limit"),
    ("rate", 5, ".2f", "rate"),
    ("paper", 5, ".2f", "paper_rate"),
]
TABLES: dict[str, tuple[str, list[Column]]] = {
    "manufactured": ("curved interface, error at t = 1", CONVERGENCE),
    "stoneley": ("mu = {mu:g}, phase speed {phase_speed:.15f}, error after a period", CONVERGENCE),
    "energy": (
        "random data, largest relative change of the energy",
        [
            *SCHEME,
            SIZE,
            ("steps", 7, "d", "steps"),
            ("drift", 8, ".1e", "drift"),
            ("limit", 6, ".0e", "limit"),
        ],
    ),
    "cfl": (
        "theta, the largest stable step over the periodic one, and the error against Snell's law",
        [
            *SCHEME,
            SIZE,
            ("search", 6, ".2f", "theta"),
            ("spectrum", 8, ".4f", "theta_spectral"),
            ("least", 5, ".2f", "limit"),
            ("paper", 5, ".2f", "paper"),
            ("paper's SAT", 11, ".2f", "paper_sat"),
            ("error", 8, ".2e", "error"),
            ("rate", 5, ".2f", "rate"),
        ],
    ),
    "interface": (
        "diagonal dominance and extreme eigenvalues of R P",
        [
            SCHEME[0],
            SIZE,
            ("by rows", 7, ".4f", "row_dominance"),
            ("columns", 7, ".4f", "column_dominance"),
            ("least", 17, ".15f", "least_eigenvalue"),
            ("paper", 17, ".15f", lambda row: row["paper"] and row["paper"][0]),
            ("greatest", 17, ".15f", "greatest_eigenvalue"),
            ("paper", 17, ".15f", lambda row: row["paper"] and row["paper"][1]),
        ],
    ),
}


def line(row: Row, previous: Row | None) -> str:
    """A row, under a title and headings if it starts a table."""
    title, columns = TABLES[row["experiment"]]
    cells = []
    for _, width, form, source in columns:
        value = source(row) if callable(source) else row[source]
        cells.append(("-" if value is None else format(value, form)).rjust(width))
    text = "  ".join([*cells, "pass" if row["passed"] else "FAIL: " + "; ".join(row["failures"])])
    if previous and all(previous.get(key) == row.get(key) for key in ("experiment", "mu")):
        return text
    headings = "  ".join(heading.rjust(width) for heading, width, _, _ in columns)
    gap = "\n" if previous else ""
    return f"{gap}{row['experiment']}: {title.format(**row)}\n{headings}\n{text}"


def summary(rows: Sequence[Row]) -> str:
    return f"{sum(row['passed'] for row in rows)} of {len(rows)} rows pass"
