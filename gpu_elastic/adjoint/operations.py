"""Linear operations on an engine's state, each with its transpose.

Transposes are in the inner product of the mass, in which sweeps and projections are their own.
A list of operations is the adjoint run as it is written, and the tangent run when it is turned.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from gpu_elastic.assembly.relaxation import Relaxation
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import Entries, assign, increase
from gpu_elastic.backends.base.products import Axpy, Rectangle
from gpu_elastic.backends.base.protocol import Area, Launch, Update
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.softening import DELTA, RAW
from gpu_elastic.stepping.stepper import Stepper

U, V, A = Register.U, Register.V, Register.A
Maker: TypeAlias = Callable[[], list[Launch]]


class Operation(NamedTuple):
    """What makes its launches, as written and transposed."""

    written: Maker
    turned: Maker
    samples: tuple[bool, bool] = (False, False)  # whether each records, which counts as a step
    port: int = 0  # whose rows of the record are its own, when it is turned


def operation(written: Maker, turned: Maker) -> list[Operation]:
    """One that does not depend on the wiring, so that its launches are made only once."""
    return [Operation(cache(written), cache(turned))]


def swept(written: Maker, turned: Maker) -> list[Operation]:
    """One that depends on `Operations.reached`."""
    return [Operation(written, cache(turned))]


class Operations:
    """``scratch`` is a register for the transposes alone, which leave it zero.

    ``changed`` has, for the first place of any sums of `correlate`, the medium of their changes.
    Sweeps as written cover only what is ``reached`` when their launches are made.
    """

    def __init__(self, stepper: Stepper, scratch: Register, changed: dict[int, int]) -> None:
        self.stepper, self.engine, self.storage = stepper, stepper.engine, stepper.softener.storage
        self.scratch, self.changed, self.products = scratch, changed, stepper.engine.products()
        self.whole = [Area(k, range(slab.ns)) for k, slab in enumerate(self.storage.slabs)]
        self.reached: ActiveRegion | None = None

    def start(self, register: Register, copy: int | None = None) -> int:
        """Of its fields, or of one of its copies of the rim."""
        first = self.storage.span(register).start
        return first if copy is None else first + self.storage.rim_copies[copy]

    def current(self, *registers: Register, rim: bool = False) -> list[Launch]:
        """Fill the ghosts and halos. Only the ``rim`` of the sides crosses a cut."""
        halo, slabs = self.stepper.halo, self.storage.slabs
        cut = [s.number for s in slabs if any(s.cut) and (not rim or any(s.block.r.softened()))]
        return halo.wrap(registers) + ([*halo.exchange(registers, cut)] if cut else [])

    def chain(self, *terms: Axpy, count: int = 0) -> list[Operation]:
        """On whole fields, unless there is a ``count``. A term's z must be a forward field."""
        turned = []
        for y, factor, x, z, keep in reversed(terms):
            turned += [Axpy(x, factor, y, z)] * bool(factor)
            turned += [Axpy(y, 0.0, y, keep=keep)] * (keep != 1)
        count, chain = count or self.storage.size, self.products.chain
        return operation(lambda: chain(terms, count), lambda: chain(turned, count))

    def gain(self, terms: Sequence[Entries], turned: Sequence[Entries]) -> list[Operation]:
        """Targets gain from other places."""
        engine = self.engine
        return operation(lambda: increase(engine, *terms), lambda: increase(engine, *turned))

    def apply(self, scale: float, source: Register, target: Register) -> list[Operation]:
        """target = -scale M^-1 K source."""
        return swept(
            lambda: self._wipe(target) + self._sweep(Update.APPLY, scale, source, target),
            lambda: self._sweep(Update.ADD, scale, target, source) + self._clear(target),
        )

    def add(
        self, scale: float, source: Register, target: Register, areas: Sequence[Area]
    ) -> list[Operation]:
        """target gains that, on some areas."""
        return swept(
            lambda: self._sweep(Update.ADD, scale, source, target, areas),
            lambda: self._sweep(Update.ADD, scale, target, source, areas),
        )

    def predict(self, scale: float) -> list[Operation]:
        """A = -M^-1 (scale K U + C V)."""

        def turned() -> list[Launch]:
            launches = self._sweep(Update.ADD, scale, A, U)
            return launches + self.products.damp(-1.0, A, V) + self._clear(A)

        def written() -> list[Launch]:
            sweep = self.engine.sweep(Update.PREDICT, scale, self._within(self.whole))
            return self._wipe(A) + self.current(U, V) + sweep

        return swept(written, turned)

    def damp(self, factor: float, source: Register, target: Register) -> list[Operation]:
        damp = self.products.damp
        return operation(
            lambda: self.current(source) + damp(factor, source, target),
            lambda: self.current(target) + damp(factor, target, source),
        )

    def project(self, register: Register, copy: int | None = None) -> list[Operation]:
        def launches() -> list[Launch]:
            if copy is None:
                return self.stepper.project(register)
            return self.stepper.softener.project(register, copy)

        return operation(launches, launches)

    def apply_on_rim(self, scale: float, register: Register) -> list[Operation]:
        """As `apply`, from a field into its own first copy of the rim."""
        softener, engine = self.stepper.softener, self.engine
        areas = [Area(s.slab, s.rows, s.columns, s) for s in self.storage.strips]

        def written() -> list[Launch]:
            sweep = engine.sweep(Update.APPLY, scale, areas, register, register)
            return self.current(register, rim=True) + sweep

        def turned() -> list[Launch]:
            spread = (softener.field(self.scratch), softener.copy(register, RAW), 1.0)
            launches = assign(engine, spread) + self.current(self.scratch, rim=True)
            launches += engine.sweep(Update.ADD, scale, self.whole, self.scratch, register)
            return launches + self._clear(self.scratch) + self._clear(register, RAW)

        return operation(written, turned)

    def filter(self, register: Register) -> list[Operation]:
        """The second copy of the rim becomes Phi times the first."""
        rows, columns, weights = self.stepper.softener.rim.phi
        raw, delta = (self.start(register, copy) for copy in (RAW, DELTA))

        def turned() -> list[Launch]:
            launches = increase(self.engine, (raw + rows, delta + columns, weights))
            return launches + self._clear(register, DELTA)

        return operation(
            lambda: assign(self.engine, (delta + rows, raw + columns, weights)), turned
        )

    def relax(self, relaxation: Relaxation, source: Register, total: Register) -> list[Operation]:
        """total = the mechanisms' answer to source. Turned, it is the same filter."""
        slab, stored = self.storage.slabs[relaxation.slab], self.stepper.memory.place(relaxation, 0)
        x, y, spare = (self.start(r) + slab.offset for r in (source, total, self.scratch))

        def relax(x: int, y: int) -> list[Launch]:
            return self.engine.relax(x, stored, y, slab.size, relaxation.mechanisms, None)

        ending = [Axpy(x, 1.0, spare), *(Axpy(at, 0.0, at, keep=0.0) for at in (spare, y))]
        return operation(
            lambda: relax(x, y), lambda: relax(y, spare) + self.products.chain(ending, slab.size)
        )

    def correlate(
        self, factor: float, x: Register, y: Register, patches: Sequence[tuple[Rectangle, int]]
    ) -> list[Operation]:
        """The sums gain the derivative of factor x.K y, for a forward field y. x must be current.

        Off the ``patches``, which come with their sums, y's differences must be zero.
        """

        def written() -> list[Launch]:
            launches = []
            for (slab, rows, columns), sums in patches:
                for area in self._within([Area(slab, rows, columns)]):
                    wide = area.columns or columns
                    wide = range(max(wide.start, columns.start), min(wide.stop, columns.stop))
                    if wide:
                        patch = Rectangle(slab, area.rows, wide)
                        launches += self.products.correlate(factor, x, y, patch, sums)
            return launches

        def turned() -> list[Launch]:
            media = {patch.slab: self.changed[sums] for patch, sums in patches}
            areas = [Area(k, self.whole[k].rows, medium=medium) for k, medium in media.items()]
            return self.engine.sweep(Update.ADD, -factor, areas, y, x)

        return swept(written, turned)

    def refresh(self, register: Register, rim: bool = False) -> list[Operation]:
        """`current`, which changes no unknown, and so has no transpose."""
        return operation(lambda: self.current(register, rim=rim), list)

    def _sweep(
        self,
        update: Update,
        scale: float,
        source: Register,
        target: Register,
        areas: Sequence[Area] | None = None,
    ) -> list[Launch]:
        areas = self._within(self.whole if areas is None else areas)
        return self.current(source) + self.engine.sweep(update, scale, areas, source, target)

    def _within(self, areas: Sequence[Area]) -> Sequence[Area]:
        return self.reached.within(list(areas), self.storage.slabs) if self.reached else areas

    def _wipe(self, register: Register) -> list[Launch]:
        """What a sweep over a part would not overwrite."""
        return self._clear(register) if self.reached else []

    def _clear(self, register: Register, copy: int | None = None) -> list[Launch]:
        at = self.start(register, copy)
        count = self.storage.size if copy is None else self.storage.rim_size
        return self.products.chain([Axpy(at, 0.0, at, keep=0.0)], count)
