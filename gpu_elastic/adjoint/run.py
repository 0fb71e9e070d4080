"""A second engine that runs the program over a tape: back for a gradient, or on for a change."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cache
from itertools import chain

import numpy as np
from scipy import sparse

from gpu_elastic.adjoint import coefficients
from gpu_elastic.adjoint.operations import Operation, Operations
from gpu_elastic.adjoint.regions import Regions
from gpu_elastic.adjoint.step import A_THEN, BY_SHARE, MASS, SCRATCH, SHARE, U_THEN, AdjointStep
from gpu_elastic.adjoint.tape import HALF_STEP, RATE, Tape
from gpu_elastic.arrays import Array, aligned_zeros
from gpu_elastic.assembly.medium import Coefficient, Medium
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.backends.base.protocol import Launch, Loads, Wiring
from gpu_elastic.grids.slab import Slab
from gpu_elastic.solver.shot import MOST_STEPS, MOST_VALUES
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping.softening import RAW
from gpu_elastic.stepping.stepper import Stepper

START = 2  # rows of a table of sources, for RATE and HALF_STEP, before that of step 0
DAMPING = -3


def storage_of(solver: Solver, tangent: bool = False) -> Storage:
    slabs = solver.engine.system.storage.slabs
    lossy = any(block.law.loss for block in solver.problem.mesh.blocks)
    sums = sum(s.block.kind.entries * s.plane * len(_stiffnesses(s)) for s in slabs)
    return Storage(slabs, (SCRATCH if lossy or tangent else A_THEN) - Register.A, sums)


class AdjointRun:
    """Given each slab's ``changes`` of its coefficients, it is the tangent run. Collective.

    Its matrices read places of the whole state. As loads they are transposed, and over the mass.
    """

    def __init__(self, solver: Solver, changes: Sequence[Array] = ()) -> None:
        self.tangent, system = bool(changes), copy(solver.engine.system)
        system.storage = self.storage = storage_of(solver, self.tangent)
        system.media, self.system, changed = list(system.media), system, {}
        self.sums: list[list[int]] = []
        place = self.storage.span(Register.SUMS).start
        for k, slab in enumerate(self.storage.slabs):
            self.sums.append([])
            for part in _stiffnesses(slab):
                self.sums[k].append(place)
                if changes:
                    changed[place] = len(system.media)
                    system.media.append(_with_stiffness(system.media[k], changes[k][part]))
                place += slab.block.kind.entries * slab.plane
        self.engine = solver.blueprint.backend.engine(system)
        stepper = Stepper(self.engine, solver.communicator, solver.stepper.halo.in_place)
        stepper.softener.strength = solver.stepper.softener.strength
        self.softener, self.ops = stepper.softener, Operations(stepper, SCRATCH, changed)
        self.scale = (solver.time_step / system.units.time) ** 2
        lossy = {block.law.fluid for block in solver.problem.mesh.blocks if block.law.loss}
        self.relaxes, self.changes = True in lossy, changes
        self.program = AdjointStep(self.ops, self.scale, self.sums, False in lossy, True in lossy)
        self._prepare, self.communicator = cache(self.program.prepare), solver.communicator

        self.lightness = np.zeros(self.storage.stride)
        for medium in system.own:
            self._planes(self.lightness, medium.slab)[:] = medium.inverse_mass(
                slice(0, medium.slab.ns)
            )
        for first in self.storage.rim_copies:
            self.lightness[first + system.rim.copies] = self.lightness[system.rim.places]

    def run(
        self,
        tape: Tape,
        receivers: list[sparse.csr_array],
        sources: sparse.csr_array,
        table: Array,
    ) -> Array:
        """From a row of the ``receivers``' weights for each step to a table of the ``sources``',
        or in a tangent run the reverse. There is a matrix for each `Port`."""
        given, taken = ([sources], receivers) if self.tangent else (receivers, [sources])
        width, ticks = taken[0].shape[0], len(taken)
        widest = max(self.communicator.gather(max(table.shape[1], width * ticks, 1)))
        most = max(1, min(MOST_STEPS, MOST_VALUES // widest) // ticks)
        probes = sparse.vstack(taken, "csr")
        self.engine.wire(Wiring([self._loads(matrix) for matrix in given], probes, most * ticks))
        self._reset()
        regions, last = None if self.tangent else Regions(tape.shot), None
        # Both have a row for every frame here. The receivers' is empty for those of the start.
        table = table if self.tangent else np.pad(table, ((START, 0), (0, 0)))
        result = np.zeros((START + tape.count, width))
        for name, steps in self._order(tape, most):
            operations: list[Operation] = getattr(self.program, name)[:: -1 if self.tangent else 1]
            ports = [op.port for op in operations if op.samples[self.tangent]]
            rows = np.maximum(np.array(steps) + START, 0)
            self.engine.begin(np.repeat(table[rows], 2 * max(len(ports), 1), axis=0))
            for step in steps:
                reached = regions.at(step) if regions else None
                if name != last or reached is not self.ops.reached:
                    last, self.ops.reached = name, reached
                    made = (op.turned() if self.tangent else op.written() for op in operations)
                    launches = self._prepare() * (name != "damping")
                    launch = self.engine.record(launches + list(chain.from_iterable(made)))
                self._take(tape, step, launch)
            samples = self.engine.samples(len(steps) * len(ports))
            samples = samples.reshape(len(steps), len(ports), ticks, width)
            for k, port in enumerate(ports):
                result[rows] += samples[:, k, port]
        return self.communicator.sum(result[START * self.tangent :])

    def weights(self) -> list[Array]:
        """After a run back: for each slab, the derivative by each (coefficient, row, column)."""
        storage, rim, found = self.storage, self.system.rim, []
        by_mass = self.engine.read(MASS, 0, storage.stride).astype(float)
        by_mass[rim.places] += by_mass[storage.rim_copies[RAW] + rim.copies]
        for slab, sums in zip(storage.slabs, self.sums, strict=True):
            light = self._planes(self.lightness, slab)[:1]
            mass = np.divide(1.0, light, out=np.zeros(light.shape), where=light > 0)
            parts = [mass * self._planes(by_mass, slab).sum(axis=0)]
            first = sums[0] - storage.span(Register.SUMS).start
            count = slab.block.kind.entries * len(sums)
            planes = self.engine.read(Register.SUMS, first, first + count * slab.plane)
            own = planes.reshape(count, -1, slab.pitch)[:, slab.pad : -slab.pad, : slab.nr]
            parts.append(own * slab.block.r.moving() if slab.block.r.periodic else own)
            if slab.block.law.loss and slab.block.law.fluid:
                parts.append(mass * self._planes(self.engine.read(BY_SHARE, 0, storage.size), slab))
            found.append(np.concatenate(parts))
            assert len(found[-1]) == coefficients.count(slab)
        return found

    def _order(self, tape: Tape, most: int) -> Iterator[tuple[str, Sequence[int]]]:
        """The program's parts, each with some steps."""
        start = [("damping", [DAMPING]), ("half_step", [HALF_STEP]), ("rate", [RATE])]
        yield from start[::-1] if self.tangent else []
        for frames in tape.forward() if self.tangent else tape.backward():
            steps = range(max(frames.start, 1), frames.stop)
            parts: list[tuple[str, Sequence[int]]] = [("first", [0])] * (frames.start == 0)
            parts += [("step", steps[k : k + most]) for k in range(0, len(steps), most)]
            yield from parts if self.tangent else ((n, s[::-1]) for n, s in parts[::-1])
        yield from [] if self.tangent else start

    def _take(self, tape: Tape, step: int, launch: Launch) -> None:
        first = tape.place(RATE if step == DAMPING else step)
        self.ops.products.recall(self.ops.start(U_THEN), tape.size, tape.buffer, first)
        if step in (RATE, HALF_STEP):  # as `Shot.start` weighs them
            self.engine.combine(1 / 6 if step == RATE else -0.5, U_THEN, 0.0, U_THEN)
        launch()

    def _reset(self) -> None:
        storage, engine = self.storage, self.engine
        for register in (*range(storage.count), Register.MEMORY, Register.SUMS):
            if storage.span(register):
                engine.clear(register)
        for relaxation in self.system.relaxations:
            if relaxation.share is not None:
                engine.write(SHARE, storage.slabs[relaxation.slab].offset, relaxation.share)
        if not self.tangent:
            return
        by_mass = np.zeros(storage.stride)
        for slab, change in zip(storage.slabs, self.changes, strict=True):
            by_mass[slab.offset :][: slab.size] = np.tile(change[0].ravel(), slab.components)
            if slab.block.law.loss and slab.block.law.fluid:
                engine.write(BY_SHARE, slab.offset, change[-1].ravel())
        by_mass[storage.rim_copies[RAW] + self.system.rim.copies] = by_mass[self.system.rim.places]
        engine.write(MASS, 0, by_mass * (self.lightness > 0))

    def _loads(self, matrix: sparse.csr_array) -> Loads:
        entries = matrix.tocoo()
        targets, rows = np.unique(entries.col, return_inverse=True)
        weights = entries.data * self.lightness[entries.col % self.storage.stride]
        shape = targets.size, matrix.shape[0]
        return Loads(sparse.csr_array((weights, (rows, entries.row)), shape), targets)

    @staticmethod
    def _planes(register: Array, slab: Slab) -> Array:
        """A view of a slab's (component, row, column)."""
        planes = register[slab.offset :][: slab.size].reshape(slab.components, -1, slab.pitch)
        return planes[:, slab.pad : -slab.pad, : slab.nr]


def _stiffnesses(slab: Slab) -> list[slice]:
    """Where K's entries lie among the coefficients, and K_Q's."""
    law, entries = slab.block.law, slab.block.kind.entries
    count = 1 + bool(law.loss and not law.fluid)
    return [slice(1 + k * entries, 1 + (k + 1) * entries) for k in range(count)]


def _with_stiffness(medium: Medium, planes: Array) -> Medium:
    other = copy(medium)
    if medium.kind.pointwise:
        other.planes = aligned_zeros(medium.planes.shape, medium.planes.dtype.type)
        other.planes[:] = np.concatenate([medium.planes[: -len(planes)], planes])
    else:
        other.rows = medium.rows.copy()
        other.rows[Coefficient.STIFFNESS :] = planes[:, :, 0]
    return other
