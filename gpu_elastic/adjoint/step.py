"""The transpose of the time step. docs/inversion.md derives it.

With F = -dt^2 M^-1 K and Q the projection, each with the floors' coupling transposed, and a prime
for softening, a step back from the multiplier mu of the increment is

    lambda = mu + Q F mu' / 12,    mu^(n-1) - 2 mu + mu^(n+1) = Q (F lambda' - M^-1 C v + g),

where v = lambda - lambda^(n+1) and g is the objective's derivative. Attenuation acts on lambda.
"""

from collections.abc import Iterator
from enum import IntEnum
from functools import partial
from typing import cast

from gpu_elastic.adjoint.operations import Operation, Operations
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.launches import Entries, assign
from gpu_elastic.backends.base.products import Axpy, Rectangle
from gpu_elastic.backends.base.protocol import Launch
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import Slab
from gpu_elastic.stepping.softening import DELTA, RAW, SAVED

U, V, A, MU = Register.U, Register.V, Register.A, Register.SPARE  # U holds lambda
# RATE is mu's increment and MASS the sums by the logarithm of the mass. The THEN are a frame of the
# tape, and the RIM their softening alone. The others serve attenuation, and the tangent run.
RATE, MASS, U_RIM, A_RIM, U_THEN, A_THEN = (cast(Register, k) for k in range(4, 10))
Z_THEN, TOTAL, UNRELAXED, SHARE, BY_SHARE, SCRATCH = (cast(Register, k) for k in range(10, 16))
RIM_REACH = 8  # the points from a closed end whose differences read the rim


class Port(IntEnum):
    """Where receivers read: u, its softening, and a lossy fluid's predictor."""

    FIELD = 0
    RIM = 1
    PREDICTOR = 2


