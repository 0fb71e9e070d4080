"""What a gradient costs: python -m bench.gradient [race] [cost] [--peer-python PYTHON]

`race` is the time to a gradient of `problems.land_shot` within 1% of its converged value, ours and
Deepwave's. `cost` is our gradient's time in forward runs. Times are CPU seconds on one thread.
The converged gradient takes a minute or two, once, and is kept in the cache.
"""

import argparse
import shutil
import sys
import tempfile
from collections.abc import Iterator
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from bench.problems import cases, land_shot, references
from bench.problems.cases import Array, Row
from bench.race.runner import Runner

GOAL = 0.01  # the gradient's relative error
LEAD = 5.0  # the target for Deepwave's time over ours
# The targets for a gradient's time, in forward runs.
IN_MEMORY = 3.0
IN_A_TENTH = 4.5
# Points per wavelength of the observed traces, and of the two converged gradients.
OBSERVED = 10.0
FINE = 16.0
FINEST = 22.0

# Deepwave's best in a search over order, surface, both spacings, stencils, averaging, PML, time
# correction and sampling. Each rung has the cells and the lift with which its errors best cancel.
_TUNED = {"order": 2, "surface": "pm", "undisperse": False, "window": "sinc", "interval": 0.03}
_TUNED |= {"pml": 6, "pml_rows": 5, "pml_frequency": 8.0}
_CELLS = [
    (5.0, 0.7, 0.0),
    (25 / 8, 0.75, -0.027),
    (25 / 9, 0.78, -0.04),
    (2.65, 0.76, -0.022),
    (2.5, 0.773, -0.032),
    (2.0, 0.76, -0.02),
]
LADDERS: dict[str, tuple[str, str, list[Row]]] = {
    "gpu_elastic": (
        "bench.gradient.runs:ladder",
        "points_per_wavelength",
        [{"points_per_wavelength": n, "absorbing_width": 70.0} for n in (3, 3.5, 4.25, 4.6, 5, 6)],
    ),
    "Deepwave": (
        "bench.peers.deepwave_gradient:ladder",
        "dz",
        [_TUNED | {"dz": dz, "aspect": aspect, "lift": lift} for dz, aspect, lift in _CELLS],
    ),
}


def measured(runner: Runner, task: str, **arguments: Any) -> Row:
    """Return the task's row, or exit if it failed."""
    row = runner.measure(task, **arguments)
    if row["status"] != "ok":
        sys.exit(f"{task}: {row['reason']}")
    return row


def first_within(rows: list[Row], goal: float) -> Row | None:
    """Return the quickest rung from which all finer ones reach the goal, to discount luck."""
    within = takewhile(lambda row: row["error"] <= goal, reversed(rows))
    return min(within, key=lambda row: row["seconds"], default=None)


def race(runner: Runner, folder: Path) -> Iterator[bool]:
    """Print both solvers' ladders, and yield whether each target is met."""

    def cached(task: str, key: str, density: float, **arguments: Any) -> Array:
        def compute() -> Array:
            row = measured(runner, f"bench.gradient.runs:{task}", density=density, **arguments)
            return np.array(row[key])

        inputs = land_shot.tables(), land_shot.tables(land_shot.TRUTH), OBSERVED, density
        return references.cached(f"land_shot_{key}", inputs, compute)

    observed = str(folder / "observed.npy")
    np.save(observed, cached("observe", "traces", OBSERVED))
    fine, exact = (cached("converged", "gradient", n, observed=observed) for n in (FINE, FINEST))
    doubt = cases.misfit(fine, exact)
    print(f"Converged: {FINEST:g} points per wavelength, from which {FINE:g} differ by {doubt:.2%}")
    yield doubt < GOAL / 5

    print("\n| solver | resolution | points | steps | error | of vp's part | first call | later |")
    print("|---" * 8 + "|")
    best = []
    for solver, (task, resolution, rungs) in LADDERS.items():
        rows = measured(runner, task, rungs=rungs, observed=observed)["rows"]
        for rung, row in zip(rungs, rows, strict=True):
            gradient = np.array(row["gradient"])
            row["error"] = cases.misfit(gradient, exact)
            vp_error = cases.misfit(gradient[0], exact[0])
            print(
                f"| {solver} | {resolution} = {rung[resolution]:.3g} | {row['points']:,} "
                f"| {row['steps']:,} | {row['error']:.2%} | {vp_error:.2%} "
                f"| {row['first_seconds']:.2f} s | {row['seconds']:.2f} s |",
                flush=True,
            )
        if (first := first_within(rows, GOAL)) is None:
            sys.exit(f"{solver}'s ladder ends above {GOAL:.0%}")
        best.append(first["seconds"])
    seconds, peer_seconds = best
    lead = peer_seconds / seconds
    print(
        f"\nWithin {GOAL:.0%}: gpu_elastic {seconds:.2f} s, Deepwave {peer_seconds:.2f} s, "
        f"a lead of {lead:.1f} (target {LEAD:g})\n"
    )
    yield lead >= LEAD


def cost(runner: Runner, precision: str, end: float) -> Iterator[bool]:
    """Print a gradient's time in forward runs, and yield whether each target is met."""
    row = measured(runner, "bench.gradient.runs:cost", density=17.0, end=end, precision=precision)
    forward = row["forward"]["seconds"]
    in_memory = row["whole"]
    print(
        f"Under terrain, in {precision}: {in_memory['points']:,} points, "
        f"{in_memory['steps']:,} steps, "
        f"a field of {row['field_bytes'] / 1e9:.1f} GB. A forward run takes {forward:.2f} s."
    )
    for name, timing, target in (
        ("in memory", in_memory, IN_MEMORY),
        ("in a tenth", row["tenth"], IN_A_TENTH),
    ):
        first = timing["first_seconds"] / forward
        later = timing["seconds"] / forward
        print(f"A gradient {name}: {later:.2f} runs (target {target:g}), and at first {first:.2f}")
        yield later <= target


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="of race and cost; default: both")
    parser.add_argument("--peer-python", default=sys.executable, help="one that has Deepwave")
    parser.add_argument("--precision", choices=["float32", "float64"], default="float32")
    parser.add_argument("--end", type=float, default=0.7, help="of `cost`'s record: 3 GB a second")
    args = parser.parse_args()
    if unknown := set(args.parts) - {"race", "cost"}:
        parser.error(f"there is no part {unknown.pop()}")
    if not shutil.which(args.peer_python):
        parser.error(f"--peer-python: {args.peer_python} is not a program")
    runner = Runner("cpu", False, 1, time_cap=1800, memory_cap=0, peer_python=args.peer_python)
    with tempfile.TemporaryDirectory() as folder:
        parts = {"race": race(runner, Path(folder)), "cost": cost(runner, args.precision, args.end)}
        met = [each for name in args.parts or parts for each in parts[name]]
    return int(not all(met))
