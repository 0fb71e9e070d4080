"""The free field on a grid's nodes: each edge's column beside the box, and plane waves under it.

Under the box go the incident wave and the mean of what the two columns send back. Where those
differ, the rest is left to the absorbing layer, as it is in the columns themselves.
"""

from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.halfspace import Waves
from gpu_elastic.plane_waves import frame
from gpu_elastic.plane_waves.column import EdgeColumn
from gpu_elastic.plane_waves.wave import Incidence


class NodeWindow(NamedTuple):
    """Rows ``j`` and columns ``i`` of a block."""

    block: int
    j: Array
    i: Array


class Background:
    """For a unit amplitude and spectrum, in the engine's units.

    ``edges`` are the `profiles` of the left and the right column, or of one for both.
    """

    def __init__(self, wave: Incidence, edges: list[list[Array]]) -> None:
        self.wave, self.blocks, ends = wave, wave.problem.mesh.blocks, wave.ends()
        self.mesh = wave.problem.mesh
        columns = [EdgeColumn(wave, tables, bool(k), ends) for k, tables in enumerate(edges)]
        leaving = np.mean([column.leaving for column in columns], axis=0)
        amplitudes = np.hstack([np.ones((len(leaving), 1)), leaving])
        self._columns = [column.fields(amplitudes) for column in columns]
        self._ends, first = {}, 0
        for top, (q, fields) in ends.items():
            own = amplitudes[:, None, first : (first := first + q.shape[1])]
            self._ends[top] = Waves(np.broadcast_to(q, own[:, 0].shape), fields * own)
        self._positions = [(frame.positions(b.r), frame.positions(b.s)) for b in self.blocks]

    def at(self, side: str, window: NodeWindow, chosen: slice) -> Array:
        """For the loads on a side, at some frequencies: (component, row, column, frequency)."""
        wave, ground = self.wave, frame.shape(self.blocks[window.block])
        cells = self._positions[window.block][0][window.i]
        omega, x = wave.synthesis.omega[chosen], ground.x[0] + ground.hx * cells
        if side in ("left", "right"):
            field = self._beside(side == "right", window, cells, chosen)
        else:
            field = self._beyond(side == "top", window, cells * ground.hx, chosen)
        return field * np.exp(-1j * wave.ray.p * np.outer(x - wave.x, omega))

    def _beside(self, right: bool, window: NodeWindow, cells: Array, chosen: slice) -> Array:
        """Where rows slope, the column's field is moved to their true z, to first order."""
        block, column = self.blocks[window.block], self._columns[-right][window.block][..., chosen]
        ground, s, field = frame.shape(block), block.s, column[:, window.j, None]
        slopes = frame.slopes(block, right)[s.box_index(window.j)] / ground.hz[-right]
        if abs(slopes).max() < 1e-9:
            return field
        nodes, weights = s.stencil(s.line_grid.nodes[s.box_index(window.j)], 1)
        rates = (column[:, nodes] * (weights * slopes[:, None])[..., None]).sum(axis=2)
        edge, held = right * ground.r.cells, frame.holding(s)
        field = field + rates[:, :, None] * (cells - edge)[:, None]
        for top in (top for top in self._ends if frame.end(self.mesh, top) == window.block):
            first, stop = (s.box.stop, held.stop) if top else (held.start, s.box.start)
            if (rows := (window.j >= first) & (window.j < stop)).any():
                part = window._replace(j=window.j[rows])
                field[:, rows] += self._beyond(top, part, cells * ground.hx, chosen)
                field[:, rows] -= self._beyond(top, part, np.array([edge * ground.hx]), chosen)
        return field

    def _beyond(self, top: bool, window: NodeWindow, x: Array, chosen: slice) -> Array:
        """``x`` counts from the left edge. Of the next block, only the interface is ever read."""
        number = frame.end(self.mesh, top)
        block = self.blocks[number]
        ground, own = frame.shape(block), self.blocks[window.block] is block
        down = (
            self._positions[number][1][window.j if own else [0 if top else -1]]
            - top * ground.s.cells
        )
        hz = block.continuation.columns(ground, x / ground.hx - 1e-9)[
            0
        ]  # not past a node by rounding
        hz = hz if np.ptp(hz) > 1e-12 * hz[0] else hz[:1]
        waves = Waves(*(part[chosen] for part in self._ends[top]))
        field = waves.total(self.wave.synthesis.omega[chosen], np.outer(down, hz).ravel())
        return field.reshape(len(field), down.size, hz.size, -1)
