"""The production operator of a small case, on plain vectors and as dense matrices."""

import numpy as np

from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import run
from gpu_elastic.backends.base.protocol import Update
from gpu_elastic.planning.planner import discretise
from gpu_elastic.timing.clock import Clock
from tests.cases import solver_of


class Operator:
    """A case's discrete operator, acting on vectors.

    A vector lists the blocks from the top down, each as (component, row, column).
    """

    def __init__(self, case, backend, steps=None):
        clock = Clock(steps) if steps else None
        if discretise(case).mesh.operators.softened and (clock or backend != "cpu"):
            chosen = solver_of(case, "cpu", 1).clock  # the others are slow at it
            clock = Clock(steps or chosen.steps, softening=chosen.softening)
        self.solver = solver_of(case, backend, 1, clock)
        self.engine = self.solver.engine
        self.units = self.engine.system.units
        places = []
        inverse_mass = []
        for medium in self.engine.system.media:
            component, j, i = np.indices((medium.slab.components, medium.slab.ns, medium.slab.nr))
            places.append(medium.slab.index(component, i, j).ravel())
            inverse_mass.append(medium.inverse_mass_at(i, j).ravel())
        self.places = np.concatenate(places)
        inverse_mass = np.concatenate(inverse_mass)
        self.moving = inverse_mass > 0
        self.mass = 1 / np.where(self.moving, inverse_mass, np.inf)

    def read(self, field):
        return self.engine.read(field, 0, self.engine.system.size)[self.places]

    def write(self, field, vector):
        padded = np.zeros(self.engine.system.size)
        padded[self.places] = vector
        self.engine.write(field, 0, padded)

    def project(self, register):
        return self.solver.stepper.couplings.project(Operand(register)).apply()

    def admissible(self, vector):
        """Return the nearest vector that fits the fixed sides and the interfaces."""
        self.write(Register.U, vector * self.moving)
        run(self.project(Register.U))
        return self.read(Register.U)

    def acceleration(self, vector):
        """Return -M^-1 K u, in m/s^2."""
        self.write(Register.U, vector)
        self.solver.stepper.apply(self.units.time**-2, Register.U, Register.A)
        return self.read(Register.A)

    def matrix(self, stage):
        """Return M^-1 K' for APPLY, or M^-1 C for PREDICT, in coordinates where M is the identity.

        Directions that break the interface conditions are in its null space.
        """
        engine = self.engine
        root_mass = np.sqrt(self.mass[self.moving])
        source = Register.U if stage == Update.APPLY else Register.V
        sweep = engine.sweep(stage, self.units.time**-2, self.solver.stepper.sweeps.whole)
        if stage == Update.APPLY:
            softener = self.solver.stepper.softener
            fields = source, Register.A
            sweep = softener.find_delta(*fields) + softener.soften(*fields) + sweep
        launch = engine.record(self.project(source) + sweep + self.project(Register.A))
        places = self.places[self.moving]
        columns = []
        engine.clear(Register.U)
        for place in places.tolist():
            engine.clear(source)
            engine.write(source, place, np.ones(1))
            launch()
            columns.append(engine.read(Register.A, 0, engine.system.size)[places])
        return -root_mass[:, None] * np.transpose(columns) / root_mass
