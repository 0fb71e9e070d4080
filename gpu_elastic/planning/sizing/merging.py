"""Choosing which layers share a block.

A layer whose own block would shorten the time step too much joins a neighbour, and is averaged.
The measure is the *crossing time*, in which the fastest wave crosses a block's thinnest cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import BOTH, Operators

# Each limit lets the time step fall to between a half and a third. That is worth paying: a bed is
# far more accurate as a block than averaged, since the displacement nearly jumps across a soft one.
MIN_CROSSING = 0.2  # a block's crossing time, over that of the thick layers
MIN_CROSSING_FEW_ROWS = 0.11  # the same for a block of at most FEW_ROWS rows
FEW_ROWS = 7
MAX_SPRING_STIFFNESS = 34.0  # (a spring's angular frequency times the thick layers' time)^2


@dataclass(frozen=True)
class Bed:
    """The properties of a layer that decide whether it gets a block of its own.

    Attributes:
        slowest, fastest: Its extreme speeds, in m/s.
        density: Its largest density, in kg/m^3.
        cell: The spacing that its slowest wave calls for, in metres.
        family: Layers merge only if this is equal. One whose family is None stays alone.
        faulted: Whether its bottom has a vertical step, which no grid line can follow.
        fluid: Whether it is a fluid.
    """

    slowest: float
    fastest: float
    density: float
    cell: float
    family: object
    faulted: bool = False
    fluid: bool = False


def groups(beds: Sequence[Bed], z: Array, operators: Operators) -> dict[range, bool]:
    """Return the runs of layers that share a block, and whether each is a spring of two rows.

    ``beds`` are listed from the top down, and ``z`` holds their surfaces' heights: (surface, x).
    """
    stack = _LayerStack(beds, z, operators)
    # A stack of thin beds goes together, rather than into many thin blocks.
    too_thin = [stack.is_too_thin(range(k, k + 1)) for k in range(len(beds))]
    runs = [range(1)]
    for above, below in pairwise(range(len(beds))):
        should_join = beds[above].faulted or (too_thin[above] and too_thin[below])
        start = runs.pop().start if should_join and stack.may_join_at(below) else below
        runs.append(range(start, below + 1))

    k = 0
    while k < len(runs):
        run = runs[k]
        sides = {k - 1: run.start, k + 1: run.stop}  # each neighbour, and the surface between
        neighbours = [n for n, surface in sides.items() if stack.may_join_at(surface)]
        if neighbours and stack.must_merge(run):
            # The slower neighbour has the finer grid already.
            slower = min(neighbours, key=lambda n: stack.governing_bed(runs[n]).slowest)
            k = min(k, slower)
            runs[k : k + 2] = [range(runs[k].start, runs[k + 1].stop)]
        else:
            k += 1
    return {run: stack.is_too_thin(run) and stack.can_be_spring(run) for run in runs}


def absent(thickness: Array) -> Array:
    """Return where a layer has thinned out to nothing, to within rounding."""
    return thickness <= 1e-9 * max(thickness.max(), 0.0)


class _LayerStack:
    """A stack of layers, which judges whether a run of them would make a good block.

    Attributes:
        max_thickness: That of each layer, in metres.
        thick: The numbers of the layers that are at least one of their own cells thick somewhere.
        usual_time: Their shortest crossing time, or else that of the whole stack, in seconds.
    """

    def __init__(self, beds: Sequence[Bed], z: Array, operators: Operators) -> None:
        self.beds = beds
        self.z = z
        self.operators = operators
        self.max_thickness = (z[:-1] - z[1:]).max(axis=1)
        self.thick = {k for k, bed in enumerate(beds) if self.max_thickness[k] >= bed.cell}
        if self.thick:
            self.usual_time = min(beds[k].cell / beds[k].fastest for k in self.thick)
        else:
            self.usual_time = self.crossing_time(range(len(beds)))

    def thickness(self, run: range) -> Array:
        """Return a run's thickness along x, in metres."""
        return self.z[run.start] - self.z[run.stop]

    def governing_bed(self, run: range) -> Bed:
        """Return the layer that sets a run's spacing: the finest thick one, or the thickest."""
        candidates = [k for k in run if k in self.thick] or [max(run, key=self.max_thickness.item)]
        return min((self.beds[k] for k in candidates), key=lambda bed: bed.cell)

    def rows(self, run: range) -> int:
        """Return the number of rows that a run would have as a block."""
        cells = self.thickness(run).max() / self.governing_bed(run).cell
        return self.operators.points_for(min(cells, 1e9), BOTH)

    def crossing_time(self, run: range) -> float:
        """Return the crossing time that a run would have as a block, in seconds."""
        thinnest_cell = self.thickness(run).min() / (self.rows(run) - 1)
        return float(thinnest_cell / max(self.beds[k].fastest for k in run))

    def is_too_thin(self, run: range) -> bool:
        """Return whether a run, as an ordinary block, would shorten the time step too much."""
        time = self.crossing_time(run)
        rows = self.rows(run)
        if rows <= FEW_ROWS:
            # It is judged as three rows, so that refining never turns a block into an average.
            return time * (rows - 1) / 2 < MIN_CROSSING_FEW_ROWS * self.usual_time
        return time < MIN_CROSSING * self.usual_time

    def can_be_spring(self, run: range) -> bool:
        """Return whether a run is soft enough to be a block of two rows between two solids.

        Those rows have no mass but that of the cells on either side, m = rho h. For a modulus C
        and a thickness d they oscillate at w^2 = (C / d) (1 / m_above + 1 / m_below).
        """
        if run.start == 0 or run.stop == len(self.beds) or self.rows(run) > 3:
            return False
        above, *inside, below = self.beds[run.start - 1 : run.stop + 1]
        if any(bed.fluid for bed in (above, *inside, below)):  # a fluid lends no mass
            return False
        modulus = max(bed.density * bed.fastest**2 for bed in inside)
        inverse_mass = sum(1 / (bed.density * bed.cell) for bed in (above, below))
        limit = MAX_SPRING_STIFFNESS * self.thickness(run).min()
        return bool(modulus * inverse_mass * self.usual_time**2 < limit)

    def must_merge(self, run: range) -> bool:
        """Return whether a run thins out, or is too thin even for a spring."""
        if absent(self.thickness(run)).any():
            return True
        return self.is_too_thin(run) and not self.can_be_spring(run)

    def may_join_at(self, surface: int) -> bool:
        """Return whether a surface lies between two layers that may share a block."""
        if not 0 < surface < len(self.beds):
            return False
        family = self.beds[surface].family
        return family is not None and family == self.beds[surface - 1].family
