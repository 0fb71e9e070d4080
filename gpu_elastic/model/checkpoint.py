"""When a run saves its state, and when it stops."""

import re
from dataclasses import dataclass

from gpu_elastic import checks
from gpu_elastic.errors import InputError

SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """The settings for saving a run's state, from which it can be resumed with ``resume=True``.

    The run needs an output file. Both times are wall time, not simulated time.

    Args:
        every: the time between checkpoints in seconds. The default is 600.
        wall_time: the time after which the run saves its state and stops with a `RunError`, as a
            batch queue may require. Give seconds, a number with s, m, h or d such as "230m", or
            "[days-]hours:minutes:seconds". It is kept in seconds. The default is no limit.

    Examples:
        >>> import gpu_elastic as ge
        >>> ge.Checkpoint(every=300.0, wall_time="3:50:00")
        Checkpoint(every=300.0, wall_time=13800.0)
    """

    every: float = 600.0
    wall_time: float | str | None = None

    def __post_init__(self) -> None:
        checks.validate(self, every=checks.positive, wall_time=duration)


def duration(key: str, value: float | str | None) -> float | None:
    """Return a duration in seconds. "3:50" is refused, since schedulers differ on its meaning."""
    if not isinstance(value, str):
        return None if value is None else checks.positive(key, value)
    text = value.strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        parts = zip(clock.groups("0"), "dhms", strict=True)
        return checks.positive(key, sum(float(count) * SECONDS[unit] for count, unit in parts))
    plain = re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?) *([a-z]*)", text)
    if plain and plain[2] in SECONDS:
        return checks.positive(key, float(plain[1]) * SECONDS[plain[2]])
    raise InputError(
        f"{key} = {checks.shown(value)} must be seconds, a number with s, m, h or d, "
        "or [days-]hours:minutes:seconds"
    )
