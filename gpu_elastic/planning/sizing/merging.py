"""Which layers share a block: those that cannot have one at a fair time step join a neighbour."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from gpu_elastic.arrays import Array
from gpu_elastic.operators.family import BOTH, Operators

# Each of these lets the step fall to between a half and a third. A bed is far more accurate as a
# block than averaged, since the displacement all but jumps across a soft one.
FAIR_STEP = 0.2  # the time to cross a cell, over the usual
FAIR_BED, FEW_ROWS = 0.11, 7  # the same for a bed of so few rows
STIFFEST = 34.0  # a spring's (angular frequency times that usual time)^2, between two cells


@dataclass(frozen=True)
class Bed:
    """A layer's extreme speeds in m/s, and the ``cell`` that it asks for in metres.

    Layers of different ``family`` never merge, and one whose family is None stays alone.
    """

    slowest: float
    fastest: float
    density: float
    cell: float
    family: object
    faulted: bool = False  # its bottom has a vertical step, which no grid line can follow
    fluid: bool = False


def groups(beds: Sequence[Bed], z: Array, operators: Operators) -> dict[range, bool]:
    """Runs of layers between surfaces with the heights ``z``, and whether each needs two rows."""

    def thickness(group: range) -> Array:
        return z[group.start] - z[group.stop]

    def leader(group: range) -> Bed:
        thick = [k for k in group if tallest[k] >= beds[k].cell]
        return min((beds[k] for k in thick or [max(group, key=tallest.item)]), key=lambda b: b.cell)

    def crossing(group: range) -> tuple[float, int]:
        """The time to cross the thinnest cell that it would have, and its rows."""
        height, bed = thickness(group), leader(group)
        rows = operators.points_for(min(height.max() / bed.cell, 1e9), BOTH)
        return float(height.min() / (rows - 1) / max(beds[k].fastest for k in group)), rows

    def rushed(group: range) -> bool:
        time, rows = crossing(group)
        if (
            rows <= FEW_ROWS
        ):  # judged as three, so that refining never turns a block into an average
            return time * (rows - 1) / 2 < FAIR_BED * usual
        return time < FAIR_STEP * usual

    def spring(group: range) -> bool:
        """Whether two rows would do. They have no mass but that of the blocks on either side."""
        if group.start == 0 or group.stop == len(beds) or crossing(group)[1] > 3:
            return False
        sides = beds[group.start - 1], beds[group.stop]
        if any(bed.fluid for bed in beds[group.start - 1 : group.stop + 1]):  # which lends none
            return False
        stiffness = max(beds[k].density * beds[k].fastest ** 2 for k in group)
        lightness = sum(1 / (bed.density * bed.cell) for bed in sides)
        return bool(stiffness * lightness * usual**2 < STIFFEST * thickness(group).min())

    def unfit(group: range) -> bool:
        return bool(absent(thickness(group)).any()) or (rushed(group) and not spring(group))

    def may_join(upper: range, lower: range) -> bool:
        family = beds[upper[-1]].family
        return family is not None and family == beds[lower[0]].family

    tallest, whole = (z[:-1] - z[1:]).max(axis=1), range(len(beds))
    thick = [bed for bed, height in zip(beds, tallest, strict=True) if height >= bed.cell]
    usual = min((bed.cell / bed.fastest for bed in thick), default=math.inf)
    usual = min(usual, crossing(whole)[0] if not thick else math.inf)
    found: list[range] = []
    poor = [rushed(range(k, k + 1)) for k in whole]
    for k in whole:  # a stack of thin beds goes together, rather than into many thin blocks
        wanted = k and (beds[k - 1].faulted or (poor[k - 1] and poor[k]))
        joins = bool(wanted) and may_join(found[-1], range(k, k + 1))
        found.append(range(found.pop().start if joins else k, k + 1))
    k = 0
    while k < len(found):
        pairs = [n for n in (k - 1, k) if 0 <= n < len(found) - 1 and may_join(*found[n : n + 2])]
        if pairs and unfit(found[k]):
            # The slower neighbour has the finer grid already.
            n = min(pairs, key=lambda n: leader(found[n if n < k else n + 1]).slowest)
            found[n : n + 2], k = [range(found[n].start, found[n + 1].stop)], n
        else:
            k += 1
    return {group: rushed(group) and spring(group) for group in found}


def absent(thickness: Array) -> Array:
    return thickness <= 1e-9 * max(thickness.max(), 0.0)
