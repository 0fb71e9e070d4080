"""Supergrid absorbing layers (Petersson and Sjogreen, Commun. Comput. Phys. 16, 2014).

Outside the user's box the grid is stretched by 1 / phi, which shortens outgoing waves until a
sixth-order dissipation removes them. Stretching exponentially makes the width grow only with the
logarithm of the wavelength. bench/absorbing.py measures the constants below.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array

BUFFER = 3  # cells left unstretched, so that points on the box's edge interpolate as usual
CELLS_PER_FOLD = 4.0  # cells over which phi falls by a factor e, on average
EXTRA_FOLDS = 3.3  # beyond those that shorten the dominant wave to one cell
POWER = 1.2
# The energy estimate needs the eigenvalues of M^-1 C below 0.928: see docs/method.md.
# A third difference has norm 8, and two directions meet in a corner.
DAMPING = 0.45 / 8**2
REACH = 3  # of the dissipation's stencil
LEAST_CELLS = BUFFER + 2 * REACH


@dataclass(frozen=True)
class Absorber:
    """One side's layer: ``cells`` wide, the first ``buffer`` plain, ending at exp(-folds)."""

    cells: int = 0
    buffer: int = 0
    folds: float = 0.0

    def refined(self, factor: int) -> "Absorber":
        """The same layer, in metres, on a finer grid."""
        return Absorber(self.cells * factor, self.buffer * factor, self.folds)

    def stretch(self) -> Array:
        """phi at the layer's points, going outward."""
        depth = (np.arange(1, self.cells + 1) - self.buffer) / max(self.cells - self.buffer, 1)
        return np.exp(-self.folds * np.maximum(depth, 0.0) ** POWER)


def design(wavelength: float, finest: float, spacing: float, width: float | None) -> Absorber:
    """A layer on a grid of ``spacing``, also to be refined to ``finest``. All in metres."""
    folds = math.log(min(max(wavelength / finest, 10.0), 1e4)) + EXTRA_FOLDS
    if width is None:
        return Absorber(BUFFER + math.ceil(CELLS_PER_FOLD * folds), BUFFER, folds)
    cells = max(math.ceil(min(width / spacing, 1e12) - 1e-9), LEAST_CELLS)
    # A narrow layer does better to stretch less than to stretch abruptly.
    return Absorber(
        cells, BUFFER, folds * min(((cells - BUFFER) / CELLS_PER_FOLD / folds) ** 0.25, 1.5)
    )


def dissipation(mass: Array, low: Absorber, high: Absorber) -> Array:
    """M^-1 C along a line, as its diagonals: (2 REACH + 1, point).

    C = DAMPING Delta^T diag(m) Delta, with Delta the third difference and m the least mass among
    a difference's points. Only ratios of ``mass`` matter. Material and metric are constant across
    a layer, so one table serves every line.
    """
    n, taps = mass.size, np.array([-1.0, 3.0, -3.0, 1.0])
    weight = DAMPING * np.lib.stride_tricks.sliding_window_view(mass, taps.size).min(axis=1)
    first = np.arange(weight.size)
    inner = (low.cells - low.buffer + 1) * bool(low.cells)
    outer = (high.cells - high.buffer + 1) * bool(high.cells)
    weight[(first + REACH > inner) & (first < n - 1 - outer)] = 0.0
    band = np.zeros((2 * REACH + 1, n))
    for row, left in enumerate(taps):
        for column, right in enumerate(taps):
            band[REACH + column - row, first + row] += left * right * weight
    return band / mass
