"""How every solver is timed, ours and the peers' alike."""

import time
from collections.abc import Callable

from bench.problems.cases import Row


def fastest(once: Callable[[], Row], first: Row, budget: float = 1.0, most: int = 7) -> Row:
    """Return the least of each time over `first` and some repeats, since noise only adds time.

    Repeats go on until their loops have taken `budget` seconds. There is always one, because
    the first run's total holds the compiler's time.
    """
    runs = [once()]
    while len(runs) < most and sum(run["seconds"] for run in runs) < budget:
        runs.append(once())
    times = {key: min(run[key] for run in [first, *runs]) for key in ("seconds", "total_seconds")}
    return runs[-1] | times | {"runs": len(runs) + 1}


def least_cpu(once: Callable[[], Row], budget: float = 2.0, most: int = 5) -> Row:
    """Return a call's row, with the CPU seconds of the first call and the least of any.

    There is always a second call, which finds its memory mapped, and more within ``budget``.
    """
    times: list[float] = []
    while len(times) < 2 or (len(times) < most and sum(times[1:]) < budget):
        began = time.process_time()
        row = once()
        times.append(time.process_time() - began)
    return row | {"first_seconds": times[0], "seconds": min(times)}
