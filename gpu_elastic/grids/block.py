"""A block's grid, with all that was decided for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

from gpu_elastic.errors import within
from gpu_elastic.grids.axis import Axis
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.detail import Detail
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.sampling.summary import MaterialSummary, gridded
from gpu_elastic.grids.sampling.treatment import MaterialTreatment
from gpu_elastic.grids.shapes.continuation import Continuation
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface
from gpu_elastic.operators.family import Operators
from gpu_elastic.physics.equation import Equation


class Shape(IntEnum):
    FLAT = 0  # p = (P, 0), q = (0, Q)
    SHEARED = 1  # q_x = column[SLOPE] row[Q] + column[FAN] row[FAN]
    CURVED = 2  # p and q have planes of their own, still to be scaled by P and Q


@dataclass(frozen=True)
class KernelKind:
    """What a kernel is specialised for. ``pointwise``: the stiffness varies along rows.

    With a ``remainder`` the slowest wave's modulus is needed too. It is always the last entry.
    """

    shape: Shape
    equation: Equation
    pointwise: bool
    remainder: bool = False

    @property
    def entries(self) -> int:
        return len(self.equation.entries) + (self.remainder and self.equation.anisotropic)

    @property
    def planes(self) -> int:
        """In this order: an inverse mass; p_x, p_z, q_x and q_z; the stiffness entries."""
        curved = self.shape == Shape.CURVED
        return (curved or self.pointwise) + 4 * curved + self.entries * self.pointwise


@dataclass(frozen=True)
class BlockGrid:
    """``spacing`` is the largest cell, in metres along r and s. The extreme speeds are in m/s.

    ``geometry`` has the nodes that are computed, and ``lattice`` the points that results show.
    """

    key: str
    layout: Layout
    geometry: Geometry
    lattice: Geometry
    material: Material
    law: Equation
    r: Axis
    s: Axis
    continuation: Continuation
    spacing: tuple[float, float]
    slowest: float
    fastest: float
    limits: tuple[Surface, Surface] | None = None  # as a `Sampler` takes them
    floors: tuple[bool, bool] = (False, False)  # whether a fluid's bottom and top meet a solid

    @property
    def operators(self) -> Operators:
        return self.geometry.operators

    @property
    def cell_averaged(self) -> bool:
        """Whether it is averaged cell by cell, as orders 4 and 6 do with a single material."""
        return self.operators.averages_by_cell and not isinstance(self.material, Composite)

    @cached_property
    def detail(self) -> Detail:
        return self._detail(self.geometry)

    @cached_property
    def lattice_detail(self) -> Detail:
        return self.detail if self.lattice is self.geometry else self._detail(self.lattice)

    @cached_property
    def equation(self) -> Equation:
        """The material's own ``law``, made anisotropic if averaging over a jump needs that."""
        return (
            self.law
            if self.cell_averaged or not self.detail.jumps
            else replace(self.law, anisotropic=True)
        )

    @cached_property
    def kind(self) -> KernelKind:
        return KernelKind(self._shape, self.equation, self._pointwise, self.operators.has_remainder)

    def treatment(
        self, summaries: Sequence[MaterialSummary], everywhere: bool = False
    ) -> MaterialTreatment:
        """Its own choices. With ``everywhere``, all of a varying material is to be averaged."""
        rough, jumps = None, False
        if not self.cell_averaged:
            rough, jumps = (
                None if everywhere else MaterialTreatment.packed(self.detail.rough),
                self.detail.jumps,
            )
        return MaterialTreatment(
            rough, jumps, summaries[self.layout.layer].speed_ratio, self.law.loss
        )

    @property
    def _shape(self) -> Shape:
        if not isinstance(self.geometry, Sheared):
            return Shape.CURVED
        return Shape.FLAT if self.geometry.flat else Shape.SHEARED

    @property
    def _pointwise(self) -> bool:
        varying = sum(map(callable, self.material.parameters().values()))
        if self._shape != Shape.FLAT:
            return varying > 0 or isinstance(self.material, Composite)
        return varying > sum(model.x.size == 1 for model in gridded(self.material).values())

    def _detail(self, geometry: Geometry) -> Detail:
        sampler = Sampler(geometry, self.material, self.law, self.limits)
        with within(self.key):
            return Detail(sampler, self._pointwise, self.layout.kept)
