"""Sizes past which a case is refused at once. They lie far above real use, and catch typos."""

from gpu_elastic.errors import InputError

GRID_POINTS = 10**11
POINTS_PER_SIDE = 10**7
STEPS = 10**9
SAMPLES = 10**9
RECORD_SAMPLES = 10**7
RECEIVERS = 10**6
SOURCES = 10**6
SNAPSHOTS = 10**6
LAYERS = 1000
BODIES = 10**4
CORNERS = 10**5
TEXT_FILE_BYTES = 256 * 2**20
CASE_FILE_BYTES = 16 * 2**20
MODEL_FILE_BYTES = 64 * 2**30


def enforce(what: str, value: float, limit: int, advice: str = "") -> None:
    """Refuse a count above its limit. A NaN is refused too."""
    if not value <= limit:
        raise InputError(f"{what} would be {value:,.12g}; the limit is {limit:,}. {advice}".strip())


def size_text(count: float) -> str:
    """Return a number of bytes as text in decimal units, such as "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
