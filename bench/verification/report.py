"""Write the tables and plots of docs/verification.md from the record of bench.verification.

python -m bench.verification_report
"""

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bench.verification import record as verification
from gpu_elastic.verify import paper
from gpu_elastic.verify.trial import FOURTH, FULL_STEP, MATTSSON, SCHEMES, Row, Scheme

DOCS = Path(__file__).parents[2] / "docs"
STYLES = {
    FOURTH: {"color": "#0072b2", "marker": "o", "label": "order 4"},
    MATTSSON: {"color": "#d55e00", "marker": "s", "label": "order 6, Mattsson"},
    FULL_STEP: {"color": "#009e73", "marker": "^", "label": "order 6, full-step", "ls": "--"},
}
HISTORY_SIZE = 121


def select(rows: Sequence[Row], scheme: Scheme | None = None, **wanted: Any) -> list[Row]:
    wanted |= {"order": scheme.order, "closure": scheme.closure} if scheme else {}
    found = [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]
    return sorted(found, key=lambda row: row["n"])


def markdown(headings: Sequence[str], lines: Sequence[Sequence[object]]) -> str:
    table = [headings, ["---"] * len(headings), *lines]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in table)


def short(value: float, digits: int = 4) -> str:
    return np.format_float_scientific(value, digits, unique=False, exp_digits=1)


def convergence(rows: Sequence[Row]) -> list[list[str]]:
    def cell(error: float, rate: float | None) -> str:
        return short(error) + (f" ({rate:.2f})" if rate else "")

    lines = []
    for n, group in groupby(select(rows), lambda row: row["n"]):
        same = list(group)
        (fourth,), (sixth,), (ours,) = (select(same, scheme) for scheme in SCHEMES)
        found = [
            cell(r["error"], r["rate"]) + " FAIL" * (not r["passed"]) for r in (fourth, sixth, ours)
        ]
        printed = [cell(r["paper"], r["paper_rate"]) for r in (fourth, sixth)]
        lines.append([str(n), found[0], printed[0], found[1], printed[1], found[2]])
    return lines


def tables(rows: Sequence[Row]) -> dict[str, str]:
    columns = ["n", "order 4", "paper", "order 6, Mattsson", "paper", "order 6, full-step"]
    summary, theta, energy = [], [], []
    for scheme, style in STYLES.items():
        own = [
            r
            for name in ("manufactured", "stoneley")
            for r in select(rows, scheme, experiment=name)
        ]
        ratios = [row["error"] / row["paper"] for row in own]
        gap = max(abs(row["rate"] - row["paper_rate"]) for row in own if row["rate"])
        passed = f"{sum(row['passed'] for row in own)} of {len(own)}"
        summary.append(
            [style["label"], passed, f"{min(ratios):.3f} to {max(ratios):.3f}", f"{gap:.3f}"]
        )
        (row,) = select(rows, scheme, experiment="cfl")
        printed = ["", ""] if scheme == FULL_STEP else [row["paper"], row["paper_sat"]]
        error = f"{short(row['error'], 2)} ({row['rate']:.2f})"
        theta.append(
            [style["label"], f"{row['theta']:.2f}", f"{row['theta_spectral']:.4f}", *printed, error]
        )
        (row,) = select(rows, scheme, experiment="energy")
        energy.append([style["label"], row["steps"], short(row["drift"], 1)])

    stoneley = [
        [f"{mu:g}", *line] for mu in paper.STONELEY for line in convergence(select(rows, mu=mu))
    ]
    speeds = [
        [f"{mu:g}", f"{select(rows, mu=mu)[0]['phase_speed']:.15f}", f"{speed:.15f}"]
        for mu, speed in paper.PHASE_SPEED.items()
    ]
    interface = [
        [
            row["n"],
            *(f"{fourth[key]:.4f}" for key in ("row_dominance", "column_dominance")),
            *(f"{row[key]:.15f}" for key in ("least_eigenvalue", "greatest_eigenvalue")),
            short(
                np.abs(
                    np.subtract([row["least_eigenvalue"], row["greatest_eigenvalue"]], row["paper"])
                ).max(),
                1,
            ),
        ]
        for fourth, row in zip(
            *(select(rows, experiment="interface", order=k) for k in (4, 6)), strict=True
        )
    ]
    return {
        "summary": markdown(
            ["operators", "rows that pass", "error / printed error", "largest gap in rate"], summary
        ),
        "manufactured": markdown(columns, convergence(select(rows, experiment="manufactured"))),
        "speeds": markdown(["mu", "phase speed", "paper"], speeds),
        "stoneley": markdown(["mu", *columns], stoneley),
        "energy": markdown(["operators", "steps", "drift"], energy),
        "theta": markdown(
            ["operators", "search", "spectral radius", "paper", "paper, SBP-SAT", "error (rate)"],
            theta,
        ),
        "interface": markdown(
            ["n", "order 4: rows", "columns", "order 6: least", "greatest", "gap to the paper"],
            interface,
        ),
    }


def draw_convergence(axes: Axes, rows: Sequence[Row], title: str) -> None:
    for scheme, style in STYLES.items():
        own = select(rows, scheme)
        sizes = [row["n"] for row in own]
        axes.loglog(sizes, [row["error"] for row in own], ms=5, mfc="none", lw=1, **style)
        if scheme != FULL_STEP:
            label = "paper" if scheme == FOURTH else None
            axes.loglog(sizes, [row["paper"] for row in own], "k+", ms=10, label=label)
    axes.set_xticks(sizes, map(str, sizes))
    axes.minorticks_off()
    axes.set(title=title, xlabel="n")


def draw_history(axes: Axes, rows: Sequence[Row], key: str, title: str) -> None:
    for scheme, style in STYLES.items():
        (history,) = (row["history"] for row in select(rows, scheme))
        axes.plot(history["time"], history[key], lw=1.2, **style | {"marker": ""})
    axes.set(title=title, xlabel="t")


def figures(rows: Sequence[Row]) -> dict[str, Figure]:
    first, second = (Figure(figsize=(10, 6), layout="constrained") for _ in range(2))
    panels = first.subplots(2, 3).ravel()
    draw_convergence(panels[0], select(rows, experiment="manufactured"), "manufactured")
    for axes, mu in zip(panels[1:5], paper.STONELEY, strict=True):
        draw_convergence(axes, select(rows, mu=mu), f"Stoneley, mu = {mu:g}")
    first.supylabel("error")
    panels[5].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    panels[5].axis("off")

    panels = second.subplots(2, 3).ravel()
    for axes, mu in zip(panels[:4], paper.STONELEY, strict=True):
        title = f"Stoneley, mu = {mu:g}, n = {HISTORY_SIZE}"
        draw_history(axes, select(rows, mu=mu, n=HISTORY_SIZE), "error", title)
        axes.set(yscale="log", ylabel="error")
    draw_history(panels[4], select(rows, experiment="energy"), "change", "energy")
    panels[4].set_ylabel("relative change")
    panels[5].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    panels[5].axis("off")
    return {"convergence": first, "histories": second}


def filled(page: str, rows: Sequence[Row]) -> str:
    """The page, with each table put after its comment."""
    found = tables(rows)
    pattern = r"(<!-- table: (\w+) -->\n\n)(?:\|.*\n)*"
    return re.sub(pattern, lambda match: match[1] + found[match[2]], page)


def main() -> None:
    rows, page = verification.load(), DOCS / "verification.md"
    page.write_text(filled(page.read_text(), rows))
    for name, figure in figures(rows).items():
        figure.savefig(DOCS / "images" / f"verification-{name}.png", dpi=80)
