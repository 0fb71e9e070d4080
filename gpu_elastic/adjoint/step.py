"""The transpose of the time step, composed from the transposes of its parts.

Let F = -dt^2 M^-1 K, let Q be the couplings' part of M^-1, both transposed, and let a prime stand
for softening. A step back from the multiplier mu of the increment is

    lambda = mu + Q F mu' / 12,    mu^(n-1) - 2 mu + mu^(n+1) = Q (F lambda' - M^-1 C v + g),

where v = lambda - lambda^(n+1), and g is the objective's derivative. Attenuation acts on lambda.
docs/inversion.md derives it. Transposed again, these operations are the tangent run.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

from gpu_elastic.acquisition.receiver_map import Port
from gpu_elastic.adjoint.operations import FieldProducts, StiffnessSums
from gpu_elastic.adjoint.registers import (
    A_DELTA,
    BY_MASS,
    BY_SHARE,
    FORWARD_A,
    FORWARD_U,
    FORWARD_UNRELAXED,
    LAMBDA,
    LAMBDA_STEP,
    MU,
    MU_STEP,
    RELAXED_LAMBDA,
    SHARE,
    U_DELTA,
    UNRELAXED_LAMBDA,
    WORK,
)
from gpu_elastic.assembly.storage import Operand, Register, RimCopy
from gpu_elastic.backends.base.operations import IDENTITY, Entries, Operation, assign, sequence
from gpu_elastic.backends.base.products import Axpy, Rectangle
from gpu_elastic.backends.base.protocol import Launch
from gpu_elastic.grids.rim import COLUMN_STEP
from gpu_elastic.grids.slab import Slab
from gpu_elastic.stepping.active_region import ActiveRegion
from gpu_elastic.stepping.stepper import Stepper

RAW, DELTA, SAVED = RimCopy
RIM_REACH = 8  # the points from a closed end whose differences read the rim


class AdjointStage(NamedTuple):
    """The work on one frame of the tape.

    Attributes:
        ports: those at which the receivers load it, in order.
        reads_sources: whether it then samples the multipliers at the sources.
    """

    operation: Operation
    ports: tuple[Port, ...] = ()
    reads_sources: bool = True


class AdjointStep:
    """The stages of the adjoint pass, on a ``stepper`` whose engine has the adjoint's registers.

    ``scale`` is dt^2 in the system's units. ``sums`` are each slab's, for K and then for any K_Q.
    Each stage is made for an active region, or for the whole grid.
    """

    def __init__(self, stepper: Stepper, scale: float, sums: list[list[StiffnessSums]]) -> None:
        self.stepper = stepper
        self.scale = scale
        self.sums = sums
        self.softener = stepper.softener
        self.couplings = stepper.couplings
        self.storage = stepper.engine.system.storage
        self.fields = FieldProducts(stepper.sweeps)
        # On any rank, since all must exchange the same halos.
        self.lossy_solid = any(block.law.relaxes_stiffness for block in stepper.mesh.blocks)
        self.lossy_fluid = any(block.law.relaxes_inertia for block in stepper.mesh.blocks)

        slabs = list(enumerate(self.storage.slabs))
        self._whole = [(Rectangle(k, range(s.ns), range(s.nr)), sums[k][0]) for k, s in slabs]
        self._near_rim = [(part, sums[k][0]) for k, slab in slabs for part in _near_rim(k, slab)]

    def step(self, region: ActiveRegion | None) -> AdjointStage:
        """The transpose of any step but the first."""
        lossy_areas = self.stepper.memory.lossy_areas
        attenuation = self.stepper.sweeps.add(
            -self.scale, RELAXED_LAMBDA, WORK, region, lossy_areas
        )
        operation = sequence(
            self._lambda_from_mu(region),
            self._clear_outside(region),
            self.stepper.sweeps.predict(self.scale, region),
            self._coupled_stiffness(self.scale, LAMBDA),
            self._add_delta(LAMBDA, -1.0),
            attenuation if self.lossy_solid else IDENTITY,
            self._receivers(Port.FIELD),
            self._sources(),
            self.couplings.inverse_mass(Operand(WORK)).T,
            self._chain(self._add(MU_STEP, 1.0, WORK), self._add(MU, 1.0, MU_STEP)),
            self.fields.damp(1.0, LAMBDA_STEP, WORK),
            self._chain(self._add(BY_MASS, -1.0, WORK, FORWARD_U)),
        )
        return AdjointStage(operation, (*self._early_ports, Port.FIELD))

    def first_step(self, region: ActiveRegion | None) -> AdjointStage:
        """The same for step 0, before which u is zero."""
        operations = self._lambda_from_mu(region), self._add_delta(LAMBDA, -1.0), self._sources()
        return AdjointStage(sequence(*operations), self._early_ports)

    def dissipation(self, region: ActiveRegion | None) -> AdjointStage:
        """Take from mu the dissipation of the first step, with the forward v^0 in FORWARD_A."""
        operation = sequence(
            self._chain(self._set(WORK, 0.0, WORK)),
            self.fields.damp(-1.0, LAMBDA, WORK),
            self._chain(self._add(BY_MASS, 1.0, WORK, FORWARD_A)),
            self.couplings.inverse_mass(Operand(WORK)).T,
            self._chain(self._add(BY_MASS, -1.0, WORK, FORWARD_A), self._add(MU, 1.0, WORK)),
        )
        return AdjointStage(operation, reads_sources=False)

    def half_step(self, region: ActiveRegion | None) -> AdjointStage:
        """The transpose of the half step back by which a shot starts. Nothing relaxes in it."""
        lambda_from_mu = self._chain(*self._new_lambda(), *self._keep_unrelaxed())
        return AdjointStage(sequence(self._corrector(region), lambda_from_mu, self._start(region)))

    def rate(self, region: ActiveRegion | None) -> AdjointStage:
        """The transpose of the term in u''' by which a shot starts."""
        lambda_from_mu = self._chain(self._set(LAMBDA, 1.0, MU), *self._keep_unrelaxed())
        return AdjointStage(sequence(lambda_from_mu, self._start(region)))

    @cached_property
    def complete_frame(self) -> list[Launch]:
        """Work out what the tape leaves out of a frame. The tangent run does the same."""
        softener = self.softener
        refresh = self.stepper.sweeps.refresh
        launches: list[Launch] = []
        if softener.active:
            for forward, delta in ((FORWARD_U, U_DELTA), (FORWARD_A, A_DELTA)):
                stored_delta = softener.places(forward, DELTA)
                terms = [
                    softener.phi(forward, SAVED),
                    Entries(softener.places(delta), stored_delta, 1.0),
                ]
                if forward == FORWARD_A:  # the tape has a', but K's derivative needs a
                    field = softener.places(forward)
                    terms += [Entries(field, field, 1.0), Entries(field, stored_delta, -1.0)]
                launches += assign(self.stepper.engine, *terms) + refresh(delta, rim_only=True)
        return launches + refresh(FORWARD_U) + refresh(FORWARD_A)

    @property
    def _early_ports(self) -> tuple[Port, ...]:
        """Those of `_lambda_from_mu`."""
        return (Port.PREDICTOR, Port.RIM) if self.lossy_fluid else (Port.RIM,)

    def _lambda_from_mu(self, region: ActiveRegion | None) -> Operation:
        """Find lambda and its increment, pass it through the mechanisms, and soften it."""
        increment = self._add(LAMBDA_STEP, 1.0, LAMBDA)
        if self.lossy_fluid:
            unrelaxed = self._chain(*self._new_lambda(), *self._keep_unrelaxed())
            update = sequence(unrelaxed, self._relax_fluids(), self._chain(increment))
        else:
            update = self._chain(*self._new_lambda(), increment)
        return sequence(
            self._corrector(region),
            update,
            self._relax_solids(region) if self.lossy_solid else IDENTITY,
            self._soften(LAMBDA, FORWARD_U, U_DELTA, 1.0, region, self._receivers(Port.RIM)),
        )

    def _corrector(self, region: ActiveRegion | None) -> Operation:
        """WORK = Q F mu' / 12."""
        return sequence(
            self._soften(MU, FORWARD_A, A_DELTA, 1 / 12, region),
            self._clear_outside(region),
            self.stepper.sweeps.apply(self.scale / 12, MU, WORK, region),
            self._coupled_stiffness(self.scale / 12, MU),
            self._add_delta(MU, -1.0),
            self.couplings.inverse_mass(Operand(WORK)).T,
        )

    def _new_lambda(self) -> tuple[Axpy, ...]:
        """lambda = mu + WORK, with minus the old one left in its increment."""
        return (
            self._add(BY_MASS, -1.0, WORK, FORWARD_A),
            self._set(LAMBDA_STEP, -1.0, LAMBDA),
            self._set(LAMBDA, 1.0, MU),
            self._add(LAMBDA, 1.0, WORK),
        )

    def _keep_unrelaxed(self) -> tuple[Axpy, ...]:
        """Copy lambda, for the sources that a lossy fluid does not relax."""
        return (self._set(UNRELAXED_LAMBDA, 1.0, LAMBDA),) if self.lossy_fluid else ()

    def _start(self, region: ActiveRegion | None) -> Operation:
        """Gather what lambda gives in a stage of the start, in which nothing is recorded."""
        return sequence(
            self._soften(LAMBDA, FORWARD_U, U_DELTA, 1.0, region),
            self._add_delta(LAMBDA, -1.0),
            self._sources(),
        )

    def _soften(
        self,
        x: Register,
        forward: Register,
        forward_delta: Register,
        weight: float,
        region: ActiveRegion | None,
        loads: Operation = IDENTITY,
    ) -> Operation:
        """Soften a multiplier x, and gather x'.dK y + x.dK delta for the field y that K acted on.

        ``weight`` is that of the stage, and ``loads`` act on the RAW copy of x's rim.
        """
        factor = -self.scale * weight
        on_rim = loads
        if self.softener.active:
            c = self.softener.strength
            at = self.storage.start
            chain = partial(self.fields.chain, count=self.storage.rim_size)

            def by_mass(sign: float, of_x: RimCopy, of_forward: RimCopy) -> Axpy:
                copies = at(Operand(x, of_x)), at(Operand(forward, of_forward))
                return Axpy(at(Operand(BY_MASS, RAW)), -sign * factor / c, *copies)

            on_rim = sequence(
                self.softener.sweep_rim(c, x, x),
                self.couplings.stiffness(c, Operand(x, RAW), Operand(x)).T,
                loads,
                self.couplings.project(Operand(x, RAW)).T,
                self.softener.filter(x),
                chain(by_mass(1, DELTA, SAVED), by_mass(-1, RAW, DELTA)),
                self.couplings.inverse_mass(Operand(x, DELTA)).T,
                chain(by_mass(-1, DELTA, RAW)),
                # The halos of x are still filled as far as this reads them.
                self.fields.correlate(factor, x, forward_delta, self._near_rim, region),
            )
        return sequence(
            on_rim,
            self._add_delta(x, 1.0),
            self.fields.refresh(x),
            self.fields.correlate(factor, x, forward, self._whole, region),
        )

    def _relax_solids(self, region: ActiveRegion | None) -> Operation:
        """Pass lambda through the solids' mechanisms, and gather the derivative by K_Q."""
        memory = self.stepper.memory
        lossy = [(self._whole[solid.slab][0], self.sums[solid.slab][1]) for solid in memory.solids]
        return sequence(
            *(memory.filter(solid, LAMBDA, RELAXED_LAMBDA) for solid in memory.solids),
            self.fields.refresh(RELAXED_LAMBDA),
            self.fields.correlate(self.scale, RELAXED_LAMBDA, FORWARD_U, lossy, region),
        )

    def _relax_fluids(self) -> Operation:
        """Take the fluids' loss from lambda, and gather the derivative by their shares."""
        memory = self.stepper.memory
        relaxing = []
        for fluid in memory.fluids:
            slab = self.storage.slabs[fluid.slab]
            terms = (
                self._add(BY_SHARE, -1.0, RELAXED_LAMBDA, FORWARD_UNRELAXED, slab.offset),
                self._add(LAMBDA, -1.0, RELAXED_LAMBDA, SHARE, slab.offset),
            )
            relaxing.append(memory.filter(fluid, LAMBDA, RELAXED_LAMBDA))
            relaxing.append(self.fields.chain(*terms, count=slab.size))
        return sequence(
            *relaxing,
            self._chain(self._add(BY_MASS, 1.0, LAMBDA, FORWARD_UNRELAXED)),
            self._receivers(Port.PREDICTOR),
            self.couplings.project(Operand(LAMBDA)).T,
            self._chain(self._add(BY_MASS, -1.0, LAMBDA, FORWARD_UNRELAXED)),
        )

    def _coupled_stiffness(self, scale: float, x: Register) -> Operation:
        """WORK gains the couplings' part of the transposed -scale M^-1 K x."""
        return self.couplings.stiffness(scale, Operand(WORK), Operand(x)).T

    def _add_delta(self, x: Register, sign: float) -> Operation:
        return self.softener.add_delta(x, sign) if self.softener.active else IDENTITY

    def _clear_outside(self, region: ActiveRegion | None) -> Operation:
        """Clear WORK, if the sweep that follows will not overwrite all of it."""
        return self._chain(self._set(WORK, 0.0, WORK)) if region else IDENTITY

    def _receivers(self, port: Port) -> Operation:
        """The transpose of sampling the receivers at a port."""
        engine = self.stepper.engine
        return Operation(partial(engine.sample, LAMBDA), partial(engine.inject, port, 0, LAMBDA)).T

    def _sources(self) -> Operation:
        """The transpose of injecting the sources. It follows every port, since it ends the step."""
        engine = self.stepper.engine
        return Operation(partial(engine.inject, 0, 0, LAMBDA), partial(engine.sample, LAMBDA)).T

    def _chain(self, *terms: Axpy) -> Operation:
        return self.fields.chain(*terms)

    def _add(
        self, y: Register, factor: float, x: Register, z: Register | None = None, offset: int = 0
    ) -> Axpy:
        """y += factor x, or factor x z, from an ``offset`` in each register."""
        at = self.storage.start
        return Axpy(at(y) + offset, factor, at(x) + offset, None if z is None else at(z) + offset)

    def _set(self, y: Register, factor: float, x: Register) -> Axpy:
        """y = factor x."""
        return self._add(y, factor, x)._replace(keep=0.0)


def _near_rim(index: int, slab: Slab) -> Iterator[Rectangle]:
    """The points whose differences read a slab's rim, once each."""
    bottom, top = (RIM_REACH if closed else 0 for closed in slab.closed)
    if slab.ns <= 2 * RIM_REACH:
        bottom = slab.ns
        top = 0
    middle = range(bottom, slab.ns - top)
    softened_left, softened_right = slab.block.r.softened()
    left = COLUMN_STEP if softened_left else 0
    right = slab.nr
    if softened_right:
        right = max((slab.nr - RIM_REACH) // COLUMN_STEP * COLUMN_STEP, left)
    parts: Sequence[tuple[range, range]] = (
        (range(bottom), range(slab.nr)),
        (range(middle.stop, slab.ns), range(slab.nr)),
        (middle, range(min(left, slab.nr))),
        (middle, range(right, slab.nr)),
    )
    return (Rectangle(index, rows, columns) for rows, columns in parts if rows and columns)
