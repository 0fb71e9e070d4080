"""The peers' measurements, each run by a worker in a process of its own."""

import importlib
import time

from bench.common.timing import fastest
from bench.peers.staggered import Setting
from bench.problems import cases
from bench.problems.cases import Row


def shot(peer: str, case: str, setting: Row) -> Row:
    """Return one seismogram and its cost. A first shot pays for imports and code generation."""
    start = time.perf_counter()
    driver = importlib.import_module(f"bench.peers.{peer}_shot")
    tables = cases.read(case)

    def once() -> Row:
        traces, cost = driver.shoot(tables, Setting(**setting))
        return {**cost, "traces": traces}

    first = once()
    cold_seconds = time.perf_counter() - start
    # Deepwave comes compiled, so a long first shot of it needs no repeat.
    row = first if peer == "deepwave" and first["seconds"] > 10 else fastest(once, first)
    return row | {"cold_seconds": cold_seconds, "version": driver.VERSION}
