"""Cutting a layer of gridded material at the levels where its speeds allow a coarser grid."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import MaterialSummary

RATIOS = (2.0, 1.8, 1.65, 1.5)  # below 2, the slow part is refined a little to make up for it
SOURCE_CLEARANCE = 5.0  # coarse cells: a source in an interface's closure converges slowly
LEAST_SAVING = 20.0  # rows of the finer grid; an interface costs about as much


def cuts(
    survey: MaterialSummary,
    band: tuple[float, float],
    extent: tuple[float, float],
    seconds_per_cell: float,
    min_rows: int,
    sources: Array,
    ratio: float,
) -> list[float]:
    """The z of new, level interfaces, from the top down.

    ``extent`` is the layer's whole range of z, and ``band`` the part that is clear of both its
    surfaces. A speed v calls for a spacing of v * ``seconds_per_cell``, and a part is cut off
    if it is ``ratio`` times faster than the rest.
    """

    def within(low: float, high: float, speed: float) -> list[float]:
        """Cuts in a part whose grid suits ``speed``: around its thickest faster run."""
        cell = speed * seconds_per_cell
        # What is left over on either side needs its own rows, and a usable thickness everywhere.
        floor = max(low + min_rows * cell, band[0] + min_rows * cell / 2)
        ceiling = min(high - min_rows * cell, band[1] - min_rows * cell / 2)
        clearance = 2 * SOURCE_CLEARANCE * cell
        for start, stop in _runs(survey, low, high, ratio * speed):
            # A run that reaches the part's edge needs no cut there.
            edge = low == start == extent[0], high == stop == extent[1]
            bottom = low if edge[0] else _clear(max(start, floor), sources, clearance)
            top = high if edge[1] else -_clear(-min(stop, ceiling), -sources, clearance)
            inner = min(top, band[1]) - max(bottom, band[0])
            saving = 0.75 * inner / cell
            if all(edge) or inner < 2 * min_rows * cell or saving < LEAST_SAVING * (2 - sum(edge)):
                continue
            above = [] if edge[1] else [*within(top, high, speed), top]
            below = [] if edge[0] else [bottom, *within(low, bottom, speed)]
            return above + within(bottom, top, ratio * speed) + below
        return []

    return within(*extent, float(survey.slowest.min()))


def _runs(
    survey: MaterialSummary, low: float, high: float, speed: float
) -> list[tuple[float, float]]:
    """The ranges of z in which no wave is slower than ``speed``, the thickest first."""
    fast = np.concatenate([[False], survey.slowest >= speed * (1 - 1e-9), [False]])
    starts, stops = np.flatnonzero(np.diff(fast)).reshape(-1, 2).T
    ranges = np.clip(np.stack([survey.levels[starts], survey.levels[stops - 1]], 1), low, high)
    return sorted(((float(a), float(b)) for a, b in ranges if b > a), key=lambda r: r[0] - r[1])


def _clear(z: float, sources: Array, clearance: float) -> float:
    """The lowest level from z upward that keeps its distance from every source."""
    for source in np.sort(sources):
        if abs(z - source) < clearance:
            z = float(source + clearance)
    return z
