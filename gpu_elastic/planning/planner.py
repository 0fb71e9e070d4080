"""From a case to its mesh, checked before anything of the grid's size is allocated."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_elastic import limits, physics
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids import stack
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.grids.shapes import continuation
from gpu_elastic.grids.shapes.geometry import Geometry
from gpu_elastic.model.case import Case
from gpu_elastic.model.domain import Domain
from gpu_elastic.operators.family import Operators
from gpu_elastic.planning import layers, mapped_blocks, order
from gpu_elastic.planning.ground import fluids, inclusions, losses, periodic
from gpu_elastic.planning.outline import StackOutline, enforce_size
from gpu_elastic.planning.problem import DiscreteProblem, Findings
from gpu_elastic.planning.sizing import absorber_sizes, frequencies, passband


def discretise(case: Case, layouts: Sequence[Layout] | None = None) -> DiscreteProblem:
    """Choose a mesh for a case, or else build the one that some ``layouts`` describe."""
    if layouts and not isinstance(case.domain, Domain) and layouts[0].refinement != 1:
        pairs = zip(case.domain, layouts, strict=True)
        refined = [replace(block, shape=layout.lattice) for block, layout in pairs]
        case = replace(case, domain=refined)
    cutoff = passband.choose(case, layouts, lambda trial: discretise(trial).mesh)
    case = passband.filtered_case(case, cutoff)
    operators, why_order = order.choose(case, layouts)
    band = frequencies.band(case)
    findings = Findings(why_order=why_order)
    try:
        if isinstance(case.domain, Domain):
            outline = layers.outline(case, case.domain, operators, layouts, findings)
        else:
            outline = mapped_blocks.outline(case, case.domain, operators, findings)
        blocks = _blocks(outline, operators, layouts, cutoff)
        mesh = fluids.with_conditions(stack.connect(blocks, case.boundaries))
        mesh = losses.with_attenuation(outline.case, band, mesh)
        inclusions.check(case, mesh.blocks)
    except InputError as error:
        raise InputError(findings.explain(str(error))) from None
    findings.notes += periodic.notes(mesh.blocks)
    return DiscreteProblem(
        case=outline.case,
        mesh=mesh,
        band=band,
        passband=cutoff,
        summaries=_as_planned(outline.summaries, mesh.layouts),
        groups=outline.groups,
        bodies=outline.bodies,
        findings=findings,
        layouts_imposed=bool(layouts),
    )


def points_unsplit(case: Case) -> int:
    """The number of grid points that a case would need with one block for each layer."""
    try:
        return discretise(replace(case, grid=replace(case.grid, split=False))).mesh.points
    except InputError:  # too many to allow
        return limits.GRID_POINTS


def _blocks(
    outline: StackOutline,
    operators: Operators,
    imposed: Sequence[Layout] | None,
    cutoff: float | None,
) -> list[BlockGrid]:
    """The blocks of an outline, with their absorbing layers and their equations."""
    case = outline.case
    materials = list(outline.materials.items())
    geometries = [shape.nodes for shape in outline.shapes]
    spacings = []
    speeds = []
    for layout, geometry in zip(outline.layouts, geometries, strict=True):
        with within(materials[layout.layer][0]):
            spacings.append(_largest_cell(geometry))
        speeds.append(outline.summaries[layout.layer].speeds_between(layout.bottom, layout.top))

    layouts = imposed
    if not layouts:
        bare = [replace(layout, passband=cutoff) for layout in outline.layouts]
        layouts = absorber_sizes.with_absorbers(case, operators, bare, spacings, speeds)
    enforce_size(layouts)

    conditions = stack.conditions(case.boundaries, len(layouts))
    absorbing_ends = [(c.bottom == "absorbing", c.top == "absorbing") for c in conditions]
    continuations = continuation.for_blocks(geometries, absorbing_ends)
    blocks = []
    for k, (layout, shape, sides) in enumerate(
        zip(layouts, outline.shapes, conditions, strict=True)
    ):
        top, bottom, left, right = layout.absorbers
        key, material = materials[layout.layer]
        block = BlockGrid(
            key=key,
            layout=layout,
            geometry=shape.nodes,
            lattice=shape.lattice,
            material=material,
            law=physics.equation_of(material, case.physics),
            r=Axis(shape.nodes.r, left, right, (sides.left, sides.right)),
            s=Axis(shape.nodes.s, bottom, top, (sides.bottom, sides.top)),
            continuation=continuations[k],
            spacing=spacings[k],
            slowest=speeds[k][0],
            fastest=speeds[k][1],
            limits=outline.surfaces[layout.layer],
        )
        blocks.append(block)
    return blocks


def _largest_cell(geometry: Geometry) -> tuple[float, float]:
    """The longest side of a cell along r and along s, in metres, from a few rows."""
    _, rows = geometry.lattice(5)
    metrics = [geometry.metric(row) for row in rows[:, None]]
    lengths = [np.hypot(metric[:2], metric[2:]).max(axis=(1, 2)) for metric in metrics]
    along_r, along_s = np.max(lengths, axis=0).tolist()
    return along_r, along_s


def _as_planned(summaries: list[MaterialSummary], layouts: list[Layout]) -> list[MaterialSummary]:
    """The summaries, with the ratios vp / vs that a plan has fixed."""
    summaries = list(summaries)
    treatments = {layout.layer: layout.kept for layout in layouts if layout.kept}
    for layer, treatment in treatments.items():
        ratio = treatment.ratio_for(summaries[layer].speed_ratio)
        summaries[layer] = replace(summaries[layer], speed_ratio=ratio)
    return summaries
