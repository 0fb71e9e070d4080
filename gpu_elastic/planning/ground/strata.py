"""A case's layers and bodies as the grid takes them, with layers merged where they must be."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import accumulate, pairwise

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
from gpu_elastic.planning.sizing import blending, block_sizes, frequencies, merging

DRAPE = 2.0  # cells from a block's side, within which a seam follows the grid's rendering of it
MOST_FOR_AIR = 10**5  # points, for a model in which slow samples imitate a void
EVERYWHERE = "The domain needs thickness everywhere (z points up)"


class Strata:
    """The layers of a domain, regrouped so that a grid can follow the surfaces between them.

    A user's layer that holds both water and solid is first split into *sublayers*. Neighbours that
    are too thin for blocks of their own, or that pinch out, then form a *group*. A group has one
    material, with the bodies that reach into it, and is one `Layout.layer`. Lists run from the top
    down.

    Args:
        case: The case.
        domain: Its domain.
        operators: The difference operators.
        imposed: The layouts of a checkpoint or a plan, which fix the groups, if there are any.
        unit_slips: The `Findings.unit_slips`, which are filled in even if the case is refused.

    Attributes:
        sublayers: The sublayers.
        sublayer_surfaces: The surfaces of the sublayers, each with its key.
        sublayer_domain: The domain with one layer for each sublayer.
        forces: The body forces, with their layers counted among the sublayers.
        bodies: The bodies to draw, by key.
        groups: The numbers of the sublayers in each group.
        surfaces: The surfaces of the groups, each with its key.
        materials: The material of each group, by its name in messages.
        summaries: The range of the material in each group.
        notes: Lines for the summary, as (label, text).
        air_warnings: Warnings about slow samples that seem to stand for air.
    """

    def __init__(
        self,
        case: Case,
        domain: Domain,
        operators: Operators,
        imposed: Sequence[Layout] | None,
        unit_slips: dict[str, str],
    ) -> None:
        self._case = case
        self._operators = operators
        self._unit_slips = unit_slips
        self.notes: list[tuple[str, str]] = []
        self.air_warnings: list[str] = []
        self.bodies = periodic.bodies(case, domain.x)

        self._split_at_water(domain)
        # The heights of the sublayers' surfaces, and their thicknesses: (surface or sublayer, x).
        self._x, self._z = summary.outline(self.sublayer_domain)
        self._thickness = self._z[:-1] - self._z[1:]
        self.forces = [self._renumbered(k, force) for k, force in enumerate(case.body_forces)]
        # Layouts without an order come from runs that began with the air blended in.
        self._summarise_sublayers(keep_air=imposed[0].order is None if imposed else False)
        self._set_resolution()

        # Each group, and whether it is so thin that it acts as a spring of two rows.
        is_spring = _groups_of(imposed) if imposed else self._choose_groups()
        self.groups = list(is_spring)
        self._is_spring = list(is_spring.values())
        self._merge_groups()
        self._ramp_cliffs()

    def layouts(self) -> list[Layout]:
        """Return the blocks for these layers, without absorbing layers."""
        slowest = min(map(_slowest, self.summaries))
        points = np.ptp(self._x) * np.ptp(self._ramped_z) / (self._seconds_per_cell * slowest) ** 2
        if self.air_warnings and not self._case.grid.spacing and points > MOST_FOR_AIR:
            raise InputError(
                f"{self.air_warnings[0]}. As it is, the grid may need {points:.2g} points; "
                "to run it all the same, state grid.spacing"
            )
        case = copy(self._case)  # unlike `replace`, this does not check the case again
        checks.assign(case, domain=self._ramped)
        layouts = block_sizes.for_layers(
            case, self._ramped, self._operators, self._x, self._ramped_z, self.summaries
        )
        return [
            replace(
                layout,
                ns=2 if self._is_spring[layout.layer] else layout.ns,
                merged=len(self.groups[layout.layer]) - 1,
            )
            for layout in layouts
        ]

    def draped(self, number: int, highest: Geometry, lowest: Geometry) -> Material:
        """Return a group's material, fitted to the grids of its highest and its lowest block.

        A grid draws a curved surface a little off, which would matter to a thin bed along it. So
        the seams near such a surface move with it.
        """
        material = list(self.materials.values())[number]
        sides = [surface for _, surface in self.surfaces[number : number + 2]]
        if not (isinstance(material, Composite) and material.seams and any(map(callable, sides))):
            return material
        assert isinstance(highest, Sheared) and isinstance(lowest, Sheared)
        drawn_sides = highest.top, lowest.bottom
        reach = DRAPE * highest.hx

        def draped_heights(seam: Surface, x: Array) -> Array:
            z = seam_z = heights("a layer's bottom", seam, x)
            for side, drawn, outward in zip(sides, drawn_sides, (1, -1), strict=True):
                side_z = heights("a surface", side, x)
                nearness = np.clip(2 - outward * (side_z - seam_z) / reach, 0, 1)
                z = z + (drawn(x) - side_z) * nearness
            return z

        seams = tuple(partial(draped_heights, seam) for seam in material.seams)
        return replace(material, seams=seams, top=partial(draped_heights, sides[0]))

    def _split_at_water(self, domain: Domain) -> None:
        """Set the sublayers, their surfaces and their domain."""
        top, self.sublayers, remarks = seas.split_at_water(
            domain, self._case.physics.motion, self._case.boundaries.periodic
        )
        self.notes += [("water", remark) for remark in remarks]
        self.sublayer_surfaces = [
            top,
            *((sublayer.bottom_key, sublayer.bottom) for sublayer in self.sublayers),
        ]
        layers = [
            Layer(bottom=sublayer.bottom, material=sublayer.material) for sublayer in self.sublayers
        ]
        self.sublayer_domain = Domain(x=domain.x, top=top[1], layers=layers)

    def _renumbered(self, number: int, force: BodyForce) -> BodyForce:
        """Return a body force with its layer counted among the sublayers. It drives no water."""
        driven = [
            k for k, sublayer in enumerate(self.sublayers) if force.layer in (None, sublayer.layer)
        ]
        solid = [k for k in driven if not self.sublayers[k].material.fluid]
        if force.layer is None and solid == driven:
            return force
        if force.layer is None or len(solid) != 1:
            raise InputError(
                f"body_forces[{number}] would act in water, where only point sources can. "
                "Give it the layer of one solid"
            )
        return replace(force, layer=solid[0])

    def _summarise_sublayers(self, keep_air: bool) -> None:
        """Set each sublayer's material, and the summary of each that has any thickness."""
        self._sublayer_materials: list[Material] = []
        self._sublayer_summaries: dict[int, MaterialSummary] = {}
        for k, (upper, lower) in enumerate(pairwise(self._z)):
            sublayer = self.sublayers[k]
            key = sublayer.key
            material = sublayer.material
            if not keep_air:
                _, top = self.sublayer_surfaces[k]
                material, count = air.remove_above_surface(material, top, self.sublayer_domain.x)
                if count:
                    text = f"{key}: {count:,} empty samples over its top are left out"
                    self.notes.append(("air", text))
            self._sublayer_materials.append(material)
            present = ~merging.absent(self._thickness[k])
            if present.any():
                self._sublayer_summaries[k] = self._summarise(key, material, self._x, lower, upper)
                window = np.array([self._x[present][[0, -1]], [lower.min(), upper.max()]])
                if warning := air.buried_air_warning(material, window):
                    self.air_warnings.append(f"{key}: {warning}")

        top_z, bottom_z = outer_z = self._z[[0, -1]]
        if not self._sublayer_summaries or merging.absent(top_z - bottom_z).any():
            keys = [self.sublayer_surfaces[0][0], self.sublayer_surfaces[-1][0]]
            summary.check_order(keys, self._x, outer_z, EVERYWHERE)

    def _summarise(
        self, key: str, material: Material, x: Array, lower: Array, upper: Array
    ) -> MaterialSummary:
        """Return the summary of a material between two surfaces, and note any slip of its units."""
        equation = physics.equation_of(material, self._case.physics)
        with within(key):
            result = summary.of_layer(material, equation, x, lower, upper)
        self._unit_slips[key.removesuffix(periodic.IMAGE)] = result.unit_warning(material)
        return result

    def _set_resolution(self) -> None:
        """Set a cell's size over its slowest speed, and the shortest period, both in seconds."""
        grid = self._case.grid
        band = frequencies.band(self._case)
        if band and not grid.spacing:
            seconds = block_sizes.seconds_per_cell_for(self._case, self._operators, band[1])
        else:  # with neither a band nor a spacing, `layouts` refuses the case
            spacing = grid.spacing or float(np.ptp(self._x))
            summaries = self._sublayer_summaries
            thick = [summaries[k] for k in summaries if self._thickness[k].max() >= spacing]
            seconds = spacing / min(map(_slowest, thick or summaries.values()))
        self._seconds_per_cell = float(np.clip(seconds, 1e-100, 1e100))
        if band:
            self._period = 1 / band[1]
        else:
            self._period = self._operators.points_per_wavelength * self._seconds_per_cell

    def _choose_groups(self) -> dict[range, bool]:
        """Return the runs of sublayers that share blocks, and whether each is a spring."""
        has_cliff = [cliffs(surface).size > 0 for _, surface in self.sublayer_surfaces]
        pinched = any(merging.absent(thickness).any() for thickness in self._thickness)
        if not (self._operators.adapts_grids or pinched or any(has_cliff) or self._case.bodies):
            return {range(k, k + 1): False for k in range(len(self.sublayers))}

        # A cliff in the terrain becomes a slope, which may cut into the layers under it.
        summaries = self._sublayer_summaries
        widest_cell = self._seconds_per_cell * max(map(_slowest, summaries.values()))
        z = self._z.copy()
        for k, inner_of in ((0, np.minimum), (-1, np.maximum)):
            _, surface = self.sublayer_surfaces[k]
            z[k] = inner_of(z[k], heights("", smoothing.ramped(surface, widest_cell), self._x))

        stand_in = summaries[min(summaries)]  # for a sublayer that has no thickness anywhere
        lowest_forced = self._lowest_forced()
        beds = []
        for k, material in enumerate(self._sublayer_materials):
            sublayer = summaries.get(k, stand_in)
            slowest, fastest = sublayer.speeds_between(None, None)
            equation = physics.equation_of(material, self._case.physics)
            bed = merging.Bed(
                slowest=slowest,
                fastest=fastest,
                density=sublayer.density,
                cell=slowest * self._seconds_per_cell,
                family=None if k <= lowest_forced else type(equation),
                faulted=has_cliff[k + 1],
                fluid=material.fluid,
            )
            beds.append(bed)
        return merging.groups(beds, z, self._operators)

    def _lowest_forced(self) -> int:
        """Return the lowest sublayer that a body force names, or -1. None down to it may merge."""
        return max((force.layer for force in self.forces if force.layer is not None), default=-1)

    def _merge_groups(self) -> None:
        """Set the surfaces, the material and the summary of each group."""
        edges = [*(group.start for group in self.groups), len(self.sublayers)]
        z = self._z[edges]
        self.surfaces = [self.sublayer_surfaces[k] for k in edges]
        advice = "A layer can thin out only against another of its kind, solid or fluid"
        if (forced := self._lowest_forced()) >= 0:
            advice = (
                f"A body force names {self.sublayers[forced].key}, so none down to it can thin out"
            )
        summary.check_order([key for key, _ in self.surfaces], self._x, z, advice)

        self.materials: dict[str, Material] = {}
        self.summaries: list[MaterialSummary] = []
        for group, (upper, lower) in zip(self.groups, pairwise(z), strict=True):
            self._add_group(group, lower, upper)
        if self._operators.adapts_grids:
            self.summaries = blending.blend_thin_blocks(
                self.summaries, z, self._seconds_per_cell, self._period
            )

    def _add_group(self, group: range, lower: Array, upper: Array) -> None:
        """Add the material and the summary of a group that lies between two surfaces."""
        bodies, body_summaries = self._bodies_between(lower, upper)
        layers = {self.sublayers[k].key: self._sublayer_materials[k] for k in group}
        name, *later_keys = layers
        material = layers[name]
        if later_keys:
            name = f"{name} {'and' if len(group) == 2 else 'to'} {later_keys[-1]}"
            self.notes.append(("averaged", f"{name} share a grid, since {self._why_merged(group)}"))
        if later_keys or bodies:
            top, *seams = (self.sublayer_surfaces[k][1] for k in group)
            material = composite(layers=layers, seams=tuple(seams), top=top, bodies=bodies)
        self.materials[name] = material

        layer_summaries = [
            (self._sublayer_summaries[k], float(self._thickness[k].max()))
            for k in group
            if k in self._sublayer_summaries
        ]
        blend = blending.blended(layer_summaries, body_summaries, self._period)
        seconds_per_cell = self._period / self._operators.points_per_wavelength
        self.summaries.append(
            blending.with_body_spacings(blend, [*bodies.values()], seconds_per_cell)
        )

    def _why_merged(self, group: range) -> str:
        if any(cliffs(self.sublayer_surfaces[k][1]).size for k in group[1:]):
            return "a surface between them has a vertical step"
        least = self._thickness.min(axis=1)
        thinnest = min(group, key=lambda k: least[k])
        return f"{self.sublayers[thinnest].key} thins to {max(least[thinnest], 0.0):.3g} m"

    def _bodies_between(
        self, lower: Array, upper: Array
    ) -> tuple[dict[str, Body], list[tuple[MaterialSummary, float]]]:
        """Return the bodies between two surfaces, and each solid one's summary and thickness."""
        bodies = {}
        summaries = []
        for key, body in self.bodies.items():
            x, low, high = _overlap(body, self._x, lower, upper)
            if (high > low).any():
                bodies[key] = body
                if body.material:
                    thickness = min(body.width, float((high - low).max()))
                    summaries.append((self._summarise(key, body.material, x, low, high), thickness))
        return bodies, summaries

    def _ramp_cliffs(self) -> None:
        """Set the domain that the sizing sees: one layer a group, with slopes for its cliffs."""
        # The top takes the cell of the group under it, and each bottom that of the group over it.
        cells = [self._seconds_per_cell * _slowest(group) for group in self.summaries]
        surfaces = [surface for _, surface in self.surfaces]
        top, *bottoms = map(smoothing.ramped, surfaces, [cells[0], *cells])
        layers = [
            Layer(bottom=bottom, material=material)
            for bottom, material in zip(bottoms, self.materials.values(), strict=True)
        ]
        self._ramped = Domain(x=self.sublayer_domain.x, top=top, layers=layers)
        self._ramped_z = np.stack(
            [heights(key, surface, self._x) for key, surface in self._ramped.surfaces().items()]
        )


