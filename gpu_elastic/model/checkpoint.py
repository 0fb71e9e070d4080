"""When a run saves its state, and when it stops."""

import re
from dataclasses import dataclass

from gpu_elastic import checks
from gpu_elastic.errors import InputError

SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """Save the run's state ``every`` so many seconds of wall time.

    After ``wall_time`` the run saves its state and stops, to be resumed. It is in seconds, or text
    such as "3:50:00", "1-12:00:00" or "230m".
    """

    every: float = 600.0
    wall_time: float | str | None = None

    def __post_init__(self) -> None:
        checks.assign(self, every=checks.positive("every", self.every))
        checks.assign(self, wall_time=duration("wall_time", self.wall_time))


def duration(key: str, value: float | str | None) -> float | None:
    """In seconds. "3:50" is refused, since schedulers differ on what it means."""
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
