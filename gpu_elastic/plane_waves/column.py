"""The 1D site response of one side of the box, as if its layers were level and went on for ever.

It is solved on the grid's own rows with the grid's own operator, absorbing layers included, so that
the free field of a layered site solves the scheme itself, averaged jumps and all.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import zgbsv

from gpu_elastic import couplings
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import mass_from
from gpu_elastic.assembly.system import units_of
from gpu_elastic.errors import InputError
from gpu_elastic.grids import absorbing
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.operators.family import NEITHER
from gpu_elastic.physics.halfspace import Waves
from gpu_elastic.plane_waves import frame, stiffness
from gpu_elastic.plane_waves.profiles import EdgeProfile
from gpu_elastic.plane_waves.terms import DAMPING, STIFFNESS, OperatorTerm, mass_terms
from gpu_elastic.plane_waves.wave import Incidence

BATCH_ROWS = 32  # assembled at a time
BATCH_VALUES = 2**19  # entries of L evaluated at a time, over several frequencies
UNIT_FACTOR = 0  # the number of the factor that is 1 at every frequency


class FactoredEntries(NamedTuple):
    """Entries of a column's L(w). Each is a real value times the function of w with that number."""

    rows: Array
    columns: Array
    values: Array
    factor_numbers: Array


class EdgeColumn:
    """The 1D response of one side's profile to the loads of some plane waves.

    A field that varies along x as exp(-i w p x) makes L(w) a banded matrix over one column of
    nodes. For each plane wave u_k of the half-spaces, the column solves

        L(w) v_k = L(w) u_k on the loaded rows at that wave's end, and 0 on all others.

    The free field is the sum of the v_k for which the outgoing waves are exactly those that the
    layers send out, so that the absorbing layers are left with nothing to absorb.

    Args:
        wave: the incident wave.
        side: "left" or "right".
        profiles: each block's coefficients on that side.
        end_waves: the u_k, as `Incidence.end_waves` gives them.

    Attributes:
        size: the number of unknowns.
        wave_slices: the numbers k of the waves at each end. The incident wave is number 0.
        outgoing: the amplitudes of the other waves in that sum, (frequency, k - 1).
    """

    def __init__(
        self, wave: Incidence, side: str, profiles: list[EdgeProfile], end_waves: dict[str, Waves]
    ) -> None:
        self.wave = wave
        self.side = side
        self.omega = wave.synthesis.omega
        self.mesh = wave.problem.mesh
        self._units = units_of(wave.problem)
        self._first_unknowns, self.size = self._number_unknowns()

        self._factors = [np.ones(self.omega.size, complex)]
        self._entries: list[FactoredEntries] = []
        for number, profile in enumerate(profiles):
            self._add_stiffness(number, profile)
            self._add_mass_and_damping(number, profile)
        self._add_couplings()

        self.wave_slices = {}
        wave_count = 0
        for end, waves in end_waves.items():
            first = wave_count
            wave_count += waves.q.shape[1]
            self.wave_slices[end] = slice(first, wave_count)
        self._responses, self.outgoing = self._respond(end_waves, wave_count)

    def fields(self, amplitudes: Array) -> list[Array]:
        """Return the sum of the v_k with amplitudes (frequency, k).

        It is a list by block number, of arrays (component, row, frequency).
        """
        total = (self._responses @ amplitudes[..., None])[..., 0].T
        return [
            total[self._unknowns(number, np.arange(block.s.size))]
            for number, block in enumerate(self.mesh.blocks)
        ]

    def _respond(self, end_waves: dict[str, Waves], wave_count: int) -> tuple[Array, Array]:
        """Return the v_k as (frequency, unknown, k), and the outgoing waves' amplitudes."""
        fields = np.zeros((self.omega.size, self.size, wave_count), complex)
        loaded = np.zeros((self.size, wave_count), bool)
        matching_rows = []
        for end, waves in end_waves.items():
            number = self.mesh.block_at(end)
            block = self.mesh.blocks[number]
            ground = frame.sheared_geometry(block)
            k = self.wave_slices[end]

            j = np.array(frame.total_field_nodes(block.s))
            cells = frame.positions(block.s)[j] - frame.side_position(ground, end)
            heights = cells * ground.hz[frame.END[self.side]]
            values = waves.at(self.omega, heights)
            fields[:, self._unknowns(number, j), k] = values.transpose(1, 2, 0, 3)

            unloaded = frame.unloaded_nodes(block.s)
            j = (
                np.arange(unloaded.stop, block.s.size)
                if end == "top"
                else np.arange(unloaded.start)
            )
            loaded[self._unknowns(number, j), k] = True
            last_unloaded = self._unknowns(number, unloaded[frame.END[end]]).ravel()
            matching_rows.append((last_unloaded, k, fields[:, last_unloaded, k]))

        self._solve_in_place(fields, loaded)

        # Nothing is left to absorb if the response equals the waves on each last unloaded row.
        mismatches = []
        for unknowns, k, wave_values in matching_rows:
            mismatch = fields[:, unknowns]
            mismatch[..., k] -= wave_values
            mismatches.append(mismatch)
        mismatch = np.concatenate(mismatches, axis=1)
        return fields, -np.linalg.solve(mismatch[..., 1:], mismatch[..., :1])[..., 0]

    def _number_unknowns(self) -> tuple[dict[int, int], int]:
        """Return each block's first unknown, and the count. They go from the bottom up.

        Two welded blocks share the unknowns of their interface's row.
        """
        welded = self.mesh.interfaces_of(
            *(kind.contact for kind in couplings.KINDS if kind.joins_rows)
        )
        welded_below = [interface.block_with("bottom") for interface in welded]
        first_unknowns = {}
        count = 0
        for number in reversed(self.mesh.top_down):
            block = self.mesh.blocks[number]
            components = len(block.law.components)
            if number in welded_below:
                count -= components
            first_unknowns[number] = count
            count += components * block.s.size
        return first_unknowns, count

    def _unknowns(self, number: int, j: Array | int, component: Array | int | None = None) -> Array:
        """Return the numbers of the unknowns on a block's rows: by default, (component, row)."""
        components = len(self.mesh.blocks[number].law.components)
        if component is None:
            component = np.arange(components)[:, None]
        return np.asarray(self._first_unknowns[number] + components * j + component)

    def _add(self, rows: Array, columns: Array, values: Array, factor_numbers: Array | int) -> None:
        """Add the entries that are not zero to L. The arguments are broadcast together."""
        entries = FactoredEntries(*np.broadcast_arrays(rows, columns, values, factor_numbers))
        nonzero = entries.values != 0
        self._entries.append(FactoredEntries(*(array[nonzero] for array in entries)))

    def _new_factor(self, term: OperatorTerm, phase_shifts: Array | None = None) -> int:
        """Store a term's factor, and return its number.

        With ``phase_shifts``, (shift, frequency), store its product with each of them instead, and
        return the number of the first.
        """
        first = len(self._factors)
        factor = term.factor(self.omega, self.wave.step, self._units.time)
        self._factors.extend([factor] if phase_shifts is None else factor * phase_shifts)
        return first

    def _cell_width(self, block: BlockGrid) -> float:
        """Return hx in the system's units. Dividing by it makes equations per unit length."""
        return frame.sheared_geometry(block).hx / self._units.length

    def _add_stiffness(self, number: int, profile: EdgeProfile) -> None:
        """Add a block's K and K_Q. A node i columns away has the phase exp(-i w p hx i)."""
        block = self.mesh.blocks[number]
        operators = block.operators
        axis = block.s
        ground = frame.sheared_geometry(block)
        aspect = ground.hz[frame.END[self.side]] / ground.hx / axis.stretch()
        weights = operators.weights(axis.size, axis.closed)
        metric_diagonal = np.sqrt(weights * np.array([aspect, 1 / aspect]))
        r = stiffness.line_operators(operators, 1, NEITHER, range(1))
        phase_shifts = np.exp(-1j * self.wave.ray.p * ground.hx * np.outer(r.nodes, self.omega))

        terms = {STIFFNESS: profile.moduli}
        if profile.relaxing_moduli.any():
            mechanisms = block.law.mechanisms(self.wave.step)
            terms[OperatorTerm("stiffness", mechanisms, 1)] = -profile.relaxing_moduli
        for term, moduli in terms.items():
            centre_factor = self._new_factor(term, phase_shifts) - r.nodes.start
            for start in range(0, axis.size, BATCH_ROWS):
                span = range(start, min(start + BATCH_ROWS, axis.size))
                s = stiffness.line_operators(operators, axis.size, axis.closed, span)
                # Points beyond an open end have no coefficients.
                points = np.clip(s.points, 0, axis.size - 1)
                inside = np.outer(points == s.points, np.ones(len(r.points)))
                metric = np.eye(2)[..., None, None] * metric_diagonal[:, points, None] * inside
                (c, j, _), (k, j2, i2), values = stiffness.entries(
                    block.equation, r, s, metric, moduli[:, points, None] * inside
                )
                used = (profile.inverse_mass[j] > 0) & (j2 >= 0) & (j2 < axis.size)
                self._add(
                    self._unknowns(number, j, c),
                    self._unknowns(number, j2, k),
                    np.where(used, values, 0.0) / self._cell_width(block),
                    centre_factor + i2,
                )

    def _add_mass_and_damping(self, number: int, profile: EdgeProfile) -> None:
        """Add a block's M and C. A fixed row has only a 1 on the diagonal."""
        block = self.mesh.blocks[number]
        j = np.arange(block.s.size)
        unknowns = self._unknowns(number, j)
        self._add(unknowns, unknowns, np.where(profile.inverse_mass > 0, 0.0, 1.0), UNIT_FACTOR)

        mass = mass_from(profile.inverse_mass) / self._cell_width(block)
        mechanisms = block.law.mechanisms(self.wave.step)
        for term, diagonal in mass_terms(mass, mechanisms, profile.relaxing_share).items():
            self._add(unknowns, unknowns, diagonal, self._new_factor(term))

        damping_factor = self._new_factor(DAMPING)
        for offset, diagonal in enumerate(profile.dissipation, -absorbing.REACH):
            self._add(unknowns, self._unknowns(number, j + offset), mass * diagonal, damping_factor)

    def _add_couplings(self) -> None:
        """Add the fluid-solid interfaces. Welded ones share their unknowns, and need no entries."""
        by_kind = (kind.level_matrix_blocks(self.mesh) for kind in couplings.KINDS)
        for part in chain.from_iterable(by_kind):
            equation_component, _ = part.equation_nodes
            unknown_component, _ = part.unknown_nodes
            self._add(
                self._unknowns(part.equations.block, part.equations.j, equation_component),
                self._unknowns(part.unknowns.block, part.unknowns.j, unknown_component),
                part.values,
                self._new_factor(OperatorTerm(part.matrix)),
            )

    def _solve_in_place(self, fields: Array, loaded: Array) -> None:
        """Overwrite each u_k, in (frequency, unknown, k), by the v_k. The entries are let go."""
        entries = FactoredEntries(*map(np.concatenate, zip(*self._entries, strict=True)))
        self._entries.clear()
        factors = np.array(self._factors)

        # L has the same nonzeros at every frequency, and they are linear in the factors.
        nonzeros, slots = np.unique(entries.rows * self.size + entries.columns, return_inverse=True)
        from_factors = sparse.csr_array(
            (entries.values, (slots, entries.factor_numbers)), (nonzeros.size, len(factors))
        )
        rows, columns = np.divmod(nonzeros, self.size)
        matrix = sparse.csr_array((np.ones(nonzeros.size, complex), (rows, columns)))

        # LAPACK's band storage, column by column, with room for the fill-in of pivoting.
        width = int(abs(rows - columns).max())
        band = np.empty((self.size, 3 * width + 1), complex)
        band_places = columns * 3 * width + rows + 2 * width

        batch = max(1, BATCH_VALUES // nonzeros.size)
        for first in range(0, self.omega.size, batch):
            real_factors = np.ascontiguousarray(factors[:, first : first + batch]).view(float)
            for n, values in enumerate((from_factors @ real_factors).view(complex).T, first):
                matrix.data[:] = values
                band.fill(0)
                band.ravel()[band_places] = matrix.data
                loads = matrix @ fields[n] * loaded
                *_, fields[n], failed = zgbsv(width, width, band.T, loads, overwrite_ab=True)
                if failed or not np.isfinite(fields[n]).all():
                    raise InputError(
                        f"{self.wave.key}: the layers at the box's edge have no finite response "
                        f"at {self.omega[n].real / (2 * np.pi):.3g} Hz. Change the angle slightly"
                    )
