"""The discrete energy half a step ago, times 2 dt^2. docs/method.md and physics.md derive it.

With w = u - v the previous field, and H the mass in solids and the stiffness in fluids, it is

    v.H v - (B u).H (w + B w / 12)

and, for each mechanism, y_k ((1 + (w_k dt / 2)^2) e.K_Q e - m.K_Q m). Here m is the mean over the
step of the field that it follows, and e how far it lags behind that.
"""

from collections.abc import Iterator

import numpy as np

from gpu_elastic.assembly.relaxation import InertiaRelaxation
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.operations import run
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.stepping.memory_variables import Relaxation
from gpu_elastic.stepping.stepper import Stepper

U, V, A, SPARE = Register.U, Register.V, Register.A, Register.SPARE


def total(stepper: Stepper, transfer: Transfer, scale: float) -> float:
    """Collective."""
    engine, dot = stepper.engine, stepper.dot
    stepper.apply(scale, U, A)
    stepper.apply(scale, V, SPARE)
    if not stepper.mesh.has_fluid:
        elastic = dot(V, V) + (dot(A, V) - dot(A, U)) - (dot(A, A) - dot(A, SPARE)) / 12
        return elastic + _in_solids(stepper, scale)
    own = sum(_in_fluid(stepper, transfer, r) for r in stepper.memory.fluids) / scale
    engine.combine(-1 / 12, SPARE, 1 / 12, A)
    engine.combine(1.0, SPARE, 1.0, U)
    engine.combine(1.0, SPARE, -1.0, V)
    stepper.weigh(SPARE, A)
    stepper.apply(scale, U, SPARE)
    potential = sum(stepper.communicator.gather(own)) - dot(A, SPARE)
    return stepper.inner(V, V, A) + potential + _in_solids(stepper, scale)


def _terms(relaxation: Relaxation) -> Iterator[tuple[float, float, float, float, int]]:
    """Factors on the squares of alpha x + beta (x's increment) + gamma (mechanism k's field)."""
    mechanisms = relaxation.mechanisms
    yield -sum(mechanisms.weights), 1.0, -0.5, 0.0, 0
    rows = zip(mechanisms.rates, mechanisms.gains, mechanisms.weights, strict=True)
    for k, (rate, gain, weight) in enumerate(rows):
        # A solid's mechanisms have taken in the present x already, and a fluid's have not.
        stored, present = (1.0, gain / 2)
        if not isinstance(relaxation, InertiaRelaxation):
            stored, present = 1 / (1 - gain), -gain / 2 / (1 - gain)
        yield weight * (1 + rate**2 / 4) / (1 - rate / 2) ** 2, 1 - present, -0.5, -stored, k


def _in_solids(stepper: Stepper, scale: float) -> float:
    engine, memory, storage = stepper.engine, stepper.memory, stepper.engine.system.storage
    terms = [(r, list(_terms(r))) for r in memory.solids]
    result = 0.0
    for number in range(
        max(stepper.communicator.gather(max((len(t) for _, t in terms), default=0)))
    ):
        engine.clear(SPARE)
        engine.clear(A)
        for relaxation, own in terms:
            if number < len(own):
                (factor, *shares, k), slab = own[number], storage.slabs[relaxation.slab]
                target, *sources = (storage.span(r).start + slab.offset for r in (SPARE, U, V))
                for share, source in zip(
                    shares, [*sources, memory.place(relaxation, k)], strict=True
                ):
                    run(engine.add(1.0, target, share * abs(factor) ** 0.5, source, slab.size))
        stepper.apply_relaxing(-scale, SPARE, A)
        result += stepper.dot(A, SPARE) * (1 if number else -1)
    return result


def _in_fluid(stepper: Stepper, transfer: Transfer, relaxation: InertiaRelaxation) -> float:
    """This process's part. A holds B u, which the mechanisms follow, and SPARE its increment."""
    system, result = stepper.engine.system, 0.0
    medium, slab = system.media[relaxation.slab], system.storage.slabs[relaxation.slab]
    shares = relaxation.share_by_point
    for rows in (rows for own, rows in transfer.local_strips() if own is medium):
        local = slice(rows.start - slab.rows.start, rows.stop - slab.rows.start)
        light = medium.inverse_mass(local)
        weight = shares[local] / np.where(light > 0, light, np.inf)
        x, change = (transfer.read(register, slab, rows).astype(float) for register in (A, SPARE))
        for factor, alpha, beta, gamma, k in _terms(relaxation):
            home = system.storage.home(slab.block.equation.memory[1 + k], slab.number)
            lag = alpha * x + beta * change + gamma * transfer.read(*home, rows)
            result += factor * float((weight * lag * lag).sum())
    return result
