"""The blocks of a `Domain`: vertical grid lines between the surfaces of its layers."""

from collections.abc import Sequence
from copy import copy
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpu_elastic import checks
from gpu_elastic.arrays import Array
from gpu_elastic.grids import stack
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling import summary
from gpu_elastic.grids.shapes import smoothing
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared, node_abscissae
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.model.surfaces import Surface, heights
from gpu_elastic.operators.family import LineGrid, Operators
from gpu_elastic.planning.ground import periodic
from gpu_elastic.planning.ground.strata import Strata
from gpu_elastic.planning.outline import StackOutline, block_shape, enforce_size
from gpu_elastic.planning.problem import Findings, Roughness

TOO_CLOSE = "The grid cannot follow them so closely: refine it, or let the layer thin out fully"


class _SampledSurface(NamedTuple):
    """A surface, and its heights ``z`` on the lattice of the finer of its two blocks."""

    key: str
    surface: Surface
    z: Array
    smoothed: bool

    def on(self, r: LineGrid, x: Array) -> Array:
        """The heights at the nodes of a row, which lie at ``x``."""
        samples = LineGrid(r.operators, self.z.size)
        ratio = samples.cells // r.cells
        if r.even:
            return self.z[::ratio]
        if self.smoothed:
            return samples.interpolate(self.z, r.nodes * ratio)
        return heights(self.key, self.surface, x)


def outline(
    case: Case,
    domain: Domain,
    operators: Operators,
    imposed: Sequence[Layout] | None,
    findings: Findings,
) -> StackOutline:
    """Divide a domain into blocks, or else lay the ``imposed`` ones over it."""
    strata = Strata(case, domain, operators, imposed, findings.unit_slips)
    findings.notes += strata.notes
    findings.warnings += strata.air_warnings
    layouts = list(imposed or strata.layouts())
    enforce_size(layouts)

    if case.boundaries.periodic:
        coarsest = min(layouts, key=lambda layout: layout.nr)
        cell = np.ptp(domain.x) / (coarsest.nr - 1) * coarsest.refinement
        for key, surface in strata.sublayer_surfaces:
            ends = heights(key, smoothing.ramped(surface, cell), np.array(domain.x))
            findings.warnings += periodic.check_ends_meet(key, ends, cell)

    named = strata.surfaces[:1]
    for layout in layouts:
        if layout.bottom is None:
            named.append(strata.surfaces[layout.layer + 1])
        else:
            named.append((f"the cut at z = {layout.bottom:g}", layout.bottom))
    surfaces = []
    for k, (key, surface) in enumerate(named):
        columns = [layout.nr for layout in layouts[max(k - 1, 0) : k + 1]]
        surfaces.append(_sample(case, domain, key, surface, columns, findings))

    conditions = stack.conditions(case.boundaries, len(layouts))
    shapes = [
        block_shape(operators, layout, sides, partial(_between, domain, upper, lower))
        for layout, sides, (upper, lower) in zip(
            layouts, conditions, pairwise(surfaces), strict=True
        )
    ]
    materials = {}
    for layer, key in enumerate(strata.materials):
        pairs = zip(layouts, shapes, strict=True)
        geometries = [shape.nodes for layout, shape in pairs if layout.layer == layer]
        materials[key] = strata.draped(layer, highest=geometries[0], lowest=geometries[-1])

    if strata.forces != list(case.body_forces):
        case = copy(case)
        checks.assign(case, domain=strata.sublayer_domain, body_forces=tuple(strata.forces))
    owners = [sublayer.layer for sublayer in strata.sublayers]
    groups = [range(owners[group[0]], owners[group[-1]] + 1) for group in strata.groups]
    bounds = [(lower, upper) for (_, upper), (_, lower) in pairwise(strata.surfaces)]
    return StackOutline(
        case, layouts, shapes, materials, strata.summaries, groups, strata.bodies, bounds
    )


def _sample(
    case: Case, domain: Domain, key: str, surface: Surface, columns: list[int], findings: Findings
) -> _SampledSurface:
    """Sample a surface once for the blocks that it bounds, so that they share points."""
    x = np.linspace(*domain.x, max(columns))
    cell = (x[-1] - x[0]) / (min(columns) - 1)
    findings.warnings += smoothing.cliff_warnings(key, surface, domain.x, cell)
    surface = smoothing.ramped(surface, cell)
    z = heights(key, surface, x)
    if callable(surface):
        smooth, change, where = smoothing.smoothed(key, surface, x, cell, case.boundaries.periodic)
        findings.roughness.append(Roughness(key, change, where, cell))
        if case.grid.smooth_surfaces:
            z = smooth
    return _SampledSurface(key, surface, z, case.grid.smooth_surfaces)


def _between(
    domain: Domain, upper: _SampledSurface, lower: _SampledSurface, r: LineGrid, s: LineGrid
) -> Geometry:
    x = node_abscissae(domain.x, r)
    z = np.stack([upper.on(r, x), lower.on(r, x)])
    summary.check_order([upper.key, lower.key], x, z, TOO_CLOSE)
    return Sheared(x, z[1], z[0], r, s)
