"""A case's blocks, laid out and checked, before anything of the grid's size is allocated."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from gpu_elastic import checks, limits, physics
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.block import Axis, BlockGrid
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling import summary
from gpu_elastic.grids.shapes import continuation, smoothing
from gpu_elastic.grids.shapes.curved import Curved
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared, spread
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.model.domain import Block, Domain
from gpu_elastic.model.surfaces import Surface, heights
from gpu_elastic.operators.family import NEITHER, LineGrid
from gpu_elastic.physics.equation import Equation
from gpu_elastic.planning import order
from gpu_elastic.planning.ground import fluids, ground_warnings, inclusions, losses, periodic
from gpu_elastic.planning.ground.strata import Strata
from gpu_elastic.planning.sizing import block_sizes, passband

Shapes: TypeAlias = tuple[Geometry, Geometry]  # a block on its nodes, and on its lattice
TOO_CLOSE = "The grid cannot follow them so closely: refine it, or let the layer thin out fully"


@dataclass(frozen=True)
class Roughness:
    """The most that smoothing to cells of ``cell`` metres moves a surface, and where."""

    key: str
    change: float
    x: float
    cell: float


class DiscreteProblem:
    """The blocks of a case, from the top down. ``stored`` imposes a checkpoint's layout."""

    def __init__(self, case: Case, stored: Sequence[Layout] | None = None) -> None:
        self.passband = passband.choose(case, stored, DiscreteProblem)
        self.case = case = passband.filtered_case(case, self.passband)
        self.operators, self.why_order = order.choose(case, stored)
        # One of each for every `Layout.layer`. ``groups`` are the user's layers that it holds.
        self.materials = case.materials()
        self.groups = [range(k, k + 1) for k in range(len(self.materials))]
        self.summaries: list[summary.MaterialSummary] = []
        self.band = block_sizes.band(case)
        self.roughness: list[Roughness] = []
        self.notes: list[tuple[str, str]] = []  # (label, text), for the summary
        self._cautions: list[str] = []
        self._seen: dict[str, summary.MaterialSummary] = {}  # of the user's own layers and bodies
        self._parts = case.solids()
        self.bodies: dict[str, Body] = {}  # as they are drawn, by key
        self._limits: list[tuple[Surface, Surface]] = []
        try:
            if isinstance(case.domain, Domain):
                layouts, geometries = self._layers(case.domain, stored)
            else:
                layouts, geometries = self._blocks(case.domain)
            layouts = [replace(block, passband=self.passband) for block in layouts]
            self.blocks = self._assemble(layouts, geometries, stored)
            inclusions.check(case, self.blocks)
            self.notes += periodic.notes(self.blocks)
        except InputError as error:
            raise InputError(self.explained(str(error))) from None

    @property
    def mesh(self) -> "DiscreteProblem":
        return self

    @property
    def points(self) -> int:
        return sum(block.r.size * block.s.size for block in self.blocks)

    @property
    def equations(self) -> list[Equation]:
        """Of each of ``materials``. A block's own may be anisotropic where this is not."""
        return [physics.equation_of(m, self.case.physics) for m in self.materials.values()]

    @cached_property
    def cautions(self) -> list[str]:
        """Warnings of what the grid cannot carry."""
        physical = *losses.cautions(self.blocks), *fluids.cautions(self.case, self.blocks)
        drawn = *periodic.cautions(self.blocks), *ground_warnings.of_blocks(self.case, self.blocks)
        return [*self._cautions, *drawn, *physical]

    def filtered(self, sources: Sequence[passband.T]) -> Sequence[passband.T]:
        """With their recorded motions filtered to what these grids carry."""
        return passband.filtered(sources, self.passband)

    def points_unsplit(self) -> int:
        """What `points` would be with one block for each layer."""
        try:
            return DiscreteProblem(
                replace(self.case, grid=replace(self.case.grid, split=False))
            ).mesh.points
        except InputError:  # too many to allow
            return limits.GRID_POINTS

    def unit_slips(self) -> list[str]:
        slips = {key: seen.unit_slip(self._parts[key]) for key, seen in self._seen.items()}
        return [f"{key}: {slip}" for key, slip in slips.items() if slip]

    def explained(self, refusal: str) -> str:
        """A refusal, with any unit slip that may be its cause."""
        return ". Note, ".join([refusal.rstrip("."), *self.unit_slips()[:1]])

    def _layers(
        self, domain: Domain, stored: Sequence[Layout] | None
    ) -> tuple[list[Layout], list[Shapes]]:
        ground = Strata(self.case, domain, self.operators, stored, self._seen)
        self.materials, self.summaries, self.notes = (
            ground.materials,
            ground.summaries,
            ground.notes,
        )
        self._cautions, self._parts = ground.air, self._parts | ground.parts
        self.bodies, wraps = ground.bodies, self.case.boundaries.periodic
        owners = [piece.layer for piece in ground.pieces]
        self.groups = [range(owners[g[0]], owners[g[-1]] + 1) for g in ground.groups]
        if ground.forces != list(self.case.body_forces):  # they name blocks by `Layout.layer`
            self.case = copy(self.case)
            checks.assign(self.case, domain=ground.parted, body_forces=tuple(ground.forces))
        layouts = list(stored or ground.layouts())
        _enforce_size(layouts)

        widest = np.ptp(domain.x) / (min(b.nr for b in layouts) - 1) * layouts[0].refinement
        for key, surface in ground.named if wraps else ():
            ends = heights(key, smoothing.ramped(surface, widest), np.array(domain.x))
            self._cautions += periodic.meeting(key, ends, widest)

        named = ground.surfaces
        self._limits = [(lower, upper) for (_, upper), (_, lower) in pairwise(named)]
        surfaces = [named[0]] + [
            named[b.layer + 1] if b.bottom is None else (f"the cut at z = {b.bottom:g}", b.bottom)
            for b in layouts
        ]
        # A surface is sampled once, for the finer of its two blocks, so that they share points.
        sampled = []
        for k, (key, surface) in enumerate(surfaces):
            counts = [block.nr for block in layouts[max(k - 1, 0) : k + 1]]
            x = np.linspace(*domain.x, max(counts))
            cell = (x[-1] - x[0]) / (min(counts) - 1)
            self._cautions += smoothing.changes(key, surface, domain.x, cell)
            surfaces[k] = key, surface = key, smoothing.ramped(surface, cell)
            z = heights(key, surface, x)
            if callable(surface):
                smooth, change, where = smoothing.smoothed(key, surface, x, cell, wraps)
                self.roughness.append(Roughness(key, change, where, cell))
                z = smooth if self.case.grid.smooth_surfaces else z
            sampled.append(z)

        def level(k: int, r: LineGrid, x: Array) -> Array:
            finer = LineGrid(self.operators, sampled[k].size)
            if r.even:
                return sampled[k][:: finer.cells // r.cells]
            if self.case.grid.smooth_surfaces:
                return finer.interpolate(sampled[k], r.nodes * (finer.cells // r.cells))
            return heights(*surfaces[k], x)

        def sheared(k: int, r: LineGrid, s: LineGrid) -> Geometry:
            x = spread(domain.x, r)
            z = np.stack([level(k, r, x), level(k + 1, r, x)])
            summary.check_order([key for key, _ in surfaces[k : k + 2]], x, z, TOO_CLOSE)
            return Sheared(x, z[1], z[0], r, s)

        shapes = [self._shapes(layouts, k, partial(sheared, k)) for k in range(len(layouts))]
        for number, key in enumerate(self.materials):
            own = [
                nodes for b, (nodes, _) in zip(layouts, shapes, strict=True) if b.layer == number
            ]
            self.materials[key] = ground.draped(number, own[0], own[-1])
        return layouts, shapes

    def _shapes(
        self, layouts: list[Layout], k: int, make: Callable[[LineGrid, LineGrid], Geometry]
    ) -> Shapes:
        points, ends = (
            layouts[k].lattice,
            block_sizes.closed_ends(self.case.boundaries, len(layouts))[k],
        )
        r = LineGrid(self.operators, points[0], ends[0], self.case.boundaries.periodic)
        s = LineGrid(self.operators, points[1], ends[1])
        nodes = make(r, s)
        if nodes.r.even and nodes.s.even:
            return nodes, nodes
        return nodes, make(replace(r, closed=NEITHER), replace(s, closed=NEITHER))

    def _blocks(self, blocks: Sequence[Block]) -> tuple[list[Layout], list[Shapes]]:
        grid = self.case.grid
        if grid.spacing or grid.points_per_wavelength or grid.smooth_surfaces:
            raise InputError(
                "grid.spacing, points_per_wavelength and smooth_surfaces apply to a Domain "
                "of layers; a Block states its own grid"
            )
        layouts = [Layout(k, *block.shape) for k, block in enumerate(blocks)]
        _enforce_size(layouts)
        geometries: list[Shapes] = []
        for k, (key, block) in enumerate(zip(self.case.materials(), blocks, strict=True)):
            with within(key):
                geometries.append(self._shapes(layouts, k, partial(_mapped, block)))
                lattice = geometries[-1][1]
                ends = periodic.sides_of(lattice) if lattice.r.periodic else (-np.inf, np.inf)
                self.bodies = periodic.bodies(self.case, ends)
                self._seen[key] = summary.of_block(block.material, self.equations[k], lattice)
                self.materials[key] = inclusions.over_block(self.case, key, lattice, self.bodies)
                whole = self.materials[key], self.equations[k], lattice
                self.summaries.append(
                    summary.of_block(*whole) if self.case.bodies else self._seen[key]
                )
        for k, (upper, lower) in enumerate(pairwise(geometries)):
            with within(f"domain[{k}] and domain[{k + 1}]"):
                _check_joint(upper[1], lower[1])
        return layouts, geometries

    def _assemble(
        self,
        layouts: list[Layout],
        shapes: list[Shapes],
        stored: Sequence[Layout] | None,
    ) -> list[BlockGrid]:
        materials, sides = list(self.materials.items()), self.case.boundaries
        spacings, geometries = [], [nodes for nodes, _ in shapes]
        for block, geometry in zip(layouts, geometries, strict=True):
            with within(materials[block.layer][0]):
                rows = geometry.lattice(5)[1][:, None]
                cells = [
                    np.hypot(m[:2], m[2:]).max(axis=(1, 2)) for m in map(geometry.metric, rows)
                ]
            along_r, along_s = np.max(cells, axis=0).tolist()
            spacings.append((along_r, along_s))
        speeds = [self.summaries[b.layer].between(b.bottom, b.top) for b in layouts]
        layouts = list(
            stored
            or block_sizes.with_absorbers(self.case, self.operators, layouts, spacings, speeds)
        )
        _enforce_size(layouts)

        for layer, kept in {b.layer: b.kept for b in layouts if b.kept}.items():
            seen = self.summaries[layer]
            self.summaries[layer] = replace(seen, speed_ratio=kept.ratio_for(seen.speed_ratio))

        blocks, onward = [], continuation.for_blocks(geometries, sides)
        for k, (block, geometry) in enumerate(zip(layouts, geometries, strict=True)):
            ends = dict(zip(SIDES, block.absorbers, strict=True))
            outer = sides.bottom if k == len(layouts) - 1 else None, sides.top if k == 0 else None
            r = Axis(geometry.r, ends["left"], ends["right"], (sides.left, sides.right))
            s = Axis(geometry.s, ends["bottom"], ends["top"], outer)
            key, material = materials[block.layer]
            medium = *shapes[k], material, physics.equation_of(material, self.case.physics)
            made = BlockGrid(key, block, *medium, r, s, onward[k], spacings[k], *speeds[k])
            blocks.append(replace(made, limits=self._limits[block.layer]) if self._limits else made)
        return losses.attached(self.case, self.band, fluids.with_sides(blocks))


def _mapped(block: Block, r: LineGrid, s: LineGrid) -> Geometry:
    return Curved(block, r, s).simplified()


def _enforce_size(layouts: Sequence[Layout]) -> None:
    shapes = [block.shape for block in layouts]
    limits.enforce("the number of points on a side", max(map(max, shapes)), limits.POINTS_PER_SIDE)
    limits.enforce("the number of grid points", sum(a * b for a, b in shapes), limits.GRID_POINTS)


def _check_joint(upper: Geometry, lower: Geometry) -> None:
    coarse, fine = sorted([upper.nr, lower.nr])
    if fine not in (coarse, 2 * coarse - 1):
        raise InputError(
            f"they have {upper.nr} and {lower.nr} points along r, but must have n and n, "
            "or n and 2 n - 1"
        )
    above, below = (
        g.coordinates(np.arange(0, g.nr, (g.nr - 1) // (coarse - 1)), np.array(j))
        for g, j in ((upper, 0), (lower, lower.ns - 1))
    )
    gap = np.hypot(*(above - below))
    if gap.max() > 1e-6 * np.hypot(*np.diff(above)).max():
        x, z = above[:, gap.argmax()]
        raise InputError(
            f"they are {gap.max():g} m apart at x = {x:g}, z = {z:g}. Blocks are listed from "
            "the top down, and side s = 0 of each must be side s = 1 of the next"
        )
