"""One block of the mesh, and the kind of kernel that it needs."""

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
    """The form of a block's metric, in the symbols of assembly/medium.py."""

    FLAT = 0  # a rectangle: p = (P, 0), q = (0, Q)
    SHEARED = 1  # vertical grid lines: q_x = column[SLOPE] row[Q] + column[FAN] row[FAN]
    CURVED = 2  # any mapping: p and q are stored by point, still to be scaled by P and Q


@dataclass(frozen=True)
class KernelKind:
    """The properties of a block that a kernel is specialised for. Equal kinds share kernels.

    Attributes:
        shape: The form of the metric.
        equation: The equation that is solved.
        pointwise: Whether the material varies along rows, and so is stored by point.
        remainder: Whether the operators have a remainder. It takes the slowest wave's modulus,
            which is always the last stiffness entry.
    """

    shape: Shape
    equation: Equation
    pointwise: bool
    remainder: bool = False

    @property
    def entries(self) -> int:
        """The number of stiffness entries. Isotropic ones include the slowest wave's already."""
        count = len(self.equation.entries)
        return count + 1 if self.remainder and self.equation.anisotropic else count

    @property
    def planes(self) -> int:
        """The number of coefficients that are stored by point.

        In order, they are an inverse mass; p_x, p_z, q_x and q_z if the block is curved; and the
        stiffness entries if it is pointwise.
        """
        leading = 5 if self.shape == Shape.CURVED else int(self.pointwise)
        return leading + self.entries if self.pointwise else leading


@dataclass(frozen=True)
class BlockGrid:
    """One block of the mesh: a mapped rectangle of nodes, with its material and its equation.

    The coordinate r runs along its rows, from left to right, and s up its columns.

    A block has two `Equation` objects, which differ at most in ``anisotropic``. ``law`` describes
    the material as the user gave it, so use it to evaluate the material at a point. ``equation``
    describes the coefficients on the grid, so use it for kernels and their arrays. They differ
    where an isotropic material jumps inside a cell, since the average over a jump is anisotropic.
    Finding that out samples the material, so ``law`` also serves for what the two share, such as
    ``fluid`` and ``loss``.

    Attributes:
        key: The name of its material in messages, such as "layers[0]".
        layout: The numbers that fix the grid, which checkpoints store.
        geometry: The mapping of the box, on the nodes that are computed.
        lattice: The same mapping on the evenly spaced points that results are given on.
        material: The material, with any bodies and thin beds that the block holds.
        law: The material's own equation, with its attenuation.
        r: The nodes along a row, with those of the absorbing layers.
        s: The nodes up a column, likewise.
        continuation: How its surfaces go on through the absorbing layers at the sides.
        spacing: The largest cell along r and along s, in metres.
        slowest: The lowest wave speed, in m/s.
        fastest: The highest wave speed, in m/s.
        limits: The lower and the upper surface of its layer, between which the material is
            sampled, or None for a block that the user mapped.
        meets_solid: Whether a fluid block meets a solid at its bottom, and at its top.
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
    limits: tuple[Surface, Surface] | None = None
    meets_solid: tuple[bool, bool] = (False, False)

    @property
    def operators(self) -> Operators:
        """The difference operators."""
        return self.geometry.operators

    @property
    def cell_averaged(self) -> bool:
        """Whether the material is averaged cell by cell, as orders 4 and 6 do with a single one."""
        return self.operators.averages_by_cell and not isinstance(self.material, Composite)

    @cached_property
    def detail(self) -> Detail:
        """Where the material varies too fast to be sampled at the nodes."""
        return self._detail(self.geometry)

    @cached_property
    def lattice_detail(self) -> Detail:
        """The `detail` with respect to the lattice."""
        return self.detail if self.lattice is self.geometry else self._detail(self.lattice)

    @cached_property
    def equation(self) -> Equation:
        """The equation on the grid: ``law``, made anisotropic if the grid averages over a jump."""
        if self.cell_averaged or not self.detail.jumps:
            return self.law
        return replace(self.law, anisotropic=True)

    @cached_property
    def kind(self) -> KernelKind:
        """The kind of kernel that applies its stiffness."""
        return KernelKind(self._shape, self.equation, self._pointwise, self.operators.has_remainder)

    def treatment(
        self, summaries: Sequence[MaterialSummary], everywhere: bool = False
    ) -> MaterialTreatment:
        """Return the choices that were made for the material, for a plan to keep.

        Args:
            summaries: The summary of each `Layout.layer`.
            everywhere: Whether all of a varying material is to be averaged, and not only the
                tiles that are rough.
        """
        speed_ratio = summaries[self.layout.layer].speed_ratio
        if self.cell_averaged:
            return MaterialTreatment(None, False, speed_ratio, self.law.loss)
        rough = None if everywhere else MaterialTreatment.packed(self.detail.rough)
        return MaterialTreatment(rough, self.detail.jumps, speed_ratio, self.law.loss)

    @property
    def _shape(self) -> Shape:
        if not isinstance(self.geometry, Sheared):
            return Shape.CURVED
        return Shape.FLAT if self.geometry.flat else Shape.SHEARED

    @property
    def _pointwise(self) -> bool:
        """Whether the material may vary along a row."""
        varying = sum(map(callable, self.material.parameters().values()))
        if self._shape != Shape.FLAT:
            return varying > 0 or isinstance(self.material, Composite)
        depth_profiles = sum(model.x.size == 1 for model in gridded(self.material).values())
        return varying > depth_profiles

    def _detail(self, geometry: Geometry) -> Detail:
        sampler = Sampler(geometry, self.material, self.law, self.limits)
        with within(self.key):
            return Detail(sampler, self._pointwise, self.layout.kept)
