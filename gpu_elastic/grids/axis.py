"""One direction of a block's grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.model.conditions import Dirichlet, Side
from gpu_elastic.operators.family import Closed, LineGrid, Operators


@dataclass(frozen=True)
class Axis:
    """The nodes along one direction of a block: those in the user's box, and those beyond it.

    Nodes are numbered from the far end of the low absorbing layer::

        | low absorbing layer | box | high absorbing layer |

    A periodic axis has ghost nodes in place of the layers, and the box's last node is a ghost too.
    They repeat nodes of the opposite side: see couplings/periodic.py. Every pair of values is
    (low end, high end), which is (left, right) along r and (bottom, top) along s.

    Attributes:
        line_grid: The nodes in the box.
        low: The absorbing layer before the box, which may have no cells.
        high: The absorbing layer after the box, likewise.
        sides: The boundary condition at each end. None stands for an interface.
        may_soften: Whether closed ends may be softened, if the operators call for that.
    """

    line_grid: LineGrid
    low: Absorber
    high: Absorber
    sides: tuple[Side | None, Side | None]
    may_soften: bool = True

    @property
    def operators(self) -> Operators:
        """The difference operators."""
        return self.line_grid.operators

    @property
    def box_size(self) -> int:
        """The number of nodes in the box."""
        return self.line_grid.size

    @property
    def periodic(self) -> bool:
        """Whether the two ends are joined to each other."""
        return self.line_grid.periodic

    @property
    def ghosts(self) -> int:
        """The number of ghost nodes beyond each end of the box. Checkpoints hold them."""
        if not self.periodic:
            return 0
        return max(self.operators.spread, self.operators.width // 2 + 1)

    @property
    def size(self) -> int:
        """The number of nodes, with the absorbing layers and the ghosts."""
        return self.box.stop + self.high.cells + self.ghosts

    @property
    def box(self) -> slice:
        """The nodes in the box."""
        first = self.low.cells + self.ghosts
        return slice(first, first + self.box_size)

    @property
    def closed(self) -> Closed:
        """Which ends have a boundary closure. An absorbing layer's far end needs none."""
        return self.box.start == 0, self.box.stop == self.size

    @property
    def prescribed(self) -> tuple[bool, bool]:
        """At which ends the field is given, and so is no unknown."""
        low, high = (side == "fixed" or isinstance(side, Dirichlet) for side in self.sides)
        return low, high

    @property
    def ghost_nodes(self) -> Array:
        """The nodes that repeat others, across a periodic side."""
        nodes = np.arange(self.size)
        return np.flatnonzero(self.owner(nodes) != nodes)

    def box_index(self, index: Array) -> Array:
        """Return the node of the box, counted from its first, whose material each node takes."""
        from_box = index - self.box.start
        if self.periodic:
            return from_box % self.line_grid.cells
        return np.clip(from_box, 0, self.box_size - 1)

    def owner(self, index: Array) -> Array:
        """Return some nodes, with each ghost replaced by the node that it repeats."""
        return self.box.start + self.box_index(index) if self.periodic else index

    def stretch(self) -> Array:
        """Return phi at each node. The grid is stretched by 1 / phi, which is 1 in the box."""
        unstretched = np.ones(self.box_size + 2 * self.ghosts)
        return np.concatenate([self.low.stretch()[::-1], unstretched, self.high.stretch()])

    def position(self) -> Array:
        """Return each node's true distance from the box's first, in unstretched cells."""
        if self.periodic:
            return self.box_index(np.arange(self.size)).astype(float)
        spacing = 1 / self.stretch()
        position = np.concatenate([[0.0], np.cumsum(spacing[1:] + spacing[:-1]) / 2])
        position -= position[self.low.cells]
        position[self.box] = self.line_grid.nodes
        position[self.box.stop :] -= self.box_size - self.line_grid.points
        return position

    def stencil(
        self, at: Array, derivative: int = 0, sharp: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the nodes and weights, each (point, width), that interpolate a field.

        Args:
            at: Positions in the box, in cells from its first node.
            derivative: The order of the derivative to take.
            sharp: If given, the stencils are those of sources and receivers, and this is the mask
                that `Operators.point_stencil` takes.
        """
        at = at + self.box.start
        if sharp is None:
            nodes, weights = self.operators.stencil(at, self.size, self.closed, derivative)
        else:
            nodes, weights = self.operators.point_stencil(
                at, self.size, self.closed, derivative, sharp
            )
        return self.owner(nodes), weights

    def interpolation(self, fine: "Axis") -> sparse.csr_array:
        """Return P, from these nodes to those of an axis that is as fine, or twice as fine."""
        if fine.size == self.size:
            return sparse.eye_array(self.size, format="csr")
        matrix = self.operators.interpolation(self.size, self.closed)
        if not self.periodic:
            return matrix
        first = 2 * self.ghosts
        period = matrix[first : first + fine.line_grid.cells].tocoo()
        indices = fine.box.start + period.row, self.owner(period.col)
        return sparse.csr_array((period.data, indices), (fine.size, self.size))

    def softened(self) -> tuple[bool, bool]:
        """Return which ends are softened: see docs/method.md.

        A prescribed end is not, although that shortens the time step: the error would be too large.
        """
        allowed = self.may_soften and self.operators.softened
        low, high = (
            allowed and closed and not prescribed
            for closed, prescribed in zip(self.closed, self.prescribed, strict=True)
        )
        return low, high

    def moving(self) -> Array:
        """Return 1 at each node that is an unknown, and 0 at prescribed ends and at ghosts."""
        mask = np.ones(self.size)
        mask[[0, -1]] = np.logical_not(self.prescribed)
        mask[self.ghost_nodes] = 0
        return mask
