"""Sweeps of the stencils over the grid, with the ghosts and halos that they read."""

from collections.abc import Callable, Sequence

from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import Operation, clear
from gpu_elastic.backends.base.protocol import Area, Engine, Launch, Update
from gpu_elastic.couplings.stages import Couplings
from gpu_elastic.parallel.halo import Halo
from gpu_elastic.stepping.active_region import ActiveRegion

U, V, A = Register.U, Register.V, Register.A


class Sweeps:
    """The operator B = -scale M^-1 K on one engine, block by block. B is its own transpose.

    A ``region`` confines an operation, but not its transpose, to the points that waves may have
    reached. All ranks must run the launches together.
    """

    def __init__(self, engine: Engine, halo: Halo, couplings: Couplings) -> None:
        self.engine = engine
        self.halo = halo
        self.couplings = couplings
        self.slabs = engine.system.storage.slabs
        self.whole = [Area(k, range(slab.ns)) for k, slab in enumerate(self.slabs)]

    def over_grid(
        self,
        sweep: Callable[[list[Area]], list[Launch]],
        inputs: Sequence[Register],
        region: ActiveRegion | None = None,
    ) -> list[Launch]:
        """Sweep all rows. Those far from a cut go first, while the inputs' halos are exchanged."""
        inner = self.halo.inner
        edges = self.halo.edges
        if region:
            inner = region.within(inner, self.slabs)
            edges = region.within(edges, self.slabs)
        ghosts = self._fill_ghosts(inputs)
        if not self.halo.edges:
            return ghosts + sweep(inner)
        start, finish = self.halo.exchange(inputs)
        return [*ghosts, start, *sweep(inner), finish, *sweep(edges)]

    def refresh(self, register: Register, rim_only: bool = False) -> list[Launch]:
        """Fill a register's ghosts and halos, or only those that a sweep of the rim reads."""
        cut = [slab for slab in self.slabs if any(slab.cut)]
        if rim_only:  # which crosses a cut only along the left and right sides
            cut = [slab for slab in cut if any(slab.block.r.softened())]
        launches = self._fill_ghosts([register])
        if cut:
            launches += self.halo.exchange([register], [slab.number for slab in cut])
        return launches

    def apply(
        self, scale: float, source: Register, target: Register, region: ActiveRegion | None = None
    ) -> Operation:
        """target = B source."""
        return Operation(
            lambda: self._sweep(Update.APPLY, scale, source, target, region),
            lambda: self.add(scale, target, source).apply() + clear(self.engine, Operand(target)),
        )

    def add(
        self,
        scale: float,
        source: Register,
        target: Register,
        region: ActiveRegion | None = None,
        select: Callable[[list[Area]], list[Area]] = list,
    ) -> Operation:
        """target += B source. ``select`` may confine it to some areas, or give them other media."""
        return Operation(
            lambda: self._sweep(Update.ADD, scale, source, target, region, select),
            lambda: self._sweep(Update.ADD, scale, target, source, None, select),
        )

    def predict(self, scale: float, region: ActiveRegion | None = None) -> Operation:
        """A = B U - M^-1 C V, where C is the dissipation of the absorbing layers."""

        def sweep(areas: list[Area]) -> list[Launch]:
            return self.engine.sweep(Update.PREDICT, scale, areas)

        def transpose() -> list[Launch]:
            dissipation = self.engine.products.damp(-1.0, A, V)
            return self.add(scale, A, U).apply() + dissipation + clear(self.engine, Operand(A))

        return Operation(lambda: self.over_grid(sweep, [U, V], region), transpose)

    def _sweep(
        self,
        update: Update,
        scale: float,
        source: Register,
        target: Register,
        region: ActiveRegion | None,
        select: Callable[[list[Area]], list[Area]] = list,
    ) -> list[Launch]:
        def sweep(areas: list[Area]) -> list[Launch]:
            return self.engine.sweep(update, scale, select(areas), source, target)

        return self.over_grid(sweep, [source], region)

    def _fill_ghosts(self, registers: Sequence[Register]) -> list[Launch]:
        operations = [self.couplings.fill_ghosts(register) for register in registers]
        return [launch for operation in operations for launch in operation.apply()]
