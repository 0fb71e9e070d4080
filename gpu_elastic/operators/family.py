"""What grids and kernels may ask of any operators. Lengths are in cells."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, TypeAlias

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array

Closed: TypeAlias = tuple[bool, bool]  # whether a line has a closure at its low and its high end
BOTH: Closed = (True, True)
NEITHER: Closed = (False, False)
SOFT_RATIO = 2.5  # the vp / vs from which sources and receivers are smoothed


class Operators(ABC):
    """A line has n *nodes*. Results are given on its *lattice*, of evenly spaced points."""

    family: ClassVar[str]  # which kernels apply them
    # Whether closures have stiff modes to soften, and the spatial error is so small that the time
    # step's must be warped away: see docs/method.md.
    softened: ClassVar[bool]
    arc_scaled: ClassVar[bool]  # whether `interpolation` is to be scaled by the arc length
    has_remainder: ClassVar[bool]  # whether K has a term that takes the slowest wave's modulus
    averages_by_cell: ClassVar[bool]  # whether a gridded model is averaged one cell at a time
    sweeps_rectangles: ClassVar[bool]  # whether kernels can take part of a row, to skip the rest
    # Whether the planner merges thin layers and allows for guided waves. Otherwise each layer gets
    # the grid that its bulk waves need, as in the paper, and a warning tells of anything more.
    adapts_grids: ClassVar[bool]
    # How many cells from an interface a source, and from a source a receiver, loses accuracy.
    near_interface: ClassVar[float]
    near_source: ClassVar[int]
    # The least share of the step that spacing and speeds suggest, which sound grids still reach.
    least_step_share: ClassVar[float]
    points_per_wavelength: float  # the default resolution

    order: int
    reach: int  # the half width of the interior's first derivative
    spread: int  # how far K reaches in the interior
    pad: int  # how far beyond a block its kernels may read
    depth: int  # the nodes from a closed end that its closure touches
    width: int  # the nodes each way of a source or a receiver
    min_points: int  # of a lattice that carries the usual closure at both ends

    @abstractmethod
    def size(self, points: int, closed: Closed) -> int:
        """The number of nodes for a lattice of so many points."""

    @abstractmethod
    def points_for(self, cells: float, closed: Closed) -> int:
        """The lattice across a layer, which the waves would have so many cells thick."""

    def min_rows(self, closed: Closed) -> int:
        """The smallest lattice across a block."""
        return self.min_points

    def point_width(self, speed_ratio: float) -> int:
        """The most nodes each way that a source or a receiver takes, at this ratio vp / vs."""
        return self.width

    def surface_wave_points(self, speed_ratio: float) -> float:
        """The points per wavelength that surface waves need at a large vp / vs, or else 0."""
        return 0.0

    @abstractmethod
    def coarse_points(self, closed: Closed) -> int:
        """The smallest lattice on the coarse side of a 1:2 interface."""

    @abstractmethod
    def nodes(self, n: int, closed: Closed) -> Array:
        """Their positions, from 0."""

    @abstractmethod
    def weights(self, n: int, closed: Closed = BOTH) -> Array:
        """The diagonal of W."""

    @abstractmethod
    def interpolation(self, n: int, closed: Closed = BOTH) -> sparse.csr_array:
        """P, from n coarse nodes to those of a line twice as fine.

        Past an open end the field is zero, so the centred stencil is simply cut off there.
        """

    @abstractmethod
    def stencil(
        self, at: Array, n: int, closed: Closed, derivative: int = 0, width: int = 0
    ) -> tuple[Array, Array]:
        """Nodes and Lagrange weights, each (point, width), shifted inward at the ends."""

    def point_stencil(
        self, at: Array, n: int, closed: Closed, derivative: int, sharp: Array
    ) -> tuple[Array, Array]:
        """As `stencil`, for sources and receivers. ``sharp`` ones must see every wave."""
        return self.stencil(at, n, closed, derivative)

    @abstractmethod
    def slopes(self, n: int, closed: Closed) -> sparse.csr_array:
        """The derivative of a shape that stops at both ends, from its n - 1 differences."""

    def differentiate(self, values: Array, closed: Closed = BOTH) -> Array:
        """`slopes`, applied along the last axis."""
        steps = np.diff(values).reshape(-1, values.shape[-1] - 1)
        if not steps.any():  # a long flat surface needs no matrix
            return np.zeros(values.shape)
        return (self.slopes(values.shape[-1], closed) @ steps.T).T.reshape(values.shape)


@dataclass(frozen=True)
class LineGrid:
    """The nodes along one side of a block's box, whose lattice has so many ``points``.

    On a ``periodic`` one the last node is the first again, and stencils go on past the ends.
    """

    operators: Operators
    points: int
    closed: Closed = NEITHER
    periodic: bool = False

    @property
    def cells(self) -> int:
        return self.points - 1

    @cached_property
    def size(self) -> int:
        return self.operators.size(self.points, self.closed)

    @cached_property
    def nodes(self) -> Array:
        return self.operators.nodes(self.size, self.closed)

    @cached_property
    def even(self) -> bool:
        """Whether the nodes are the lattice."""
        return np.array_equal(self.nodes, np.arange(self.points))

    @cached_property
    def slopes(self) -> sparse.csr_array:
        return self.operators.slopes(self.size, self.closed)

    def position(self, index: Array) -> Array:
        """Of node numbers, which may be fractions."""
        return index if self.even else np.interp(index, np.arange(self.size), self.nodes)

    def stencil(self, at: Array, derivative: int = 0) -> tuple[Array, Array]:
        """For shapes. It is at most 8 wide, since a wider one magnifies roughness near an end."""
        width = min(self.operators.width, 8, self.size)
        if self.periodic:
            line = at + width, self.size + 2 * width, NEITHER
            nodes, weights = self.operators.stencil(*line, derivative, width)
            return nodes - width, weights
        return self.operators.stencil(at, self.size, self.closed, derivative, width)

    def interpolate(self, values: Array, at: Array) -> Array:
        nodes, weights = self.stencil(at)
        # Relative to one node, so that a constant is reproduced exactly.
        near = self.take(lambda i: values[i], nodes)
        return near[:, 0] + ((near - near[:, :1]) * weights).sum(axis=1)

    def differentiate(self, values: Array) -> Array:
        """A shape's slope on the nodes, along the last axis."""
        if not self.periodic:
            return self.operators.differentiate(values, self.closed)
        margin = self.operators.depth
        longer = self.take(lambda i: values[..., i], np.arange(-margin, self.size + margin))
        return self.operators.differentiate(longer, NEITHER)[..., margin:-margin]

    def take(self, shape: Callable[[Array], Array], nodes: Array) -> Array:
        """A shape at a stencil's nodes. Each periodic repeat starts where the last ends."""
        if not self.periodic:
            return shape(nodes)
        turns, own = np.divmod(nodes, self.cells)
        return shape(own) + turns * (shape(0 * own + self.cells) - shape(0 * own))

    def wrapped(self, at: Array) -> Array:
        """Positions past a periodic end, as they come in at the other."""
        return np.where((at < 0) | (at > self.cells), at % self.cells, at) if self.periodic else at

    def with_images(self, at: Array, reach: float) -> Array:
        """Stacked positions, the first along this ruler. Those within ``reach`` of a periodic end
        are repeated beyond the other."""
        if not self.periodic:
            return at
        low, high = at[:, at[0] < reach], at[:, at[0] > self.cells - reach]
        low[0] += self.cells
        high[0] -= self.cells
        return np.hstack([at, low, high])
