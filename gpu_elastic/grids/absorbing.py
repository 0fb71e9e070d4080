"""Supergrid absorbing layers (Petersson and Sjogreen, Commun. Comput. Phys. 16, 2014).

Outside the user's box the grid is stretched by 1 / phi, which shortens outgoing waves until a
dissipation removes them. The width grows only with the logarithm of the wavelength.
`python -m bench.absorbing` measures what the constants below achieve.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigvals_banded

from gpu_elastic.arrays import Array

LARGEST_EIGENVALUE = 0.9  # of M^-1 C. The energy estimate allows 0.928: see docs/method.md
REACH = 3  # the nodes each way of the dissipation's stencil
LEAST_CELLS = 9  # in a layer whose width the user states
NARROW_CELLS = 15  # up to which a layer of order 10 does better to damp long waves as they are
CORNER = 3  # cells over which a layer gives way to the one that it meets

# A fluid's dissipation is outside the energy estimate of a fluid-solid interface, so it is reduced
# everywhere, and more on the rows nearest to the interface: see docs/physics.md.
FLUID_SHARE = 0.6
FLOOR_SHARES = (0.0, 0.0, 0.5)

THIRD_DIFFERENCE = (-1, 3, -3, 1)
SECOND_DIFFERENCE = (1, -1, -1, 1)
FIRST_DIFFERENCE = (0, -1, 1, 0)


@dataclass(frozen=True)
class Absorber:
    """The absorbing layer on one side of a block. The default, of no cells, stands for none.

    Lengths are in cells of the coarsest block, so that all blocks share one layer at a side.
    Checkpoints store the attributes by name, so names and meanings are part of their format.

    Attributes:
        coarse: The width.
        folds: The total stretching: phi is exp(-folds) at the far end.
        factor: The number of this block's cells in one cell of the coarsest block.
        buffer: The width left unstretched, so that points on the box's edge interpolate as usual.
        onset: The width over which the stretching sets in.
        bend: phi falls as the power 1 / bend of the distance left to go; at 0, exponentially.
        lead: The distance by which the dissipation starts before the stretching.
        ramp: The width over which the dissipation sets in.
        fade: The dissipation then falls as phi to this power, or it would act as a wall.
        fine_ramp: As ``ramp``, for the second difference that a finer block adds.
        fine_weight: The weight of that term.
        long_weight: The weight of the terms for waves that the stretching leaves long.
    """

    coarse: int = 0
    folds: float = 0.0
    factor: int = 1
    buffer: float = 3
    onset: float = 6
    bend: float = 0
    lead: float = 0
    ramp: float = 3
    fade: float = 0
    fine_ramp: float = 8
    fine_weight: float = 3
    long_weight: float = 0

    @property
    def cells(self) -> int:
        """The width in this block's cells."""
        return self.coarse * self.factor

    def phi(self, cells: Array) -> Array:
        """Return phi at distances beyond the box, given in this block's cells."""
        depth = np.maximum(np.append(cells, self.cells) / self.factor - self.buffer, 0.0)
        t = np.minimum(depth / self.onset, 1.0)
        eased = self.onset * t**3 * (1 - t / 2) + np.maximum(depth - self.onset, 0.0)
        progress = eased[:-1]
        total = eased[-1]
        if not self.bend:
            return np.exp(-self.folds * progress / total)
        return (1 + np.expm1(-self.folds * self.bend) * progress / total) ** (1 / self.bend)

    def stretch(self) -> Array:
        """Return phi at the layer's nodes, going outward."""
        return self.phi(np.arange(1, self.cells + 1)) if self.cells else np.ones(0)

    def sigma(self, cells: Array, ramp: float) -> Array:
        """Return the dissipation's profile, which rises from 0 to at most 1 over a ``ramp``."""
        if not self.cells:
            return np.zeros(cells.size)
        t = np.clip((cells / self.factor - self.buffer + self.lead) / ramp, 0.0, 1.0)
        profile = t * t * (3 - 2 * t) * self.phi(cells) ** self.fade
        # No stencil may enter the box, where the mass differs between lines: C must be symmetric.
        return np.where(cells >= REACH / 2, profile, 0.0)

    def long_sigmas(self, cells: Array) -> Array:
        """Return the profiles of a second difference, and of a dashpot at the far end."""
        if not self.long_weight:
            return np.zeros((2, cells.size))
        buffer = self.buffer * self.factor
        depth = cells - buffer
        second = np.where(depth >= REACH / 2, 1.3 * (depth / (self.cells - buffer)) ** 2, 0.0)
        dashpot = cells > self.cells - 2
        return self.long_weight * self.phi(cells) * np.array([second, dashpot])


