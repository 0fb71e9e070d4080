"""The response of one edge's column, as if its layers were level and went on for ever.

It is solved on the grid's own rows with the grid's own operator, absorbing layers included, so that
a layered site solves the scheme itself, averaged jumps and all.
"""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import zgbsv

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Coefficient
from gpu_elastic.assembly.storage import GridRow
from gpu_elastic.assembly.system import System, units_of
from gpu_elastic.backends.numpy import windows
from gpu_elastic.couplings import fluid_solid
from gpu_elastic.errors import InputError
from gpu_elastic.grids.absorbing import REACH
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.operators.family import NEITHER
from gpu_elastic.physics.halfspace import Waves
from gpu_elastic.plane_waves import frame, stiffness
from gpu_elastic.plane_waves.terms import DAMPING, STIFFNESS, OperatorTerm, masses
from gpu_elastic.plane_waves.wave import Incidence

ROWS = 32  # assembled at a time
BATCH_VALUES = 2**19
LIGHT, SHARE, DISSIPATION, MODULI = 0, 1, 2, 3 + 2 * REACH  # where a profile's quantities begin


def profiles(system: System, right: bool) -> dict[GridRow, Array]:
    """For each slab, by its first row, (quantity, row) on an edge.

    They are the inverse mass, its share that relaxes, M^-1 C, and the entries of K and of K_Q.
    """
    result = {}
    for k, medium in enumerate(system.slab_media):
        slab, r = medium.slab, medium.slab.block.r
        i, rows = r.box.stop - 1 if right else r.box.start, slice(slab.pad, -slab.pad)
        table = np.zeros((MODULI + 2 * medium.kind.entries, slab.ns))
        table[LIGHT] = medium.inverse_mass(slice(0, slab.ns), slice(i, i + 1))[:, 0]
        table[LIGHT] *= system.operators.weights(r.size, r.closed)[i]
        table[DISSIPATION:MODULI] = medium.rows[
            Coefficient.DISSIPATION : Coefficient.STIFFNESS, rows
        ]
        media = [medium, *(system.media[s.medium] for s in system.lossy_solids if s.slab == k)]
        for fluid in system.lossy_fluids:
            if fluid.slab == k:
                table[SHARE] = fluid.share_by_point[:, i]
        for own, moduli in zip(media, np.split(table[MODULI:], 2), strict=False):
            moduli[:] = windows.coefficients(own, range(slab.ns), range(i, i + 1))[2][..., 0]
        result[GridRow(slab.number, slab.rows.start)] = table
    return result


