"""A second engine that goes over the tape: backward for a gradient, or forward for a change."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition.receiver_map import ReceiverMap, assemble
from gpu_elastic.acquisition.source_derivatives import LinearisedSources
from gpu_elastic.acquisition.source_map import HALF_STEP_WEIGHT, RATE_WEIGHT, START_ROWS
from gpu_elastic.adjoint.operations import StiffnessSums
from gpu_elastic.adjoint.regions import Regions
from gpu_elastic.adjoint.registers import (
    BY_MASS,
    BY_SHARE,
    FORWARD_A,
    FORWARD_U,
    LAMBDA,
    MU,
    SHARE,
    UNRELAXED_LAMBDA,
)
from gpu_elastic.adjoint.step import AdjointStage, AdjointStep
from gpu_elastic.adjoint.tape import HALF_STEP, RATE, Tape
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import mass_from
from gpu_elastic.assembly.storage import Operand, Register, RimCopy, Storage
from gpu_elastic.backends.base.protocol import Launch, Loads, Wiring
from gpu_elastic.grids.slab import Slab
from gpu_elastic.solver.shot import MOST_STEPS, MOST_VALUES
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.stepper import Stepper

DISSIPATION = -3  # the number of that stage, beside RATE and HALF_STEP
START_WEIGHTS = {RATE: RATE_WEIGHT, HALF_STEP: HALF_STEP_WEIGHT}
StageMaker = Callable[[ActiveRegion | None], AdjointStage]


def storage_of(solver: Solver, tangent: bool = False) -> Storage:
    """The layout of the adjoint engine's state."""
    slabs = solver.engine.system.storage.slabs
    sums = sum(slab.block.kind.entries * slab.plane * len(_stiffnesses(slab)) for slab in slabs)
    last = Register.SCRATCH if solver.problem.mesh.lossy or tangent else FORWARD_A
    return Storage(slabs, last - Register.A, sums)


