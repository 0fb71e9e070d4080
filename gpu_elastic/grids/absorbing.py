"""Supergrid absorbing layers (Petersson and Sjogreen, Commun. Comput. Phys. 16, 2014).

Outside the user's box the grid is stretched by 1 / phi, which shortens outgoing waves until a
dissipation removes them. The width grows only with the logarithm of the wavelength.
bench/absorbing.py measures what the constants below achieve.

A checkpoint stores an Absorber's numbers, so their meaning is part of its format.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals_banded

from gpu_elastic.arrays import Array

LARGEST_EIGENVALUE = 0.9  # of M^-1 C. The energy estimate allows 0.928: see docs/method.md
REACH = 3  # of the dissipation's stencil
LEAST_CELLS = 9
NARROW_CELLS = 15  # up to which a layer of order 10 does better to damp long waves as they are
CORNER = 3  # cells over which a layer gives way to the one that it meets
# A fluid's dissipation is outside the energy estimate of a floor: see docs/physics.md.
FLUID_SHARE, FLOOR_SHARES = 0.6, (0.0, 0.0, 0.5)


@dataclass(frozen=True)
class Absorber:
    """One side's layer, which ends at phi = exp(-folds).

    It is designed for ``coarse`` cells of the coarsest block, each ``factor`` cells of this one.
    The other lengths are in coarse cells too.
    """

    coarse: int = 0
    folds: float = 0.0
    factor: int = 1
    buffer: float = 3  # left unstretched, so that points on the box's edge interpolate as usual
    onset: float = 6  # over which the stretching sets in
    bend: float = 0  # phi falls as the power 1 / bend of the way left to go; at 0, exponentially
    lead: float = 0  # by which the dissipation starts before the stretching
    ramp: float = 3  # over which it sets in
    fade: float = 0  # it then falls as phi to this power, or it would act as a wall
    fine_ramp: float = 8  # as `ramp`, for the term that a finer block adds
    fine_weight: float = 3
    long_weight: float = 0  # of the terms for waves that the stretching leaves long

    @property
    def cells(self) -> int:
        return self.coarse * self.factor

    def phi(self, cells: Array) -> Array:
        """At so many of this block's cells beyond the box."""
        depth = np.maximum(np.append(cells, self.cells) / self.factor - self.buffer, 0.0)
        t = np.minimum(depth / self.onset, 1.0)
        way = self.onset * t**3 * (1 - t / 2) + np.maximum(depth - self.onset, 0.0)
        if not self.bend:
            return np.exp(-self.folds * way[:-1] / way[-1])
        return (1 + np.expm1(-self.folds * self.bend) * way[:-1] / way[-1]) ** (1 / self.bend)

    def stretch(self) -> Array:
        """phi at the layer's points, going outward."""
        return self.phi(np.arange(1, self.cells + 1)) if self.cells else np.ones(0)

    def sigma(self, cells: Array, ramp: float) -> Array:
        """The dissipation's profile, which rises from 0 to at most 1."""
        if not self.cells:
            return np.zeros(cells.size)
        t = np.clip((cells / self.factor - self.buffer + self.lead) / ramp, 0.0, 1.0)
        # No stencil may enter the box, where the mass differs between lines: C must be symmetric.
        return t * t * (3 - 2 * t) * self.phi(cells) ** self.fade * (cells >= REACH / 2)

    def long_sigmas(self, cells: Array) -> Array:
        """The profiles of a second difference, and of a first one: a dashpot at the far end."""
        if not self.long_weight:
            return np.zeros((2, cells.size))
        depth, width = (n - self.buffer * self.factor for n in (cells, self.cells))
        shapes = 1.3 * (depth / width) ** 2 * (depth >= REACH / 2), cells > self.cells - 2
        return self.long_weight * self.phi(cells) * np.array(shapes)


def design(
    family: str, wavelength: float, spacing: float, surplus: float, width: float | None
) -> Absorber:
    """The layer for a dominant wavelength, or of a given width. Lengths are in metres.

    On a grid ``surplus`` times finer than the default it reflects less, to keep up with the grid.
    """
    surplus = min(max(surplus, 1.0), 4.0)
    # So many would shorten the dominant wave to one cell.
    folds = math.log(min(max(wavelength / spacing, 15.0), 1e4) * surplus)
    cells = width and max(math.ceil(min(width / spacing, 1e12) - 1e-9), LEAST_CELLS)
    return PROFILES[family](folds, math.sqrt(surplus), int(cells or 0))


