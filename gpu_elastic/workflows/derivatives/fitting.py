"""Least squares against observed traces: which trace belongs to which source and receiver."""

import warnings
from dataclasses import dataclass

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.placement import place_points
from gpu_elastic.acquisition.quantities import fibre_of
from gpu_elastic.arrays import Array
from gpu_elastic.errors import CaseWarning, InputError
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import SCALARS, TENSORS
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.readers.observed import Gather
from gpu_elastic.results.result import Result
from gpu_elastic.workflows.derivatives.differentiation import recorded

# How far a stated place may be from the case's, in cells. A surface's z depends on its rendering.
ALONG, UP = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Fit:
    """Half the sum of squares of ``name`` less the ``observed``, over some of its traces.

    ``rows`` number them as if receivers and components were one axis. The observed start at the
    result's sample ``first``, which may be negative.
    """

    name: str
    rows: Array
    observed: Array
    first: int

    def __call__(self, result: Result) -> tuple[float, dict[str, Array]]:
        whole = recorded(result, self.name)
        traces = whole.reshape(-1, whole.shape[-1])
        start, stop = max(self.first, 0), min(self.first + self.observed.shape[1], traces.shape[1])
        residual = np.zeros(traces.shape)
        own = self.observed[:, start - self.first : stop - self.first]
        residual[self.rows, start:stop] = traces[self.rows, start:stop] - own
        return float((residual**2).sum() / 2), {self.name: residual.reshape(whole.shape)}


def gathers_of(
    problem: DiscreteProblem, case: Case, gathers: list[Gather], each: bool
) -> list[Gather]:
    """That of each shot: by the place of its source, or else in order."""
    if not each and (len(case.sources) != 1 or np.isnan(gathers[0].source[0])):
        if len(gathers) > 1:
            raise InputError(f"there are {len(gathers)} observed shots, but the case is one")
        return gathers
    x, z = np.transpose([gather.source for gather in gathers])
    places = place_points(problem, "sources", case.sources)
    near = _near(problem, places.x, places.z, x, z, gathers[0].rounding)
    if len(gathers) == len(near) and (np.isnan(x).all() or near.diagonal().all()):
        return gathers
    for k in np.flatnonzero(near.sum(axis=1) != 1)[:1]:
        known = (
            f"Theirs are at x = {x.min():g} to {x.max():g}" if x[0] == x[0] else "They state none"
        )
        raise InputError(
            f"sources[{k}] is at x = {places.x[k]:g}, z = {places.z[k]:g}, where "
            f"{near[k].sum() or 'none'} of the {len(gathers)} observed shots have theirs. {known}"
        )
    return [gathers[k] for k in near.argmax(axis=1)]


def fit(
    problem: DiscreteProblem, shot: Case, gather: Gather, name: str, component: str | None
) -> Fit:
    """Receivers find their traces by place, or else in order. One without a trace is left out."""
    law, parts = problem.mesh.top.law, ("",)
    if (number := fibre_of(name)) is not None:
        fibre = shot.fibres[number]
        x, z = fibre.at(fibre.channels())
    else:
        places = place_points(problem, "receivers", shot.receivers)
        x, z = places.x, places.z
        parts = ("",) if name in SCALARS else law.strains if name in TENSORS else law.motion  # type: ignore[assignment]
    wanted = parts if component is None else [checks.choice("component", component, parts)]
    if None in gather.components and len(wanted) > 1:
        raise InputError(
            "the observed traces do not say which component they are: give --component"
        )
    named = np.array([wanted[0] if own is None else own for own in gather.components])
    rows, traces = [], []
    for part in wanted:
        (own,) = np.nonzero(named == part)
        near = _near(problem, x, z, gather.x[own], gather.z[own], gather.rounding)
        if own.size == x.size and (np.isnan(gather.x).all() or near.diagonal().all()):
            near = np.eye(x.size, dtype=bool)
        for k in np.flatnonzero(near.sum(axis=1) > 1)[:1]:
            raise InputError(
                f"{near[k].sum()} observed traces lie at x = {x[k]:g}, z = {z[k]:g}, and nothing "
                "tells them apart"
            )
        receivers, found = np.nonzero(near)
        rows += list(receivers * len(parts) + parts.index(part))
        traces += list(own[found])
    if not rows:
        where = f"are at x = {gather.x.min():g} to {gather.x.max():g}"
        where = "state no places" if np.isnan(gather.x).all() else where
        raise InputError(
            f"none of the {len(named)} observed traces belongs to a receiver: they {where}, and "
            f"the case has {x.size} receivers, at x = {x.min():g} to {x.max():g}"
        )
    present = [part for part in wanted if part in named]
    if missing := x.size * len(present) - len(rows):
        _warn(
            f"{missing} of the case's traces have no observed one at their place, and are left out"
        )
    return Fit(name, np.array(rows), gather.values[traces], _first(shot, gather))


def _first(shot: Case, gather: Gather) -> int:
    first = gather.start / gather.interval
    end = gather.start + gather.interval * (gather.values.shape[1] - 1)
    if abs(first - round(first)) > 1e-6 or gather.start >= shot.time.end or end <= 0:
        raise InputError(
            f"the observed traces start at t = {gather.start:g} s, which must be a whole number of "
            f"their intervals of {gather.interval:g} s, and they must overlap the run"
        )
    if end < shot.time.end - 2 * gather.interval:
        _warn(f"the observed traces end at t = {end:g} s, so the rest of the run does not count")
    return round(first)


def _near(
    problem: DiscreteProblem, x: Array, z: Array, at_x: Array, at_z: Array, rounding: float
) -> Array:
    """(ours, theirs): those at the same place, or the nearest if several are."""
    cell = min(min(block.spacing) for block in problem.mesh.blocks)
    along, up = abs(x[:, None] - at_x), np.nan_to_num(abs(z[:, None] - at_z))
    near = (along <= ALONG * cell + rounding) & (up <= UP * cell + rounding)
    gaps = np.where(near, np.hypot(along, up), np.inf)
    return near & (gaps <= gaps.min(axis=1, keepdims=True, initial=np.inf) + 1e-9 * cell)


def _warn(message: str) -> None:
    warnings.warn(message, CaseWarning, stacklevel=3)