def _slowest(material: MaterialSummary) -> float:
    """Return the lowest wave speed at any level, in m/s."""
    return float(material.slowest.min())


def _overlap(
    body: Body, surface_x: Array, lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """Return x across a body, and the lowest and highest z of its part between two surfaces."""
    (left, right), z_range = body.box
    x = np.union1d(np.linspace(left, right, 257), body.corners[0])
    x = np.union1d(x, surface_x[(surface_x > x[0]) & (surface_x < x[-1])])
    x = np.unique(np.clip(x, *surface_x[[0, -1]]))
    x = np.union1d(x, (x[1:] + x[:-1]) / 2)
    crossings = body.crossings(x)
    lower, upper = (np.interp(x, surface_x, side) for side in (lower, upper))
    low, high = (
        np.clip(np.where(np.isnan(edge), z_range.mean(), edge), lower, upper)
        for edge in (np.fmin.reduce(crossings), np.fmax.reduce(crossings))
    )
    beside_domain = x.size == 1
    return x, low, low if beside_domain else high


def _groups_of(layouts: Sequence[Layout]) -> dict[range, bool]:
    """Return the groups that some layouts were made for, as `Strata._choose_groups` does."""
    sizes = {layout.layer: layout.merged + 1 for layout in layouts}
    edges = accumulate(sizes.values(), initial=0)
    return {range(start, stop): False for start, stop in pairwise(edges)}
