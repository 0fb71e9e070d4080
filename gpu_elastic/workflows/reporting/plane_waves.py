"""What a run says of its plane waves."""

import math
from collections.abc import Iterator

import numpy as np

from gpu_elastic.plane_waves import frame
from gpu_elastic.plane_waves.wave import Incidence, incidences
from gpu_elastic.planning.problem import DiscreteProblem

MOST_SHOWN = 3
AT_REST = 1e-3  # of a wavelet's peak
LEVEL = 0.05  # the slope of a surface at the box's edge
UNIFORM = 0.01  # by which a modulus may vary along the bottom


def notes(problem: DiscreteProblem, step: float) -> Iterator[tuple[str, str]]:
    """Lines of the summary."""
    waves = incidences(problem, problem.case.sources, step)
    for wave in waves[:MOST_SHOWN]:
        source, ray = wave.source, wave.ray
        yield (
            "plane wave",
            f"{source.kind.upper()} at {source.angle:g} degrees and "
            f"{1 / math.hypot(ray.p, ray.q):.4g} m/s, given as the {source.motion} motion at "
            f"x = {wave.x:g}, z = {wave.z:g}",
        )
        if wave.start <= -step:
            yield "", f"it is followed from t = {wave.start:.3g} s"
    if len(waves) > MOST_SHOWN:
        yield "", f"and {len(waves) - MOST_SHOWN:,} more plane waves"


def warnings(problem: DiscreteProblem, step: float) -> Iterator[str]:
    if waves := incidences(problem, problem.case.sources, step):
        yield from [warning for wave in waves for warning in _early(wave)][:MOST_SHOWN]
        yield from _slopes(problem)
        yield from _bottom(waves[0])


def _early(wave: Incidence) -> Iterator[str]:
    onset = wave.onset(AT_REST)
    if onset <= wave.samples[0][0]:
        yield (
            f"{wave.key} is in the box at t = 0, and its wavelet is not at rest even at "
            f"t = {onset:.3g} s. Give it more delay, and let it start from zero"
        )
    elif (more := wave.advance - onset) > wave.step:
        wavelet, more = wave.source.wavelet, more + wave.step
        given = getattr(wavelet, "start", getattr(wavelet, "delay", None))
        remedy = f"Delay its wavelet by {_up(more):g} s or more"
        if isinstance(given, float):
            remedy = f"Give its wavelet a delay of {_up(given + more):g} s or more"
        yield f"{wave.key} is in the box at t = 0, so the traces may miss its beginning. {remedy}"


def _up(seconds: float) -> float:
    """Rounded up to three digits."""
    unit = 10.0 ** (math.floor(math.log10(abs(seconds) or 1.0)) - 2)
    return math.ceil(seconds / unit) * unit


def _slopes(problem: DiscreteProblem) -> Iterator[str]:
    for right, name in ((False, "left"), (True, "right")):
        slope, key = max(
            (abs(frame.slopes(b, right)[-1]) / frame.shape(b).hx, b.key)
            for b in problem.mesh.blocks
        )
        if slope > LEVEL and getattr(problem.case.boundaries, name) == "absorbing":
            yield (
                f"the top of {key} slopes by {slope:.0%} at the {name} edge, but a plane wave "
                f"takes the ground beyond as level, so the traces may be "
                f"{min(slope**2, 1):.1%} off. Level the surface off before the edge"
            )


def _bottom(wave: Incidence) -> Iterator[str]:
    x, changes = wave.ground.x, wave.changes()
    if changes.max() > UNIFORM:
        yield (
            f"the density or stiffness along the bottom varies by {changes.max():.0%}, most near "
            f"x = {x[np.argmax(changes)]:g}, but a plane wave comes from a uniform half-space. "
            "The traces may be off by as much: put a uniform layer underneath"
        )
