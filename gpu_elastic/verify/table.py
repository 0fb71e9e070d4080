"""The tables that `gpu-elastic verify` prints, a line at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from gpu_elastic.verify.trial import Row


class Column(NamedTuple):
    """One column of a table. Its ``source`` is a key of the row, or a function of the row."""

    heading: str
    width: int
    format_spec: str
    source: str | Callable[[Row], Any]

    def cell(self, row: Row) -> str:
        """Return the column's text for a row, which is a dash if there is no value."""
        value = self.source(row) if callable(self.source) else row[self.source]
        text = "-" if value is None else format(value, self.format_spec)
        return text.rjust(self.width)


def _ratio_to_paper(row: Row) -> float | None:
    return row["error"] / row["paper"] if row["paper"] else None


def _printed_eigenvalue(index: int) -> Callable[[Row], float | None]:
    return lambda row: row["paper"][index] if row["paper"] else None


ORDER = Column("order", 5, "d", "order")
CLOSURE = Column("closure", 9, "s", "closure")
SIZE = Column("n", 5, "d", "n")
CONVERGENCE = [
    ORDER,
    CLOSURE,
    SIZE,
    Column("error", 10, ".4e", "error"),
    Column("paper", 10, ".4e", "paper"),
    Column("ratio", 5, ".3f", _ratio_to_paper),
    Column("limit", 8, ".2e", "limit"),
    Column("rate", 5, ".2f", "rate"),
    Column("paper", 5, ".2f", "paper_rate"),
]
# Each experiment's title and columns.
TABLES: dict[str, tuple[str, list[Column]]] = {
    "manufactured": ("curved interface, error at t = 1", CONVERGENCE),
    "stoneley": ("mu = {mu:g}, phase speed {phase_speed:.15f}, error after a period", CONVERGENCE),
    "energy": (
        "random data, largest relative change of the energy",
        [
            ORDER,
            CLOSURE,
            SIZE,
            Column("steps", 7, "d", "steps"),
            Column("drift", 8, ".1e", "drift"),
            Column("limit", 6, ".0e", "limit"),
        ],
    ),
    "cfl": (
        "theta, the largest stable step over the periodic one, and the error against Snell's law",
        [
            ORDER,
            CLOSURE,
            SIZE,
            Column("search", 6, ".2f", "theta"),
            Column("spectrum", 8, ".4f", "theta_spectral"),
            Column("least", 5, ".2f", "limit"),
            Column("paper", 5, ".2f", "paper"),
            Column("paper's SAT", 11, ".2f", "paper_sat"),
            Column("error", 8, ".2e", "error"),
            Column("rate", 5, ".2f", "rate"),
        ],
    ),
    "interface": (
        "diagonal dominance and extreme eigenvalues of R P",
        [
            ORDER,
            SIZE,
            Column("by rows", 7, ".4f", "row_dominance"),
            Column("columns", 7, ".4f", "column_dominance"),
            Column("least", 17, ".15f", "least_eigenvalue"),
            Column("paper", 17, ".15f", _printed_eigenvalue(0)),
            Column("greatest", 17, ".15f", "greatest_eigenvalue"),
            Column("paper", 17, ".15f", _printed_eigenvalue(1)),
        ],
    ),
}


def line(row: Row, previous: Row | None) -> str:
    """Return a row as text, under a title and headings if it starts a table."""
    title, columns = TABLES[row["experiment"]]
    verdict = "pass" if row["passed"] else "FAIL: " + "; ".join(row["failures"])
    text = "  ".join([*(column.cell(row) for column in columns), verdict])
    if previous and all(previous.get(key) == row.get(key) for key in ("experiment", "mu")):
        return text
    headings = "  ".join(column.heading.rjust(column.width) for column in columns)
    gap = "\n" if previous else ""
    return f"{gap}{row['experiment']}: {title.format(**row)}\n{headings}\n{text}"


def summary(rows: Sequence[Row]) -> str:
    """Return the closing line, which counts the rows that pass."""
    return f"{sum(row['passed'] for row in rows)} of {len(rows)} rows pass"