class AdjointStep:
    """The operations of a ``step``, and of those that end the way back.

    ``sums`` has each slab's places for the sums by K, and by K_Q. ``solid`` and ``fluid`` say
    whether any rank has a lossy one.
    """

    def __init__(
        self, ops: Operations, scale: float, sums: list[list[int]], solid: bool, fluid: bool
    ) -> None:
        self.ops, self.stepper, self.scale, self.sums = ops, ops.stepper, scale, sums
        self.softener, at = self.stepper.softener, ops.start
        slabs = list(enumerate(ops.storage.slabs))
        self._whole = [(Rectangle(k, range(s.ns), range(s.nr)), sums[k][0]) for k, s in slabs]
        self._rim = [(patch, sums[k][0]) for k, slab in slabs for patch in _rim_patches(k, slab)]

        def term(y: Register, factor: float, x: Register, z: Register | None = None) -> Axpy:
            return Axpy(at(y), factor, at(x), z and at(z))

        def copied(y: Register, factor: float, x: Register) -> Axpy:
            return Axpy(at(y), factor, at(x), keep=0.0)

        corrector = self._stage(MU, A_THEN, A_RIM, 1 / 12, [])
        corrector += ops.apply(scale / 12, MU, A) + self._pressed(scale / 12, MU, A)
        corrector += self._shift(MU, -1.0) + self._constrain(A)
        found = [term(MASS, -1.0, A, A_THEN), copied(V, -1.0, U), copied(U, 1.0, MU), term(U, 1, A)]
        kept = [copied(UNRELAXED, 1.0, U)] * fluid
        if fluid:
            finding = ops.chain(*found, *kept) + self._relax_fluids() + ops.chain(term(V, 1.0, U))
        else:
            finding = ops.chain(*found, term(V, 1.0, U))
        # It follows every port of a step, since to record is to go on to the next.
        wired = partial(ops.engine.sample, U), partial(ops.engine.inject, 0, 0, U)
        sources = [Operation(*wired, samples=(True, False))]
        heard = self._stage(U, U_THEN, U_RIM, 1.0, self._port(Port.RIM))
        unheard = self._stage(U, U_THEN, U_RIM, 1.0, []) + self._shift(U, -1.0) + sources
        relaxing, stiffening = self._relax_solids() if solid else ([], [])
        head = corrector + finding + relaxing + heard

        tail = ops.predict(scale) + self._pressed(scale, U, A) + self._shift(U, -1.0) + stiffening
        tail += self._port(Port.FIELD) + sources + self._constrain(A)
        tail += ops.chain(term(RATE, 1.0, A), term(MU, 1.0, RATE)) + ops.damp(1.0, V, A)
        self.step = head + tail + ops.chain(term(MASS, -1.0, A, U_THEN))
        self.first = head + self._shift(U, -1.0) + sources
        # `Shot.start`, in which nothing relaxes. A_THEN holds v^0 while mu loses its dissipation.
        self.damping = ops.chain(copied(A, 0.0, A)) + ops.damp(-1.0, U, A)
        self.damping += ops.chain(term(MASS, 1.0, A, A_THEN)) + self._constrain(A)
        self.damping += ops.chain(term(MASS, -1.0, A, A_THEN), term(MU, 1.0, A))
        self.half_step = corrector + ops.chain(*found, *kept) + unheard
        self.rate = ops.chain(copied(U, 1.0, MU), *kept) + unheard

    def prepare(self) -> list[Launch]:
        """Complete a frame that was just recalled. This is the same in both directions."""
        softener, ops, launches = self.softener, self.ops, []
        if softener.active:
            (rows, columns, weights), engine, a = (
                softener.rim.phi,
                ops.engine,
                softener.field(A_THEN),
            )
            for then, alone in ((U_THEN, U_RIM), (A_THEN, A_RIM)):
                filtered = ops.start(then, SAVED) + rows, ops.start(then, RAW) + columns, weights
                terms: list[Entries] = [
                    filtered,
                    (softener.field(alone), softener.copy(then, DELTA), 1.0),
                ]
                terms += [(a, a, 1.0), (a, softener.copy(then, DELTA), -1.0)] * (then == A_THEN)
                launches += assign(engine, *terms) + ops.current(alone, rim=True)
        return launches + ops.current(U_THEN) + ops.current(A_THEN)

    def _stage(
        self,
        x: Register,
        then: Register,
        alone: Register,
        weight: float,
        port: list[Operation],
    ) -> list[Operation]:
        """Soften a multiplier, and gather x'.dK y + x.dK delta for the field y that K acted on."""
        ops, factor = self.ops, -self.scale * weight
        stage = port
        if self.softener.active:
            c, at, size = self.softener.strength, ops.start, ops.storage.rim_size

            def by_mass(sign: float, own: int, its: int) -> Axpy:
                return Axpy(at(MASS, RAW), -sign * factor / c, at(x, own), at(then, its))

            stage = ops.apply_on_rim(c, x) + self._pressed(c, x, x, RAW) + port
            stage += ops.project(x, RAW) + ops.filter(x)
            stage += ops.chain(by_mass(1, DELTA, SAVED), by_mass(-1, RAW, DELTA), count=size)
            stage += self._constrain(x, DELTA) + ops.chain(by_mass(-1, DELTA, RAW), count=size)
            stage += ops.correlate(factor, x, alone, self._rim)  # x is still current
        stage = stage + self._shift(x, 1.0) + ops.refresh(x)
        return stage + ops.correlate(factor, x, then, self._whole)

    def _port(self, port: Port) -> list[Operation]:
        engine = self.ops.engine
        wired = partial(engine.inject, port, 0, U), partial(engine.sample, U)
        return [Operation(*wired, samples=(False, True), port=port)]

    def _shift(self, x: Register, sign: float) -> list[Operation]:
        if not self.softener.active:
            return []
        field, delta = self.softener.field(x), self.softener.copy(x, DELTA)
        return self.ops.gain([(field, delta, sign)], [(delta, field, sign)])

    def _pressed(
        self, scale: float, source: Register, target: Register, copy: int | None = None
    ) -> list[Operation]:
        """The solid gains from the fluid, as forward the fluid does from the solid."""
        coupling, terms, turned = self.stepper.coupling, [], []
        for floor in coupling.floors:
            solid, fluid = coupling.solid(floor, target, copy == RAW), coupling.fluid(floor, source)
            terms.append((solid, fluid, scale * floor.onto_solid))
            turned.append((fluid, solid, scale * floor.onto_fluid))
        return self.ops.gain(terms, turned)

    def _constrain(self, x: Register, copy: int | None = None) -> list[Operation]:
        """Q, on a field or on a copy of the rim."""
        coupling, terms, turned = self.stepper.coupling, [], []
        on_rim, shift = copy is not None, (copy or 0) * self.ops.storage.rim_size
        for floor in coupling.floors:
            solid, fluid = (at(floor, x, on_rim) + shift for at in (coupling.solid, coupling.fluid))
            terms.append((fluid, solid, -floor.onto_fluid))
            turned.append((solid, fluid, -floor.onto_solid))
        return self.ops.project(x, copy) + self.ops.gain(terms, turned)

    def _relax_solids(self) -> tuple[list[Operation], list[Operation]]:
        """Those that filter lambda and gather the sums by K_Q, and those that add K_Q's force."""
        ops, memory = self.ops, self.stepper.memory
        relaxing = [one for own in memory.solids for one in ops.relax(own, U, TOTAL)]
        patches = [(self._whole[own.slab][0], self.sums[own.slab][1]) for own in memory.solids]
        relaxing += ops.refresh(TOTAL) + ops.correlate(self.scale, TOTAL, U_THEN, patches)
        return relaxing, ops.add(-self.scale, TOTAL, A, memory.areas(ops.whole, of_total=False))

    def _relax_fluids(self) -> list[Operation]:
        ops, at, relaxing = self.ops, self.ops.start, []
        for own in self.stepper.memory.fluids:
            slab = ops.storage.slabs[own.slab]
            u, total, share, sums, then = (
                at(register) + slab.offset for register in (U, TOTAL, SHARE, BY_SHARE, Z_THEN)
            )
            terms = Axpy(sums, -1.0, total, then), Axpy(u, -1.0, total, share)
            relaxing += ops.relax(own, U, TOTAL) + ops.chain(*terms, count=slab.size)
        before, after = (ops.chain(Axpy(at(MASS), s, at(U), at(Z_THEN))) for s in (1.0, -1.0))
        return relaxing + before + self._port(Port.PREDICTOR) + ops.project(U) + after


def _rim_patches(number: int, slab: Slab) -> Iterator[Rectangle]:
    """The points whose differences read a slab's rim, once each."""
    low, high = (RIM_REACH * end for end in slab.closed)
    left, right = slab.block.r.softened()
    if slab.ns <= 2 * RIM_REACH:
        low, high = slab.ns, 0
    middle, first = range(low, slab.ns - high), COLUMN_STEP * left
    last = max((slab.nr - RIM_REACH) // COLUMN_STEP * COLUMN_STEP, first) if right else slab.nr
    spans = [(rows, range(slab.nr)) for rows in (range(low), range(middle.stop, slab.ns))]
    spans += [(middle, range(min(first, slab.nr))), (middle, range(last, slab.nr))]
    return (Rectangle(number, rows, columns) for rows, columns in spans if rows and columns)
