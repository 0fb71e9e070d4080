"""Notes and warnings about the incident plane waves of a case."""

import math
from collections.abc import Iterator

from gpu_elastic.plane_waves import frame
from gpu_elastic.plane_waves.wave import Incidence, incidences
from gpu_elastic.planning.problem import DiscreteProblem

MOST_SHOWN = 3
AT_REST = 1e-3  # of a wavelet's peak
MOST_SLOPE = 0.05  # of a surface at the box's edge
MOST_VARIATION = 0.01  # of the density or a modulus along the bottom


def notes(problem: DiscreteProblem, time_step: float) -> Iterator[tuple[str, str]]:
    """Yield the lines of the summary that describe the first few plane waves."""
    waves = incidences(problem, problem.case.sources, time_step)
    for wave in waves[:MOST_SHOWN]:
        source = wave.source
        speed = 1 / math.hypot(wave.ray.p, wave.ray.q)
        description = (
            f"{source.kind.upper()} at {source.angle:g} degrees and {speed:.4g} m/s, "
            f"given as the {source.motion} motion at x = {wave.x:g}, z = {wave.z:g}"
        )
        yield "plane wave", description
        if wave.start <= -time_step:
            yield "", f"it is followed from t = {wave.start:.3g} s"
    if len(waves) > MOST_SHOWN:
        yield "", f"and {len(waves) - MOST_SHOWN:,} more plane waves"


def warnings(problem: DiscreteProblem, time_step: float) -> Iterator[str]:
    """Warn of plane waves that arrive too early, and of ground that breaks their assumptions."""
    if waves := incidences(problem, problem.case.sources, time_step):
        early_arrivals = [warning for wave in waves for warning in _early_arrival(wave)]
        yield from early_arrivals[:MOST_SHOWN]
        yield from _sloping_edges(problem)
        yield from _uneven_bottom(waves[0])  # all the waves come through the same bottom


def _early_arrival(wave: Incidence) -> Iterator[str]:
    """Warn if a wave has entered the box by t = 0, and say how much to delay it."""
    onset = wave.onset(AT_REST)
    earliest_time = wave.samples[0][0]
    time_in_box = wave.advance - onset
    if onset <= earliest_time:
        yield (
            f"{wave.key} is in the box at t = 0, and its wavelet is not at rest even at "
            f"t = {onset:.3g} s. Give it more delay, and let it start from zero"
        )
    elif time_in_box > wave.step:
        wavelet = wave.source.wavelet
        extra_delay = time_in_box + wave.step
        delay = getattr(wavelet, "start", getattr(wavelet, "delay", None))
        if isinstance(delay, float):
            remedy = f"Give its wavelet a delay of {_rounded_up(delay + extra_delay):g} s or more"
        else:
            remedy = f"Delay its wavelet by {_rounded_up(extra_delay):g} s or more"
        yield f"{wave.key} is in the box at t = 0, so the traces may miss its beginning. {remedy}"


def _rounded_up(seconds: float) -> float:
    """Round a time up to three significant digits."""
    last_digit = 10.0 ** (math.floor(math.log10(abs(seconds) or 1.0)) - 2)
    return math.ceil(seconds / last_digit) * last_digit


def _sloping_edges(problem: DiscreteProblem) -> Iterator[str]:
    """Warn of the steepest surface at each absorbing side, unless it is nearly level."""
    for side, is_right in (("left", False), ("right", True)):
        slope, key = max(
            (abs(frame.slopes(block, is_right)[-1]) / frame.sheared_geometry(block).hx, block.key)
            for block in problem.mesh.blocks
        )
        if slope > MOST_SLOPE and getattr(problem.case.boundaries, side) == "absorbing":
            yield (
                f"the top of {key} slopes by {slope:.0%} at the {side} edge, but a plane wave "
                f"takes the ground beyond as level, so the traces may be "
                f"{min(slope**2, 1):.1%} off. Level the surface off before the edge"
            )


def _uneven_bottom(wave: Incidence) -> Iterator[str]:
    """Warn if the material varies along the bottom, where the wave enters."""
    variations = wave.material_variation()
    largest = variations.max()
    if largest > MOST_VARIATION:
        x = wave.ground.x[variations.argmax()]
        yield (
            f"the density or stiffness along the bottom varies by {largest:.0%}, most near "
            f"x = {x:g}, but a plane wave comes from a uniform half-space. "
            "The traces may be off by as much: put a uniform layer underneath"
        )
