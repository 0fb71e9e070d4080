"""When a case can have the time warp, where that is anchored, and what it leaves wrong."""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.model import wavelet_families
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES, Dirichlet, Initial, Traction
from gpu_elastic.model.wavelets import Wavelet
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.wavelet_samples import sampled

QUIET = 1e-6  # of a wavelet's peak
MOST_SAMPLES = 2**17  # of each wavelet, in the search for the origin
ENERGETIC = 0.56  # of a pulse's highest frequency: the one whose phase error equals its misfit
SNAPSHOT_ERROR = 0.01


def unwarpable(case: Case) -> str:
    """What keeps the time warp from a case, if anything does. It needs each input's spectrum."""
    for name in SIDES:
        if isinstance(getattr(case.boundaries, name), Traction | Dirichlet):
            return f"boundaries.{name} is a function of time"
    for k, force in enumerate(case.body_forces):
        # A plain function need not rise smoothly from rest, and the warp would blur its start.
        if not isinstance(force.wavelet, Wavelet):
            return f"body_forces[{k}] is a function of time"
    return "there is an initial field" if case.initial != Initial() else ""


def origin(case: Case, steps: int) -> int:
    """The step that the warp leaves in place: when a wavelet first reaches half of its peak.

    The field, which is never mapped back, then has only the dispersion since that step. The warp
    moves what comes before it a little earlier, so it is near enough for nothing to pass t = 0.
    """
    named = {f"sources[{k}]": source.wavelet for k, source in enumerate(case.sources)}
    named |= {f"body_forces[{k}]": f.wavelet for k, f in enumerate(case.body_forces) if f.wavelet}
    keys = list(named)
    at, found = np.arange(0, steps + 1, 1 + steps // MOST_SAMPLES), []
    for key in (keys[k] for k in wavelet_families.extremes(list(named.values()))):
        size = np.abs(sampled(f"{key}.wavelet", named[key], at * (case.time.end / steps)))
        if peak := size.max():
            stirs, acts = (int(at[np.argmax(size >= part * peak)]) for part in (QUIET, 0.5))
            found.append(min(acts, 16 * (stirs + 2)))
    return min(found, default=0)


def snapshot_warnings(problem: DiscreteProblem, steps: int, first: int) -> Iterator[str]:
    """For a warp whose origin is step ``first``. A wave's phase errs by w^5 / 720 each step."""
    case, snapshots = problem.case, problem.case.snapshots
    if not (snapshots and problem.band):
        return
    dt = case.time.end / steps
    last = max(snapshots.times) if snapshots.times else case.time.end
    phase = 2 * np.pi * max(problem.band[0], ENERGETIC * problem.band[1]) * dt
    error = (last / dt - first) * phase**5 / 720
    if error > SNAPSHOT_ERROR:
        yield (
            f"snapshots keep the time step's error, which traces do not: waves in the one at "
            f"t = {last:g} s may be {min(error, 1):.0%} off. For a tenth of a percent, set "
            f"time.step = {dt * (1e-3 / error) ** 0.25:.2g}"
        )