def _exponential(folds: float, care: float, cells: int) -> Absorber:
    folds += 1.7
    start, usual = Absorber.buffer + Absorber.onset / 2, 5.0 * care * folds
    if not cells:
        return Absorber(math.ceil(start + usual), folds)
    # A narrow layer does better to stretch less than to stretch abruptly.
    return Absorber(cells, folds * min(((cells - start) / usual) ** 0.3, 1.5))


def _bent(folds: float, care: float, cells: int) -> Absorber:
    """Only long waves get deep into a layer, so it can stretch ever faster."""
    if 0 < cells <= NARROW_CELLS:
        shape = {"buffer": 0.0, "onset": 2.3, "bend": 0.32, "fade": 1.32, "long_weight": 1.05}
        ramps = {"ramp": 0.86 * cells, "fine_ramp": 2.5 * cells, "fine_weight": 12.0}
        return Absorber(cells, folds + 1.0, 1, **shape, **ramps)
    folds += 3.2
    cells = cells or math.ceil(2 + 3.2 * care * folds)
    shape = {"buffer": 0.5, "onset": 3.8 * care, "bend": 0.37, "lead": 0.5, "fade": 0.88}
    ramps = {"ramp": 0.77 * cells, "fine_ramp": 1.2 * cells, "fine_weight": 2.5}
    return Absorber(cells, folds, 1, **shape, **ramps)


PROFILES = {"narrow": _exponential, "wide": _bent}  # by the family of the operators


def dissipation(mass: Array, low: Absorber, high: Absorber) -> Array:
    """M^-1 C along a line, as its diagonals: (2 REACH + 1, point).

    C = Delta^T diag(m sigma) Delta, with Delta the third difference and sigma rising from 0 to 1.
    Across a layer the mass varies alike on every line, so one table serves them all.
    """
    n = mass.size
    band = np.zeros((2 * REACH + 1, n))
    if not (low.cells or high.cells):
        return band
    first = np.arange(n - REACH)
    centre = first + REACH / 2
    beyond = (low, low.cells - centre), (high, centre - (n - 1 - high.cells))
    mean = np.sqrt(mass[first + 1] * mass[first + 2])
    terms = [((-1, 3, -3, 1), sum(a.sigma(cells, a.ramp) for a, cells in beyond))]
    second, dashpot = np.add(*(a.long_sigmas(cells) for a, cells in beyond))
    if max(low.factor, high.factor) > 1:
        # A 1:2 interface turns back waves that are four fine cells long, so these must go earlier.
        second += sum(a.fine_weight * a.sigma(cells, a.fine_ramp) for a, cells in beyond)
    for taps, sigma in [*terms, ((1, -1, -1, 1), second), ((0, -1, 1, 0), dashpot)]:
        for row, left in enumerate(taps if np.any(sigma) else ()):
            entries = np.outer(left * np.array(taps), mean) * sigma
            band[REACH - row : 2 * REACH + 1 - row, row : row + first.size] += entries

    root = np.sqrt(np.pad(mass, (0, REACH), "edge"))
    symmetric = np.array([band[REACH + m] / root[:n] / root[m : m + n] for m in range(REACH + 1)])
    ends = (np.arange(n) <= low.cells) | (np.arange(n) >= n - 1 - high.cells)
    largest = eigvals_banded(symmetric[:, ends], lower=True).max()
    return band / mass * (LARGEST_EIGENVALUE / largest)


def corner_share(band: Array) -> Array:
    """The factor on the other direction's dissipation: a half wherever this one's acts too."""
    active = np.convolve(band[REACH] != 0, np.ones(2 * CORNER + 1) / (CORNER + 1))[CORNER:-CORNER]
    return np.where(band[REACH] != 0, 0.5, 1 - 0.5 * np.minimum(active, 1.0))


def floor_share(rows: int, floors: tuple[bool, bool]) -> Array:
    """The factor on the dissipation along each row of a fluid, given which ends are floors."""
    near = np.ones(rows)
    near[: len(FLOOR_SHARES)] = FLOOR_SHARES[:rows]
    return FLUID_SHARE * near ** floors[0] * near[::-1] ** floors[1]
