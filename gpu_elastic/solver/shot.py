"""One run on a prepared solver: its start, and its steps."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition import distributed_sources
from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.acquisition.source_map import HALF_STEP_WEIGHT, RATE_WEIGHT, SourceMap
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import run
from gpu_elastic.backends.base.protocol import Wiring
from gpu_elastic.plane_waves import loads as plane_wave_loads
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping import energy
from gpu_elastic.stepping.active_region import Wavefront
from gpu_elastic.stepping.softening import Load
from gpu_elastic.timing.warp_conditions import why_no_warp

U, V, A = Register.U, Register.V, Register.A
MOST_STEPS = 256  # in a chunk
MOST_VALUES = 2**21  # amplitudes or samples in a chunk
HEADROOM = 2.0**10  # by which an input may exceed the unit


class Shot:
    """One simulation on a solver, with the solver's own acquisition unless another is given.

    All ranks must call its methods.

    Attributes:
        done: the number of steps taken.
        unit: the engine holds the displacement in multiples of so many metres. It is a power of two
            that follows the strongest input so far, so float32 serves any amplitude.
        chunk: inputs are evaluated for fixed spans of so many steps, which makes the result
            independent of how a run is divided.
    """

    def __init__(self, solver: Solver, acquisition: Acquisition | None = None) -> None:
        self.solver = solver
        self.acquisition = acquisition = acquisition or solver.acquisition
        self.engine = solver.engine
        self.stepper = solver.stepper
        self.communicator = solver.communicator
        self.dt = solver.time_step
        self.done = 0
        self.unit = 2.0**-900

        self.receiver_map = solver.receiver_map(acquisition.receivers)
        self.source_map = self._source_map()
        counts = self.communicator.gather(self.source_map.channels.count)
        width = max(1, acquisition.receivers.count, *counts)
        self.chunk = min(MOST_STEPS, 2 ** max(0, (MOST_VALUES // width).bit_length() - 1))
        relaxed = self.source_map.relaxed if self.stepper.memory.fluids else None
        loads = self.stepper.softener.loads(self.source_map.loads, relaxed, solver.scale)
        self.engine.wire(Wiring(loads, self.receiver_map.sampling, self.chunk))

        places = acquisition.sources.places
        origins = np.array([places.x, places.z])
        if (places.block < 0).any():  # a plane wave comes from all round the box
            origins = np.zeros((2, 0))
        self.wavefront = Wavefront(solver.problem, origins, self.dt)
        self._settle = self.stepper.settle()
        self._step_lapses = -math.inf  # the step from which `_step` must be made again
        for register in (*self.engine.system.storage.carried, A):
            self.engine.clear(register)

    def start(self) -> Array:
        """Set u(0) and v = u(0) - u(-dt), and return what the receivers read."""
        engine = self.engine
        storage = engine.system.storage
        self.done = -self.source_map.lead
        if not self.done:
            self._from_initial_fields()
        while self.done < 0:
            self.advance(-self.done)
            engine.begin(self._present_loads[U])

        def copy(target: Register, source: Register) -> None:
            run(engine.add(0.0, storage.start(target), 1.0, storage.start(source), storage.size))

        # The receivers read V, so for once it holds u. The rim's copies stay as they are.
        copy(A, V)
        copy(V, U)
        run(engine.sample(V))
        copy(V, A)
        return self._samples(1)

    def resume(self, done: int, unit: float) -> None:
        """Go on from fields that were written into the engine."""
        self.done = done
        self.unit = unit
        self._step_lapses = 0.0

    def advance(self, most: int) -> Array:
        """Take up to ``most`` steps, and return what `ReceiverMap.sampling` read after each."""
        if self.done >= self._step_lapses:
            region = self.wavefront.region(max(self.done, 0))
            self._step = self.stepper.step(self.solver.scale, region)
            self._step_lapses = region.until if region else math.inf
        if self._step_lapses < math.inf:
            self.engine.clear(A)
        count = int(min(most, self.chunk - self.done % self.chunk, self._step_lapses - self.done))
        self._evaluate_sources()
        table = self.source_map.table(self.done, count, self.unit)
        self.engine.begin(table)
        run(self._settle)
        for _ in range(count):
            self._step()
        self.done += count
        self._present_loads = {U: table[-1], V: table[-1] - table[-3]}
        return self._samples(count)

    @contextmanager
    def showing(self, derivative: int) -> Iterator[None]:
        """Soften u for `Transfer` to read, or its increment for the first ``derivative`` in time.

        For the first and the second derivative, A holds B times that field, with its loads.
        """
        softener = self.stepper.softener
        register = V if derivative == 1 else U
        self.engine.begin(self._present_loads[register])
        if derivative:
            self.stepper.apply(self.solver.scale, register, A, loaded=True)
        run(softener.find_delta(register, A, (Load.RIM, 0)) + softener.soften(register, A))
        yield
        run(softener.restore(register, A))

    def is_finite(self) -> bool:
        return math.isfinite(self.stepper.dot(V, V))

    def energy(self) -> float:
        """The discrete energy half a step ago, in J/m."""
        speed = self.unit / self.dt
        total = energy.total(self.stepper, self.solver.transfer, self.solver.scale)
        return total / 2 * self.engine.system.units.mass * speed * speed

    def _source_map(self) -> SourceMap:
        solver = self.solver
        mesh = solver.problem.mesh
        case = self.acquisition.case
        media = self.engine.system.slab_media
        channels = Channels()
        with self.communicator.sharing_errors():
            self.acquisition.sources.inject(channels, media, self.dt)
            for k, force in enumerate(case.body_forces):
                distributed_sources.add_body_force(channels, f"body_forces[{k}]", force, media)
            for medium in media:
                distributed_sources.add_boundary_data(channels, mesh, medium)
        plane_wave_loads.inject(channels, solver.problem, case.sources, self.stepper, self.dt)
        return SourceMap(channels, self.dt, solver.clock, solver.warp, mesh.operators.softened)

    def _from_initial_fields(self) -> None:
        """Start by Taylor's series, v = w - d / 2.

        Here w = dt u' + dt^3 u''' / 6, and d is what a step would add to v.
        """
        engine = self.engine
        stepper = self.stepper
        scale = self.solver.scale
        self._write_initial_fields()
        prescribed = self.source_map.prescribed
        before, now, after = self.source_map.values[:3] / self.unit
        rate = (after - before) / 2
        # A prescribed point's rate is already w, but like its neighbours it needs dt u' for B.
        with self.communicator.sharing_errors():
            earlier, later = self.source_map.at(np.array([-2.0, 2.0])) / self.unit
        third = (later - earlier) / 2 - 2 * rate
        engine.begin(np.array([[now, rate - third / 6]]) * prescribed)
        run(engine.inject(Load.FIELD, 0, U) + engine.inject(Load.FIELD, 1, V))
        run(stepper.couplings.project(Operand(U), 2).apply())

        engine.begin(np.where(prescribed, third, rate))
        self._unsoften(V)
        stepper.apply(scale, V, A, loaded=True)
        engine.combine(1.0, V, RATE_WEIGHT, A)

        table = self.source_map.table(0, 1, self.unit)
        engine.begin(table[:2] * [[1.0], [HALF_STEP_WEIGHT]])
        self._unsoften(U)
        stepper.apply(scale, U, A, loaded=True)
        engine.combine(HALF_STEP_WEIGHT, A, 0.0, A)
        stepper.correct(scale)
        engine.combine(1.0, U, -1.0, V)  # the corrector also moves u
        self._present_loads = {U: table[0], V: np.where(prescribed, 0.0, now - before)}
        run(stepper.memory.relax_solids + self._settle)

    def _write_initial_fields(self) -> None:
        """Put the user's u and dt u' into U and V, in a unit that suits them and the sources."""
        initial = self.acquisition.case.initial
        transfer = self.solver.transfer
        fields = {}
        if initial.displacement:
            fields[U] = partial(_initial_field, "displacement", initial.displacement, 1.0)
        if initial.velocity:
            fields[V] = partial(_initial_field, "velocity", initial.velocity, self.dt)
        with self.communicator.sharing_errors():
            peaks = [
                np.abs(field(medium, rows)).max()
                for field in fields.values()
                for medium, rows in transfer.local_strips()
            ]
        self._accommodate(max(peaks, default=0.0))
        self._evaluate_sources()
        for register, field in fields.items():
            transfer.fill(register, lambda medium, rows: field(medium, rows) / self.unit)  # noqa: B023

    def _evaluate_sources(self) -> None:
        first = self.done - self.done % self.chunk
        if first != self.source_map.first:
            with self.communicator.sharing_errors():
                self.source_map.evaluate(first, self.chunk)
            self._accommodate(np.abs(self.source_map.values).max(initial=0.0))

    def _unsoften(self, register: Register) -> None:
        """Take a register's field as the softened one. A run with the warp starts from rest."""
        if why_no_warp(self.acquisition.case):
            self.stepper.softener.invert(register)

    def _accommodate(self, peak: float) -> None:
        """Raise the unit, if an input of ``peak`` metres needs that."""
        peak = max(self.communicator.gather(float(peak)))
        if peak > HEADROOM * self.unit:
            unit = unit_for(peak)
            for register in self.engine.system.storage.carried:
                self.engine.combine(self.unit / unit, register, 0.0, register)
            self.unit = unit

    def _samples(self, count: int) -> Array:
        """The samples of some steps in SI units. The root rank gets their sum over all ranks."""
        communicator = self.communicator
        samples = self.engine.samples(count).astype(float) * self.unit
        parts = [communicator.send(samples, rank, 0) for rank in range(communicator.size)]
        return sum(parts[1:], parts[0]) if communicator.is_root else samples


def unit_for(peak: float) -> float:
    """The largest power of two that is at most ``peak``."""
    return math.ldexp(0.5, math.frexp(peak)[1])


def _initial_field(
    key: str, function: Callable[..., Any], factor: float, medium: Medium, rows: range
) -> Array:
    """``factor`` times the user's initial field on some rows, as (component, row, column)."""
    block = medium.slab.block
    r, s = block.r, block.s
    j = np.array(rows)[:, None]
    x, z = block.geometry.coordinates(r.box_index(np.arange(r.size)), s.box_index(j))
    if block.law.fluid:  # it starts from rest, and a warning says so
        return np.zeros((1, *x.shape))
    values = checks.evaluated_field(f"initial.{key}", function(x, z), x.shape, block.law.components)
    return values * (factor * r.moving() * s.moving()[j])
