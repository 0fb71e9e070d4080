"""One run on a prepared solver: its start, and its steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic import checks
from gpu_elastic.acquisition.forcing import Forcing, place
from gpu_elastic.acquisition.inputs import Inputs
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import run
from gpu_elastic.backends.base.protocol import Wiring
from gpu_elastic.model.points import AnySource
from gpu_elastic.plane_waves.loads import of_plane_waves
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping import energy
from gpu_elastic.stepping.active_region import Wavefront
from gpu_elastic.stepping.softening import Load
from gpu_elastic.stepping.stepper import A, U, V
from gpu_elastic.timing.warp import unwarpable

MOST_STEPS = 256  # in a chunk
MOST_VALUES = 2**21  # amplitudes or samples in a chunk
HEADROOM = 2.0**10


class Shot:
    """The engine holds the displacement in multiples of ``unit`` metres.

    The unit is a power of two that follows the strongest input so far, so float32 serves any
    amplitude. Inputs are evaluated for fixed spans of ``chunk`` steps, which makes the result
    independent of how a run is divided. Every method is collective.
    """

    def __init__(self, solver: Solver, sources: Sequence[AnySource]) -> None:
        self.solver, self.engine, self.communicator = solver, solver.engine, solver.communicator
        self.stepper, self.dt = solver.stepper, solver.time_step
        self.scale = (self.dt / self.engine.system.units.time) ** 2
        self.done, self.unit = 0, 2.0**-900
        sources = solver.problem.filtered(sources)
        waves = of_plane_waves(solver, sources)
        with self.communicator.sharing_errors():
            self.forcing = Forcing(solver.problem, sources, self.engine.system.own, self.dt, waves)

        self.inputs = Inputs(self.forcing, solver)
        width = max(
            1, solver.blueprint.probes.count, *self.communicator.gather(self.forcing.channels)
        )
        self.chunk = min(MOST_STEPS, 2 ** max(0, (MOST_VALUES // width).bit_length() - 1))
        early = self.forcing.early if self.stepper.memory.fluids else None
        loads = self.stepper.softener.loads(self.inputs.loads, early, self.scale)
        self.engine.wire(Wiring(loads, solver.probe_matrix, self.chunk))
        # A plane wave comes from all round the box, so there is no front to follow.
        self.front = Wavefront(
            solver.problem, place(solver.problem, []) if waves else self.forcing.places, self.dt
        )
        self._settle, self._until = self.stepper.settle(), -math.inf
        for register in (*self.engine.system.storage.carried, A):
            self.engine.clear(register)

    def start(self) -> Array:
        """Set u(0) and v = u(0) - u(-dt), and return what the probes read."""
        engine, storage = self.engine, self.engine.system.storage
        self.done = -self.forcing.lead
        if not self.done:
            self._from_initial()
        while self.done < 0:
            self.advance(-self.done)
            engine.begin(self._loads[0])
        # The probes read V, so for once it holds u. The rim's copies stay as they are.
        u, v, a = (storage.span(register).start for register in (U, V, A))
        there = engine.add(0.0, a, 1.0, v, storage.size) + engine.add(0.0, v, 1.0, u, storage.size)
        run(there + engine.sample(V) + engine.add(0.0, v, 1.0, a, storage.size))
        return self._samples(1)

    def _from_initial(self) -> None:
        """By Taylor's series v = w - d / 2.

        Here w = dt u' + dt^3 u''' / 6, and d is what a step would add to v.
        """
        engine, initial = self.engine, self.solver.problem.case.initial
        given = [
            (U, "displacement", initial.displacement, 1.0),
            (V, "velocity", initial.velocity, self.dt),
        ]
        values = {
            f: partial(_initial, key, function, c) for f, key, function, c in given if function
        }
        with self.communicator.sharing_errors():
            peaks = [
                np.abs(at(*strip)).max()
                for at in values.values()
                for strip in self.solver.transfer.own()
            ]
        self._accommodate(max(peaks, default=0.0))
        self._evaluate()
        for register, at in values.items():
            self.solver.transfer.fill(register, partial(_divided, at, self.unit))

        prescribed, inputs = self.forcing.prescribed, self.inputs.values[:3] / self.unit
        rate = (inputs[2] - inputs[0]) / 2
        # A prescribed point's rate is already w, but like its neighbours it needs dt u' for B.
        with self.communicator.sharing_errors():
            far = self.inputs.at(np.array([-2.0, 2.0])) / self.unit
        third = (far[1] - far[0]) / 2 - 2 * rate
        engine.begin(np.array([[inputs[1], rate - third / 6]]) * prescribed)
        run(
            engine.inject(Load.FIELD, 0, U) + engine.inject(Load.FIELD, 1, V) + engine.project(U, 2)
        )
        engine.begin(np.where(prescribed, third, rate))
        self._unsoften(V)
        self.stepper.apply(self.scale, V, A, loaded=True)
        engine.combine(1.0, V, 1 / 6, A)

        table = self.inputs.table(0, 1, self.unit)
        engine.begin(table[:2] * [[1.0], [-0.5]])
        self._unsoften(U)
        self.stepper.apply(self.scale, U, A, loaded=True)
        engine.combine(-0.5, A, 0.0, A)
        self.stepper.correct(self.scale)
        engine.combine(1.0, U, -1.0, V)  # the corrector also moves u
        self._loads = table[0], np.where(prescribed, 0.0, inputs[1] - inputs[0])
        run(self.stepper.memory.after_step + self._settle)

    def resume(self, done: int, unit: float) -> None:
        """Go on from fields that were written into the engine."""
        self.done, self.unit, self._until = done, unit, 0.0

    def advance(self, most: int) -> Array:
        """Take up to ``most`` steps. Returns how much each changed the probes: (step, signal).

        The signals that `Solver.with_values` adds are values, not changes.
        """
        if self.done >= self._until:
            reached = self.front.reached(max(self.done, 0))
            self._step = self.stepper.step(self.scale, reached)
            self._until = reached.until if reached else math.inf
        if self._until < math.inf:
            self.engine.clear(A)
        count = int(min(most, self.chunk - self.done % self.chunk, self._until - self.done))
        self._evaluate()
        table = self.inputs.table(self.done, count, self.unit)
        self.engine.begin(table)
        run(self._settle)
        for _ in range(count):
            self._step()
        self.done, self._loads = self.done + count, (table[-1], table[-1] - table[-3])
        return self._samples(count)

    @contextmanager
    def showing(self, derivative: int) -> Iterator[None]:
        """Have u' where `Transfer` looks, or for the first ``derivative`` in time its increment.

        For the first and the second, A holds B times that field, with its loads.
        """
        softener, register = self.stepper.softener, V if derivative == 1 else U
        self.engine.begin(self._loads[register])
        if derivative:
            self.stepper.apply(self.scale, register, A, loaded=True)
        run(softener.measure(register, A, (Load.RIM, 0)) + softener.shift(register, A))
        yield
        run(softener.restore(register, A))

    def is_finite(self) -> bool:
        return math.isfinite(self.stepper.dot(Register.V, Register.V))

    def energy(self) -> float:
        """The discrete energy half a step ago, in J/m."""
        speed = self.unit / self.dt
        total = energy.total(self.stepper, self.solver.transfer, self.scale)
        return total / 2 * self.engine.system.units.mass * speed * speed

    def _evaluate(self) -> None:
        first = self.done - self.done % self.chunk
        if first != self.inputs.first:
            with self.communicator.sharing_errors():
                self.inputs.evaluate(first, self.chunk)
            self._accommodate(np.abs(self.inputs.values).max(initial=0.0))

    def _unsoften(self, register: Register) -> None:
        """The user's initial field is u'. A run that starts from rest has none."""
        if unwarpable(self.solver.problem.case):
            self.stepper.softener.invert(register)

    def _accommodate(self, peak: float) -> None:
        peak = max(self.communicator.gather(float(peak)))
        if peak > HEADROOM * self.unit:
            unit = math.ldexp(0.5, math.frexp(peak)[1])
            for register in self.engine.system.storage.carried:
                self.engine.combine(self.unit / unit, register, 0.0, register)
            self.unit = unit

    def _samples(self, count: int) -> Array:
        own = self.engine.samples(count).astype(float) * self.unit
        parts = [self.communicator.send(own, rank, 0) for rank in range(self.communicator.size)]
        return sum(parts[1:], parts[0]) if self.communicator.is_root else own


def _divided(values: Callable[..., Array], unit: float, *strip: Any) -> Array:
    return values(*strip) / unit


def _initial(
    key: str, function: Callable[..., Any], factor: float, medium: Medium, rows: range
) -> Array:
    r, s, j = medium.slab.block.r, medium.slab.block.s, np.array(rows)[:, None]
    x, z = medium.slab.block.geometry.coordinates(r.held(np.arange(r.size)), s.held(j))
    if medium.kind.equation.fluid:  # it starts from rest, and a warning says so
        return np.zeros((1, *x.shape))
    names = medium.slab.block.equation.components
    values = checks.evaluated_field(f"initial.{key}", function(x, z), x.shape, names)
    return values * (factor * r.moving() * s.moving()[j])
