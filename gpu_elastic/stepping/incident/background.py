"""The free field on a grid's nodes: the two edges' columns, and a blend of them between."""

from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.grids.block import Axis
from gpu_elastic.stepping.incident.column import Column
from gpu_elastic.stepping.incident.synthesis import rise
from gpu_elastic.stepping.incident.wave import reach, shape

TRUE_ROWS = 10, 14  # from an absorbing end: those at their true z, and the first at the edge's


class Window(NamedTuple):
    """Rows ``j`` and columns ``i`` of a block."""

    block: int
    j: Array
    i: Array


def holding(axis: Axis) -> range:
    """The nodes that hold the free field. Further out the grid has the scattered field alone."""
    return range(axis.box.start - reach(axis.low).size, axis.box.stop + reach(axis.high).size)


class Background:
    """``columns`` are the left and the right one, or one for both."""

    def __init__(self, columns: list[Column]) -> None:
        self.columns, self.wave = columns, columns[0].wave
        self._positions = [(_positions(b.r), _positions(b.s)) for b in self.wave.mesh.blocks]

    def at(self, window: Window, chosen: slice) -> Array:
        """At some of the frequencies: (component, row, column, frequency)."""
        wave, ground = self.wave, shape(self.wave.mesh.blocks[window.block])
        cells = self._positions[window.block][0][window.i]
        omega, x = wave.synthesis.omega[chosen], ground.x[0] + ground.hx * cells
        shift = np.exp(-1j * wave.ray.p * np.outer(x - wave.x, omega))
        right = rise(cells / ground.r.cells) * (len(self.columns) - 1)
        parts = [
            self._of(column, window, chosen) * (share[:, None] * shift)
            for column, share in zip(self.columns, (1 - right, right), strict=False)
            if share.any()
        ]
        return sum(parts[1:], parts[0])

    def _of(self, column: Column, window: Window, chosen: slice) -> Array:
        """Each row has the column's value. Near an absorbing end, it is moved to its true z."""
        blocks, omega = self.wave.mesh.blocks, self.wave.synthesis.omega[chosen]
        block, (across, down) = blocks[window.block], self._positions[window.block]
        ground, held = shape(block), block.s.held(window.j)
        field = column.fields[window.block][:, held, None, chosen]
        hz, own = block.onward.columns(ground, across[window.i])[0], ground.hz[-column.right]
        hz = hz if abs(hz - own).max() > 1e-12 * own else np.array([own])
        for top, beyond in column.ends.items():
            level = ground.s.cells * top
            cells, inside = (places - level for places in (down[window.j], ground.s.nodes[held]))
            share = rise((TRUE_ROWS[1] - abs(inside)) / (TRUE_ROWS[1] - TRUE_ROWS[0]))
            if block is not blocks[top - 1] or not share.any():
                continue
            beyond = beyond.taking(chosen)
            true = beyond.at(omega, np.outer(cells, hz).ravel())
            moved = true.reshape(len(true), cells.size, hz.size, -1)
            moved -= beyond.at(omega, inside * own)[:, :, None]
            field = field + share[:, None, None] * moved
        return field


def _positions(axis: Axis) -> Array:
    """`Axis.position`, to rounding where the free field is held."""
    position, held = axis.position(), holding(axis)
    position[held.start : axis.box.start] = -reach(axis.low)[::-1]
    position[axis.box.stop : held.stop] = axis.ruler.cells + reach(axis.high)
    return position
