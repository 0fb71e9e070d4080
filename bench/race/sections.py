"""The benchmark's sections. Each yields rows: what was asked for, then what was measured."""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from bench.peers.staggered import Setting, StaggeredGrid
from bench.problems import cases, references
from bench.problems.cases import Row
from bench.race import ladders
from bench.race.ladders import ORDER
from bench.race.runner import Runner

OURS = ladders.SOLVERS[0]
FLAT_KINDS = ("flat-constant", "flat")
KINDS = (*FLAT_KINDS, "mapped", "curved", "anisotropic")
PHYSICS = ("lossy", "water")  # kinds that are compared with "flat"
LEFT_OUT = "left out"  # the status of a peer's row that is not run on purpose


def main_size(runner: Runner) -> int:
    """Return the side of the grid on which kinds, orders, precisions and threads are compared."""
    if runner.backend == "cuda":
        return 1024 if runner.quick else 4096
    return (256 if runner.quick else 2048) // (2 if runner.backend == "numpy" else 1)


def roofline(runner: Runner) -> Iterator[Row]:
    """Yield the machine's ceilings for each number of threads."""
    doubles = 2**23 if runner.quick else 2**25  # an array: several times any cache
    if runner.backend == "cuda":
        yield {"threads": 1} | runner.measure("bench.kernels.roofline:device", doubles=4 * doubles)
        return
    for threads in _thread_counts(runner):
        asked = {"threads": threads}
        yield asked | runner.measure("bench.kernels.roofline:host", doubles=doubles, **asked)


class BareBlock(NamedTuple):
    """One row of the throughput section: a block of `models.bare`, n points a side."""

    kind: str
    n: int
    order: int = ORDER
    precision: str = "float64"
    threads: int = 1