class AdjointRun:
    """The adjoint pass of a solver's shots, on an engine of its own. All ranks must use it.

    Given each slab's ``changes`` of its coefficients, it is instead the tangent run: the transpose
    of the adjoint pass, which gives the change in the receivers' signals.
    """

    def __init__(self, solver: Solver, changes: Sequence[Array] = ()) -> None:
        self.changes = changes
        self.tangent = bool(changes)
        self.communicator = solver.communicator
        self.storage = storage_of(solver, self.tangent)
        self.system = system = copy(solver.engine.system)
        system.storage = self.storage
        system.media = list(system.media)

        self.sums: list[list[StiffnessSums]] = [[] for _ in self.storage.slabs]
        start = self.storage.start(Register.SUMS)
        for k, slab in enumerate(self.storage.slabs):
            for entries in _stiffnesses(slab):
                self.sums[k].append(StiffnessSums(start, len(system.media) if changes else None))
                if changes:
                    system.media.append(system.media[k].with_stiffness(changes[k][entries]))
                start += slab.block.kind.entries * slab.plane

        self.engine = solver.resources.backend.engine(system)
        couplings = solver.stepper.couplings.members
        stepper = Stepper(
            self.engine, self.communicator, solver.resources.halos_in_place, couplings
        )
        stepper.soften(solver.clock.softening)
        self.step = AdjointStep(stepper, solver.scale, self.sums)

        self.inverse_mass = np.zeros(self.storage.stride)  # at each place of a register
        for medium in system.slab_media:
            slab = medium.slab
            _fields(self.inverse_mass, slab)[:] = medium.inverse_mass(slice(0, slab.ns))
        for first in self.storage.rim_copies:
            self.inverse_mass[first + system.rim.copies] = self.inverse_mass[system.rim.places]

    def receiver_matrices(self, receiver_map: ReceiverMap) -> list[sparse.csr_array]:
        """What the receivers read from the state, at each `Port`."""
        softener = self.step.softener
        softening = softener.strength / self.step.scale if softener.active else 0.0
        return receiver_map.ports(self.storage, softening)

    def source_matrix(self, sources: LinearisedSources) -> sparse.csr_array:
        """What reads the multiplier of each column of the sources' table from the state."""
        start = self.storage.start
        count = sources.source_of.size
        integrated = sources.points.integrated[sources.source_of]
        parts = []
        for slab in self.storage.slabs:
            for weights, channels, places in sources.entries(slab):
                unrelaxed = self.step.lossy_fluid & ~integrated[channels]
                predictor = np.where(unrelaxed, start(UNRELAXED_LAMBDA), start(LAMBDA))
                parts.append((weights, channels, predictor + places))
                parts.append((weights, count + channels, start(MU) + places))
                if self.step.softener.active:
                    on_rim, copies = self.system.rim.find(places)
                    for first, register in ((0, LAMBDA), (count, MU)):
                        deltas = start(Operand(register, RimCopy.DELTA)) + copies
                        parts.append((weights[on_rim], first + channels[on_rim], deltas))
        return assemble(parts, (2 * count, self.storage.total))

    def run(
        self,
        tape: Tape,
        receivers: list[sparse.csr_array],
        sources: sparse.csr_array,
        table: Array,
    ) -> Array:
        """Map weights on the signals, (step, signal), to weights on the sources' table.

        A tangent run maps a change in the sources' table to the change in the signals. Whichever
        matrices take the input are transposed, and divided by the mass, to act as loads.
        """
        inputs, outputs = ([sources], receivers) if self.tangent else (receivers, [sources])
        width = outputs[0].shape[0]
        widest = max(self.communicator.gather(max(table.shape[1], width * len(outputs), 1)))
        chunk = max(1, min(MOST_STEPS, MOST_VALUES // widest) // len(outputs))
        loads = [self._as_loads(matrix) for matrix in inputs]
        self.engine.wire(Wiring(loads, sparse.vstack(outputs, "csr"), chunk * len(outputs)))
        self._reset()

        if not self.tangent:  # the receivers record nothing in the stages of the start
            table = np.pad(table, ((START_ROWS, 0), (0, 0)))
        regions = None if self.tangent else Regions(tape.shot)
        result = np.zeros((START_ROWS + tape.count, width))
        compiled: tuple[StageMaker, ActiveRegion | None] | None = None
        for make_stage, steps in self._order(tape, chunk):
            read = self._outputs_read(make_stage(None))
            rows = np.maximum(np.array(steps) + START_ROWS, 0)
            # To sample is to go on to the next amplitudes, so each sample gets a copy of them.
            self.engine.begin(np.repeat(table[rows], 2 * max(len(read), 1), axis=0))
            for step in steps:
                region = regions.at(step) if regions else None
                if not compiled or compiled[0] != make_stage or compiled[1] is not region:
                    compiled = make_stage, region
                    launch = self._record(make_stage(region))
                self._recall(tape, step)
                launch()
            samples = self.engine.samples(len(steps) * len(read))
            samples = samples.reshape(len(steps), len(read), len(outputs), width)
            for k, output in enumerate(read):
                result[rows] += samples[:, k, output]
        return self.communicator.sum(result[START_ROWS:] if self.tangent else result)

    def weights(self) -> list[Array]:
        """After the adjoint pass: each slab's derivatives, as (coefficient, row, column)."""
        storage = self.storage
        rim = self.system.rim
        by_mass = self.engine.read(BY_MASS, 0, storage.stride).astype(float)
        by_mass[rim.places] += by_mass[storage.rim_copies[RimCopy.RAW] + rim.copies]
        weights = []
        for slab, sums in zip(storage.slabs, self.sums, strict=True):
            mass = mass_from(_fields(self.inverse_mass, slab)[:1])
            first = sums[0].start - storage.start(Register.SUMS)
            size = slab.block.kind.entries * len(sums) * slab.plane
            by_stiffness = slab.points_of(self.engine.read(Register.SUMS, first, first + size))
            by_stiffness[:, :, slab.block.r.ghost_nodes] = 0
            parts = [mass * _fields(by_mass, slab).sum(axis=0), by_stiffness]
            if slab.block.law.relaxes_inertia:
                parts.append(mass * _fields(self.engine.read(BY_SHARE, 0, storage.size), slab))
            weights.append(np.concatenate(parts))
        return weights

    def _order(self, tape: Tape, chunk: int) -> Iterator[tuple[StageMaker, Sequence[int]]]:
        """The stages in the order that they run, each with up to a ``chunk`` of steps."""
        step = self.step
        start = [
            (step.rate, [RATE]),
            (step.half_step, [HALF_STEP]),
            (step.dissipation, [DISSIPATION]),
        ]

        def stages(frames: range) -> list[tuple[StageMaker, Sequence[int]]]:
            later = range(max(frames.start, 1), frames.stop)
            parts: list[tuple[StageMaker, Sequence[int]]] = []
            if frames.start == 0:
                parts.append((step.first_step, [0]))
            return parts + [(step.step, later[k : k + chunk]) for k in range(0, len(later), chunk)]

        if self.tangent:
            yield from start
            for frames in tape.forward():
                yield from stages(frames)
        else:
            for frames in tape.backward():
                yield from ((make, steps[::-1]) for make, steps in reversed(stages(frames)))
            yield from reversed(start)

    def _outputs_read(self, stage: AdjointStage) -> Sequence[int]:
        """Which output matrix each of a stage's samples is meant for, in order."""
        if self.tangent:
            return stage.ports[::-1]
        return [0] if stage.reads_sources else []

    def _record(self, stage: AdjointStage) -> Launch:
        operation = stage.operation.T if self.tangent else stage.operation
        # The one stage that reads no sources takes its frame as it is.
        frame = self.step.complete_frame if stage.reads_sources else []
        return self.engine.record(frame + operation.apply())

    def _recall(self, tape: Tape, step: int) -> None:
        """Load the forward fields of a step from the tape."""
        frame = tape.place(RATE if step == DISSIPATION else step)
        self.engine.products.recall(self.storage.start(FORWARD_U), tape.size, tape.buffer, frame)
        if step in START_WEIGHTS:
            self.engine.combine(START_WEIGHTS[step], FORWARD_U, 0.0, FORWARD_U)

    def _reset(self) -> None:
        """Clear the state, and load the pointwise coefficients that it holds."""
        storage = self.storage
        engine = self.engine
        for register in (*range(storage.count), Register.MEMORY, Register.SUMS):
            if storage.span(register):
                engine.clear(register)
        for fluid in self.system.lossy_fluids:
            offset = storage.slabs[fluid.slab].offset
            engine.write(SHARE, offset, fluid.share)
            if self.tangent:
                engine.write(BY_SHARE, offset, self.changes[fluid.slab][-1].ravel())
        if self.tangent:
            rim = self.system.rim
            of_mass = np.zeros(storage.stride)
            for slab, change in zip(storage.slabs, self.changes, strict=True):
                of_mass[slab.offset :][: slab.size] = np.tile(change[0].ravel(), slab.components)
            of_mass[storage.rim_copies[RimCopy.RAW] + rim.copies] = of_mass[rim.places]
            engine.write(BY_MASS, 0, of_mass * (self.inverse_mass > 0))

    def _as_loads(self, matrix: sparse.csr_array) -> Loads:
        """The transpose of a matrix that reads the state, in the inner product of the mass."""
        entries = matrix.tocoo()
        targets, rows = np.unique(entries.col, return_inverse=True)
        weights = entries.data * self.inverse_mass[entries.col % self.storage.stride]
        shape = targets.size, matrix.shape[0]
        return Loads(sparse.csr_array((weights, (rows, entries.row)), shape), targets)


def _fields(register: Array, slab: Slab) -> Array:
    """A view of a slab's (component, row, column) in a copy of a register."""
    return slab.points_of(register[slab.offset : slab.offset + slab.size])


def _stiffnesses(slab: Slab) -> list[slice]:
    """Where K's entries lie among a slab's coefficients, and K_Q's if it has them."""
    entries = slab.block.kind.entries
    count = 2 if slab.block.law.relaxes_stiffness else 1
    return [slice(1 + k * entries, 1 + (k + 1) * entries) for k in range(count)]
