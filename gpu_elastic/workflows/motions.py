"""What a run says of its recorded motions: what was cut from them, and what may surprise."""

import re
from collections.abc import Iterator

from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.model import filtering
from gpu_elastic.model.record import DRIFT, Record

MOST_SHOWN = 3
MUCH_CUT = 0.1  # of the acceleration's energy
MUCH_WORK = 1e10  # points times steps: minutes on a core
ROUNDING = 6e-6  # of the displacement over dt^2: the noise measured in float32 accelerations
MOST_NOISE = 0.01


def notes(mesh: Mesh) -> Iterator[tuple[str, str]]:
    """Lines of the summary."""
    records = _records(mesh)
    for key, record in records[:MOST_SHOWN]:
        order, unit = record.unit.order, record.unit
        name = re.sub(r"\s", " ", record.name) or key
        yield (
            "record",
            f"{name}: {unit.quantity}, {record.duration:.4g} s from t = {record.start:g} s",
        )
        yield (
            "",
            f"filtered from {filtering.FLAT * record.highest:.3g} Hz to nothing at "
            f"{record.highest:.3g} Hz, which cuts {record.energy_cut(record.highest):.1%} of the "
            "acceleration's energy",
        )
        before, after = (p / unit.size for p in (record.peak, abs(record.motion(order)[1]).max()))
        yield "", f"its peak goes from {before:.3g} to {after:.3g} {unit.name}"
        if record.drift > 0.01 * _reach(record):
            yield "", _baseline(record)
    if len(records) > MOST_SHOWN:
        yield "", f"and {len(records) - MOST_SHOWN:,} more records"


def warnings(mesh: Mesh, steps: int) -> Iterator[str]:
    end = mesh.case.time.end
    for key, record in _records(mesh)[:MOST_SHOWN]:
        cut, highest = record.energy_cut(record.highest), record.highest
        if cut > MUCH_CUT:
            yield (
                f"{key} loses {cut:.0%} of its acceleration's energy to the filter at "
                f"{highest:.3g} Hz, so peak accelerations will be low. A grid to "
                f"{record.frequency_under(0.99) / filtering.FLAT:.2g} Hz would keep 99%"
            )
        if record.max_frequency is None and mesh.points * steps > MUCH_WORK:
            yield (
                f"{key} sets the grids, for {highest:.3g} Hz: {mesh.points:,} points and "
                f"{steps:,} steps. With grid.max_frequency = {highest / 2:.3g} the work is about "
                f"an eighth, and {record.energy_cut(highest / 2):.0%} of the energy is cut"
            )
        if record.min_frequency is None and record.drift > DRIFT * _reach(record):
            yield (
                f"{key} drifts, so {_baseline(record)}. Give min_frequency to choose the filter, "
                "or min_frequency = 0 if the ground really moved for good"
            )
        times, acceleration = record.motion(2)
        energy = acceleration**2 / (acceleration**2).sum()
        if (late := energy[times > end].sum()) > MUCH_CUT:
            yield (
                f"{key} lasts until {record.start + record.duration:.4g} s, and {late:.0%} of its "
                f"energy comes after time.end = {end:g} s"
            )
        noise = ROUNDING * _reach(record) * (steps / end) ** 2 / abs(acceleration).max()
        if mesh.case.grid.precision == "float32" and noise > MOST_NOISE:
            yield (
                f"{key} moves the ground by {_reach(record):.3g} m, and in float32 the rounding of "
                f"that may put accelerations off by {min(noise, 1):.0%}. Use float64, or a higher "
                "min_frequency"
            )
        if record.start < record.least_delay:
            yield (
                f"{key} does not start from rest, and the jump makes noise on the grid. Give it a "
                f"delay of {record.least_delay:g} s or more, or leave delay out"
            )


def _records(mesh: Mesh) -> list[tuple[str, Record]]:
    """Each one once."""
    found: dict[Record, str] = {}
    for group in ("sources", "body_forces"):
        for k, item in enumerate(mesh.filtered(getattr(mesh.case, group))):
            if isinstance(item.wavelet, Record):
                found.setdefault(item.wavelet, f"{group}[{k}].wavelet")
    return [(key, record) for record, key in found.items()]


def _reach(record: Record) -> float:
    return float(abs(record.motion(0)[1]).max())


def _baseline(record: Record) -> str:
    how = "its baseline takes"
    if record.lowest:
        share = f"{record.energy_lost_below:.1%} of the energy"
        how = f"a high pass at {record.lowest:.3g} Hz takes {share} and"
    return f"{how} up to {record.drift:.3g} m of displacement, and leaves {_reach(record):.3g} m"
