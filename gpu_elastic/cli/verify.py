"""gpu-elastic verify: repeat the paper's experiments, and compare with its figures."""

import argparse
import json
import sys

from tqdm import tqdm

from gpu_elastic import backends, checks
from gpu_elastic.cli import options
from gpu_elastic.errors import InputError
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import experiments, table
from gpu_elastic.verify.trial import FOURTH, FULL_STEP, MATTSSON, Row, Scheme


def add_arguments(parser: argparse.ArgumentParser) -> None:
    names = ", ".join(experiments.NAMES)
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help=f"{names} (default: a quick set of them all)"
    )
    parser.add_argument("--order", type=int, choices=[4, 6], help="default: both")
    parser.add_argument(
        "--closure",
        help="at order 6: full-step (default), or mattsson, the paper's. The quick set runs both",
    )
    parser.add_argument(
        "--n", type=int, nargs="+", action="extend", help="coarse points along the interface"
    )
    parser.add_argument(
        "--mu", type=float, nargs="+", action="extend", help="stoneley's shear modulus (default: 1)"
    )
    options.add_hardware(parser)
    parser.add_argument("--json", action="store_true", help="print the rows as a JSON list")


def main(args: argparse.Namespace) -> int:
    """Run the experiments and print their rows. Return 1 if any row fails."""
    names = experiments.NAMES if args.name is None else [args.name]
    tasks = experiments.tasks(names, _schemes(args), args.n, args.mu or [experiments.DEFAULT_MU])
    if args.mu and "stoneley" not in names:
        raise InputError(f"--mu applies to stoneley, not to {args.name}")
    backend, passed_over = backends.select(args.backend, args.threads, args.device)
    print(f"back end {backend.name}: {backend.description}", file=sys.stderr)
    for name, reason in passed_over.items():
        print(f"not {name}: {reason}", file=sys.stderr)

    hardware = Hardware(backend.name, args.threads, args.device)
    rows: list[Row] = []
    # disable=None hides the bar where there is no terminal.
    with tqdm(total=len(tasks), unit="row", leave=False, disable=None) as bar:
        for row in experiments.rows(tasks, hardware):
            if not args.json:
                bar.write(table.line(row, rows[-1] if rows else None), file=sys.stdout)
                sys.stdout.flush()
            rows.append(row)
            bar.update()
    print(json.dumps(rows) if args.json else f"\n{table.summary(rows)}")
    return 0 if all(row["passed"] for row in rows) else 1


def _schemes(args: argparse.Namespace) -> list[Scheme]:
    """Return the operators that the options select."""
    sixth_order = [MATTSSON, FULL_STEP] if args.name is None else [FULL_STEP]
    if args.closure is not None:
        closure = checks.choice("--closure", args.closure, ["full-step", "mattsson"])
        sixth_order = [Scheme(6, closure)]
        if args.order == 4:
            print("order 4 has one closure, the paper's: --closure is not used", file=sys.stderr)
    return [scheme for scheme in (FOURTH, *sixth_order) if args.order in (None, scheme.order)]
