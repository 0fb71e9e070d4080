"""The response of one edge's column, as if its layers were level and went on for ever.

It is solved on the grid's own rows with the grid's own operator, so that a layered site solves the
scheme itself, averaged jumps and all. Beyond an absorbing end, ghost rows hold exact plane waves.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import zgbsv

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import System, field_unit, units_of
from gpu_elastic.backends.numpy import windows
from gpu_elastic.errors import InputError
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.operators.family import NEITHER
from gpu_elastic.physics.halfspace import Waves
from gpu_elastic.stepping.incident import stiffness
from gpu_elastic.stepping.incident.terms import MASS, STIFFNESS, Term, masses
from gpu_elastic.stepping.incident.wave import Incidence, shape

ROWS = 32  # assembled at a time
BATCH_VALUES = 2**19


def edge(block: BlockGrid, right: bool) -> int:
    """The box's first or last column."""
    return block.r.box.stop - 1 if right else block.r.box.start


def profiles(system: System, right: bool) -> list[tuple[int, Array]]:
    """For each slab, its block's number and (quantity, row) on an edge.

    The quantities are the inverse mass, the share of it that relaxes, and the entries of K and K_Q.
    """
    result, relaxations = [], {r.slab: r for r in system.relaxations}
    for k, medium in enumerate(system.own):
        slab, relaxation = medium.slab, relaxations.get(k)
        i, r = edge(slab.block, right), slab.block.r
        table = np.zeros((2 + 2 * medium.kind.entries, slab.ns))
        table[0] = medium.inverse_mass(slice(0, slab.ns), slice(i, i + 1))[:, 0]
        table[0] *= system.operators.weights(r.size, r.closed)[i]
        media = [medium]
        if relaxation and relaxation.share is not None:
            table[1] = relaxation.share.reshape(-1, slab.pitch)[slab.pad : -slab.pad, i]
        elif relaxation and relaxation.medium is not None:
            media.append(system.media[relaxation.medium])
        for own, rows in zip(media, np.split(table[2:], 2), strict=False):
            rows[:] = windows.coefficients(own, range(slab.ns), range(i, i + 1))[2][..., 0]
        result.append((slab.number, table))
    return result


class Beyond(NamedTuple):
    """The field past an absorbing end, from the ``incident`` and the ``leaving`` waves on it."""

    incident: Waves
    leaving: Waves

    def at(self, omega: Array, heights: Array) -> Array:
        """So many metres above the end: (component, height, frequency)."""
        incident, leaving = (waves.at(omega, heights).sum(axis=-1) for waves in self)
        return (incident + leaving).transpose(2, 0, 1)

    def taking(self, chosen: slice) -> "Beyond":
        """At some of the frequencies."""
        return Beyond(*(Waves(*(a[chosen] if len(a) > 1 else a for a in w)) for w in self))