class EdgeColumn:
    """Its field under the loads of each wave of the ``ends``, by whether that is the top.

    The first wave is the incident one, and the others leave. ``tables`` are each block's whole
    `profiles`. ``leaving`` is (frequency, wave): the amplitudes that leave nothing to absorb.
    """

    def __init__(
        self, wave: Incidence, tables: list[Array], right: bool, ends: dict[bool, Waves]
    ) -> None:
        self.wave, self.omega, self.right = wave, wave.synthesis.omega, right
        self.blocks, self._units = wave.problem.mesh.blocks, units_of(wave.problem)
        self.mesh = wave.problem.mesh
        self._factors = [np.ones(self.omega.size, complex)]
        self._entries: list[tuple[Array, ...]] = []
        self._number()
        for k, table in enumerate(tables):
            self._add_stiffness(k, table)
            self._add_inertia(k, table)
        self._add_couplings()

        count = sum(waves.q.shape[1] for waves in ends.values())
        carried, first = np.zeros((self.omega.size, self.size, count), complex), 0
        loaded, gates = np.zeros((self.size, count), bool), []
        for top, waves in ends.items():
            number, own = frame.end(self.mesh, top), slice(first, first := first + waves.q.shape[1])
            s, ground = self.blocks[number].s, frame.shape(self.blocks[number])
            held, inner = np.array(frame.holding(s)), frame.inner(s)
            heights = (frame.positions(s)[held] - top * ground.s.cells) * ground.hz[-right]
            values = waves.at(self.omega, heights).transpose(1, 2, 0, 3)
            carried[:, self._places(number, held), own] = values
            outside = np.arange(inner.stop, s.size) if top else np.arange(inner.start)
            loaded[self._places(number, outside), own] = True
            gates.append((self._places(number, np.array([inner[-top]]))[:, 0], own))
        given = [carried[:, rows, own] for rows, own in gates]
        self._solution = self._solve(carried, loaded)
        rest = [self._solution[:, rows] for rows, _ in gates]
        for part, values, (_, own) in zip(rest, given, gates, strict=True):
            part[..., own] -= values
        whole = np.concatenate(rest, axis=1)
        self.leaving = -np.linalg.solve(whole[..., 1:], whole[..., :1])[..., 0]

    def fields(self, amplitudes: Array) -> list[Array]:
        """Each block's (component, row, frequency), for the waves' (frequency, wave)."""
        total = (self._solution @ amplitudes[..., None])[..., 0].T
        return [total[self._places(k, np.arange(b.s.size))] for k, b in enumerate(self.blocks)]

    def _number(self) -> None:
        """The unknowns go from the bottom up. Two blocks share the row of their interface."""
        self._origins, self.size = [0] * len(self.blocks), 0
        welded = [joint.block_with("bottom") for joint in self.mesh.interfaces_of(Contact.WELDED)]
        for k in reversed(self.mesh.top_down):
            block = self.blocks[k]
            n = len(block.law.components)
            self._origins[k] = self.size - n if k in welded else self.size
            self.size = self._origins[k] + n * block.s.size

    def _places(self, number: int, j: Array) -> Array:
        """(component, row)."""
        n = len(self.blocks[number].law.components)
        return self._origins[number] + n * j + np.arange(n)[:, None]

    def _add(self, rows: Array, columns: Array, values: Array | float, factor: Array | int) -> None:
        """Entries that are multiplied by the ``factor`` of that number, at each frequency."""
        parts = np.broadcast_arrays(rows, columns, values, factor)
        self._entries.append(tuple(part[parts[2] != 0] for part in parts))

    def _factor(self, term: OperatorTerm, shifts: Array | None = None) -> int:
        """The number of a term's factor, or of its first product with (shift, frequency)."""
        values = term.factor(self.omega, self.wave.step, self._units.time)
        new = [values] if shifts is None else list(values * shifts)
        self._factors += new
        return len(self._factors) - len(new)

    def _width(self, block: BlockGrid) -> float:
        """Of a cell. Each block's equations are per unit of length along x."""
        return frame.shape(block).hx / self._units.length

    def _add_stiffness(self, number: int, table: Array) -> None:
        block = self.blocks[number]
        operators, s, ground = block.operators, block.s, frame.shape(block)
        aspect = ground.hz[-self.right] / ground.hx / s.stretch()
        scales = np.sqrt(operators.weights(s.size, s.closed) * np.array([aspect, 1 / aspect]))
        r, n = stiffness.line(operators, 1, NEITHER, range(1)), len(block.law.components)
        shifts = np.exp(-1j * self.wave.ray.p * ground.hx * np.outer(r.nodes, self.omega))
        whole, relaxing = np.split(table[MODULI:], 2)
        lossy = OperatorTerm("stiffness", block.law.mechanisms(self.wave.step), 1)
        for term, moduli in [(STIFFNESS, whole), (lossy, -relaxing)][: 1 + bool(relaxing.any())]:
            first = self._factor(term, shifts) - r.nodes.start
            for start in range(0, s.size, ROWS):
                down = stiffness.line(operators, s.size, s.closed, range(s.size)[start:][:ROWS])
                j = np.clip(down.points, 0, s.size - 1)
                along = np.outer(j == down.points, np.ones(len(r.points)))
                metric = np.eye(2)[..., None, None] * scales[:, j, None] * along
                (c, j, _), (k, other, i), values = stiffness.entries(
                    block.equation, r, down, metric, moduli[:, j, None] * along
                )
                values *= (table[LIGHT, j] > 0) & (other >= 0) & (other < s.size)
                rows, columns = (self._origins[number] + n * b + a for a, b in ((c, j), (k, other)))
                self._add(rows, columns, values / self._width(block), first + i)

    def _add_inertia(self, number: int, table: Array) -> None:
        """And the damping. A fixed row keeps a 1 on the diagonal."""
        block, moving = self.blocks[number], table[LIGHT] > 0
        j, mass = np.arange(moving.size), moving / np.where(moving, table[LIGHT], 1.0)
        own, mass = self._places(number, j), mass / self._width(block)
        self._add(own, own, ~moving * 1.0, 0)
        for term, values in masses(
            mass, block.law.mechanisms(self.wave.step), table[SHARE]
        ).items():
            self._add(own, own, values, self._factor(term))
        damping = self._factor(DAMPING)
        for offset, values in enumerate(table[DISSIPATION:MODULI], -REACH):
            self._add(own, self._places(number, j + offset), mass * values, damping)

    def _add_couplings(self) -> None:
        for part in fluid_solid.level_matrix_blocks(self.mesh):
            equation = self._places(part.equations.block, np.array([part.equations.j]))
            unknown = self._places(part.unknowns.block, np.array([part.unknowns.j]))
            rows = equation[part.equation_nodes[0]]
            columns = unknown[part.unknown_nodes[0]]
            self._add(rows, columns, part.values, self._factor(OperatorTerm(part.matrix)))

    def _solve(self, fields: Array, loaded: Array) -> Array:
        """Overwrite (frequency, unknown, wave) by the response to L times it, where ``loaded``."""
        rows, columns, values, numbers = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        width, factors = int(abs(rows - columns).max()), np.array(self._factors)
        used, slots = np.unique(rows * self.size + columns, return_inverse=True)
        spread = sparse.csr_array((values, (slots, numbers)), (used.size, len(factors)))
        (rows, columns), height = np.divmod(used, self.size), 3 * width + 1
        band, places = np.empty(self.size * height, complex), columns * (height - 1) + rows
        matrix = sparse.csr_array((np.ones(used.size, complex), (rows, columns)))
        batch = max(1, BATCH_VALUES // used.size)
        for first in range(0, self.omega.size, batch):
            part = np.ascontiguousarray(factors[:, first : first + batch])
            for n, entries in enumerate((spread @ part.view(float)).view(complex).T, first):
                matrix.data[:], band[:] = entries, 0
                band[places + 2 * width], loads = matrix.data, matrix @ fields[n] * loaded
                *_, fields[n], failed = zgbsv(width, width, band.reshape(-1, height).T, loads, 1)
                if failed or not np.isfinite(fields[n]).all():
                    raise InputError(
                        f"{self.wave.key}: the layers at the box's edge have no finite response "
                        f"at {self.omega[n].real / (2 * np.pi):.3g} Hz. Change the angle slightly"
                    )
        return fields
