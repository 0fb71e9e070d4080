"""The shots of a survey: each source alone, with the receiver spread moved to it."""

from dataclasses import replace

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.points import Receiver

ROUNDING = 1e-12  # of the domain's largest x


def shot_case(case: Case, number: int) -> Case:
    """Return the case of one shot of a survey, as `run_each_source` runs it.

    Args:
        case: the survey, with one source for each shot.
        number: the index of the shot in ``case.sources``, from 0.

    Returns:
        The case with that source alone, and no ``spread``. Its receivers are the fixed ones, and
        then those of the spread that lie within the domain, moved by the source's x.

    Raises:
        InputError: if there is no such shot, or its whole spread lies outside the domain.

    Examples:
        >>> import gpu_elastic as ge
        >>> rock = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
        >>> survey = ge.Case(
        ...     domain=ge.Domain(x=(0.0, 1000.0), layers=[ge.Layer(bottom=-500.0, material=rock)]),
        ...     time=ge.Time(end=0.5),
        ...     sources=[
        ...         ge.Force(x=x, depth=0.0, force=(0.0, -1e6), wavelet=ge.Ricker(10.0))
        ...         for x in (200.0, 800.0)
        ...     ],
        ...     spread=[ge.Receiver(x=offset, depth=0.0) for offset in (100.0, 300.0)],
        ... )
        >>> [(r.name, r.x) for r in ge.shot_case(survey, 0).receivers]
        [('R0', 300.0), ('R1', 500.0)]
        >>> [(r.name, r.x) for r in ge.shot_case(survey, 1).receivers]
        [('R0', 900.0)]
    """
    count = len(checks.instance("case", case, Case).sources)
    number = checks.integer("number", number, 0)
    if number >= count:
        raise InputError(f"there is no shot {number}: the case has {count} sources")
    sources = [case.sources[number]]
    if not case.spread:
        return replace(case, sources=sources)

    fixed_count = len(case.receivers)
    digits = len(str(fixed_count + len(case.spread) - 1))

    def name(receiver: Receiver, channel: int) -> str:
        """Name by the channel, which stays the same when others have left the domain."""
        return receiver.name or f"R{channel:0{digits}}"

    x, live = _spread_positions(case, number)
    receivers = [replace(r, name=name(r, i)) for i, r in enumerate(case.receivers)]
    for i in live.tolist():
        receiver = case.spread[i]
        receivers.append(replace(receiver, x=x[i], name=name(receiver, fixed_count + i)))
    return replace(case, sources=sources, receivers=receivers, spread=())


def _spread_positions(case: Case, number: int) -> tuple[Array, Array]:
    """Return the x of the whole spread in a shot, and the indices of its live receivers.

    Receivers wrap round periodic sides. Blocks have no range of x, so there all count as live.
    """
    source = case.sources[number]
    x = source.x + np.array([receiver.x for receiver in case.spread])
    if not isinstance(case.domain, Domain):
        return x, np.arange(x.size)
    left, right = case.domain.x
    inside = abs(x - np.clip(x, left, right)) <= ROUNDING * max(abs(left), abs(right))
    if case.boundaries.periodic:
        x = np.where(inside, x, left + (x - left) % (right - left))
        inside.fill(True)
    if x.size and not inside.any():
        raise InputError(
            f"the whole spread of sources[{number}] lies outside the domain, at x = {x.min():g} "
            f"to {x.max():g}. A spread's x is measured from the source, here at {source.x:g}"
        )
    return np.clip(x, left, right), np.flatnonzero(inside)


def channels(case: Case, number: int) -> Array:
    """Return the index of each of a shot's receivers among the fixed ones and the whole spread."""
    fixed_count = len(case.receivers)
    _, live = _spread_positions(case, number)
    return np.concatenate([np.arange(fixed_count), fixed_count + live])


def fired_together(case: Case) -> Case:
    """Return the case for a single run of all its sources. A spread then needs a single source."""
    if not case.spread:
        return case
    if len(case.sources) > 1:
        raise InputError(
            f"a spread follows one source, but {len(case.sources)} would fire together. Run them "
            "with --each-source (run_each_source), or give fixed receivers"
        )
    return shot_case(case, 0)