def design(
    family: str, wavelength: float, spacing: float, surplus: float, width: float | None
) -> Absorber:
    """Return the absorbing layer for one side.

    Args:
        family: The `Operators.family`.
        wavelength: The longest dominant wavelength, in metres.
        spacing: The size of a cell across the layer, in metres.
        surplus: How many times finer than the default the grid is. The layer of a finer grid
            reflects less, to keep up with it.
        width: The layer's width in metres, or None to choose it.
    """
    surplus = min(max(surplus, 1.0), 4.0)
    # So many e-folds would shorten the dominant wave to one cell.
    folds = math.log(min(max(wavelength / spacing, 15.0), 1e4) * surplus)
    cells = max(math.ceil(min(width / spacing, 1e12) - 1e-9), LEAST_CELLS) if width else 0
    return PROFILES[family](folds, math.sqrt(surplus), cells)


def _exponential(folds: float, widening: float, cells: int) -> Absorber:
    """Return a layer that stretches at a steady rate. With no ``cells`` its width is chosen."""
    folds += 1.7
    start = Absorber.buffer + Absorber.onset / 2
    usual_length = 5.0 * widening * folds
    if not cells:
        return Absorber(math.ceil(start + usual_length), folds)
    # A narrow layer does better to stretch less than to stretch abruptly.
    return Absorber(cells, folds * min(((cells - start) / usual_length) ** 0.3, 1.5))


def _bent(folds: float, widening: float, cells: int) -> Absorber:
    """Return a layer that stretches ever faster, since only long waves get deep into it."""
    if 0 < cells <= NARROW_CELLS:
        return Absorber(
            coarse=cells,
            folds=folds + 1.0,
            buffer=0.0,
            onset=2.3,
            bend=0.32,
            ramp=0.86 * cells,
            fade=1.32,
            fine_ramp=2.5 * cells,
            fine_weight=12.0,
            long_weight=1.05,
        )
    folds += 3.2
    cells = cells or math.ceil(2 + 3.2 * widening * folds)
    return Absorber(
        coarse=cells,
        folds=folds,
        buffer=0.5,
        onset=3.8 * widening,
        bend=0.37,
        lead=0.5,
        ramp=0.77 * cells,
        fade=0.88,
        fine_ramp=1.2 * cells,
        fine_weight=2.5,
    )


PROFILES = {"narrow": _exponential, "wide": _bent}  # by the family of the operators


def dissipation(mass: Array, low: Absorber, high: Absorber) -> Array:
    """Return M^-1 C along a line, as its diagonals: (2 REACH + 1, node).

    C = Delta^T diag(m sigma) Delta, with Delta the third difference and sigma rising from 0 to 1.
    Some layers add such terms for lower differences. Across a layer the mass varies alike on every
    line, so one table serves them all.
    """
    n = mass.size
    band = np.zeros((2 * REACH + 1, n))
    if not (low.cells or high.cells):
        return band
    last_in_box = n - 1 - high.cells
    stencils = n - REACH
    centre = np.arange(stencils) + REACH / 2
    layers = (low, low.cells - centre), (high, centre - last_in_box)
    third = sum(layer.sigma(cells, layer.ramp) for layer, cells in layers)
    second, first = np.add(*(layer.long_sigmas(cells) for layer, cells in layers))
    if max(low.factor, high.factor) > 1:
        # A 1:2 interface turns back waves that are four fine cells long, so these must go earlier.
        second += sum(
            layer.fine_weight * layer.sigma(cells, layer.fine_ramp) for layer, cells in layers
        )

    centre_mass = np.sqrt(mass[1:-2] * mass[2:-1])
    for taps, sigma in (
        (THIRD_DIFFERENCE, third),
        (SECOND_DIFFERENCE, second),
        (FIRST_DIFFERENCE, first),
    ):
        if np.any(sigma):
            for row, products in enumerate(np.outer(taps, taps)):
                entries = np.outer(products, centre_mass) * sigma
                band[REACH - row : 2 * REACH + 1 - row, row : row + stencils] += entries

    root = np.sqrt(np.pad(mass, (0, REACH), "edge"))
    symmetric = np.array([band[REACH + m] / root[:n] / root[m : m + n] for m in range(REACH + 1)])
    nodes = np.arange(n)
    in_layers = (nodes <= low.cells) | (nodes >= last_in_box)
    largest = eigvals_banded(symmetric[:, in_layers], lower=True).max()
    return band / mass * (LARGEST_EIGENVALUE / largest)


def corner_share(band: Array) -> Array:
    """Return the factor on the other direction's dissipation: a half where ``band`` acts too."""
    damped = band[REACH] != 0
    nearness = np.convolve(damped, np.ones(2 * CORNER + 1) / (CORNER + 1))[CORNER:-CORNER]
    return np.where(damped, 0.5, 1 - 0.5 * np.minimum(nearness, 1.0))


def fade_at_solids(rows: int, meets_solid: tuple[bool, bool]) -> Array:
    """Return the factor on a fluid's dissipation along each row, given which ends meet a solid."""
    taper = np.ones(rows)
    taper[: len(FLOOR_SHARES)] = FLOOR_SHARES[:rows]
    share = np.full(rows, FLUID_SHARE)
    solid_below, solid_above = meets_solid
    if solid_below:
        share *= taper
    if solid_above:
        share *= taper[::-1]
    return share
