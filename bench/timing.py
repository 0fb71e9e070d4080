"""How every solver is timed, ours and the peers' alike."""

from collections.abc import Callable

from bench.cases import Row


def fastest(once: Callable[[], Row], first: Row, budget: float = 1.0, most: int = 7) -> Row:
    """The least of each time over `first` and some repeats, since noise only ever adds time.

    Repeats go on until their loops have taken `budget` seconds. There is always one, because
    the first run's total holds the compiler's time.
    """
    runs = [once()]
    while len(runs) < most and sum(run["seconds"] for run in runs) < budget:
        runs.append(once())
    times = {key: min(run[key] for run in [first, *runs]) for key in ("seconds", "total_seconds")}
    return runs[-1] | times | {"runs": len(runs) + 1}
