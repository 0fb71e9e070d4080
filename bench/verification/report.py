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

from bench.verification import record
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
    """Return the rows with this scheme and these values, by the grid's size."""
    if scheme:
        wanted |= {"order": scheme.order, "closure": scheme.closure}
    matches = [row for row in rows if all(row.get(key) == value for key, value in wanted.items())]
    return sorted(matches, key=lambda row: row["n"])


def markdown(headings: Sequence[str], lines: Sequence[Sequence[object]]) -> str:
    table = [headings, ["---"] * len(headings), *lines]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in table)


def short(value: float, digits: int = 4) -> str:
    return np.format_float_scientific(value, digits, unique=False, exp_digits=1)


def convergence(rows: Sequence[Row]) -> list[list[str]]:
    """Return a line for each size, with each scheme's error and rate beside the paper's."""

    def cell(error: float, rate: float | None) -> str:
        return short(error) + (f" ({rate:.2f})" if rate else "")

    lines = []
    for n, group in groupby(select(rows), lambda row: row["n"]):
        same_size = list(group)
        line = [str(n)]
        for scheme in SCHEMES:
            (row,) = select(same_size, scheme)
            line.append(cell(row["error"], row["rate"]) + ("" if row["passed"] else " FAIL"))
            if scheme != FULL_STEP:  # which is not in the paper
                line.append(cell(row["paper"], row["paper_rate"]))
        lines.append(line)
    return lines


def summary_line(rows: Sequence[Row], scheme: Scheme) -> list[str]:
    runs = select(rows, scheme, experiment="manufactured")
    runs += select(rows, scheme, experiment="stoneley")
    ratios = [row["error"] / row["paper"] for row in runs]
    gap = max(abs(row["rate"] - row["paper_rate"]) for row in runs if row["rate"])
    passed = f"{sum(row['passed'] for row in runs)} of {len(runs)}"
    return [passed, f"{min(ratios):.3f} to {max(ratios):.3f}", f"{gap:.3f}"]


def time_step_line(rows: Sequence[Row], scheme: Scheme) -> list[object]:
    (row,) = select(rows, scheme, experiment="cfl")
    printed = ["", ""] if scheme == FULL_STEP else [row["paper"], row["paper_sat"]]
    error = f"{short(row['error'], 2)} ({row['rate']:.2f})"
    return [f"{row['theta']:.2f}", f"{row['theta_spectral']:.4f}", *printed, error]


def interface_lines(rows: Sequence[Row]) -> list[list[object]]:
    fourth_order = select(rows, experiment="interface", order=4)
    sixth_order = select(rows, experiment="interface", order=6)
    lines = []
    for fourth, sixth in zip(fourth_order, sixth_order, strict=True):
        dominance = [f"{fourth[key]:.4f}" for key in ("row_dominance", "column_dominance")]
        extremes = [sixth["least_eigenvalue"], sixth["greatest_eigenvalue"]]
        gap = np.abs(np.subtract(extremes, sixth["paper"])).max()
        lines.append([sixth["n"], *dominance, *(f"{v:.15f}" for v in extremes), short(gap, 1)])
    return lines


def tables(rows: Sequence[Row]) -> dict[str, str]:
    """Return the page's tables in Markdown, by name."""
    columns = ["n", "order 4", "paper", "order 6, Mattsson", "paper", "order 6, full-step"]
    summary = []
    theta = []
    energy = []
    for scheme, style in STYLES.items():
        summary.append([style["label"], *summary_line(rows, scheme)])
        theta.append([style["label"], *time_step_line(rows, scheme)])
        (row,) = select(rows, scheme, experiment="energy")
        energy.append([style["label"], row["steps"], short(row["drift"], 1)])

    stoneley = [
        [f"{mu:g}", *line] for mu in paper.STONELEY for line in convergence(select(rows, mu=mu))
    ]
    speeds = [
        [f"{mu:g}", f"{select(rows, mu=mu)[0]['phase_speed']:.15f}", f"{speed:.15f}"]
        for mu, speed in paper.PHASE_SPEED.items()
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
            interface_lines(rows),
        ),
    }


def draw_convergence(axes: Axes, rows: Sequence[Row], title: str) -> None:
    for scheme, style in STYLES.items():
        runs = select(rows, scheme)
        sizes = [row["n"] for row in runs]
        axes.loglog(sizes, [row["error"] for row in runs], ms=5, mfc="none", lw=1, **style)
        if scheme != FULL_STEP:
            label = "paper" if scheme == FOURTH else None
            axes.loglog(sizes, [row["paper"] for row in runs], "k+", ms=10, label=label)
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
    """Return the page, with each table put after its comment."""
    texts = tables(rows)
    pattern = r"(<!-- table: (\w+) -->\n\n)(?:\|.*\n)*"
    return re.sub(pattern, lambda match: match[1] + texts[match[2]], page)


def main() -> None:
    rows = record.load()
    page = DOCS / "verification.md"
    page.write_text(filled(page.read_text(), rows))
    for name, figure in figures(rows).items():
        figure.savefig(DOCS / "images" / f"verification-{name}.png", dpi=80)
