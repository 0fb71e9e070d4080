"""Measure gpu_elastic beside its peers, and write results.json and pictures."""

import argparse
import importlib.util
import json
import math
import shutil
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

from bench.common import machine
from bench.problems import cases
from bench.problems.cases import Row
from bench.race import ladders, summary, targets
from bench.race.runner import Runner
from bench.race.sections import LEFT_OUT, SECTIONS
from gpu_elastic import Error, backends

LABELS = (
    "case",
    "solver",
    "variant",
    "kind",
    "n",
    "order",
    "precision",
    "threads",
    "backend",
    "factor",
)
FIGURES = ("bandwidth", "flops", "rate", "misfit", "seconds", "total_seconds", "lines_per_step")
VERDICTS = {True: "met", False: "NOT MET"}


def main(argv: list[str] | None = None) -> int:
    """Return 0 whether or not the targets are met, or 1 if a measurement of gpu_elastic failed."""
    parser = _parser()
    args = parser.parse_args(argv)
    if shutil.which(args.peer_python) is None:
        parser.error(f"--peer-python {args.peer_python} is not a program")
    path = args.output / "results.json"
    try:
        backend, _ = backends.select(args.backend)
        args.output.mkdir(parents=True, exist_ok=True)
        path.touch()
    except (Error, OSError) as error:
        parser.error(str(error))
    default_cases = cases.NAMES
    default_solvers = ladders.SOLVERS
    if args.quick:  # one case, and no variants such as "devito-image"
        default_cases = cases.NAMES[:1]
        default_solvers = [solver for solver in ladders.SOLVERS if "-" not in solver]
    runner = Runner(
        backend=backend.name,
        quick=args.quick,
        threads=args.threads or machine.processors(),
        time_cap=args.time_cap,
        memory_cap=int(args.memory_cap * 1e9) if args.memory_cap else machine.memory() * 3 // 4,
        peer_python=args.peer_python,
        cases=list(dict.fromkeys(args.cases or default_cases)),
        solvers=args.solvers or default_solvers,
        peer_seconds=args.peer_seconds,
        largest=args.largest,
    )
    report: Row = {
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
        "backend": backend.name,
        "backend_description": backend.description,
        "quick": args.quick,
        "hardware": machine.hardware(),
        "versions": machine.versions(),
        "section_seconds": {},
        "sections": {},
    }
    if (load := report["hardware"]["load_at_start"]) > report["hardware"]["processors"] / 2:
        print(f"the load average is {load:.1f}: other work will distort the times", file=sys.stderr)
    for name in (name for name in SECTIONS if name in args.sections):
        print(f"{name}:", file=sys.stderr)
        start = time.perf_counter()
        rows = report["sections"].setdefault(name, [])
        for row in SECTIONS[name](runner):
            print(f"  {_describe(row)}", file=sys.stderr)
            rows.append(row)
            report["section_seconds"][name] = time.perf_counter() - start
            _save(report, path)  # after every row, so that a killed run keeps what it has
    _save(report, path)
    _conclude(report, path)
    rows = [row for section in report["sections"].values() for row in section]
    statuses = {row["status"] for row in rows if row.get("solver", summary.OURS) == summary.OURS}
    return 0 if statuses <= {"ok", "skipped"} else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    add = parser.add_argument
    add("--backend", default="auto", choices=["auto", *backends.NAMES])
    add("--sections", nargs="+", default=list(SECTIONS), choices=list(SECTIONS), metavar="NAME",
        help=f"some of: {', '.join(SECTIONS)} (default: all)")  # fmt: skip
    for flag, names in (("--cases", cases.NAMES), ("--solvers", ladders.SOLVERS)):
        add(flag, nargs="+", choices=names, metavar="NAME",
            help=f"in the misfit section, some of: {', '.join(names)} (default: all)")  # fmt: skip
    add("--peer-seconds", type=_positive, default=math.inf, metavar="S",
        help="leave out a peer's settings whose time loop is expected to take longer")  # fmt: skip
    add("--largest", type=_positive, default=math.inf, metavar="N",
        help="end the throughput section's sweep at N points a side (default: 8192)")  # fmt: skip
    add("--quick", action="store_true", help="a few small rows, to see that everything works")
    add("-o", "--output", type=Path, default=Path("bench-results"), metavar="FOLDER")
    add("--threads", type=lambda text: math.ceil(_positive(text)), help="default: every core")
    add("--peer-python", default=sys.executable, help="an interpreter with Devito and Deepwave")
    add(
        "--time-cap", type=_positive, default=300.0, metavar="S", help="for each row (default: 300)"
    )
    add("--memory-cap", type=_positive, metavar="GB", help="for each row (default: 3/4 of all)")
    return parser


def _positive(text: str) -> float:
    try:
        if 0 < float(text) <= 1e6:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number up to 1e6")


def _describe(row: Row) -> str:
    labels = " ".join(f"{key}={row[key]}" for key in LABELS if key in row)
    if row["status"] != "ok":
        return f"{labels}: {row['status']} ({row['reason']})"
    return f"{labels}: " + ", ".join(f"{key} {row[key]:.3g}" for key in FIGURES if key in row)


def _save(report: Row, path: Path) -> None:
    sections = report["sections"]
    summary.add_roofline(sections)
    report["time_to_misfit"] = summary.times_to_misfit(sections.get("misfit", []))
    report["targets"] = targets.evaluate(sections, report["backend"])
    path.write_text(json.dumps(report, indent=1) + "\n")


def _conclude(report: Row, path: Path) -> None:
    """Print the targets and what was left out, and draw the pictures."""
    measured = [target for target in report["targets"] if target["met"] is not None]
    for target in measured:
        bound = f"{target['relation']} {target['bound']:g}"
        note = f" ({target['note']})" if "note" in target else ""
        print(
            f"{VERDICTS[target['met']]:<8}{target['value']:9.3g} {bound:<9}{target['name']}{note}"
        )
    if missing := len(report["targets"]) - len(measured):
        print(f"{missing} targets were not measured; the JSON says why")
    for row in report["sections"].get("misfit", []):
        if row["status"] == LEFT_OUT:
            print(f"left out: {row['solver']} on {row['case']}: {row['reason']}")
    written = [path]
    if importlib.util.find_spec("matplotlib"):
        from bench.race import plots

        written += plots.draw(report, path.parent)
    else:
        print('no pictures, since matplotlib is missing: pip install ".[bench]"', file=sys.stderr)
    print("wrote", ", ".join(map(str, written)))


if __name__ == "__main__":
    sys.exit(main())
