"""What the waves that a structure guides ask of each block's grid.

Flexural, Rayleigh, Love, Stoneley and Scholte waves are slower than the bulk waves of some block
that they live in, and they travel far.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Dirichlet, Side, Traction
from gpu_elastic.model.materials import Material
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing import blas_threads, exposure, modes
from gpu_elastic.planning.sizing.modes import ColumnSegment, Ends
from gpu_elastic.planning.sizing.phase_error import PROBE, Dispersion

TOLERANCE = 3e-3  # of the predicted misfit, for each block and direction
FINER = 2 ** (np.arange(97) / 16)  # the factors that are tried
COLUMNS = (0.15, 0.5, 0.85)  # of the width, where a model varies along it
CONTACT_POINTS = 5.0  # in the wavelength along a fluid's contact, on both of its sides
WINDOW = 16  # blocks in one eigenproblem, unless they are thin
NEGLIGIBLE = 1e-5  # a thickness, in wavelengths


@dataclass(frozen=True)
class SampledBlock:
    """A block as it stands. Pairs are along x or r, and then along z or s.

    ``lines`` are the columns, from the top down, and ``row`` runs from left to right.
    """

    lines: Sequence[ColumnSegment]
    row: ColumnSegment
    spacing: tuple[float, float]
    lattice: tuple[int, int]
    closed: tuple[Closed, Closed]


@dataclass
class Need:
    """By what ``factors`` a block must have more cells each way, and the wave that asks most.

    That wave has a ``speed`` in m/s, travels a ``path`` in metres, and is predicted to have a
    ``misfit`` on the grid as it stands. ``floor`` is the speed of a wave along a fluid's contact.
    """

    factors: Array
    misfit: float = 0.0
    speed: float = math.nan
    path: float = math.nan
    floor: float = math.inf

    @property
    def wave(self) -> str:
        return f"a wave of {rounded(self.speed)} m/s that travels up to {rounded(self.path)} m"


def rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.12g}"


def columns(
    case: Case, materials: Sequence[Material], level: bool, depth: Array, x: Array
) -> list[int]:
    """Which of the places ``x`` to examine. ``level`` is whether all surfaces are."""
    fields = [f for material in materials for f in material.parameters().values()]
    if level and not any(callable(f) and np.size(getattr(f, "x", x)) > 1 for f in fields):
        return [0]
    spread = np.searchsorted(x, x[0] + (x[-1] - x[0]) * np.array(COLUMNS)).tolist()
    plate = "absorbing" not in (case.boundaries.top, case.boundaries.bottom)
    return sorted({*spread, *[int(depth.argmin())] * plate})


@blas_threads.one_thread()
def needs(
    case: Case, operators: Operators, band: tuple[float, float], pieces: Sequence[SampledBlock]
) -> list[Need]:
    size = pieces[0].row.distances[-1], sum(piece.lines[0].distances[-1] for piece in pieces)
    exposed, found = exposure.of_case(case, band, size), [Need(np.ones(2)) for _ in pieces]
    for numbers, parts, ends, axis in _guides(case, pieces, band[1]):
        waves = modes.find(parts, ends, PROBE * band[1], upright=bool(axis))
        if not waves.speed.size:  # the guide is too narrow to carry any
            continue
        for n, (k, part) in enumerate(zip(numbers, parts, strict=True)):
            piece, need = pieces[k], found[k]
            model = Dispersion(waves, n, exposed, exposed.paths[axis], operators)
            for direction in (0, 1):
                factor, misfits = _factor(model, piece, part, axis, direction)
                need.factors[direction] = max(need.factors[direction], factor)
                if misfits[worst := misfits.argmax()] > need.misfit:
                    need.misfit, need.speed = misfits[worst], waves.speed[worst]
                    need.path = min(exposed.paths[axis], waves.group[worst] * exposed.seconds)
            if n and part.fluid != parts[n - 1].fluid:
                there = waves.speed[waves.share[:, n - 1 : n + 1].sum(1) > 0.2]
                speed = there.min(initial=min(part.slowest, parts[n - 1].slowest))
                for side in (need, found[numbers[n - 1]]):
                    side.floor = min(side.floor, speed)
    return found


def _factor(
    model: Dispersion, piece: SampledBlock, part: ColumnSegment, axis: int, direction: int
) -> tuple[float, Array]:
    """The least refinement that keeps every mode within the tolerance, and the misfits without."""
    cells = piece.lattice[direction] - 1
    for first in range(0, FINER.size, 8):  # in groups, since the first nearly always serves
        factors = FINER[first : first + 8]
        if direction == axis:
            misfits = model.along(piece.spacing[axis] / factors)
        else:
            factors = np.ceil(cells * factors) / cells
            rows = np.rint(cells * factors).astype(int) + 1
            misfits = model.across(part.distances[-1], rows, piece.closed[direction])
        if not first:
            now = misfits[0]
        if (enough := misfits.max(1) <= TOLERANCE).any():
            return float(factors[enough.argmax()]), now
    return float(factors[-1]), now


def _guides(
    case: Case, pieces: Sequence[SampledBlock], frequency: float
) -> Iterator[tuple[list[int], list[ColumnSegment], Ends, int]]:
    """The blocks of each eigenproblem, their parts, its ends, and the axis that waves follow."""
    sides = case.boundaries
    for column in zip(*(piece.lines for piece in pieces), strict=True):
        depth = np.array([part.distances[-1] * frequency / part.slowest for part in column])
        kept = np.flatnonzero(depth > NEGLIGIBLE * min(depth.max(), 1.0))
        stride = WINDOW // 2
        if depth.sum() < 4:  # a laminate bends as a whole
            stride = kept.size
        for first in range(0, max(kept.size - stride, 1), stride):
            numbers = kept[first : first + 2 * stride].tolist()
            top = _end(sides.top) if numbers[0] == kept[0] else "absorbing"
            bottom = _end(sides.bottom) if numbers[-1] == kept[-1] else "absorbing"
            yield numbers, [column[k] for k in numbers], (top, bottom), 0
    if "free" in (ends := (_end(sides.left), _end(sides.right))):  # a wall, or a plate on end
        yield from (([k], [piece.row], ends, 1) for k, piece in enumerate(pieces))


def _end(side: Side) -> str:
    if isinstance(side, Traction | Dirichlet):
        return "free" if isinstance(side, Traction) else "fixed"
    return side if side in ("free", "fixed") else "absorbing"
