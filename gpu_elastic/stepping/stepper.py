"""The fourth-order predictor-corrector, composed from an engine's launches.

With B = -dt^2 M^-1 K, v = u^n - u^(n-1) and the load f::

    a = B u + M^-1 (dt^2 f - C v),    v += a + (B a + dt^4 M^-1 f'') / 12,    u += v

M^-1 includes the interface system, applied as a projection after each stage, and the coupling of
fluids to solids. Where the operators are softened, so is the input of each B. Attenuation adds to
the predictor alone.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from functools import cache

from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import run
from gpu_elastic.backends.base.protocol import Area, Engine, Launch, Update
from gpu_elastic.couplings.fluid_solid import Coupling
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parallel.halo import Halo
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.memory_variables import MemoryVariables
from gpu_elastic.stepping.softening import Load, Softener

U, V, A, SPARE = Register.U, Register.V, Register.A, Register.SPARE


# Before a step, before a lossy fluid relaxes, after a corrector, and after `Stepper.apply`.
Stage = Enum("Stage", ["BEGINS", "RELAXES", "CORRECTED", "APPLIED"])


class Stepper:
    """``scale`` is always dt^2 in the system's units. Every method is collective.

    ``taps`` gives launches for each `Stage`, by which a gradient keeps the forward field.
    """

    def __init__(self, engine: Engine, communicator: Communicator, in_place: bool) -> None:
        self.engine, self.communicator, self.slabs = (
            engine,
            communicator,
            engine.system.storage.slabs,
        )
        self.halo = Halo(engine, communicator, in_place)
        self.coupling, self.memory = Coupling(engine), MemoryVariables(engine)
        self.softener = Softener(engine, self.halo, self.coupling)
        kinds = {
            fluid
            for own in communicator.gather([s.block.law.fluid for s in self.slabs])
            for fluid in own
        }
        self.has_fluid, self.coupled = True in kinds, len(kinds) > 1
        self.project = cache(engine.project)
        self.taps: Callable[[Stage], list[Launch]] = lambda _: []
        # The rim's launches write along whole rows, also where no sweep will overwrite them.
        rim = self.softener.field(A)
        self._wipe = cache(lambda: self.softener.assign((rim, rim, 0.0)))

    def step(self, scale: float, reached: ActiveRegion | None = None) -> Launch:
        """One whole step, for the engine's present wiring. It needs `settle`, and ends with it.

        If it covers only the points ``reached``, A must be zero elsewhere.
        """
        engine, memory = self.engine, self.memory

        def predict(areas: list[Area]) -> list[Launch]:
            launches = engine.sweep(Update.PREDICT, scale, areas)
            lossy = memory.areas(areas)
            return launches + (
                engine.sweep(Update.ADD, -scale, lossy, Register.MEMORY) if lossy else []
            )

        launches = self.taps(Stage.BEGINS) + self.softener.shift(U, V)
        launches += self._wipe() if reached else []
        launches += self._sweep(predict, (U, V, Register.MEMORY), reached)
        launches += self.coupling.onto_fluid(scale, U, A) + self._early(0, A)
        if memory.fluids:
            launches += self.project(A) + self.taps(Stage.RELAXES) + memory.in_predictor
        launches += engine.inject(Load.FIELD, 0, A) + self.project(A) + self.coupling.onto_solid(A)
        launches += self._corrector(scale, True, reached) + memory.after_step
        return engine.record(launches + self.settle(2) + engine.sample(V))

    def settle(self, slot: int = 0) -> list[Launch]:
        """Find the softening of u for the loads in a slot. V's copies of the rim hold it."""
        return self.softener.measure(U, V, (Load.RIM, slot))

    def apply(self, scale: float, source: Register, target: Register, loaded: bool = False) -> None:
        """target = B source, plus the loads of slot 0 if ``loaded``."""
        run(self.applying(scale, source, target, loaded) + self.taps(Stage.APPLIED))

    def applying(
        self, scale: float, source: Register, target: Register, loaded: bool = False
    ) -> list[Launch]:
        engine, softener = self.engine, self.softener
        launches = softener.measure(source, target, (Load.RIM, 0) if loaded else None)
        launches += softener.shift(source, target)
        launches += self._sweep(
            lambda a: engine.sweep(Update.APPLY, scale, a, source, target), [source]
        )
        if loaded:
            launches += engine.inject(Load.FIELD, 0, target) + self._early(0, target)
        launches += self.coupling.onto_fluid(scale, source, target) + self.project(target)
        return launches + self.coupling.onto_solid(target) + softener.restore(source, target)

    def apply_relaxing(self, scale: float, source: Register, target: Register) -> None:
        """The same with K_Q, in lossy solids alone, each as if its sides were free."""

        def sweep(areas: list[Area]) -> list[Launch]:
            lossy = self.memory.areas(areas, of_total=False)
            return self.engine.sweep(Update.APPLY, scale, lossy, source, target)

        run(self._sweep(sweep, [source]))

    def correct(self, scale: float) -> None:
        """The corrector alone."""
        run(self._corrector(scale, restoring=False))

    def dot(self, x: Register, y: Register) -> float:
        """x.M y."""
        return sum(self.communicator.gather(self.engine.dot(x, y)))

    def weigh(self, source: Register, target: Register) -> None:
        """target = M^-1 H source, where H is M in solids and K in fluids. B is symmetric in H."""

        def sweep(areas: list[Area]) -> list[Launch]:
            wet = [area for area in areas if self.slabs[area.slab].block.law.fluid]
            return self.engine.sweep(Update.APPLY, -1.0, wet, source, target)

        if self.has_fluid and not self.coupled:
            self.apply(-1.0, source, target)
        else:
            self.engine.combine(0.0, target, 1.0, source)
            run(self._sweep(sweep, [source]) + self.project(target))

    def inner(self, x: Register, y: Register, work: Register) -> float:
        """x.H y."""
        self.weigh(y, work)
        return self.dot(x, work)

    def _early(self, slot: int, register: Register, count: int = 1) -> list[Launch]:
        return self.engine.inject(Load.EARLY, slot, register, count) if self.memory.fluids else []

    def _corrector(
        self, scale: float, restoring: bool, reached: ActiveRegion | None = None
    ) -> list[Launch]:
        engine, (before, after) = self.engine, self.coupling.around_corrector(scale)
        launches = self.softener.measure(A, A, (Load.RIM_OF_CORRECTOR, 1))
        launches += self.softener.for_corrector(restoring) + before
        launches += self._sweep(lambda a: engine.sweep(Update.CORRECT, scale, a), [A], reached)
        launches += engine.inject(Load.FIELD, 1, U, 2) + self._early(1, U, 2)
        return launches + after + self.project(U, 2) + self.taps(Stage.CORRECTED)

    def _sweep(
        self,
        sweep: Callable[[list[Area]], list[Launch]],
        inputs: Sequence[Register],
        reached: ActiveRegion | None = None,
    ) -> list[Launch]:
        """A sweep over all rows, while the halos of its ``inputs`` are exchanged."""
        inner, edges = (
            reached.within(areas, self.slabs) if reached else areas
            for areas in (self.halo.inner, self.halo.edges)
        )
        wrap = self.halo.wrap(inputs)
        if not self.halo.edges:
            return wrap + sweep(inner)
        start, finish = self.halo.exchange(inputs)
        return [*wrap, start, *sweep(inner), finish, *sweep(edges)]
