"""Figures derived from the rows: shares of the roofline, and times to a misfit."""

from collections.abc import Iterable

from bench.problems.cases import Row
from bench.race.sections import OURS

GOALS = (1e-2, 1e-3)
Sections = dict[str, list[Row]]


def select(rows: Iterable[Row], **wanted: object) -> list[Row]:
    """Return the rows that were measured and have these values."""
    return [
        row
        for row in rows
        if row["status"] == "ok" and all(row.get(key) == value for key, value in wanted.items())
    ]


def add_roofline(sections: Sections) -> None:
    """Give each of our throughput rows its share of this run's ceilings.

    `roofline_fraction` is against the least traffic and arithmetic that any kernel needs, and
    `bandwidth_fraction` is the share of the bandwidth that two sweeps a step take up. Both
    suppose that the grid does not fit in the cache.
    """
    for row in select(sections.get("throughput", []), solver=OURS):
        for roof in select(sections.get("roofline", []), threads=row["threads"]):
            ceilings = [roof["bandwidth"] / row["least_bytes"]]
            if "flops" in roof:
                lanes = 2 if row["precision"] == "float32" else 1
                ceilings.append(lanes * roof["flops"] / row["least_flops"])
            row["roofline_fraction"] = row["rate"] / min(ceilings)
            row["bandwidth_fraction"] = row["rate"] * row["two_sweep_bytes"] / roof["bandwidth"]


def times_to_misfit(rows: list[Row]) -> list[Row]:
    """Return each case's and solver's quickest run to each goal, or else its closest one."""
    table = []
    for case, solver in dict.fromkeys((row["case"], row["solver"]) for row in select(rows)):
        runs = select(rows, case=case, solver=solver)
        for goal in GOALS:
            reached = [row for row in runs if row["misfit"] <= goal]
            among = reached or [min(runs, key=lambda row: row["misfit"])]
            best = min(among, key=lambda row: row["seconds"])
            table.append(
                {"case": case, "solver": solver, "goal": goal, "reached": bool(reached)}
                | {key: best[key] for key in ("misfit", "seconds", "points", "steps", "setting")}
                | {"total_seconds": min(row["total_seconds"] for row in among)}
            )
    return table
