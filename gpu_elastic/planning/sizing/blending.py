"""The survey of a block that holds several layers or bodies, from those of its parts."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.model.bodies import Body

FULL_SHARE = 1.0  # of its own shortest wavelength, from which on a part's speed counts in full
# For a solid body and for a void: the cells across it, and how much finer than usual the grid
# is at the least and at the most. A void's wall is only second-order accurate.
RESOLUTION = {False: (6.0, 1.0, 2.0), True: (10.0, 1.75, 4.0)}


def blended(
    layers: Sequence[tuple[MaterialSummary, float]],
    bodies: Sequence[tuple[MaterialSummary, float]],
    period: float,
) -> MaterialSummary:
    """Each part comes with its thickness in metres. ``period`` is the shortest, in seconds.

    No wave lives in a part far thinner than its own wavelength: it only delays those of the host.
    """
    host, parts = max(layers, key=lambda part: part[1])[0], [*layers, *bodies]
    if len(parts) == 1:
        return host
    levels = np.unique(np.concatenate([seen.levels for seen, _ in parts]))
    levels = np.union1d(levels, np.linspace(levels[0], levels[-1], 257))
    speed, middle, thickness = np.array(
        [(seen.slowest.min(), seen.levels[[0, -1]].mean(), height) for seen, height in parts]
    ).T
    slowness, fastest, ratio = np.zeros(levels.size), np.zeros(levels.size), host.speed_ratio
    usual = 1 / np.interp(levels, host.levels, host.slowest)
    for k, (seen, _) in enumerate(parts):
        wavelength = speed[k] * period
        company = (speed < 1.25 * speed[k]) & (speed > speed[k] / 1.25)  # thin beds add up
        company &= abs(middle - middle[k]) <= wavelength / 2
        company &= thickness < wavelength
        total = max(thickness[company].sum(), thickness[k])
        share = 1.0 if seen is host else min(total / (FULL_SHARE * wavelength), 1.0)
        mine = (levels >= seen.levels[0]) & (levels <= seen.levels[-1])
        own = usual + share * (1 / np.interp(levels, seen.levels, seen.slowest) - usual)
        slowness[mine] = np.maximum(slowness, own)[mine]
        fastest[mine] = np.maximum(fastest, np.interp(levels, seen.levels, seen.fastest))[mine]
        ratio = max(ratio, seen.speed_ratio * (share == 1))
    density = max(seen.density for seen, _ in parts)
    slowness = np.where(slowness > 0, slowness, usual)
    return MaterialSummary(levels, 1 / slowness, np.maximum(fastest, 1 / slowness), density, ratio)


def among_neighbours(
    summaries: list[MaterialSummary], z: Array, pace: float, period: float
) -> list[MaterialSummary]:
    """The same for blocks under half a cell thick, which would refine their neighbours in vain."""
    tallest, result = (z[:-1] - z[1:]).max(axis=1), list(summaries)
    speeds = np.array([seen.slowest.min() for seen in summaries])
    (thick,) = np.nonzero(tallest > 0.65 * pace * speeds)
    for k in np.setdiff1d(np.arange(len(summaries)), thick).tolist() if thick.size else ():
        at = np.searchsorted(thick, k)
        host = speeds[thick[max(at - 1, 0) : at + 1]].min()
        share = min(tallest[k] / (FULL_SHARE * speeds[k] * period), 1.0) ** 2
        if speeds[k] < host:
            slowest = np.full(
                summaries[k].levels.size, 1 / ((1 - share) / host + share / speeds[k])
            )
            result[k] = replace(summaries[k], slowest=slowest, speed_ratio=1.0)
    return result


def with_details(
    seen: MaterialSummary, bodies: Sequence[Body], seconds_per_cell: float
) -> MaterialSummary:
    """Add the spacing that each body asks for. A crack is resolved along its length alone."""
    details = []
    for body in bodies:
        low, high = map(float, body.box[1])
        usual = seen.between(low, high)[0] * seconds_per_cell
        cells, least, most = RESOLUTION[body.void]
        wanted = (body.length / 2 if body.slender else body.width) / cells
        if body.void or wanted < usual:
            details.append((low, high, float(np.clip(wanted, usual / most, usual / least))))
    return replace(seen, details=tuple(details))
