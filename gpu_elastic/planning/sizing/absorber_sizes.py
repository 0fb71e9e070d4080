"""Choosing the absorbing layers of the blocks."""

import math
from dataclasses import replace

from gpu_elastic.grids import absorbing, stack
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.layout import Layout
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Side
from gpu_elastic.model.points import PlaneWave
from gpu_elastic.operators.family import Operators
from gpu_elastic.planning.sizing import frequencies

WAVE_BUFFER = 4  # unstretched cells round the box, or its edge would scatter a plane wave
WAVE_MARGIN = 3  # more under it, so that the loads lie clear of whatever is near the bottom


def with_absorbers(
    case: Case,
    operators: Operators,
    layouts: list[Layout],
    spacings: list[tuple[float, float]],
    speeds: list[tuple[float, float]],
) -> list[Layout]:
    """Return the layouts with their absorbing layers, and with the operators' order.

    At the left and at the right all blocks share one layer, which is refined as they are.

    Args:
        case: The case.
        operators: The difference operators.
        layouts: The blocks, from the top down.
        spacings: Each block's largest cell along r and along s, in metres.
        speeds: Each block's lowest and highest wave speed, in m/s.
    """
    spacings_r, spacings_s = zip(*spacings, strict=True)
    slowest, fastest = zip(*speeds, strict=True)
    if band := frequencies.band(case):
        dominant, highest = band
        wavelength = max(fastest) / dominant
        seconds_per_cell = max(max(cell) / v for cell, v in zip(spacings, slowest, strict=True))
        surplus = 1 / (seconds_per_cell * highest * operators.points_per_wavelength)
    else:
        wavelength = spacings_r[0] * layouts[0].nr  # any wave that fits in the box
        surplus = 1.0
    refinement = layouts[0].refinement
    surplus = max(surplus, refinement)
    stated_width = case.grid.absorbing_width
    width = stated_width * refinement if stated_width else None
    has_plane_wave = any(isinstance(source, PlaneWave) for source in case.sources)

    def absorber(side: Side | None, spacing: float, factor: int = 1, margin: int = 0) -> Absorber:
        if side != "absorbing":
            return Absorber()
        layer = absorbing.design(operators.family, wavelength, spacing, surplus, width)
        extra = math.ceil(WAVE_BUFFER + margin - layer.buffer) if has_plane_wave else 0
        return replace(
            layer, factor=factor, coarse=layer.coarse + extra, buffer=layer.buffer + extra
        )

    coarsest_cells = min(layout.nr for layout in layouts) - 1
    coarsest_spacing = max(spacings_r)
    conditions = stack.conditions(case.boundaries, len(layouts))
    result = []
    for layout, sides, spacing_s in zip(layouts, conditions, spacings_s, strict=True):
        factor = (layout.nr - 1) // coarsest_cells
        absorbers = (
            absorber(sides.top, spacing_s),
            absorber(sides.bottom, spacing_s, margin=WAVE_MARGIN),
            absorber(sides.left, coarsest_spacing, factor),
            absorber(sides.right, coarsest_spacing, factor),
        )
        result.append(replace(layout, absorbers=absorbers, order=operators.order))
    return result
