"""A block's grid, with all that was decided for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.errors import within
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.grids.layout import Layout
from gpu_elastic.grids.sampling.detail import Detail
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.sampling.summary import MaterialSummary, gridded
from gpu_elastic.grids.sampling.treatment import MaterialTreatment
from gpu_elastic.grids.shapes.continuation import Continuation
from gpu_elastic.grids.shapes.geometry import Geometry, Sheared
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.conditions import Dirichlet, Side
from gpu_elastic.model.materials import Material
from gpu_elastic.model.surfaces import Surface
from gpu_elastic.operators.family import LineGrid, Operators
from gpu_elastic.physics.equation import Equation


@dataclass(frozen=True)
class Axis:
    """One direction of a block: the nodes in the box, and an absorber at either end.

    ``sides`` are its ends' conditions; None is an interface. A periodic one has ghosts in place
    of absorbers, and the box's last node is a ghost too: see couplings/periodic.py.
    """

    line_grid: LineGrid
    low: Absorber
    high: Absorber
    sides: tuple[Side | None, Side | None]
    may_soften: bool = True

    @property
    def inner(self) -> int:
        return self.line_grid.size

    @property
    def periodic(self) -> bool:
        return self.line_grid.periodic

    @property
    def ghosts(self) -> int:
        """How many lie beyond each end of the box. Checkpoints hold them."""
        operators = self.line_grid.operators
        return max(operators.spread, operators.width // 2 + 1) * self.periodic

    @property
    def size(self) -> int:
        return self.box.stop + self.high.cells + self.ghosts

    @property
    def box(self) -> slice:
        first = self.low.cells + self.ghosts
        return slice(first, first + self.inner)

    @property
    def closed(self) -> tuple[bool, bool]:
        """Which ends have a closure. Nothing returns from an absorber's far end, so it has none."""
        return not self.box.start, self.box.stop == self.size

    def held(self, index: Array) -> Array:
        """The point of the box whose material and data a point takes."""
        if self.periodic:
            return (index - self.box.start) % self.line_grid.cells
        return np.clip(index - self.box.start, 0, self.inner - 1)

    def own(self, index: Array) -> Array:
        """The point that a ghost stands for. Any other stands for itself."""
        return self.box.start + self.held(index) if self.periodic else index

    def stretch(self) -> Array:
        plain = np.ones(self.inner + 2 * self.ghosts)
        return np.concatenate([self.low.stretch()[::-1], plain, self.high.stretch()])

    def position(self) -> Array:
        """How far each point really is from the box's first, in unstretched cells."""
        if self.periodic:
            return self.held(np.arange(self.size)).astype(float)
        size = 1 / self.stretch()
        position = np.concatenate([[0.0], np.cumsum(size[1:] + size[:-1]) / 2])
        position -= position[self.low.cells]
        position[self.box] = self.line_grid.nodes
        position[self.box.stop :] -= self.inner - self.line_grid.points
        return position

    def stencil(
        self, at: Array, derivative: int = 0, sharp: Array | None = None
    ) -> tuple[Array, Array]:
        """The nodes and weights that read a field at positions in the box.

        With ``sharp`` they are those of sources and receivers: see `Operators.point_stencil`.
        """
        operators, line = self.line_grid.operators, (at + self.box.start, self.size, self.closed)
        if sharp is None:
            nodes, weights = operators.stencil(*line, derivative)
        else:
            nodes, weights = operators.point_stencil(*line, derivative, sharp)
        return self.own(nodes), weights

    def interpolation(self, fine: "Axis") -> sparse.csr_array:
        """P, from these nodes to those of an axis that is as fine, or twice as fine."""
        operators = self.line_grid.operators
        if fine.size == self.size:
            return sparse.eye_array(self.size, format="csr")
        if not self.periodic:
            return operators.interpolation(self.size, self.closed)
        line = operators.interpolation(self.size, self.closed)
        turn = line[2 * self.ghosts : 2 * self.ghosts + fine.line_grid.cells].tocoo()
        places = fine.box.start + turn.row, self.own(turn.col)
        return sparse.csr_array((turn.data, places), (fine.size, self.size))

    def softened(self) -> tuple[bool, bool]:
        """Which ends. At a prescribed one the error would be too large, so it costs some step."""
        allowed = self.may_soften and self.line_grid.operators.softened
        low, high = (
            bool(allowed and closed and moves)
            for closed, moves in zip(self.closed, self.moving()[[0, -1]], strict=True)
        )
        return low, high

    def moving(self) -> Array:
        """1, or 0 at an end whose displacement is prescribed, and at a ghost."""
        if self.periodic:
            return 1.0 * (self.own(np.arange(self.size)) == np.arange(self.size))
        mask = np.ones(self.size)
        mask[[0, -1]] = [side != "fixed" and not isinstance(side, Dirichlet) for side in self.sides]
        return mask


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
    onward: Continuation
    spacing: tuple[float, float]
    slowest: float
    fastest: float
    limits: tuple[Surface, Surface] | None = None  # as a `Sampler` takes them
    floors: tuple[bool, bool] = (False, False)  # whether a fluid's bottom and top meet a solid

    @property
    def operators(self) -> Operators:
        return self.geometry.operators

    @property
    def boxed(self) -> bool:
        """Whether it is averaged cell by cell, as orders 4 and 6 do with a single material."""
        return self.operators.family == "narrow" and not isinstance(self.material, Composite)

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
            self.law if self.boxed or not self.detail.jumps else replace(self.law, anisotropic=True)
        )

    @cached_property
    def kind(self) -> KernelKind:
        return KernelKind(
            self._shape, self.equation, self._pointwise, self.operators.family == "wide"
        )

    def kept(
        self, summaries: Sequence[MaterialSummary], everywhere: bool = False
    ) -> MaterialTreatment:
        """Its own choices. With ``everywhere``, all of a varying material is to be averaged."""
        rough, jumps = None, False
        if not self.boxed:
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
