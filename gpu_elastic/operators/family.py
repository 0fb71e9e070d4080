"""The interface of a family of difference operators, and their grid along one line.

Lengths are in cells.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.operators.squares import Squares

Closed: TypeAlias = tuple[bool, bool]  # whether a line has a closure at its low and its high end
BOTH: Closed = (True, True)
NEITHER: Closed = (False, False)
SOFT_RATIO = 2.5  # the vp / vs from which sources and receivers are smoothed


class Operators(ABC):
    """A family of one-dimensional summation-by-parts operators, of one order, for unit spacing.

    They are a diagonal norm W, a first derivative D, a stiffness S(gamma) with
    u.W (gamma v')' ~ -u.S(gamma) v + boundary terms, and an interpolation P for 1:2 interfaces.

    A line has n *nodes*, on which the field is computed. Results are given on its *lattice* of
    evenly spaced points. An end is *closed* if it has a boundary closure, as a free side, a fixed
    side and an interface do. At an *open* end the interior's stencils are simply cut off.

    Attributes:
        family: "narrow" or "wide", which says which kernels apply them.
        softened: Whether the closures have stiff modes to soften, and the spatial error is so small
            that the time step's must be warped away: see docs/method.md.
        arc_scaled: Whether `interpolation` is to be scaled by the arc length.
        has_remainder: Whether K has a term that takes the slowest wave's modulus.
        averages_by_cell: Whether a gridded model is averaged one cell at a time.
        sweeps_rectangles: Whether kernels can take part of a row, and skip the remaining columns.
        adapts_grids: Whether the planner merges thin layers and allows for guided waves. Otherwise
            each layer gets the grid that its bulk waves need, and a warning tells of anything more.
        near_interface: The distance from an interface within which a source loses accuracy.
        near_source: The distance from a source within which a receiver loses accuracy.
        least_step_share: The least share of the time step that spacing and speeds suggest which a
            sound grid still reaches.
        points_per_wavelength: The default resolution.
        order: The order of accuracy in the interior.
        reach: The half width of D in the interior.
        spread: The half width of K in the interior.
        pad: How far beyond a block the kernels may read.
        depth: The number of nodes at a closed end that its closure touches.
        width: The number of nodes along a line in the stencil of a source or a receiver.
        min_points: The smallest lattice that has room for the usual closure at both ends.
    """

    family: ClassVar[str]
    softened: ClassVar[bool]
    arc_scaled: ClassVar[bool]
    has_remainder: ClassVar[bool]
    averages_by_cell: ClassVar[bool]
    sweeps_rectangles: ClassVar[bool]
    adapts_grids: ClassVar[bool]
    near_interface: ClassVar[float]
    near_source: ClassVar[int]
    least_step_share: ClassVar[float]

    points_per_wavelength: float
    order: int
    reach: int
    spread: int
    pad: int
    depth: int
    width: int
    min_points: int

    @abstractmethod
    def size(self, points: int, closed: Closed) -> int:
        """Return the number of nodes for a lattice of so many points."""

    @abstractmethod
    def points_for(self, cells: float, closed: Closed) -> int:
        """Return the lattice's points across a layer whose waves call for so many cells."""

    def min_rows(self, closed: Closed) -> int:
        """Return the smallest lattice across a block."""
        return self.min_points

    def point_width(self, speed_ratio: float) -> int:
        """Return the largest width of a `point_stencil`, at a ratio vp / vs."""
        return self.width

    def surface_wave_points(self, speed_ratio: float) -> float:
        """Return the points per wavelength that surface waves need at a large vp / vs, or 0."""
        return 0.0

    @abstractmethod
    def coarse_points(self, closed: Closed) -> int:
        """Return the smallest lattice on the coarse side of a 1:2 interface."""

    @abstractmethod
    def nodes(self, n: int, closed: Closed) -> Array:
        """Return the positions of a line's nodes, from 0."""

    @abstractmethod
    def weights(self, n: int, closed: Closed = BOTH) -> Array:
        """Return the diagonal of W."""

    @abstractmethod
    def squares(self, n: int, closed: Closed) -> Squares:
        """Return S(gamma) as a sum of squares. Past an open end they read a halo, or zeros."""

    @abstractmethod
    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """Return P, from n coarse nodes to those of a line twice as fine.

        Past an open end the field is zero, so the centred stencil is simply cut off there.
        """

    @abstractmethod
    def stencil(
        self, at: Array, n: int, closed: Closed, derivative: int = 0, width: int = 0
    ) -> tuple[Array, Array]:
        """Return the nodes and Lagrange weights, each (point, width), for some positions.

        Stencils are shifted inward at the ends. A ``width`` of 0 stands for the family's own.
        """

    def point_stencil(
        self, at: Array, n: int, closed: Closed, derivative: int, sharp: Array
    ) -> tuple[Array, Array]:
        """Return the `stencil` of sources or receivers, which a family may smooth.

        ``sharp`` is a mask of the points that must see every wave, and so are never smoothed.
        """
        return self.stencil(at, n, closed, derivative)

    @abstractmethod
    def slopes(self, n: int, closed: Closed) -> sparse.csr_array:
        """Return the matrix from a shape's n - 1 differences to its derivative on the nodes.

        Unlike a field, a shape is not zero past an open end, so the stencils stay on the line.
        """

    def differentiate(self, values: Array, closed: Closed = BOTH) -> Array:
        """Return the derivative of a shape along the last axis, as `slopes` gives it."""
        n = values.shape[-1]
        differences = np.diff(values).reshape(-1, n - 1)
        if not differences.any():  # a long flat surface needs no matrix
            return np.zeros(values.shape)
        return (self.slopes(n, closed) @ differences.T).T.reshape(values.shape)


@dataclass(frozen=True)
class LineGrid:
    """The nodes along one side of a block's box, for interpolating and differentiating shapes.

    Attributes:
        operators: The family that places the nodes.
        points: The number of points of the lattice.
        closed: Which ends have a boundary closure.
        periodic: Whether the last node is the first again, so that stencils go on past the ends.
    """

    operators: Operators
    points: int
    closed: Closed = NEITHER
    periodic: bool = False

    @property
    def cells(self) -> int:
        """The length of the line."""
        return self.points - 1

    @cached_property
    def size(self) -> int:
        """The number of nodes."""
        return self.operators.size(self.points, self.closed)

    @cached_property
    def nodes(self) -> Array:
        """The positions of the nodes."""
        return self.operators.nodes(self.size, self.closed)

    @cached_property
    def even(self) -> bool:
        """Whether the nodes are the lattice."""
        return np.array_equal(self.nodes, np.arange(self.points))

    @cached_property
    def slopes(self) -> sparse.csr_array:
        """The `Operators.slopes` of this line."""
        return self.operators.slopes(self.size, self.closed)

    def position(self, index: Array) -> Array:
        """Return the positions of node numbers, which may be fractions."""
        return index if self.even else np.interp(index, np.arange(self.size), self.nodes)

    def stencil(self, at: Array, derivative: int = 0) -> tuple[Array, Array]:
        """Return the nodes and weights that interpolate a shape at some positions.

        The stencil is at most 8 wide, since a wider one magnifies roughness near an end.
        """
        width = min(self.operators.width, 8, self.size)
        if self.periodic:
            extended = self.size + 2 * width
            nodes, weights = self.operators.stencil(
                at + width, extended, NEITHER, derivative, width
            )
            return nodes - width, weights
        return self.operators.stencil(at, self.size, self.closed, derivative, width)

    def interpolate(self, values: Array, at: Array) -> Array:
        """Return a shape at some positions, from its values on the nodes."""
        nodes, weights = self.stencil(at)
        # Relative to one node, so that a constant is reproduced exactly.
        near = self.take(lambda i: values[i], nodes)
        return near[:, 0] + ((near - near[:, :1]) * weights).sum(axis=1)

    def differentiate(self, values: Array) -> Array:
        """Return a shape's slope on the nodes, along the last axis."""
        if not self.periodic:
            return self.operators.differentiate(values, self.closed)
        margin = self.operators.depth
        longer = self.take(lambda i: values[..., i], np.arange(-margin, self.size + margin))
        return self.operators.differentiate(longer, NEITHER)[..., margin:-margin]

    def take(self, shape: Callable[[Array], Array], nodes: Array) -> Array:
        """Return a shape at a stencil's nodes. Each periodic repeat starts where the last ends."""
        if not self.periodic:
            return shape(nodes)
        repeats, in_period = np.divmod(nodes, self.cells)
        first = np.zeros_like(in_period)
        return shape(in_period) + repeats * (shape(first + self.cells) - shape(first))

    def wrapped(self, at: Array) -> Array:
        """Return positions, with those past a periodic end brought in at the other."""
        return np.where((at < 0) | (at > self.cells), at % self.cells, at) if self.periodic else at

    def with_images(self, at: Array, reach: float) -> Array:
        """Return points, with those within ``reach`` of a periodic end repeated beyond the other.

        ``at`` is (coordinate, point), and its first coordinate runs along this line.
        """
        if not self.periodic:
            return at
        along = at[0]
        low = at[:, along < reach]
        high = at[:, along > self.cells - reach]
        low[0] += self.cells
        high[0] -= self.cells
        return np.hstack([at, low, high])
