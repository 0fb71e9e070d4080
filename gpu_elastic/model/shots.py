"""The shots of a survey: each source alone, with the spread moved to it."""

from dataclasses import replace

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain

ROUNDING = 1e-12  # of the domain's largest x


def shot_case(case: Case, number: int) -> Case:
    """The case of one shot of `run_each_source`, counted from 0: that source alone.

    Its receivers are the fixed ones, and then those of ``spread`` that lie within the domain.
    """
    count = len(checks.instance("case", case, Case).sources)
    if (number := checks.whole("number", number, 0)) >= count:
        raise InputError(f"there is no shot {number}: the case has {count} sources")
    if not case.spread:
        return replace(case, sources=[case.sources[number]])
    x, kept = live(case, number)
    fixed, digits = len(case.receivers), len(str(len(case.receivers) + len(case.spread) - 1))
    # Named here, so that a channel keeps its name when others have left the domain.
    moved = [
        replace(case.spread[i], x=x[i], name=case.spread[i].name or f"R{fixed + i:0{digits}}")
        for i in kept.tolist()
    ]
    named = [replace(r, name=r.name or f"R{i:0{digits}}") for i, r in enumerate(case.receivers)]
    return replace(case, sources=[case.sources[number]], receivers=[*named, *moved], spread=())


def live(case: Case, number: int) -> tuple[Array, Array]:
    """The x of the whole spread in a shot, and the numbers of those that record.

    They come round a periodic side. Blocks have no range of x, so there all must be inside.
    """
    source = case.sources[number]
    x = source.x + np.array([receiver.x for receiver in case.spread])
    if not isinstance(case.domain, Domain):
        return x, np.arange(x.size)
    left, right = case.domain.x
    inside = abs(x - np.clip(x, left, right)) <= ROUNDING * max(abs(left), abs(right))
    if case.boundaries.periodic:
        x, inside = np.where(inside, x, left + (x - left) % (right - left)), np.ones(x.size, bool)
    if x.size and not inside.any():
        raise InputError(
            f"the whole spread of sources[{number}] lies outside the domain, at x = {x.min():g} "
            f"to {x.max():g}. A spread's x is measured from the source, here at {source.x:g}"
        )
    return np.clip(x, left, right), np.flatnonzero(inside)


def channels(case: Case, number: int) -> Array:
    """The place of each of a shot's receivers among the fixed ones and the whole spread."""
    fixed = len(case.receivers)
    return np.concatenate([np.arange(fixed), fixed + live(case, number)[1]])


def fired_together(case: Case) -> Case:
    """The case as one run, in which a spread needs one source to follow."""
    if not case.spread:
        return case
    if len(case.sources) > 1:
        raise InputError(
            f"a spread follows one source, but {len(case.sources)} would fire together. Run them "
            "with --each-source (run_each_source), or give fixed receivers"
        )
    return shot_case(case, 0)
