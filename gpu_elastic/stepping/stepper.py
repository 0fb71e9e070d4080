"""The fourth-order predictor-corrector, composed once for every back end.

With B = -dt^2 M^-1 K, v = u^n - u^(n-1) and the load f, a step is

    a = B u + M^-1 (dt^2 f - C v),    v += a + (B a + dt^4 M^-1 f'') / 12,    u += v.

K and M^-1 include the couplings between blocks. Where the operators are softened, so is the input
of each B. Attenuation adds to the predictor alone. adjoint/step.py composes the transposes of the
same parts.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import cached_property

from gpu_elastic import couplings
from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import Entries, assign, run
from gpu_elastic.backends.base.protocol import Area, Engine, Launch, Update
from gpu_elastic.couplings.coupling import Coupling
from gpu_elastic.couplings.stages import Couplings
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.parallel.halo import Halo
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.memory_variables import MemoryVariables
from gpu_elastic.stepping.softening import Load, Softener
from gpu_elastic.stepping.sweeps import Sweeps

U, V, A = Register.U, Register.V, Register.A


class Event(Enum):
    """A moment in the time step at which `Stepper.hook` may add launches."""

    STEP_BEGINS = auto()
    FLUID_RELAXES = auto()  # next
    CORRECTED = auto()
    APPLIED = auto()  # after `Stepper.apply`


class Stepper:
    """The time step on one engine, and the operator that it is made of.

    All ranks must call its methods. ``scale`` is always dt^2 in the system's units. Halos go to MPI
    ``in_place``, or else through the host. The couplings are built for the engine's system, unless
    those of a system with the same media are given.

    Attributes:
        hook: gives launches for each `Event`. A gradient keeps the forward field by it.
    """

    def __init__(
        self,
        engine: Engine,
        communicator: Communicator,
        in_place: bool,
        shared_couplings: Sequence[Coupling] = (),
    ) -> None:
        self.engine = engine
        self.communicator = communicator
        self.mesh = engine.system.mesh
        self.couplings = Couplings(engine, shared_couplings or couplings.build(engine.system))
        self.sweeps = Sweeps(engine, Halo(engine, communicator, in_place), self.couplings)
        self.softener = Softener(self.sweeps)
        self.memory = MemoryVariables(engine)
        self.hook: Callable[[Event], list[Launch]] = lambda _: []

    def soften(self, softening: float) -> None:
        """Set the constant c of the softened operator, in s^2."""
        self.softener.strength = softening / self.engine.system.units.time**2

    def step(self, scale: float, region: ActiveRegion | None = None) -> Launch:
        """One whole step, for the engine's present loads and receivers.

        It must follow `settle`, and it ends with that. If it covers only a ``region``, A must be
        zero elsewhere.
        """
        launches = [
            *self.hook(Event.STEP_BEGINS),
            *self.softener.soften(U, V),
            *self._predictor(scale, region),
            *self._corrector(scale, region, restore_u=True),
            *self.memory.relax_solids,
            *self.settle(slot=2),
            *self.engine.sample(V),
        ]
        return self.engine.record(launches)

    def settle(self, slot: int = 0) -> list[Launch]:
        """Find the softening of u, for the loads in a slot. V's copies of the rim hold it."""
        return self.softener.find_delta(U, V, (Load.RIM, slot))

    def correct(self, scale: float) -> None:
        """Run the corrector alone."""
        run(self._corrector(scale))

    def apply(self, scale: float, source: Register, target: Register, loaded: bool = False) -> None:
        """Set target = B source, plus the loads of slot 0 if it is ``loaded``."""
        run(self.applying(scale, source, target, loaded) + self.hook(Event.APPLIED))

    def applying(
        self, scale: float, source: Register, target: Register, loaded: bool = False
    ) -> list[Launch]:
        """The launches of `apply`."""
        return [
            *self.softener.find_delta(source, target, (Load.RIM, 0) if loaded else None),
            *self.softener.soften(source, target),
            *self.sweeps.apply(scale, source, target).apply(),
            *(self._inject(0, target) if loaded else []),
            *self.couplings.stiffness(scale, Operand(source), Operand(target)).apply(),
            *self.couplings.inverse_mass(Operand(target)).apply(),
            *self.softener.restore(source, target),
        ]

    def apply_relaxing(self, scale: float, source: Register, target: Register) -> None:
        """Set target = -scale M^-1 K_Q source in lossy solids, each as if its sides were free."""

        def sweep(areas: list[Area]) -> list[Launch]:
            lossy = self.memory.lossy_areas(areas)
            return self.engine.sweep(Update.APPLY, scale, lossy, source, target)

        run(self.sweeps.over_grid(sweep, [source]))

    def dot(self, x: Register, y: Register) -> float:
        """x.M y, over all ranks."""
        return sum(self.communicator.gather(self.engine.dot(x, y)))

    @cached_property
    def symmetric_in_mass(self) -> bool:
        """Whether B is symmetric in M. It is not where a fluid meets a solid."""
        return not self.mesh.interfaces_of(Contact.FLUID_SOLID)

    def weigh(self, source: Register, target: Register) -> None:
        """Set target = M^-1 H source. H is M in solids and K in fluids, and B is symmetric in H."""

        def sweep(areas: list[Area]) -> list[Launch]:
            fluid = [area for area in areas if self.sweeps.slabs[area.slab].block.law.fluid]
            return self.engine.sweep(Update.APPLY, -1.0, fluid, source, target)

        if self.mesh.has_fluid and self.symmetric_in_mass:  # all is fluid, and may be softened
            self.apply(-1.0, source, target)
        else:
            self.engine.combine(0.0, target, 1.0, source)
            run(self.sweeps.over_grid(sweep, [source]))
            run(self.couplings.project(Operand(target)).apply())

    def inner(self, x: Register, y: Register, work: Register) -> float:
        """x.H y, over all ranks."""
        self.weigh(y, work)
        return self.dot(x, work)

    def _predictor(self, scale: float, region: ActiveRegion | None) -> list[Launch]:
        engine = self.engine
        a = Operand(A)

        def sweep(areas: list[Area]) -> list[Launch]:
            launches = engine.sweep(Update.PREDICT, scale, areas)
            if lossy := self.memory.lossy_areas(areas, Register.MEMORY):
                launches = launches + engine.sweep(Update.ADD, -scale, lossy, Register.MEMORY)
            return launches

        launches = [
            *(self._clear_rim if region else []),
            *self.sweeps.over_grid(sweep, (U, V, Register.MEMORY), region),
            *self.couplings.stiffness(scale, Operand(U), a).apply(),
        ]
        if self.memory.fluids:
            launches += engine.inject(Load.RELAXED, 0, A)
            launches += self.couplings.project(a).apply()
            launches += self.hook(Event.FLUID_RELAXES)
            launches += self.memory.relax_fluids
        return launches + engine.inject(Load.FIELD, 0, A) + self.couplings.inverse_mass(a).apply()

    def _corrector(
        self, scale: float, region: ActiveRegion | None = None, restore_u: bool = False
    ) -> list[Launch]:
        def sweep(areas: list[Area]) -> list[Launch]:
            return self.engine.sweep(Update.CORRECT, scale, areas)

        return [
            *self.softener.find_delta(A, A, (Load.RIM_OF_CORRECTOR, 1)),
            *self.softener.soften_predictor(),
            *(self.softener.restore(U, V) if restore_u else []),
            *self.couplings.before_corrector(),
            *self.sweeps.over_grid(sweep, [A], region),
            *self._inject(1, U, count=2),
            *self.couplings.after_corrector(scale),
            *self.couplings.project(Operand(U), 2).apply(),
            *self.hook(Event.CORRECTED),
        ]

    def _inject(self, slot: int, register: Register, count: int = 1) -> list[Launch]:
        """Add all the loads of a slot to ``count`` consecutive registers."""
        loads = (Load.FIELD, Load.RELAXED) if self.memory.fluids else (Load.FIELD,)
        return [launch for k in loads for launch in self.engine.inject(k, slot, register, count)]

    @cached_property
    def _clear_rim(self) -> list[Launch]:
        """Zero A's rim, which is written along whole rows, also outside the active region."""
        rim = self.softener.places(A)
        return assign(self.engine, Entries(rim, rim, 0.0))
