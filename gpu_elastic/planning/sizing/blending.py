"""The material summary of a block that holds several layers or bodies, from those of its parts.

A part that is far thinner than its own wavelength carries no wave of its own, and only delays
those of its host. Its slowness therefore counts in proportion to its thickness.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.model.bodies import Body

SIMILAR_SPEED = 1.25  # the factor within which the speeds of thin beds count as alike


class _BodyResolution(NamedTuple):
    """The cells wanted across a body, and the bounds on how much it refines the grid."""

    cells: float
    min_refinement: float
    max_refinement: float


SOLID_RESOLUTION = _BodyResolution(6.0, 1.0, 2.0)
VOID_RESOLUTION = _BodyResolution(10.0, 1.75, 4.0)  # a void's wall is only second-order accurate


def blended(
    layers: Sequence[tuple[MaterialSummary, float]],
    bodies: Sequence[tuple[MaterialSummary, float]],
    period: float,
) -> MaterialSummary:
    """Return the summary of a block, whose host is its thickest layer.

    A part that is a fraction f of its own shortest wavelength thick, with f at most 1, counts
    with the slowness (1 - f) / v_host + f / v_part.

    Args:
        layers: The summary and the thickness, in metres, of each layer.
        bodies: The same for each solid body.
        period: The shortest period, in seconds.
    """
    host, _ = max(layers, key=lambda layer: layer[1])
    parts, sizes = zip(*layers, *bodies, strict=True)
    if len(parts) == 1:
        return host
    levels = np.unique(np.concatenate([part.levels for part in parts]))
    levels = np.union1d(levels, np.linspace(levels[0], levels[-1], 257))
    thicknesses = np.array(sizes)
    speeds = np.array([part.slowest.min() for part in parts])
    middles = np.array([part.levels[[0, -1]].mean() for part in parts])

    host_slowness = 1 / np.interp(levels, host.levels, host.slowest)
    slowness = np.zeros(levels.size)
    fastest = np.zeros(levels.size)
    speed_ratio = host.speed_ratio
    for part, speed, middle, thickness in zip(parts, speeds, middles, thicknesses, strict=True):
        wavelength = speed * period
        # Thin beds of like speed that lie close together act as one.
        alike = (speeds < SIMILAR_SPEED * speed) & (speeds > speed / SIMILAR_SPEED)
        close = abs(middles - middle) <= wavelength / 2
        total = max(thicknesses[alike & close & (thicknesses < wavelength)].sum(), thickness)
        fraction = 1.0 if part is host else min(total / wavelength, 1.0)

        inside = (levels >= part.levels[0]) & (levels <= part.levels[-1])
        part_slowness = 1 / np.interp(levels, part.levels, part.slowest)
        effective_slowness = host_slowness + fraction * (part_slowness - host_slowness)
        np.maximum(slowness, effective_slowness, out=slowness, where=inside)
        np.maximum(fastest, np.interp(levels, part.levels, part.fastest), out=fastest, where=inside)
        if fraction == 1:
            speed_ratio = max(speed_ratio, part.speed_ratio)
    slowest = 1 / np.where(slowness > 0, slowness, host_slowness)
    density = max(part.density for part in parts)
    return MaterialSummary(levels, slowest, np.maximum(fastest, slowest), density, speed_ratio)


def blend_thin_blocks(
    summaries: list[MaterialSummary], z: Array, pace: float, period: float
) -> list[MaterialSummary]:
    """Return the summaries of stacked blocks, with each thin, slow one blended with a neighbour.

    A block under about half a cell thick would otherwise refine its neighbours in vain.

    Args:
        summaries: Those of the blocks, from the top down.
        z: The heights of their surfaces in metres, (surface, x).
        pace: The spacing that a speed calls for, over that speed, in seconds.
        period: The shortest period, in seconds.
    """
    thicknesses = (z[:-1] - z[1:]).max(axis=1)
    speeds = np.array([summary.slowest.min() for summary in summaries])
    (thick,) = np.nonzero(thicknesses > 0.65 * pace * speeds)
    result = list(summaries)
    for k, (summary, speed) in enumerate(zip(summaries, speeds, strict=True)):
        if k in thick or not thick.size:
            continue
        below = np.searchsorted(thick, k)
        host_speed = speeds[thick[max(below - 1, 0) : below + 1]].min()
        if speed < host_speed:
            fraction = min(thicknesses[k] / (speed * period), 1.0) ** 2
            slowness = (1 - fraction) / host_speed + fraction / speed
            slowest = np.full(summary.levels.size, 1 / slowness)
            result[k] = replace(summary, slowest=slowest, speed_ratio=1.0)
    return result


def with_body_spacings(
    summary: MaterialSummary, bodies: Sequence[Body], seconds_per_cell: float
) -> MaterialSummary:
    """Return a summary with the spacing that each body needs.

    A slender body, such as a crack, is resolved along its length alone.
    """
    details = []
    for body in bodies:
        bottom, top = map(float, body.box[1])
        slowest, _ = summary.speeds_between(bottom, top)
        usual = slowest * seconds_per_cell
        resolution = VOID_RESOLUTION if body.void else SOLID_RESOLUTION
        size = body.length / 2 if body.slender else body.width
        spacing = size / resolution.cells
        if body.void or spacing < usual:
            bounds = usual / resolution.max_refinement, usual / resolution.min_refinement
            details.append((bottom, top, float(np.clip(spacing, *bounds))))
    return replace(summary, body_spacings=tuple(details))
