"""One direction of a block's grid."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.grids.absorbing import Absorber
from gpu_elastic.model.conditions import Dirichlet, Side
from gpu_elastic.operators.family import LineGrid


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

    @property
    def prescribed(self) -> tuple[bool, bool]:
        """At which ends the field is given, and so is no unknown."""
        low, high = (side == "fixed" or isinstance(side, Dirichlet) for side in self.sides)
        return low, high

    @property
    def ghost_nodes(self) -> Array:
        """The nodes that stand for others, across a periodic side."""
        nodes = np.arange(self.size)
        return np.flatnonzero(self.owner(nodes) != nodes)

    def box_index(self, index: Array) -> Array:
        """The point of the box whose material and data a point takes."""
        if self.periodic:
            return (index - self.box.start) % self.line_grid.cells
        return np.clip(index - self.box.start, 0, self.inner - 1)

    def owner(self, index: Array) -> Array:
        """The point that a ghost stands for. Any other stands for itself."""
        return self.box.start + self.box_index(index) if self.periodic else index

    def stretch(self) -> Array:
        plain = np.ones(self.inner + 2 * self.ghosts)
        return np.concatenate([self.low.stretch()[::-1], plain, self.high.stretch()])

    def position(self) -> Array:
        """How far each point really is from the box's first, in unstretched cells."""
        if self.periodic:
            return self.box_index(np.arange(self.size)).astype(float)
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
        return self.owner(nodes), weights

    def interpolation(self, fine: "Axis") -> sparse.csr_array:
        """P, from these nodes to those of an axis that is as fine, or twice as fine."""
        operators = self.line_grid.operators
        if fine.size == self.size:
            return sparse.eye_array(self.size, format="csr")
        if not self.periodic:
            return operators.interpolation(self.size, self.closed)
        line = operators.interpolation(self.size, self.closed)
        turn = line[2 * self.ghosts : 2 * self.ghosts + fine.line_grid.cells].tocoo()
        places = fine.box.start + turn.row, self.owner(turn.col)
        return sparse.csr_array((turn.data, places), (fine.size, self.size))

    def softened(self) -> tuple[bool, bool]:
        """Which ends. At a prescribed one the error would be too large, so it costs some step."""
        allowed = self.may_soften and self.line_grid.operators.softened
        low, high = (
            allowed and closed and not prescribed
            for closed, prescribed in zip(self.closed, self.prescribed, strict=True)
        )
        return low, high

    def moving(self) -> Array:
        """1, or 0 at an end whose displacement is prescribed, and at a ghost."""
        mask = np.ones(self.size)
        mask[[0, -1]] = np.logical_not(self.prescribed)
        mask[self.ghost_nodes] = 0
        return mask
