"""Renew the tables and the picture of docs/performance.md: python -m bench.tables FOLDER...

Each folder is an output of the benchmark. A table whose section none of them has stays as it is.
"""

import argparse
import json
import re
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.problems import cases
from bench.problems.cases import Row
from bench.race import ladders
from bench.race.sections import OURS
from bench.race.summary import GOALS, select, times_to_misfit

BLOCKS = {
    "flat-constant": "flat, constant",
    "flat": "flat, varying",
    "lossy": "the same, lossy",
    "water": "the same, water",
    "mapped": "under terrain, varying",
    "curved": "four curved sides, varying",
    "anisotropic": "curved and anisotropic",
}


def times(rows: list[Row]) -> Iterator[list[str]]:
    """Yield the rows of the table of times to a misfit."""
    reached = {
        (r["case"], r["goal"], r["solver"]): r for r in times_to_misfit(rows) if r["reached"]
    }
    for case in cases.NAMES:
        for goal in GOALS:
            runs = [reached.get((case, goal, solver)) for solver in ladders.SOLVERS]
            our_run = runs[0]
            if not our_run:
                continue
            cells = [_pair(row["seconds"], row["total_seconds"]) if row else "" for row in runs]
            lead = ""
            if peers := [row for row in runs[1:] if row]:
                keys = "seconds", "total_seconds"
                lead = _pair(*(min(row[key] for row in peers) / our_run[key] for key in keys))
            yield [f"`{case}`", f"{100 * goal:g}%", *cells, lead]


def rates(rows: list[Row]) -> Iterator[list[str]]:
    """Yield the rows of the table of throughput."""
    usual = {
        "solver": OURS,
        "n": 2048,
        "order": ladders.ORDER,
        "precision": "float64",
        "threads": 1,
    }

    def cell(key: str, unit: float, **wanted: object) -> str:
        matches = select(rows, **usual | wanted)
        return f"{matches[0][key] / unit:.0f}" if matches else ""

    for kind, name in BLOCKS.items():
        yield [
            name,
            cell("rate", 1e6, kind=kind),
            cell("rate", 1e6, kind=kind, threads=2),
            cell("rate", 1e6, kind=kind, precision="float32"),
            cell("peak_bytes_per_point", 1, kind=kind),
            cell("rate", 1e6, kind=kind, order=6),
            cell("peak_bytes_per_point", 1, kind=kind, order=6),
            cell("rate", 1e6, kind=kind, solver="devito", order=4),
        ]


def renewed(page: str, heading: str, rows: Iterator[list[str]]) -> str:
    """Return the page, with these rows in the table whose header starts with ``heading``."""
    body = "".join("|" + "".join(f" {c} |" if c else " |" for c in row) + "\n" for row in rows)
    head = rf"^({re.escape(heading)}.*\n\|---.*\n)(\|.*\n)+"
    page, count = re.subn(head, lambda match: match[1] + body, page, flags=re.MULTILINE)
    if count != 1:
        raise ValueError(f"{count} tables start with {heading!r}")
    return page


def _pair(first: float, second: float) -> str:
    return "{:g} ({:g})".format(*(float(f"{value:.2g}") for value in (first, second)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    reports = [json.loads((f / "results.json").read_text()) for f in parser.parse_args().folders]
    misfit, throughput = (
        [row for report in reports for row in report["sections"].get(name, [])]
        for name in ("misfit", "throughput")
    )
    path = cases.ROOT / "docs" / "performance.md"
    page = path.read_text(encoding="utf-8")
    if throughput:
        page = renewed(page, "| block | one thread |", rates(throughput))
    if misfit:
        from bench.race import plots

        page = renewed(page, "| case | misfit | gpu_elastic |", times(misfit))
        with tempfile.TemporaryDirectory() as folder:
            (picture,) = plots.draw(reports[0] | {"sections": {"misfit": misfit}}, Path(folder))
            shutil.copyfile(picture, path.parent / "images" / picture.name)
    path.write_text(page, encoding="utf-8")
