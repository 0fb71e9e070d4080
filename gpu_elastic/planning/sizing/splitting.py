"""Cutting a layer of gridded material at the levels where its speeds allow a coarser grid."""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.summary import MaterialSummary

# The ratios of speed across a cut that are tried. Below 2, the slow part is refined a little, so
# that the fast part can have twice its spacing.
RATIOS = (2.0, 1.8, 1.65, 1.5)
SOURCE_CLEARANCE = 5.0  # coarse cells: a source in an interface's closure converges slowly
MIN_SAVING = 20.0  # rows of the finer grid for each new interface, which costs about as much


def cuts(
    summary: MaterialSummary,
    band: tuple[float, float],
    extent: tuple[float, float],
    seconds_per_cell: float,
    min_rows: int,
    sources: Array,
    ratio: float,
) -> list[float]:
    """Return the z of new, level interfaces in a layer, from the top down.

    Args:
        summary: The layer's speeds by level.
        band: The range of z that is clear of both its surfaces, in metres.
        extent: Its whole range of z, in metres.
        seconds_per_cell: A speed v calls for a spacing of v times this.
        min_rows: The fewest rows that a block may have.
        sources: The z of the sources, in metres.
        ratio: A part is cut off if it is so many times faster than the rest.
    """
    clear_bottom, clear_top = band
    layer_bottom, layer_top = extent

    def cuts_within(low: float, high: float, speed: float) -> list[float]:
        """Cut a part whose grid suits ``speed`` around its thickest faster range, and recurse."""
        cell = speed * seconds_per_cell
        # What is left over on either side needs its own rows, and a usable thickness everywhere.
        min_thickness = min_rows * cell
        floor = max(low + min_thickness, clear_bottom + min_thickness / 2)
        ceiling = min(high - min_thickness, clear_top - min_thickness / 2)
        clearance = 2 * SOURCE_CLEARANCE * cell
        for start, stop in _fast_ranges(summary, low, high, ratio * speed):
            # A range that reaches the layer's own surface needs no cut there.
            cut_below = not low == start == layer_bottom
            cut_above = not high == stop == layer_top
            bottom = _clear_of(sources, max(start, floor), clearance) if cut_below else low
            top = -_clear_of(-sources, -min(stop, ceiling), clearance) if cut_above else high
            interfaces = [cut_below, cut_above].count(True)
            thickness = min(top, clear_top) - max(bottom, clear_bottom)
            saving = 0.75 * thickness / cell  # twice the spacing leaves a quarter of the points
            if not interfaces or thickness < 2 * min_thickness or saving < MIN_SAVING * interfaces:
                continue
            above = [*cuts_within(top, high, speed), top] if cut_above else []
            below = [bottom, *cuts_within(low, bottom, speed)] if cut_below else []
            return [*above, *cuts_within(bottom, top, ratio * speed), *below]
        return []

    return cuts_within(layer_bottom, layer_top, float(summary.slowest.min()))


def _fast_ranges(
    summary: MaterialSummary, low: float, high: float, speed: float
) -> list[list[float]]:
    """Return the ranges of z in which no wave is slower than ``speed``, the thickest first."""
    fast = np.pad(summary.slowest >= speed * (1 - 1e-9), 1)
    first_and_last = np.flatnonzero(np.diff(fast)).reshape(-1, 2) - np.array([0, 1])
    clipped = np.clip(summary.levels[first_and_last], low, high).tolist()
    ranges = [[start, stop] for start, stop in clipped if stop > start]
    return sorted(ranges, key=np.ptp, reverse=True)


def _clear_of(sources: Array, z: float, clearance: float) -> float:
    """Return the lowest level from z upward that is at least ``clearance`` from every source."""
    for source in np.sort(sources):
        if abs(z - source) < clearance:
            z = float(source + clearance)
    return z
