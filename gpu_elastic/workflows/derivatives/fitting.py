"""The least-squares misfit, and the matching of observed traces to sources and receivers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.placement import place_points
from gpu_elastic.acquisition.quantities import fibre_of
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, warn
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import SCALARS, TENSORS
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.readers.observed import Gather
from gpu_elastic.results.result import Result
from gpu_elastic.workflows.derivatives.differentiation import recorded

# How far an observed position may be from the case's, in cells. That along z is the larger, since
# a surface's height depends on how it was interpolated.
X_TOLERANCE = 0.1
Z_TOLERANCE = 0.5


@dataclass(frozen=True, eq=False)
class LeastSquaresMisfit:
    """An objective for `gradient`: half the sum of the squares of computed less observed samples.

    Attributes:
        quantity: what is compared, such as "velocity" or "fibres[0].strain".
        rows: the computed traces that count, numbered as if receivers and components were one axis.
        observed: the observed trace for each of those, as (trace, time).
        first_sample: the result's sample at which the observed traces start. It may be negative.
    """

    quantity: str
    rows: Array
    observed: Array
    first_sample: int

    def __call__(self, result: Result) -> tuple[float, dict[str, Array]]:
        """Return the misfit, and its derivative with respect to each sample: the residual."""
        computed = recorded(result, self.quantity)
        traces = computed.reshape(-1, computed.shape[-1])
        start = max(self.first_sample, 0)
        stop = min(self.first_sample + self.observed.shape[1], traces.shape[1])
        observed = self.observed[:, start - self.first_sample : stop - self.first_sample]
        residual = np.zeros(traces.shape)
        residual[self.rows, start:stop] = traces[self.rows, start:stop] - observed
        return float((residual**2).sum() / 2), {self.quantity: residual.reshape(computed.shape)}


def match_shots(
    problem: DiscreteProblem, case: Case, gathers: list[Gather], each_source: bool
) -> list[Gather]:
    """Return the observed gather of each shot, by the position of its source or else in order."""
    x, z = np.transpose([gather.source for gather in gathers])
    if not each_source and (len(case.sources) != 1 or np.isnan(x[0])):
        if len(gathers) > 1:
            raise InputError(f"there are {len(gathers)} observed shots, but the case is one")
        return gathers
    places = place_points(problem, "sources", case.sources)
    matches = _matches(problem, places.x, places.z, x, z, gathers[0].rounding)
    if len(gathers) == len(case.sources) and (np.isnan(x).all() or matches.diagonal().all()):
        return gathers
    for k, count in enumerate(matches.sum(axis=1)):
        if count != 1:
            extent = f"Theirs are at x = {x.min():g} to {x.max():g}"
            raise InputError(
                f"sources[{k}] is at x = {places.x[k]:g}, z = {places.z[k]:g}, where "
                f"{count or 'none'} of the {len(gathers)} observed shots have theirs. "
                f"{'They state none' if np.isnan(x[0]) else extent}"
            )
    return [gathers[k] for k in matches.argmax(axis=1)]


def match_traces(
    problem: DiscreteProblem, shot: Case, gather: Gather, quantity: str, component: str | None
) -> LeastSquaresMisfit:
    """Return the misfit of one shot, in one ``component`` or in all.

    Receivers find their traces by position, or else in order. One without a trace is left out.
    """
    x, z, components = _channels(problem, shot, quantity)
    wanted = (
        components if component is None else [checks.choice("component", component, components)]
    )
    if None in gather.components and len(wanted) > 1:
        raise InputError(
            "the observed traces do not say which component they are: give --component"
        )
    labels = np.array([wanted[0] if label is None else label for label in gather.components])
    has_positions = not np.isnan(gather.x).all()
    rows: list[int] = []
    traces: list[int] = []
    missing = 0
    for name in wanted:
        candidates = np.flatnonzero(labels == name)
        if not candidates.size:
            continue
        matches = _matches(
            problem, x, z, gather.x[candidates], gather.z[candidates], gather.rounding
        )
        if candidates.size == x.size and (not has_positions or matches.diagonal().all()):
            matches = np.eye(x.size, dtype=bool)
        for k, count in enumerate(matches.sum(axis=1)):
            if count > 1:
                raise InputError(
                    f"{count} observed traces lie at x = {x[k]:g}, z = {z[k]:g}, and nothing "
                    "tells them apart"
                )
        receivers, matched = np.nonzero(matches)
        rows.extend(receivers * len(components) + components.index(name))
        traces.extend(candidates[matched])
        missing += x.size - receivers.size
    if not rows:
        extent = f"are at x = {gather.x.min():g} to {gather.x.max():g}"
        raise InputError(
            f"none of the {labels.size} observed traces belongs to a receiver: they "
            f"{extent if has_positions else 'state no places'}, and "
            f"the case has {x.size} receivers, at x = {x.min():g} to {x.max():g}"
        )
    if missing:
        warn(
            f"{missing} of the case's traces have no observed one at their place, and are left out"
        )
    first_sample = _first_sample(shot, gather)
    return LeastSquaresMisfit(quantity, np.array(rows), gather.values[traces], first_sample)


def _channels(
    problem: DiscreteProblem, shot: Case, quantity: str
) -> tuple[Array, Array, Sequence[str]]:
    """Return the x and z at which a quantity is recorded, and its components: "" for a scalar."""
    if (number := fibre_of(quantity)) is not None:
        fibre = shot.fibres[number]
        x, z = fibre.at(fibre.channels())
        return x, z, ("",)
    places = place_points(problem, "receivers", shot.receivers)
    if quantity in SCALARS:
        return places.x, places.z, ("",)
    law = problem.mesh.top.law
    return places.x, places.z, law.strains if quantity in TENSORS else law.motion


def _first_sample(shot: Case, gather: Gather) -> int:
    """Return the sample at which the observed traces start, and check their span of time."""
    first = gather.start / gather.interval
    end = gather.start + gather.interval * (gather.values.shape[1] - 1)
    if abs(first - round(first)) > 1e-6 or gather.start >= shot.time.end or end <= 0:
        raise InputError(
            f"the observed traces start at t = {gather.start:g} s, which must be a whole number of "
            f"their intervals of {gather.interval:g} s, and they must overlap the run"
        )
    if end < shot.time.end - 2 * gather.interval:
        warn(f"the observed traces end at t = {end:g} s, so the rest of the run does not count")
    return round(first)


def _matches(
    problem: DiscreteProblem,
    x: Array,
    z: Array,
    observed_x: Array,
    observed_z: Array,
    rounding: float,
) -> Array:
    """Return which observed positions match each point of the case, as (point, observed).

    Of those within the tolerance, only the nearest match. An unknown z agrees with any.
    """
    cell = problem.mesh.smallest_cell
    dx = abs(x[:, None] - observed_x)
    dz = np.nan_to_num(abs(z[:, None] - observed_z))
    close = (dx <= X_TOLERANCE * cell + rounding) & (dz <= Z_TOLERANCE * cell + rounding)
    distances = np.where(close, np.hypot(dx, dz), np.inf)
    least = distances.min(axis=1, keepdims=True, initial=np.inf)
    return close & (distances <= least + 1e-9 * cell)