def throughput(runner: Runner) -> Iterator[Row]:
    """Yield the rates of bare blocks, with Devito's next to those that are compared with it."""
    n = main_size(runner)
    for block in _bare_blocks(runner):
        asked = block._asdict()
        task = "bench.kernels.interior:throughput"
        measured = runner.measure(task, backend=runner.backend, seconds=_span(runner), **asked)
        yield {"solver": OURS} | asked | measured
        if block.kind in FLAT_KINDS and (block.n, block.order) == (n, 6):
            measured = runner.measure(
                "bench.peers.devito_interior:throughput",
                block.threads,
                n=n,
                precision=block.precision,
                constant=block.kind == "flat-constant",
                steps=max(10, 2**25 // n**2),
            )
            yield {"solver": "devito"} | asked | {"order": 4} | measured


def _bare_blocks(runner: Runner) -> list[BareBlock]:
    n = main_size(runner)
    counts = _thread_counts(runner)
    if runner.quick:
        return [
            *(BareBlock(kind, n, threads=t) for kind, t in product(FLAT_KINDS, counts)),
            BareBlock("flat-constant", n, precision="float32"),
            BareBlock("flat-constant", n, order=6),
        ]
    orders = [ORDER, 6]
    sizes = [256, 512, 1024, 2048]
    if runner.backend == "numpy":
        orders.append(4)
    else:
        sizes += [4096, 8192]
    blocks = [BareBlock(kind, n, order) for kind, order in product(KINDS, orders)]
    blocks += [BareBlock(kind, n, precision="float32") for kind in KINDS]
    blocks += [BareBlock(kind, n, threads=t) for kind, t in product(KINDS, counts[1:])]
    blocks += [BareBlock(kind, n) for kind in PHYSICS]
    for kind, size, threads in product(FLAT_KINDS, sizes, sorted({1, counts[-1]})):
        # The largest grids take long to fill, so only all threads run them.
        if size != n and size <= runner.largest and (size <= 2048 or threads == counts[-1]):
            blocks.append(BareBlock(kind, size, threads=threads))
    # Rows that a target compares run close together, since a machine's speed drifts.
    kinds = (*FLAT_KINDS, *PHYSICS, *KINDS[2:])
    return sorted(blocks, key=lambda block: (block.n != n, kinds.index(block.kind), block.order))


def misfit(runner: Runner) -> Iterator[Row]:
    """Yield every rung of the chosen ladders, case by case, on one thread."""
    rungs = slice(1 if runner.quick else None)
    for case in runner.cases:
        if reason := cases.absent(case):
            yield {"case": case, "solver": OURS, "status": "skipped", "reason": reason}
            continue
        reference = references.find(case)  # here, since computing it may outlast a row's cap
        common: Row = {"case": case}
        if reference.bound:
            common["reference_bound"] = reference.bound
        if OURS in runner.solvers:
            for goal, setting in ladders.OURS[case][rungs]:
                yield common | {"solver": OURS, "goal": goal} | _shot(runner, case, setting, goal)
        for solver in (name for name in ladders.PEERS if name in runner.solvers):
            if reason := ladders.ABSENT.get((solver, case)):
                yield common | {"solver": solver, "status": LEFT_OUT, "reason": reason}
            for setting in ladders.PEERS[solver].get(case, [])[rungs]:
                row = _peer_shot(runner, solver.partition("-")[0], case, setting)
                if "traces" in row:
                    row["misfit"] = cases.misfit(np.array(row.pop("traces")), reference.traces)
                yield common | {"solver": solver, "setting": setting} | row


def method(runner: Runner) -> Iterator[Row]:
    """Yield the cost of one misfit with and without refinement, and with each closure and order."""
    plan = [(case, *item) for case, named in ladders.METHOD.items() for item in named.items()]
    for case, variant, setting in plan[:2] if runner.quick else plan:
        goal = None if runner.quick else ladders.METHOD_GOAL
        setting = setting | {"points_per_wavelength": 5.0} if runner.quick else setting
        yield {"case": case, "variant": variant, "goal": goal} | _shot(runner, case, setting, goal)


def shot(runner: Runner) -> Iterator[Row]:
    """Yield what a whole shot costs over the bare interior, in the loop and before it."""
    common = {"backend": runner.backend, "threads": 1}
    n = {"cuda": 4096, "cpu": 700, "numpy": 128}[runner.backend]
    steps = 2000
    kinds = ["flat-constant", "mapped"]
    if runner.quick:
        n //= 4
        steps = 100
        kinds = ["flat-constant"]
    for kind in kinds:
        task = "bench.kernels.interior:whole_shot"
        measured = runner.measure(
            task, kind=kind, n=n, steps=steps, seconds=_span(runner), **common
        )
        yield {"kind": kind, "receivers": 1000} | measured
    if runner.quick:
        return
    for size, receivers in ((64, 10), (128, 1000)):
        asked = {"n": size, "receivers": receivers}
        measured = runner.measure("bench.kernels.interior:python_lines", **asked, **common)
        yield {"kind": "lines"} | asked | measured


def process(runner: Runner) -> Iterator[Row]:
    """Yield the time of `layer` from the command line, cold and with its kernels cached."""
    if runner.quick:
        return
    for backend in ("auto", runner.backend):
        asked = {"case": "layer", "backend": backend}
        yield asked | runner.measure("bench.race.shots:process", runner.threads, **asked)


def scale(runner: Runner) -> Iterator[Row]:
    """Yield the time of the demo, and of the demo at ten times its points, set-up included."""
    duration = 0.05 if runner.quick or runner.backend == "numpy" else 1.0
    for factor in (1,) if runner.quick else (1, 10):
        asked = {"factor": factor, "duration": duration, "threads": runner.threads}
        yield asked | runner.measure("bench.race.shots:demo", backend=runner.backend, **asked)


SECTIONS: dict[str, Callable[[Runner], Iterator[Row]]] = {
    section.__name__: section
    for section in (roofline, throughput, misfit, method, shot, process, scale)
}


def _shot(runner: Runner, case: str, setting: Row, goal: float | None) -> Row:
    asked = {"case": case, "setting": setting, "goal": goal}
    measured = runner.measure("bench.race.shots:shot", backend=runner.backend, threads=1, **asked)
    return {"setting": setting} | measured


def _peer_shot(runner: Runner, peer: str, case: str, setting: Row) -> Row:
    grid = StaggeredGrid(cases.read(case), Setting(**setting))
    expected = grid.points * grid.case["time"]["end"] / grid.dt / ladders.RATES[peer]
    if expected > runner.peer_seconds:
        reason = f"dz = {grid.dz:g} m is expected to take {expected:.2g} s or more"
        return {"status": LEFT_OUT, "reason": reason, "expected_seconds": expected}
    return runner.measure("bench.peers.tasks:shot", peer=peer, case=case, setting=setting)


def _thread_counts(runner: Runner) -> list[int]:
    return sorted({1, min(2, runner.threads), runner.threads}) if runner.backend == "cpu" else [1]


def _span(runner: Runner) -> float:
    return 0.05 if runner.quick else 0.25
