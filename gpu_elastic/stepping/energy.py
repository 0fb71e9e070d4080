"""The discrete energy half a step ago, times 2 dt^2. docs/method.md and physics.md derive it.

With w = u - v the previous field, and H the mass in solids and the stiffness in fluids, it is

    v.H v - (B u).H (w + B w / 12)

and, for each mechanism, y_k ((1 + (w_k dt / 2)^2) e.K_Q e - m.K_Q m). Here m is the mean over the
step of the field that it follows, and e is how far it lags behind that.
"""

from typing import NamedTuple

import numpy as np

from gpu_elastic.assembly.relaxation import InertiaRelaxation
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.operations import run
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.physics.attenuation import Mechanisms
from gpu_elastic.physics.equation import Equation
from gpu_elastic.stepping.stepper import Stepper

U, V, A, SPARE = Register.U, Register.V, Register.A, Register.SPARE


class EnergyTerm(NamedTuple):
    """One term of the mechanisms' energy: ``factor`` times q.K_Q q.

    q is a sum of the field that the mechanisms follow, its increment, and the memory variable of
    one ``mechanism``, with the weights ``of_field``, ``of_increment`` and ``of_memory``.
    """

    factor: float
    of_field: float
    of_increment: float
    of_memory: float
    mechanism: int


def total(stepper: Stepper, transfer: Transfer, scale: float) -> float:
    """Return the energy times 2 dt^2, for ``scale`` = dt^2. All ranks must call it."""
    engine = stepper.engine
    dot = stepper.dot
    stepper.apply(scale, U, A)
    stepper.apply(scale, V, SPARE)
    if not stepper.mesh.has_fluid:  # H is M, so B u and B v suffice
        elastic = dot(V, V) + (dot(A, V) - dot(A, U)) - (dot(A, A) - dot(A, SPARE)) / 12
        return elastic + _in_lossy_solids(stepper, scale)

    in_fluids = sum(_in_lossy_fluid(stepper, transfer, fluid) for fluid in stepper.memory.fluids)
    # SPARE = w + B w / 12
    engine.combine(-1 / 12, SPARE, 1 / 12, A)
    engine.combine(1.0, SPARE, 1.0, U)
    engine.combine(1.0, SPARE, -1.0, V)
    stepper.weigh(SPARE, A)
    stepper.apply(scale, U, SPARE)
    potential = sum(stepper.communicator.gather(in_fluids / scale)) - dot(A, SPARE)
    return stepper.inner(V, V, A) + potential + _in_lossy_solids(stepper, scale)


def _terms(mechanisms: Mechanisms, equation: Equation) -> list[EnergyTerm]:
    """Return the term of the mean m, which is negative, and then that of each mechanism's lag e."""
    terms = [EnergyTerm(-sum(mechanisms.weights), 1.0, -0.5, 0.0, mechanism=0)]
    constants = zip(mechanisms.rates, mechanisms.gains, mechanisms.weights, strict=True)
    for k, (rate, gain, weight) in enumerate(constants):
        # A solid's memory variables have taken in the present field already; a fluid's have not.
        if equation.relaxes_inertia:
            of_field = 1 - gain / 2
            of_memory = -1.0
        else:
            of_field = 1 + gain / 2 / (1 - gain)
            of_memory = -1 / (1 - gain)
        factor = weight * (1 + rate**2 / 4) / (1 - rate / 2) ** 2
        terms.append(EnergyTerm(factor, of_field, -0.5, of_memory, k))
    return terms


def _in_lossy_solids(stepper: Stepper, scale: float) -> float:
    """Return the energy of the solids' mechanisms on all ranks.

    One sweep of K_Q serves the terms of the same number in every slab.
    """
    engine = stepper.engine
    storage = engine.system.storage
    solids = stepper.memory.solids
    terms = [_terms(solid.mechanisms, storage.slabs[solid.slab].block.law) for solid in solids]
    most_terms = max(stepper.communicator.gather(max(map(len, terms), default=0)))
    energy = 0.0
    for number in range(most_terms):
        engine.clear(SPARE)
        engine.clear(A)
        for solid, solid_terms in zip(solids, terms, strict=True):
            if number >= len(solid_terms):
                continue
            term = solid_terms[number]
            slab = storage.slabs[solid.slab]
            q, u, v = (storage.start(register) + slab.offset for register in (SPARE, U, V))
            memory = stepper.memory.place(solid, term.mechanism)
            parts = (term.of_field, u), (term.of_increment, v), (term.of_memory, memory)
            for weight, source in parts:
                run(engine.add(1.0, q, weight * abs(term.factor) ** 0.5, source, slab.size))
        stepper.apply_relaxing(-scale, SPARE, A)
        sign = -1 if number == 0 else 1
        energy += sign * stepper.dot(A, SPARE)
    return energy


def _in_lossy_fluid(stepper: Stepper, transfer: Transfer, fluid: InertiaRelaxation) -> float:
    """Return the energy of one slab's mechanisms, times dt^2.

    A must hold B u, which is the field that they follow, and SPARE its increment.
    """
    system = stepper.engine.system
    slab = system.storage.slabs[fluid.slab]
    energy = 0.0
    for medium, rows in transfer.local_strips():
        if medium is not system.media[fluid.slab]:
            continue
        local_rows = slice(rows.start - slab.rows.start, rows.stop - slab.rows.start)
        inverse_mass = medium.inverse_mass(local_rows)
        weight = fluid.share_by_point[local_rows] / np.where(inverse_mass > 0, inverse_mass, np.inf)
        field = transfer.read(A, slab, rows).astype(float)
        increment = transfer.read(SPARE, slab, rows).astype(float)
        for term in _terms(fluid.mechanisms, slab.block.law):
            name = slab.block.equation.memory[1 + term.mechanism]
            memory = transfer.read(*system.storage.home(name, slab.number), rows)
            q = term.of_field * field + term.of_increment * increment + term.of_memory * memory
            energy += term.factor * float((weight * q * q).sum())
    return energy
