"""A case's layers and bodies as the grid takes them: surveyed, and merged where they must be."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from gpu_elastic import checks, physics
from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling import summary
from gpu_elastic.grids.sampling.summary import MaterialSummary
from gpu_elastic.grids.shapes import smoothing
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared
from gpu_elastic.model.bodies import Body
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite, composite
from gpu_elastic.model.conditions import BodyForce
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface, cliffs, heights
from gpu_elastic.operators.family import Operators
from gpu_elastic.planning.ground import air, periodic, seas
from gpu_elastic.planning.sizing import blending, block_sizes, merging

DRAPE = 2.0  # cells from a block's side, within which a seam follows the grid's rendering of it
MOST_FOR_AIR = 10**5  # points, for a model in which slow samples imitate a void
EVERYWHERE = "The domain needs thickness everywhere (z points up)"


class Strata:
    """``groups`` are the runs of ``pieces`` that share blocks: layers, or their water and solid.

    ``domain`` has a layer for each, with the heights ``z`` at ``x``, and its own entry in
    ``summaries`` and ``materials``. ``seen`` has the surveys of the layers, by key.
    What looks wrong with the units of a layer or a body is entered in ``unit_slips``.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        operators: Operators,
        stored: Sequence[Layout] | None,
        unit_slips: dict[str, str],
    ) -> None:
        self.case, self.operators, self.unit_slips = case, operators, unit_slips
        self.seen: dict[str, MaterialSummary] = {}
        self.bodies = periodic.bodies(case, domain.x)
        top, self.pieces, found_water = seas.split_at_water(
            domain, case.physics.motion, case.boundaries.periodic
        )
        self.notes = [("water", text) for text in found_water]
        self.air: list[str] = []
        self.named = [top, *((piece.bottom_key, piece.bottom) for piece in self.pieces)]
        layers = [Layer(bottom=piece.bottom, material=piece.material) for piece in self.pieces]
        self.parted = Domain(x=domain.x, top=top[1], layers=layers)
        self.x, z = summary.outline(self.parted)
        self.parts = {piece.key: piece.material for piece in self.pieces}
        self.forces = [self._renumbered(k, force) for k, force in enumerate(case.body_forces)]
        for k, (key, material) in enumerate(self.parts.items()):
            if not (stored and stored[0].order is None):  # those runs began with the air blended in
                self.parts[key], count = air.remove_above_surface(
                    material, self.named[k][1], domain.x
                )
                text = f"{key}: {count:,} empty samples over its top are left out"
                self.notes += [("air", text)] * bool(count)
            self._survey(key, self.parts[key], z[k + 1], z[k])
        if not self.seen or merging.absent(z[0] - z[-1]).any():
            summary.check_order(
                [self.named[0][0], self.named[-1][0]], self.x, z[[0, -1]], EVERYWHERE
            )
        self._set_pace(z)

        found = dict.fromkeys(_stored_groups(stored), False) if stored else self._groups(z)
        self.groups, self.springs = list(found), list(found.values())
        edges = [group.start for group in self.groups] + [len(self.parts)]
        self.surfaces = [self.named[k] for k in edges]
        summary.check_order([key for key, _ in self.surfaces], self.x, z[edges], self._why_apart())
        self.materials: dict[str, Material] = {}
        self.summaries: list[MaterialSummary] = []
        for group in self.groups:
            self._add(group, z)
        if operators.adapts_grids:
            self.summaries = blending.blend_thin_blocks(
                self.summaries, z[edges], self.pace, self.period
            )
        cells = [
            self.pace * float(one.slowest.min()) for one in (self.summaries[0], *self.summaries)
        ]
        highest, *bottoms = map(smoothing.ramped, (surface for _, surface in self.surfaces), cells)
        pairs = zip(bottoms, self.materials.values(), strict=True)
        self.domain = Domain(
            x=domain.x, top=highest, layers=[Layer(bottom=b, material=m) for b, m in pairs]
        )
        self.z = np.stack([heights(key, s, self.x) for key, s in self.domain.surfaces().items()])

    def layouts(self) -> list[Layout]:
        """The blocks for these layers."""
        slowest = min(float(seen.slowest.min()) for seen in self.summaries)
        points = np.ptp(self.x) * np.ptp(self.z) / (self.pace * slowest) ** 2
        if self.air and not self.case.grid.spacing and points > MOST_FOR_AIR:
            raise InputError(
                f"{self.air[0]}. As it is, the grid may need {points:.2g} points; to run it all "
                "the same, state grid.spacing"
            )
        case = copy(self.case)  # as the sizing is to see it. Its parts have been checked
        checks.assign(case, domain=self.domain)
        blocks = block_sizes.for_layers(
            case, self.domain, self.operators, self.x, self.z, self.summaries
        )
        return [
            replace(
                b, ns=2 if self.springs[b.layer] else b.ns, merged=len(self.groups[b.layer]) - 1
            )
            for b in blocks
        ]

    def draped(self, number: int, highest: Geometry, lowest: Geometry) -> Material:
        """A group's material, for the grids of its highest and its lowest block.

        A grid draws a curved surface a little off, which would matter to a thin bed along it.
        """
        material = list(self.materials.values())[number]
        sides = [surface for _, surface in self.surfaces[number : number + 2]]
        if not (isinstance(material, Composite) and material.seams and any(map(callable, sides))):
            return material
        assert isinstance(highest, Sheared) and isinstance(lowest, Sheared)
        drawn, reach = (highest.top, lowest.bottom), DRAPE * highest.hx

        def level(seam: Surface, x: Array) -> Array:
            given = z = heights("a layer's bottom", seam, x)
            for side, grid, sign in zip(sides, drawn, (1, -1), strict=True):
                true = heights("a surface", side, x)
                z = z + (grid(x) - true) * np.clip(2 - sign * (true - given) / reach, 0, 1)
            return z

        seams = tuple(partial(level, seam) for seam in material.seams)
        return replace(material, seams=seams, top=partial(level, sides[0]))

    def _renumbered(self, number: int, force: BodyForce) -> BodyForce:
        """With its layer counted among the pieces. In a layer with water, it drives the solid."""
        own = [k for k, piece in enumerate(self.pieces) if force.layer in (None, piece.layer)]
        solid = [k for k in own if not self.pieces[k].material.fluid]
        if force.layer is None and solid == own:
            return force
        if force.layer is None or len(solid) != 1:
            raise InputError(
                f"body_forces[{number}] would act in water, where only point sources can. "
                "Give it the layer of one solid"
            )
        return replace(force, layer=solid[0])

    def _survey(self, key: str, material: Material, lower: Array, upper: Array) -> None:
        there = ~merging.absent(upper - lower)
        if there.any():
            equation = physics.equation_of(material, self.case.physics)
            with within(key):
                self.seen[key] = summary.of_layer(material, equation, self.x, lower, upper)
            self.unit_slips[key] = self.seen[key].unit_warning(material)
            window = np.array([self.x[there][[0, -1]], [lower.min(), upper.max()]])
            if advice := air.buried_air_warning(material, window):
                self.air.append(f"{key}: {advice}")

    def _set_pace(self, z: Array) -> None:
        """``pace`` is a cell's size over its slowest speed, and ``period`` the shortest one."""
        grid, band = self.case.grid, block_sizes.band(self.case)
        self.points = self.operators.points_per_wavelength
        if band and not grid.spacing:
            self.pace = 1 / band[1] / (grid.points_per_wavelength or self.points)
        else:  # with neither, the layout refuses the case
            spacing = grid.spacing or float(np.ptp(self.x))
            tallest = dict(zip(self.parts, (z[:-1] - z[1:]).max(axis=1), strict=True))
            thick = [key for key in self.seen if tallest[key] >= spacing] or list(self.seen)
            self.pace = spacing / min(float(self.seen[key].slowest.min()) for key in thick)
        self.pace = float(np.clip(self.pace, 1e-100, 1e100))
        self.period = 1 / band[1] if band else self.points * self.pace

    def _groups(self, z: Array) -> dict[range, bool]:
        stepped = [cliffs(surface).size > 0 for _, surface in self.named]
        touching = any(merging.absent(thickness).any() for thickness in z[:-1] - z[1:])
        if not (self.operators.adapts_grids or touching or any(stepped) or self.case.bodies):
            return {range(k, k + 1): False for k in range(len(self.parts))}
        # A cliff in the terrain becomes a slope, which may cut into the layers under it.
        z = z.copy()
        widest = self.pace * max(float(seen.slowest.min()) for seen in self.seen.values())
        for k, bound in ((0, np.minimum), (-1, np.maximum)):
            z[k] = bound(z[k], heights("", smoothing.ramped(self.named[k][1], widest), self.x))
        beds, other = [], next(iter(self.seen.values()))
        for k, (key, material) in enumerate(self.parts.items()):
            seen = self.seen.get(key, other)
            slow, fast = seen.speeds_between(None, None)
            family = type(physics.equation_of(material, self.case.physics))
            kin = None if k <= self._forced() else family
            kind = kin, stepped[k + 1], material.fluid
            beds.append(merging.Bed(slow, fast, seen.density, slow * self.pace, *kind))
        return merging.groups(beds, z, self.operators)

    def _forced(self) -> int:
        """The lowest layer that a body force names. Down to it, each keeps its own blocks."""
        return max((f.layer for f in self.forces if f.layer is not None), default=-1)

    def _why_apart(self) -> str:
        if self._forced() < 0:
            return "A layer can thin out only against another of its kind, solid or fluid"
        key = self.pieces[self._forced()].key
        return f"A body force names {key}, so none down to it can thin out"

    def _add(self, group: range, z: Array) -> None:
        keys = list(self.parts)[group.start : group.stop]
        tallest = {key: float((z[k] - z[k + 1]).max()) for k, key in zip(group, keys, strict=True)}
        layers = [(self.seen[key], tallest[key]) for key in keys if key in self.seen]
        bodies, solids = {}, []
        for key, body in self.bodies.items():
            x, lower, upper = self._overlap(body, z[group.stop], z[group.start])
            if (upper > lower).any():
                bodies[key] = body
                if body.material:
                    equation = physics.equation_of(body.material, self.case.physics)
                    with within(key):
                        own = summary.of_layer(body.material, equation, x, lower, upper)
                    self.unit_slips[key.removesuffix(periodic.IMAGE)] = own.unit_warning(
                        body.material
                    )
                    solids.append((own, min(body.width, float((upper - lower).max()))))
        name, material = keys[0], self.parts[keys[0]]
        if len(group) > 1:
            name = f"{keys[0]} {'and' if len(group) == 2 else 'to'} {keys[-1]}"
            thinnest = min(group, key=lambda k: (z[k] - z[k + 1]).min())
            least = max((z[thinnest] - z[thinnest + 1]).min(), 0.0)
            why = f"{self.pieces[thinnest].key} thins to {least:.3g} m"
            if any(cliffs(self.named[k][1]).size for k in group[1:]):
                why = "a surface between them has a vertical step"
            self.notes.append(("averaged", f"{name} share a grid, since {why}"))
        if len(group) > 1 or bodies:
            material = composite(
                layers={key: self.parts[key] for key in keys},
                seams=tuple(self.named[k][1] for k in group[1:]),
                top=self.named[group.start][1],
                bodies=bodies,
            )
        self.materials[name] = material
        seen = blending.blended(layers, solids, self.period)
        self.summaries.append(
            blending.with_body_spacings(seen, [*bodies.values()], self.period / self.points)
        )

    def _overlap(self, body: Body, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
        """x across a body, and the lowest and highest z of its part between two surfaces."""
        x = np.union1d(np.linspace(body.box[0, 0], body.box[0, 1], 257), body.corners[0])
        x = np.unique(
            np.clip(np.union1d(x, self.x[(self.x > x[0]) & (self.x < x[-1])]), *self.x[[0, -1]])
        )
        x = np.union1d(x, (x[1:] + x[:-1]) / 2)
        edges = body.crossings(x)
        lower, upper = (np.interp(x, self.x, side) for side in (lower, upper))
        low, high = (
            np.clip(np.where(np.isnan(edge), body.box[1].mean(), edge), lower, upper)
            for edge in (np.fmin.reduce(edges), np.fmax.reduce(edges))
        )
        return x, low, high if x.size > 1 else low


def _stored_groups(stored: Sequence[Layout]) -> list[range]:
    found: list[range] = []
    for merged in {block.layer: block.merged for block in stored}.values():
        start = found[-1].stop if found else 0
        found.append(range(start, start + merged + 1))
    return found
