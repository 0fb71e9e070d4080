"""Each speed target, as a figure from one run against its bound."""

import operator
from collections.abc import Callable, Iterator
from functools import partial

from bench.problems.cases import Row
from bench.race.ladders import ORDER, PEERS
from bench.race.sections import KINDS, LEFT_OUT, OURS
from bench.race.summary import GOALS, Sections, select, times_to_misfit

RELATIONS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}
SATURATED = 0.8  # the share of the measured bandwidth that counts as being at its limit
TWO_THREADS = 1.7  # times the rate of one
PROPORTIONAL = 1.25  # the most that a cost per point may grow and still count as constant
CLOCKS = {"seconds": "propagation", "total_seconds": "with set-up"}
# How many times sooner our loop is to reach 0.1%. To 1%, and with set-up, we are just to be ahead.
LEADS = {"lamb": 2.5, "layer": 6, "full_space": 1.3, "wide_layers": 6, "marmousi": 1.3, "lossy": 1}


class _UnmeasuredError(Exception):
    """A row that a target needs is absent or failed."""


def evaluate(sections: Sections, backend: str) -> list[Row]:
    """Return a row for each of the back end's targets. "met" is None if it was not measured."""
    groups = {
        "cpu": (_kernels, _misfits, _overheads, _growth),
        "numpy": (_numpy,),
        "cuda": (_cuda,),
    }
    return [target for group in groups[backend] for target in group(sections)]


def _target(name: str, relation: str, bound: float, measure: Callable[[], float]) -> Row:
    row = {"name": name, "relation": relation, "bound": bound}
    try:
        value = measure()
    except _UnmeasuredError as error:
        return row | {"value": None, "met": None, "note": str(error)}
    return row | {"value": value, "met": RELATIONS[relation](value, bound)}


def _one(sections: Sections, section: str, **wanted: object) -> Row:
    matches = select(sections.get(section, []), **wanted)
    if not matches:
        raise _UnmeasuredError(f"no {section} row with {wanted}")
    return matches[0]


def _bare(sections: Sections, key: str = "rate", **wanted: object) -> float:
    usual = {"solver": OURS, "n": 2048, "order": ORDER, "precision": "float64", "threads": 1}
    row = _one(sections, "throughput", **usual | wanted)
    if key not in row:
        raise _UnmeasuredError("the roofline was not measured")
    return float(row[key])


def _kernels(sections: Sections) -> Iterator[Row]:
    for kind, label in zip(KINDS, ("constant material", "varying material"), strict=False):
        yield from _flat_kernel(partial(_bare, sections, kind=kind), label)
    mapped, flat = (partial(_bare, sections, kind=kind) for kind in ("mapped", "flat"))
    name = f"order {ORDER} over order 6, under terrain"
    yield _target(name, ">=", 1.2, lambda: mapped() / mapped(order=6))
    name = "two threads over one, under terrain"
    yield _target(name, ">=", TWO_THREADS, lambda: mapped(threads=2) / mapped())
    for kind, order, bound in (("mapped", ORDER, 80), ("mapped", 6, 110), ("curved", 6, 110)):
        peak = partial(_bare, sections, "peak_bytes_per_point", kind=kind, order=order)
        name = f"bytes a point, {kind} isotropic block, order {order}, float64"
        yield _target(name, "<=", bound, peak)
    name = "time of a lossy step over an elastic one"
    yield _target(name, "<=", 1.8, lambda: flat() / flat(kind="lossy"))
    name = "time of a water point over a solid one"
    yield _target(name, "<=", 0.5, lambda: flat() / flat(kind="water"))


def _flat_kernel(rate: Callable[..., float], label: str) -> Iterator[Row]:
    name = f"order 6 over Devito's order 4, {label}"
    yield _target(name, ">=", 0.5, lambda: rate(order=6) / rate(solver="devito", order=4))
    name = f"float32 over float64, {label}"
    yield _target(name, ">=", 1.7, lambda: rate(precision="float32") / rate())
    name = f"two threads over one, {label}"
    threads = _target(name, ">=", TWO_THREADS, lambda: rate(threads=2) / rate())
    limit = _target("", ">=", SATURATED, lambda: rate("bandwidth_fraction", threads=2))
    if threads["met"] is False and limit["met"]:
        threads |= {"met": True, "note": f"at the limit: {limit['value']:.0%} of the bandwidth"}
    yield threads


