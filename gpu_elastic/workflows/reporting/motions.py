"""Notes and warnings about recorded motions, such as accelerograms, that drive a case."""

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
MUCH_ENERGY = 0.1  # of the acceleration's energy
MUCH_WORK = 1e10  # points times steps: minutes on a core
AT_REST = 1e-3  # of the peaks
ROUNDING = 6e-6  # of the displacement over dt^2: the noise measured in float32 accelerations
MOST_NOISE = 0.01  # of the peak acceleration


@dataclass
class _MotionUsage:
    """One filtered motion, and how the sources and body forces of a case use it.

    Attributes:
        key: the key of the first wavelet that is this motion.
        name: the name of its record, or "".
        motion: the motion as the grid receives it.
        starts: the time in seconds at which each use starts.
        starts_from_rest: the starts of the uses that are zero before t = 0. Those are all but the
            plane waves, which are followed from an earlier time.
    """

    key: str
    name: str
    motion: FilteredMotion
    starts: list[float] = field(default_factory=list)
    starts_from_rest: list[float] = field(default_factory=list)


def notes(problem: DiscreteProblem) -> Iterator[tuple[str, str]]:
    """Yield the lines of the summary that say what the filters do to each motion."""
    usages = _usages(problem)
    for usage in usages[:MOST_SHOWN]:
        motion = usage.motion
        unit = motion.unit
        name = re.sub(r"\s", " ", usage.name) or usage.key
        first = f"{min(usage.starts):g}"
        last = f"{max(usage.starts):g}"
        starts = first if first == last else f"{first} to {last}"
        yield "record", f"{name}: {unit.quantity}, {motion.duration:.4g} s from t = {starts} s"

        cutoff = motion.low_pass_frequency
        low_pass = (
            f"filtered from {filtering.FLAT * cutoff:.3g} Hz to nothing at {cutoff:.3g} Hz, "
            f"which cuts {motion.energy_cut(cutoff):.1%} of the acceleration's energy"
        )
        yield "", low_pass
        recorded_peak = motion.peak / unit.size
        filtered_peak = _peak(motion, unit.order) / unit.size
        yield "", f"its peak goes from {recorded_peak:.3g} to {filtered_peak:.3g} {unit.name}"
        peak_displacement = _peak(motion, 0)
        if motion.drift > 0.01 * peak_displacement:
            yield "", _baseline_correction(motion, peak_displacement)
    if len(usages) > MOST_SHOWN:
        yield "", f"and {len(usages) - MOST_SHOWN:,} more records"


def warnings(problem: DiscreteProblem, steps: int) -> Iterator[str]:
    """Yield the warnings of the first few motions that have any."""
    warnings_by_motion = (list(_warnings_of(usage, problem, steps)) for usage in _usages(problem))
    for messages in islice(filter(None, warnings_by_motion), MOST_SHOWN):
        yield from messages


def _warnings_of(usage: _MotionUsage, problem: DiscreteProblem, steps: int) -> Iterator[str]:
    key = usage.key
    motion = usage.motion
    cutoff = motion.low_pass_frequency
    energy_cut = motion.energy_cut(cutoff)
    if energy_cut > MUCH_ENERGY:
        yield (
            f"{key} loses {energy_cut:.0%} of its acceleration's energy to the filter at "
            f"{cutoff:.3g} Hz, so peak accelerations will be low. A band to "
            f"{motion.frequency_under(0.99) / filtering.FLAT:.2g} Hz would keep 99%"
        )
    if motion.max_frequency is None and problem.mesh.points * steps > MUCH_WORK:
        yield (
            f"{key} sets the grids, for {cutoff:.3g} Hz: {problem.mesh.points:,} points and "
            f"{steps:,} steps. With grid.max_frequency = {cutoff / 2:.3g} the work is about "
            f"an eighth, and {motion.energy_cut(cutoff / 2):.0%} of the energy is cut"
        )

    peak_displacement = _peak(motion, 0)
    if motion.min_frequency is None and motion.drift > DRIFT * peak_displacement:
        yield (
            f"{key} drifts, so {_baseline_correction(motion, peak_displacement)}. Give "
            "min_frequency to choose the filter, or min_frequency = 0 if the ground really moved "
            "for good"
        )

    end = problem.case.time.end
    last_start = max(usage.starts)
    times, acceleration = motion.time_series(2)
    energy = acceleration**2
    late_share = (energy / energy.sum())[times + last_start > end].sum()
    if late_share > MUCH_ENERGY:
        yield (
            f"{key} lasts until {last_start + motion.duration:.4g} s, and {late_share:.0%} of its "
            f"energy comes after time.end = {end:g} s"
        )

    noise = ROUNDING * peak_displacement * (steps / end) ** 2 / abs(acceleration).max()
    if problem.case.grid.precision == "float32" and noise > MOST_NOISE:
        yield (
            f"{key} moves the ground by {peak_displacement:.3g} m, and in float32 the rounding of "
            f"that may put accelerations off by {min(noise, 1):.0%}. Use float64, or a higher "
            "min_frequency"
        )
    if usage.starts_from_rest and min(usage.starts_from_rest) + motion.onset(AT_REST) < 0:
        yield (
            f"{key} does not start from rest, and the jump makes noise on the grid. Give it a "
            f"delay of {motion.least_delay:g} s or more"
        )


def _usages(problem: DiscreteProblem) -> list[_MotionUsage]:
    """Return the distinct motions of a case, in the order of their first use."""
    usages: dict[FilteredMotion, _MotionUsage] = {}
    for group in ("sources", "body_forces"):
        for number, source in enumerate(problem.filtered(getattr(problem.case, group))):
            record = source.wavelet
            if not isinstance(record, Record):
                continue
            motion = motion_of(record)
            first_use = _MotionUsage(f"{group}[{number}].wavelet", record.name, motion)
            usage = usages.setdefault(motion, first_use)
            usage.starts.append(record.start)
            if not isinstance(source, PlaneWave):
                usage.starts_from_rest.append(record.start)
    return list(usages.values())


def _peak(motion: FilteredMotion, derivative: int) -> float:
    """Return the peak of a time derivative of the filtered displacement, in SI units."""
    _, values = motion.time_series(derivative)
    return abs(values).max()


def _baseline_correction(motion: FilteredMotion, peak_displacement: float) -> str:
    """Say how much displacement the removal of a motion's drift takes away."""
    method = "its baseline takes"
    if motion.high_pass_frequency:
        share = f"{motion.energy_cut_below():.1%} of the energy"
        method = f"a high pass at {motion.high_pass_frequency:.3g} Hz takes {share} and"
    return (
        f"{method} up to {motion.drift:.3g} m of displacement, and leaves {peak_displacement:.3g} m"
    )
