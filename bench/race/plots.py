"""The benchmark's pictures."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from bench.problems.cases import Row
from bench.race.ladders import ORDER
from bench.race.sections import OURS
from bench.race.summary import GOALS, select
from bench.race.targets import CLOCKS

# Colour and marker both tell the solvers apart.
SOLVERS = {
    OURS: ("#0072b2", "o", "gpu_elastic"),
    "devito": ("#d55e00", "s", "Devito"),
    "devito-image": ("#e69f00", "D", "Devito, stress-image surface"),
    "deepwave": ("#009e73", "^", "Deepwave"),
}
RATE = "million point-steps a second"


def draw(report: Row, folder: Path) -> list[Path]:
    """Write a picture for each section that has one and was measured."""
    written = []
    for name, plot in {"throughput": _throughput, "misfit": _misfit, "method": _method}.items():
        if rows := select(report["sections"].get(name, [])):
            figure = Figure(layout="constrained")
            plot(figure, rows)
            machine = report["hardware"]["cpu"]
            if report["backend"] == "cuda" and report["hardware"]["gpus"]:
                machine = f"{report['hardware']['gpus'][0]}, {machine}"
            figure.suptitle(f"{report['backend']} back end; {machine}", fontsize="medium")
            written.append(folder / f"{name}.png")
            figure.savefig(written[-1], dpi=110)
    return written


def _throughput(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(12, 5)
    kinds, sizes = figure.subplots(1, 2, width_ratios=(3, 2))
    n = rows[0]["n"]
    main = select(rows, n=n, threads=1)
    names = list(dict.fromkeys(row["kind"] for row in main))
    series = sorted({(r["solver"] != OURS, -r["order"], r["precision"], r["solver"]) for r in main})
    width = 0.85 / len(series)
    for k, (is_peer, order, precision, solver) in enumerate(series):
        bar_rows = select(main, solver=solver, order=-order, precision=precision)
        bars = kinds.bar(
            [names.index(row["kind"]) + (k + 0.5) * width - 0.425 for row in bar_rows],
            [row["rate"] / 1e6 for row in bar_rows],
            width,
            color="#56b4e9" if order != -ORDER and not is_peer else SOLVERS[solver][0],
            hatch="///" if precision == "float32" else "",
            edgecolor="white",
            label=f"{SOLVERS[solver][2]}, order {-order}, {precision}",
        )
        kinds.bar_label(bars, fmt="{:.3g}", fontsize=7, rotation=90, padding=2)
    kinds.set_xticks(range(len(names)), names)
    kinds.set(ylabel=RATE, title=f"{n}² points, one thread", ymargin=0.1)
    kinds.legend(fontsize="small")

    swept = select(rows, solver=OURS, order=ORDER, precision="float64")
    for kind, threads in sorted({(row["kind"], row["threads"]) for row in swept}):
        line = sorted((r["n"], r["rate"] / 1e6) for r in select(swept, kind=kind, threads=threads))
        if kind.startswith("flat"):
            style = {"linestyle": "--" if threads == 1 else "-", "marker": "o"}
            sizes.plot(*np.transpose(line), label=f"{kind}, threads = {threads}", **style)
    sizes.set(xscale="log", xlabel="points a side", ylabel=RATE, title=f"order {ORDER}, float64")
    ticks = sorted({row["n"] for row in swept})
    sizes.set_xticks(ticks, map(str, ticks))
    sizes.minorticks_off()
    sizes.set_ylim(bottom=0)
    sizes.legend(fontsize="small")


def _misfit(figure: Figure, rows: list[Row]) -> None:
    names = list(dict.fromkeys(row["case"] for row in rows))
    figure.set_size_inches(max(3.2 * len(names), 7), 7)
    grid = figure.subplots(2, len(names), squeeze=False, sharex="col", sharey=True)
    for panels, (clock, label) in zip(grid, CLOCKS.items(), strict=True):
        for axes, case in zip(panels, names, strict=True):
            for solver in SOLVERS:
                _front(axes, select(rows, case=case, solver=solver), clock, solver)
            for goal in GOALS:
                axes.axhline(goal, color="0.8", zorder=0)
            axes.set(xscale="log", yscale="log", title=f"{case}, {label}", xlabel="s, one thread")
            low, high = axes.get_xlim()
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 50 * low else (1,)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        panels[0].set_ylabel("misfit")
    # Not every solver runs every case.
    lines = {line.get_label(): line for a in grid[0] for line in a.get_legend_handles_labels()[0]}
    figure.legend(handles=list(lines.values()), loc="outside lower center", ncols=4)


def _front(axes: Axes, rows: list[Row], clock: str, solver: str) -> None:
    """Draw every run, and a line through the quickest to each goal."""
    if not rows:
        return
    colour, marker, label = SOLVERS[solver]
    points = sorted((row[clock], row["misfit"]) for row in rows)
    best = []
    for goal in GOALS:
        if reached := [(seconds, misfit) for seconds, misfit in points if misfit <= goal]:
            best.append(reached[0])
    axes.plot(*np.transpose(points), marker, color=colour, fillstyle="none")
    axes.plot(*np.transpose(best or points), color=colour, marker=marker, label=label)


def _method(figure: Figure, rows: list[Row]) -> None:
    figure.set_size_inches(8, 1.5 + 0.4 * len(rows))
    axes = figure.subplots()
    names = [f"{row['case']}: {row['variant']}" for row in rows]
    bars = axes.barh(names, [row["seconds"] for row in rows], color=SOLVERS[OURS][0])
    notes = [f"misfit {r['misfit']:.3%}; {r['points']:,} points, {r['steps']} steps" for r in rows]
    axes.bar_label(bars, notes, padding=4, fontsize="small")
    axes.set(xlabel="propagation, s, one thread", xmargin=0.8)
    axes.invert_yaxis()