def _misfits(sections: Sections) -> Iterator[Row]:
    rows = sections.get("misfit", [])
    table = times_to_misfit(rows)

    def lead(case: str, goal: float, clock: str) -> float:
        """Return the fastest peer's time over ours."""
        case_rows = [row for row in rows if row["case"] == case]
        left_out = [row for row in case_rows if row["status"] == LEFT_OUT]
        for row in case_rows:  # the peer that did not run may be the better one
            if row in left_out:
                continue
            if row["status"] == "skipped" or (row["solver"] != OURS and row["status"] != "ok"):
                raise _UnmeasuredError(f"{row['solver']}: {row['reason']}")
        for solver, ladder in PEERS.items():
            if case in ladder and all(row["solver"] != solver for row in case_rows):
                raise _UnmeasuredError(f"{solver} was not run on {case}")
        times = {
            row["solver"]: row[clock]
            for row in table
            if (row["case"], row["goal"], row["reached"]) == (case, goal, True)
        }
        our_time = times.pop(OURS, None)
        if our_time is None or not times:
            raise _UnmeasuredError(f"no {'peer' if our_time else 'run of ours'} reached {goal:g}")
        best = min(times.values())
        for row in left_out:
            if row.get("expected_seconds", best) < best:
                raise _UnmeasuredError(f"{row['solver']} was left out, and may be the fastest")
        return float(best / our_time)

    for clock, label in CLOCKS.items():
        for case, factor in LEADS.items():
            for goal in reversed(GOALS):
                relation = (">=", factor) if (clock, goal) == ("seconds", GOALS[1]) else (">", 1)
                name = f"{case} to {100 * goal:g}%: fastest peer's time over ours, {label}"
                yield _target(name, *relation, partial(lead, case, goal, clock))


def _overheads(sections: Sections) -> Iterator[Row]:
    def efficiency(kind: str) -> float:
        row = _one(sections, "shot", kind=kind, steps=2000)
        return float(row["rate"] / row["bare_rate"])

    def set_up(kind: str) -> float:
        row = _one(sections, "shot", kind=kind, steps=2000)
        return float(1 - row["seconds"] / row["total_seconds"])

    def lines(receivers: int) -> float:
        return float(_one(sections, "shot", kind="lines", receivers=receivers)["lines_per_step"])

    def process(key: str) -> float:
        return float(_one(sections, "process", chose="cpu")[key])  # "auto" comes first

    for kind in ("flat-constant", "mapped"):
        yield _target(
            f"whole shot's rate over the bare one, {kind}", ">=", 0.7, partial(efficiency, kind)
        )
        yield _target(f"set-up's share of 2,000 steps, {kind}", "<", 0.1, partial(set_up, kind))
    name = "Python lines a step, with 100 times the receivers on a larger grid, over before"
    yield _target(name, "<=", PROPORTIONAL, lambda: lines(1000) / lines(10))
    yield _target("layer as a whole process, s", "<=", 2, partial(process, "total_seconds"))
    name = "its first compile: the cold process less the cached one, s"
    yield _target(name, "<=", 20, lambda: process("cold_seconds") - process("total_seconds"))


def _growth(sections: Sections) -> Iterator[Row]:
    threads = max((row["threads"] for row in sections.get("throughput", [])), default=1)
    flat = partial(_bare, sections, kind="flat", threads=threads)

    def demo(factor: int) -> float:
        row = _one(sections, "scale", factor=factor)
        return float(row["total_seconds"] / (row["points"] * row["steps"]))

    memory = partial(flat, "peak_bytes_per_point")
    for name, measure in {
        "time a point-step, 8192^2 over 2048^2": lambda: flat() / flat(n=8192),
        "bytes a point, 8192^2 over 2048^2": lambda: memory(n=8192) / memory(),
        "time a point-step with set-up, ten demos over one": lambda: demo(10) / demo(1),
    }.items():
        yield _target(name, "<=", PROPORTIONAL, measure)


def _numpy(sections: Sections) -> Iterator[Row]:
    for kind in KINDS[:3]:
        bare = partial(_bare, sections, kind=kind, n=1024, order=4)
        yield _target(f"point-steps a second at order 4, {kind}", ">=", 2e6, bare)
        name = f"temporaries over one grid array, {kind}"
        yield _target(name, "<", 1, partial(bare, "temporary_planes"))


def _cuda(sections: Sections) -> Iterator[Row]:
    for kind in KINDS:
        share = partial(_bare, sections, "bandwidth_fraction", kind=kind, n=4096)
        yield _target(f"share of the copy bandwidth at 4096^2, {kind}", ">=", 0.7, share)
