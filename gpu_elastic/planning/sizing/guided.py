"""The resolution that guided waves need in each block.

Flexural, Rayleigh, Love, Stoneley and Scholte waves are slower than the bulk waves of some block
that they live in, and they travel far. `modes` finds them in a few columns of the model, and
`phase_error` predicts the misfit that a grid gives them.

An *axis* or a *direction* is 0 along x or r, and 1 along z or s.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Dirichlet, Side, Traction
from gpu_elastic.model.materials import Material
from gpu_elastic.operators.family import Closed, Operators
from gpu_elastic.planning.sizing import blas_threads, exposure, modes
from gpu_elastic.planning.sizing.modes import ColumnSegment, Ends
from gpu_elastic.planning.sizing.phase_error import PROBE, PhaseErrorModel

TOLERANCE = 3e-3  # on the predicted misfit, for each block and direction
REFINEMENTS = 2 ** (np.arange(97) / 16)  # the factors that are tried
COLUMNS = (0.15, 0.5, 0.85)  # the fractions of the width at which a varying model is examined
CONTACT_POINTS = 5.0  # in the wavelength along a fluid-solid interface, on both of its sides
WINDOW = 16  # blocks in one eigenproblem, unless they are thin
NEGLIGIBLE_THICKNESS = 1e-5  # in wavelengths


@dataclass(frozen=True)
class SampledBlock:
    """A block's trial grid, with the lines along which its material is examined.

    Attributes:
        lines: Its segment of each vertical column, from the top down.
        row: A line through its middle, from left to right.
        spacing: The size of a cell in each direction, in metres.
        lattice: The number of evenly spaced points in each direction.
        closed: Which ends are closed, in each direction.
    """

    lines: Sequence[ColumnSegment]
    row: ColumnSegment
    spacing: tuple[float, float]
    lattice: tuple[int, int]
    closed: tuple[Closed, Closed]


@dataclass
class GuidedWaveRefinement:
    """The refinement that a block needs, and the guided wave that its trial grid serves worst.

    Attributes:
        factors: By how much it needs more cells, in each direction.
        misfit: That wave's predicted relative misfit on the trial grid.
        speed: That wave's phase speed, in m/s.
        path: How far that wave travels, in metres.
        contact_speed: The slowest speed along the block's fluid-solid interfaces, in m/s.
    """

    factors: Array
    misfit: float = 0.0
    speed: float = math.nan
    path: float = math.nan
    contact_speed: float = math.inf

    @property
    def wave(self) -> str:
        """The wave in words, for messages."""
        return f"a wave of {rounded(self.speed)} m/s that travels up to {rounded(self.path)} m"


class _Waveguide(NamedTuple):
    """One eigenproblem: a line through some blocks, and the axis along which its waves travel."""

    block_numbers: list[int]
    segments: list[ColumnSegment]
    ends: Ends
    axis: int


def rounded(value: float) -> str:
    """Format a number to three significant digits, with thousands separators."""
    three_digits = float(f"{value:.3g}")
    return f"{three_digits:,.12g}"


def is_plate(case: Case) -> bool:
    """Return whether both the top and the bottom reflect."""
    return "absorbing" not in (case.boundaries.top, case.boundaries.bottom)


def columns(
    case: Case, materials: Sequence[Material], level: bool, depth: Array, x: Array
) -> list[int]:
    """Return the indices into ``x`` of the columns to examine.

    ``level`` says whether all surfaces are level, and ``depth`` is the domain's thickness at ``x``.
    """
    fields = [field for material in materials for field in material.parameters().values()]
    if level and not any(callable(f) and np.size(getattr(f, "x", x)) > 1 for f in fields):
        return [0]  # nothing varies along x
    indices = np.searchsorted(x, x[0] + (x[-1] - x[0]) * np.array(COLUMNS)).tolist()
    if is_plate(case):  # whose flexural wave is slowest where it is thinnest
        indices.append(int(depth.argmin()))
    return sorted(set(indices))


@blas_threads.one_thread()
def refinements(
    case: Case, operators: Operators, band: tuple[float, float], blocks: Sequence[SampledBlock]
) -> list[GuidedWaveRefinement]:
    """Return what guided waves need of each of some stacked blocks, listed from the top down.

    ``band`` is the dominant and the highest frequency, in Hz.
    """
    size = blocks[0].row.length, sum(block.lines[0].length for block in blocks)
    exposed = exposure.of_case(case, band, size)
    results = [GuidedWaveRefinement(np.ones(2)) for _ in blocks]
    for numbers, segments, ends, axis in _waveguides(case, blocks, exposed.highest):
        waves = modes.find(segments, ends, PROBE * exposed.highest, upright=axis == 1)
        if not waves.speed.size:  # the guide is too narrow to carry any
            continue
        path = exposed.paths[axis]
        for n, (k, segment) in enumerate(zip(numbers, segments, strict=True)):
            need = results[k]
            model = PhaseErrorModel(waves, n, exposed, path, operators)
            for direction in (0, 1):
                factor, misfits = _refinement(model, blocks[k], segment.length, axis, direction)
                need.factors[direction] = max(need.factors[direction], factor)
                worst = misfits.argmax()
                if misfits[worst] > need.misfit:
                    need.misfit = misfits[worst]
                    need.speed = waves.speed[worst]
                    need.path = min(path, waves.group_speed[worst] * exposed.duration)
        for n, (upper, lower) in enumerate(pairwise(segments)):
            if upper.fluid != lower.fluid:
                pair = slice(n, n + 2)
                at_contact = waves.energy[:, pair].sum(axis=1) > 0.2
                speed = waves.speed[at_contact].min(initial=min(upper.slowest, lower.slowest))
                for k in numbers[pair]:
                    results[k].contact_speed = min(results[k].contact_speed, speed)
    return results


def _refinement(
    model: PhaseErrorModel, block: SampledBlock, thickness: float, axis: int, direction: int
) -> tuple[float, Array]:
    """Return the least refinement in a direction that keeps every mode within the tolerance.

    Each mode's misfit without refinement is returned too. The modes travel along ``axis``, and
    the block is ``thickness`` metres across.
    """
    cells = block.lattice[direction] - 1
    for start in range(0, REFINEMENTS.size, 8):  # in groups, since the first nearly always serves
        factors = REFINEMENTS[start : start + 8]
        if direction == axis:
            misfits = model.along(block.spacing[axis] / factors)
        else:
            refined_cells = np.ceil(cells * factors).astype(int)
            factors = refined_cells / cells
            misfits = model.across(thickness, refined_cells + 1, block.closed[direction])
        if start == 0:
            unrefined = misfits[0]
        enough = misfits.max(axis=1) <= TOLERANCE
        if enough.any():
            return float(factors[enough.argmax()]), unrefined
    return float(factors[-1]), unrefined


def _waveguides(
    case: Case, blocks: Sequence[SampledBlock], frequency: float
) -> Iterator[_Waveguide]:
    """Yield the eigenproblems to solve. A tall column is taken in windows that overlap by half."""
    sides = case.boundaries
    for column in zip(*(block.lines for block in blocks), strict=True):
        wavelengths = np.array([segment.length * frequency / segment.slowest for segment in column])
        kept = np.flatnonzero(wavelengths > NEGLIGIBLE_THICKNESS * min(wavelengths.max(), 1.0))
        stride = kept.size if wavelengths.sum() < 4 else WINDOW // 2  # a laminate bends as a whole
        for start in range(0, max(kept.size - stride, 1), stride):
            stop = start + 2 * stride
            numbers = kept[start:stop].tolist()
            top = _end_condition(sides.top) if start == 0 else "absorbing"
            bottom = _end_condition(sides.bottom) if stop >= kept.size else "absorbing"
            yield _Waveguide(numbers, [column[k] for k in numbers], (top, bottom), axis=0)
    ends = _end_condition(sides.left), _end_condition(sides.right)
    if "free" in ends:  # a wall, or a plate on end
        for k, block in enumerate(blocks):
            yield _Waveguide([k], [block.row], ends, axis=1)


def _end_condition(side: Side) -> str:
    """Return how a side acts on a guided wave: as "free", "fixed" or "absorbing"."""
    if isinstance(side, Traction):
        return "free"
    if isinstance(side, Dirichlet):
        return "fixed"
    return side if side in ("free", "fixed") else "absorbing"
