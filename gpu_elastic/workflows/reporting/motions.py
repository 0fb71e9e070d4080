"""What a run says of its recorded motions: what was cut from them, and what may surprise."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

from gpu_elastic.model import filtering
from gpu_elastic.model.motion import DRIFT, FilteredMotion
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.model.record import Record, motion_of
from gpu_elastic.planning.problem import DiscreteProblem

MOST_SHOWN = 3
MUCH_CUT = 0.1  # of the acceleration's energy
MUCH_WORK = 1e10  # points times steps: minutes on a core
AT_REST = 1e-3  # of the peaks
ROUNDING = 6e-6  # of the displacement over dt^2: the noise measured in float32 accelerations
MOST_NOISE = 0.01


@dataclass
class _Use:
    """A motion, by its first ``key``. ``sudden`` are the starts that have no past before t = 0."""

    key: str
    name: str
    motion: FilteredMotion
    starts: list[float] = field(default_factory=list)
    sudden: list[float] = field(default_factory=list)

    @property
    def reach(self) -> float:
        return float(abs(self.motion.time_series(0)[1]).max())


def notes(problem: DiscreteProblem) -> Iterator[tuple[str, str]]:
    """Lines of the summary."""
    uses = _uses(problem)
    for use in uses[:MOST_SHOWN]:
        motion, unit, highest = use.motion, use.motion.unit, use.motion.low_pass_frequency
        name = re.sub(r"\s", " ", use.name) or use.key
        starts = " to ".join(dict.fromkeys(f"{end(use.starts):g}" for end in (min, max)))
        yield "record", f"{name}: {unit.quantity}, {motion.duration:.4g} s from t = {starts} s"
        yield (
            "",
            f"filtered from {filtering.FLAT * highest:.3g} Hz to nothing at {highest:.3g} Hz, "
            f"which cuts {motion.energy_cut(highest):.1%} of the acceleration's energy",
        )
        before, after = (
            p / unit.size for p in (motion.peak, abs(motion.time_series(unit.order)[1]).max())
        )
        yield "", f"its peak goes from {before:.3g} to {after:.3g} {unit.name}"
        if motion.drift > 0.01 * use.reach:
            yield "", _baseline(use)
    if len(uses) > MOST_SHOWN:
        yield "", f"and {len(uses) - MOST_SHOWN:,} more records"


def warnings(problem: DiscreteProblem, steps: int) -> list[str]:
    """Every record is looked at, but only the first few with a fault are named."""
    found = (list(_faults(use, problem, steps)) for use in _uses(problem))
    return [message for faults in islice(filter(None, found), MOST_SHOWN) for message in faults]


def _faults(use: _Use, problem: DiscreteProblem, steps: int) -> Iterator[str]:
    key, motion, end = use.key, use.motion, problem.case.time.end
    cut, highest = motion.energy_cut(motion.low_pass_frequency), motion.low_pass_frequency
    if cut > MUCH_CUT:
        yield (
            f"{key} loses {cut:.0%} of its acceleration's energy to the filter at {highest:.3g} "
            f"Hz, so peak accelerations will be low. A band to "
            f"{motion.frequency_under(0.99) / filtering.FLAT:.2g} Hz would keep 99%"
        )
    if motion.max_frequency is None and problem.mesh.points * steps > MUCH_WORK:
        yield (
            f"{key} sets the grids, for {highest:.3g} Hz: {problem.mesh.points:,} points and "
            f"{steps:,} steps. With grid.max_frequency = {highest / 2:.3g} the work is about "
            f"an eighth, and {motion.energy_cut(highest / 2):.0%} of the energy is cut"
        )
    if motion.min_frequency is None and motion.drift > DRIFT * use.reach:
        yield (
            f"{key} drifts, so {_baseline(use)}. Give min_frequency to choose the filter, "
            "or min_frequency = 0 if the ground really moved for good"
        )
    times, acceleration = motion.time_series(2)
    energy, last = acceleration**2 / (acceleration**2).sum(), max(use.starts)
    if (late := energy[times + last > end].sum()) > MUCH_CUT:
        yield (
            f"{key} lasts until {last + motion.duration:.4g} s, and {late:.0%} of its "
            f"energy comes after time.end = {end:g} s"
        )
    noise = ROUNDING * use.reach * (steps / end) ** 2 / abs(acceleration).max()
    if problem.case.grid.precision == "float32" and noise > MOST_NOISE:
        yield (
            f"{key} moves the ground by {use.reach:.3g} m, and in float32 the rounding of "
            f"that may put accelerations off by {min(noise, 1):.0%}. Use float64, or a higher "
            "min_frequency"
        )
    if use.sudden and min(use.sudden) + motion.onset(AT_REST) < 0:
        yield (
            f"{key} does not start from rest, and the jump makes noise on the grid. Give it a "
            f"delay of {motion.least_delay:g} s or more"
        )


def _uses(problem: DiscreteProblem) -> list[_Use]:
    found: dict[FilteredMotion, _Use] = {}
    for group in ("sources", "body_forces"):
        for k, item in enumerate(problem.filtered(getattr(problem.case, group))):
            if isinstance(record := item.wavelet, Record):
                new = _Use(f"{group}[{k}].wavelet", record.name, motion_of(record))
                use = found.setdefault(new.motion, new)
                use.starts.append(record.start)
                use.sudden += [record.start] * (not isinstance(item, PlaneWave))
    return list(found.values())


def _baseline(use: _Use) -> str:
    motion, how = use.motion, "its baseline takes"
    if motion.high_pass_frequency:
        share = f"{motion.energy_cut_below():.1%} of the energy"
        how = f"a high pass at {motion.high_pass_frequency:.3g} Hz takes {share} and"
    return f"{how} up to {motion.drift:.3g} m of displacement, and leaves {use.reach:.3g} m"
