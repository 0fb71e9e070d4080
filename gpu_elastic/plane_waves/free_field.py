"""The free field on a grid's nodes: each side's 1D response beside the box, plane waves under it.

Under the box go the incident wave and the mean of what the two columns send back. Where those
differ, the difference is left to the absorbing layer, as it is in the columns themselves.
"""

from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.physics.halfspace import Waves
from gpu_elastic.plane_waves import frame
from gpu_elastic.plane_waves.column import EdgeColumn
from gpu_elastic.plane_waves.profiles import EdgeProfile
from gpu_elastic.plane_waves.wave import Incidence


class NodeWindow(NamedTuple):
    """The nodes of a block that lie on rows ``j`` and columns ``i``."""

    block: int
    j: Array
    i: Array


class FreeField:
    """The motion u0 that a plane wave would cause if the ground's layers were all level.

        u0(x, z, w) = U(z, w) exp(-i w p (x - x0))

    Here x0 is the wave's reference point. U is in the engine's units, for a unit amplitude and
    spectrum. ``profiles`` are as `edge_profiles` gives them.
    """

    def __init__(self, wave: Incidence, profiles: dict[str, list[EdgeProfile]]) -> None:
        self.wave = wave
        self.mesh = wave.problem.mesh
        self._column_positions = [frame.positions(block.r) for block in self.mesh.blocks]
        self._row_positions = [frame.positions(block.s) for block in self.mesh.blocks]

        end_waves = wave.end_waves()
        columns = {side: EdgeColumn(wave, side, profiles[side], end_waves) for side in profiles}
        outgoing = np.mean([column.outgoing for column in columns.values()], axis=0)
        amplitudes = np.hstack([np.ones((len(outgoing), 1)), outgoing])

        self._side_fields = {side: column.fields(amplitudes) for side, column in columns.items()}
        self._side_fields.setdefault("right", self._side_fields["left"])
        self._end_waves = {}
        for end, (q, fields) in end_waves.items():
            factors = amplitudes[:, columns["left"].wave_slices[end]]
            q = np.broadcast_to(q, factors.shape)
            self._end_waves[end] = Waves(q, fields * factors[:, None])

    def at(self, side: str, window: NodeWindow, frequencies: slice) -> Array:
        """Return u0 for the loads on one side of the box: (component, row, column, frequency)."""
        ground = frame.sheared_geometry(self.mesh.blocks[window.block])
        cells = self._column_positions[window.block][window.i]
        if side in ("left", "right"):
            field = self._column_field(side, window, cells, frequencies)
        else:
            field = self._half_space_field(side, window, cells * ground.hx, frequencies)
        x = ground.x[0] + ground.hx * cells
        omega = self.wave.synthesis.omega[frequencies]
        return field * np.exp(-1j * self.wave.ray.p * np.outer(x - self.wave.x, omega))

    def _column_field(
        self, side: str, window: NodeWindow, cells: Array, frequencies: slice
    ) -> Array:
        """Return U on the left or the right, for columns so many ``cells`` from the left side.

        Where rows slope, the 1D response is moved to their true z, to first order.
        """
        block = self.mesh.blocks[window.block]
        ground = frame.sheared_geometry(block)
        s = block.s
        response = self._side_fields[side][window.block][..., frequencies]
        field = response[:, window.j, None]
        box_rows = s.box_index(window.j)
        slopes = frame.slopes(block, side == "right")[box_rows] / ground.hz[frame.END[side]]
        if abs(slopes).max() < 1e-9:
            return field

        nodes, weights = s.stencil(s.line_grid.nodes[box_rows], derivative=1)
        change_per_cell = (response[:, nodes] * (weights * slopes[:, None])[..., None]).sum(axis=2)
        edge = frame.side_position(ground, side)
        field = field + change_per_cell[:, :, None] * (cells - edge)[:, None]

        # In the corners the field is a sum of plane waves, whose change along a row is exact.
        total_field = frame.total_field_nodes(s)
        corner_rows = {
            "bottom": range(total_field.start, s.box.start),
            "top": range(s.box.stop, total_field.stop),
        }
        edge_x = np.array([edge * ground.hx])
        for end in self._end_waves:
            rows = np.isin(window.j, corner_rows[end])
            if self.mesh.block_at(end) == window.block and rows.any():
                corner = window._replace(j=window.j[rows])
                field[:, rows] += self._half_space_field(
                    end, corner, cells * ground.hx, frequencies
                )
                field[:, rows] -= self._half_space_field(end, corner, edge_x, frequencies)
        return field

    def _half_space_field(
        self, end: str, window: NodeWindow, x: Array, frequencies: slice
    ) -> Array:
        """Return U at the "bottom" or the "top", for columns ``x`` metres from the left side."""
        number = self.mesh.block_at(end)
        block = self.mesh.blocks[number]
        ground = frame.sheared_geometry(block)
        # Of a neighbouring block only the interface is ever read: this block's opposite side.
        opposite = "bottom" if end == "top" else "top"
        j = window.j if window.block == number else [frame.END[opposite]]
        cells = self._row_positions[number][j] - frame.side_position(ground, end)
        # The nudge keeps rounding from carrying a position past its node.
        hz, _, _ = block.continuation.columns(ground, x / ground.hx - 1e-9)
        if np.ptp(hz) <= 1e-12 * hz[0]:
            hz = hz[:1]  # one column serves for all
        q, fields = self._end_waves[end]
        waves = Waves(q[frequencies], fields[frequencies])
        field = waves.total(self.wave.synthesis.omega[frequencies], np.outer(cells, hz).ravel())
        return field.reshape(len(field), cells.size, hz.size, -1)
