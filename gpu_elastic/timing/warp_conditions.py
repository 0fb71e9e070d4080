"""Whether a case can have the time warp, its origin, and the error that snapshots keep."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.model import wavelet_families
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Initial, Traction
from gpu_elastic.model.wavelets import Wavelet
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.wavelet_samples import sampled

QUIET = 1e-6  # the fraction of its peak at which a wavelet has its onset
MOST_SAMPLES = 2**17  # of each wavelet, in the search for the origin
ENERGETIC = 0.56  # of a pulse's highest frequency: the one whose phase error equals its misfit
SNAPSHOT_ERROR = 0.01  # the relative error above which the user is warned


def why_no_warp(case: Case) -> str:
    """Return why a case cannot have the time warp, or "" if it can.

    The warp needs the spectrum of every input.
    """
    for name in SIDES:
        if isinstance(getattr(case.boundaries, name), Traction | Dirichlet):
            return f"boundaries.{name} is a function of time"
    for k, force in enumerate(case.body_forces):
        # A plain function need not rise smoothly from rest, and the warp would blur its start.
        if not isinstance(force.wavelet, Wavelet):
            return f"body_forces[{k}] is a function of time"
    return "there is an initial field" if case.initial != Initial() else ""


def origin(case: Case, steps: int) -> int:
    """Return the step that the warp leaves in place: when a wavelet first reaches half its peak.

    The field, which is never mapped back, then has only the dispersion since that step. The warp
    moves what precedes the origin a little earlier, so the origin is kept near enough to each
    wavelet's onset for nothing to pass t = 0.
    """
    wavelets = {f"sources[{k}]": source.wavelet for k, source in enumerate(case.sources)}
    for k, force in enumerate(case.body_forces):
        if force.wavelet:
            wavelets[f"body_forces[{k}]"] = force.wavelet
    keys = list(wavelets)
    sampled_steps = np.arange(0, steps + 1, 1 + steps // MOST_SAMPLES)
    times = sampled_steps * (case.time.end / steps)
    candidates = []
    for k in wavelet_families.extremes(list(wavelets.values())):
        key = keys[k]
        magnitude = np.abs(sampled(f"{key}.wavelet", wavelets[key], times))
        if peak := magnitude.max():
            onset = sampled_steps[np.argmax(magnitude >= QUIET * peak)]
            half_peak = sampled_steps[np.argmax(magnitude >= 0.5 * peak)]
            candidates.append(int(min(half_peak, 16 * (onset + 2))))
    return min(candidates, default=0)


def snapshot_warnings(problem: DiscreteProblem, steps: int, origin_step: int) -> Iterator[str]:
    """Yield a warning if the last snapshot has much of the time step's dispersion.

    A wave's phase errs by w^5 / 720 in each step since the warp's origin.
    """
    case = problem.case
    snapshots = case.snapshots
    if not (snapshots and problem.band):
        return
    dt = case.time.end / steps
    last = max(snapshots.times) if snapshots.times else case.time.end
    w = 2 * np.pi * max(problem.band[0], ENERGETIC * problem.band[1]) * dt
    error = (last / dt - origin_step) * w**5 / 720
    if error > SNAPSHOT_ERROR:
        yield (
            f"snapshots keep the time step's error, which traces do not: waves in the one at "
            f"t = {last:g} s may be {min(error, 1):.0%} off. For a tenth of a percent, set "
            f"time.step = {dt * (1e-3 / error) ** 0.25:.2g}"
        )