class Column:
    """``fields`` is (component, row of the box, frequency) for each block, in the engine's units.

    They are for a unit spectrum, under the wave's reference point. ``tables`` are each block's
    whole `profiles`. ``ends`` has what lies `Beyond` the top (True) and the bottom, if they absorb.
    """

    def __init__(self, wave: Incidence, tables: list[Array], right: bool) -> None:
        self.wave, self.omega, self.right = wave, wave.synthesis.omega, right
        self._units, self._factors = units_of(wave.mesh), [np.ones(self.omega.size, complex)]
        self._entries: list[tuple[Array, ...]] = []
        self._number(blocks := wave.mesh.blocks)
        for k, table in enumerate(tables):
            self._add_block(k, table)
            if k and blocks[k].law.fluid != blocks[k - 1].law.fluid:
                self._add_floor(k)
        self._load = np.zeros((self.omega.size, self.size), complex)
        ends = {top: self._add_end(top) for top in (False, True) if self._ghosts(top).size}
        solution = self._solve()
        self.fields = [
            solution[self._places(k, np.arange(block.s.size)[block.s.box])]
            for k, block in enumerate(blocks)
        ]
        self.ends = {}
        for top, (incident, leaving) in ends.items():
            rest = self.fields[top - 1][:, -top].T[..., None] - incident.fields
            fields = leaving.fields * np.linalg.solve(leaving.fields, rest).swapaxes(1, 2)
            self.ends[top] = Beyond(incident, Waves(leaving.q, fields))

    def _number(self, blocks: list[BlockGrid]) -> None:
        """The unknowns go from the bottom up. Two blocks share the row of their interface."""
        self._origins, self.size = [0] * len(blocks), 0
        for k, block in reversed(list(enumerate(blocks))):
            n, ghosts = len(block.law.components), block.operators.spread
            low, high = (ghosts * (not closed) for closed in block.s.closed)
            if k + 1 < len(blocks) and blocks[k + 1].law.fluid == block.law.fluid:
                self.size -= n
            self._origins[k] = self.size + n * (low - block.s.box.start)
            self.size += n * (low + block.s.inner + high)

    def _places(self, number: int, j: Array) -> Array:
        """(component, row)."""
        n = len(self.wave.mesh.blocks[number].law.components)
        return self._origins[number] + n * j + np.arange(n)[:, None]

    def _ghosts(self, top: bool) -> Array:
        """Their distances in cells from an end, upward."""
        block = self.wave.mesh.blocks[top - 1]
        return np.arange(1, 1 + block.operators.spread * (not block.s.closed[top])) * (2 * top - 1)

    def _add(self, rows: Array, columns: Array, values: Array | float, factor: Array | int) -> None:
        """Entries that are multiplied by the ``factor`` of that number, at each frequency."""
        self._entries.append(
            tuple(map(np.ravel, np.broadcast_arrays(rows, columns, values, factor)))
        )

    def _factor(self, values: Array) -> int:
        """The number of the first of some new factors, (factor, frequency)."""
        self._factors += list(values)
        return len(self._factors) - len(values)

    def _of(self, term: Term) -> Array:
        return term.factor(self.omega, self.wave.step, self._units.time)[None]

    def _add_block(self, number: int, table: Array) -> None:
        """Its equations, per unit of length along x."""
        block = self.wave.mesh.blocks[number]
        operators, s, ground = block.operators, block.s, shape(block)
        hx, hz, width = ground.hx, ground.hz[-self.right], ground.hx / self._units.length
        weights, mechanisms = (
            operators.weights(s.size, s.closed),
            block.law.mechanisms(self.wave.step),
        )
        light, share, n = table[0], table[1], len(block.law.components)
        r = stiffness.line(operators, 1, NEITHER, range(1))
        shifts = np.exp(-1j * self.wave.ray.p * hx * np.outer(r.nodes, self.omega))
        whole, relaxing = np.split(table[2:], 2)
        parts = [(STIFFNESS, whole), (Term("stiffness", mechanisms, 1), -relaxing)]
        for term, moduli in parts[: 1 + bool(relaxing.any())]:
            first = self._factor(self._of(term) * shifts)
            for start in range(s.box.start, s.box.stop, ROWS):
                span = range(start, min(start + ROWS, s.box.stop))
                down = stiffness.line(operators, s.size, s.closed, span)
                j, along = np.clip(down.points, 0, s.size - 1), np.ones(len(r.points))
                metric = np.multiply.outer(
                    np.diag([hz, hx]), np.outer((weights[j] / hx / hz) ** 0.5, along)
                )
                found = stiffness.entries(
                    block.equation, r, down, metric, moduli[:, j, None] * along
                )
                (c, j, _), (k, other, i), values = found
                rows, columns = (self._origins[number] + n * b + a for a, b in ((c, j), (k, other)))
                self._add(rows, columns, values * (light[j] > 0) / width, first + i - r.nodes.start)

        j = np.arange(s.size)[s.box]
        own, moving = self._places(number, j), light[j] > 0
        self._add(own, own, ~moving * 1.0, 0)
        mass = moving / np.where(moving, light[j], 1.0) / width
        for term, values in masses(mass, mechanisms, share[j]).items():
            self._add(own, own, values, self._factor(self._of(term)))

    def _add_floor(self, lower: int) -> None:
        blocks = self.wave.mesh.blocks
        # The last component is the potential, or the vertical motion.
        above = self._places(lower - 1, np.array([0]))[-1]
        below = self._places(lower, np.array([blocks[lower].s.size - 1]))[-1]
        fluid, solid, normal = (
            (below, above, 1.0) if blocks[lower].law.fluid else (above, below, -1.0)
        )
        self._add(fluid, solid, -normal, 0)
        self._add(solid, fluid, normal, self._factor(self._of(MASS)))

    def _add_end(self, top: bool) -> Beyond:
        """Each ghost is the incident wave, plus the rest of the end's row carried outward."""
        wave, omega, number = self.wave, self.omega, (top - 1) % len(self.wave.mesh.blocks)
        block = wave.mesh.blocks[number]
        ground, cells = shape(block), self._ghosts(top)
        beyond = wave.half_space(ground.x[-self.right], omega, top)
        if top:
            leaving = beyond.up
            incident = Waves(leaving.q[:, :1], 0 * leaving.fields[..., :1])
        else:
            leaving, (q, fields) = beyond.down, wave.incident(beyond, omega)
            incident = Waves(q, fields / field_unit(wave.mesh, block))
        heights, end = (
            cells * ground.hz[-self.right],
            block.s.box.stop - 1 if top else block.s.box.start,
        )
        carried = leaving.at(omega, heights) @ np.linalg.inv(leaving.fields)
        ghosts, own = self._places(number, end + cells).T, self._places(number, np.array([end]))
        self._load[:, ghosts] = (incident.at(omega, heights) - carried @ incident.fields)[
            ..., 0
        ].swapaxes(0, 1)
        factors = np.moveaxis(carried, 1, -1)
        first = self._factor(factors.reshape(-1, omega.size))
        numbers = first + np.arange(factors[..., 0].size).reshape(factors.shape[:-1])
        self._add(ghosts[..., None], own[:, 0], -1.0, numbers)
        self._add(ghosts, ghosts, 1.0, 0)
        return Beyond(incident, leaving)

    def _solve(self) -> Array:
        """(unknown, frequency)."""
        rows, columns, values, numbers = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        width = int(abs(rows - columns).max())
        height, factors = 3 * width + 1, np.array(self._factors)
        used, slots = np.unique(columns * height + 2 * width + rows - columns, return_inverse=True)
        spread = sparse.csr_array((values, (slots, numbers)), (used.size, len(factors)))
        band, batch = np.empty(self.size * height, complex), max(1, BATCH_VALUES // used.size)
        for first in range(0, self.omega.size, batch):
            part = np.ascontiguousarray(factors[:, first : first + batch])
            for n, entries in enumerate((spread @ part.view(float)).view(complex).T, first):
                band[:], band[used] = 0, entries
                matrix = band.reshape(self.size, height).T
                *_, self._load[n], failed = zgbsv(width, width, matrix, self._load[n], 1)
                if failed or not np.isfinite(self._load[n]).all():
                    raise InputError(
                        f"{self.wave.key}: the layers at the box's edge have no finite response "
                        f"at {self.omega[n].real / (2 * np.pi):.3g} Hz. Change the angle slightly"
                    )
        return np.ascontiguousarray(vars(self).pop("_load").T)
