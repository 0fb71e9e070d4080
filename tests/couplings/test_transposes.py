"""Each part of the step has its true transpose beside it, and each coupling its true matrix."""

import functools

import numpy as np
import pytest

from gpu_elastic.adjoint.run import AdjointRun
from gpu_elastic.assembly.medium import mass_from
from gpu_elastic.assembly.storage import Operand, Register, RimCopy
from gpu_elastic.backends.base.operations import run
from gpu_elastic.timing.warp import SourceWarp, TraceWarp, Warp
from gpu_elastic.tracing import Traced, vjp
from tests.adjoint.models import CASES, PERIODIC, SOIL, WATER, lossy, marine
from tests.cases import solver_of

U, V, A = Register.U, Register.V, Register.A
RAW = RimCopy.RAW
OPERATIONS = {
    "welded projection": lambda s: s.couplings.project(Operand(U)),
    "the same on the rim": lambda s: s.couplings.project(Operand(U, RAW)),
    "fluid-solid stiffness": lambda s: s.couplings.stiffness(0.3, Operand(U), Operand(A)),
    "the same onto the rim": lambda s: s.couplings.stiffness(0.3, Operand(U), Operand(A, RAW)),
    "inverse mass": lambda s: s.couplings.inverse_mass(Operand(A)),
    "sweep": lambda s: s.sweeps.apply(0.3, U, A),
    "added sweep of K_Q": lambda s: s.sweeps.add(0.3, U, A, select=s.memory.lossy_areas),
    "predictor": lambda s: s.sweeps.predict(0.3),
    "sweep of the rim": lambda s: s.softener.sweep_rim(0.3, U, A),
    "softening filter": lambda s: s.softener.filter(A),
    "softening": lambda s: s.softener.add_delta(U, 1.0),
}


class State:
    """The registers U, V and A of an adjoint engine as one vector, with its mass."""

    def __init__(self, case, backend):
        adjoint = AdjointRun(solver_of(case, backend, clock=solver_of(case).clock))
        self.stepper = adjoint.step.stepper
        self.engine = adjoint.engine
        self.storage = adjoint.storage
        self.mass = np.tile(mass_from(adjoint.inverse_mass), 3)

    def noise(self, seed):
        values = np.random.default_rng(seed).standard_normal(self.mass.size)
        return values / np.sqrt(np.where(self.mass > 0, self.mass, np.inf))

    def after(self, launches, vector):
        for register, values in zip((U, V, A), np.split(vector, 3), strict=True):
            self.engine.write(register, 0, values)
        run(launches)
        return np.concatenate([self.engine.read(r, 0, self.storage.stride) for r in (U, V, A)])

    def places(self, register, row):
        """(point, component)."""
        return self.storage.start(register) + self.storage.row(row).places()


@functools.cache
def state_of(sides, backend):
    """Lossy water over two solids: a curved floor and a 1:2 interface."""
    changes = {"boundaries": PERIODIC} if sides == "periodic" else {}
    return State(marine(lossy(WATER), lossy(SOIL), **changes), backend)


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.parametrize("sides", ["absorbing", "periodic"])
def test_transposes_in_the_inner_product_of_the_mass(name, sides, backend):
    state = state_of(sides, backend)
    operation = OPERATIONS[name](state.stepper)
    x, y = state.noise(0), state.noise(1)
    applied = state.after(operation.apply(), x)
    transposed = state.after(operation.transpose(), y)
    change = np.sqrt(state.mass) * (applied - x)
    assert np.linalg.norm(change) > 0.1
    error = y @ (state.mass * applied) - x @ (state.mass * transposed)
    assert abs(error) < 1e-11 * np.linalg.norm(change)


def test_constraints_are_the_matrices_of_the_projection():
    state = State(CASES["ice"](), "cpu")
    couplings = state.stepper.couplings
    projected = state.after(couplings.project(Operand(U)).apply(), state.noise(0))
    constraints = [c for coupling in couplings.members for c in coupling.constraints()]
    assert len(constraints) == 2
    for dependent, independent, matrix in constraints:
        expected = matrix @ projected[state.places(U, independent)]
        np.testing.assert_allclose(projected[state.places(U, dependent)], expected, atol=1e-12)


@pytest.mark.parametrize("matrix", ["stiffness", "mass"])
def test_matrix_blocks_are_those_of_the_launches(matrix):
    state = State(CASES["ice"](), "cpu")
    couplings = state.stepper.couplings
    source = U if matrix == "stiffness" else A
    operation = couplings.inertia(Operand(A))
    if matrix == "stiffness":
        operation = couplings.stiffness(1.0, Operand(U), Operand(A))
    x = state.noise(0)
    force = np.zeros(x.size)
    for part in (part for coupling in couplings.members for part in coupling.matrix_blocks()):
        if part.matrix == matrix:
            rows = state.places(A, part.equations).T[part.equation_nodes]
            columns = state.places(source, part.unknowns).T[part.unknown_nodes]
            np.add.at(force, rows, -part.values * x[columns])
    assert abs(force).max() > 0.1
    np.testing.assert_allclose(
        state.mass * (state.after(operation.apply(), x) - x), force, atol=1e-12
    )


def test_ghosts_get_the_values_of_their_unknowns(backend):
    state = state_of("periodic", backend)
    couplings = state.stepper.couplings
    filled = state.after(couplings.fill_ghosts(U).apply(), state.noise(0))
    for slab in state.storage.slabs:
        columns = np.arange(slab.nr)
        for coupling in couplings.members:
            columns = coupling.unknowns(slab.number, columns)
        field = slab.points_of(filled[slab.offset : slab.offset + slab.size])
        assert len(set(columns)) < slab.nr
        np.testing.assert_array_equal(field, field[:, :, columns])


@pytest.mark.parametrize("kind", [SourceWarp, TraceWarp])
@pytest.mark.parametrize("steps", [12, 3000])  # far less than a window, and many windows
def test_the_time_warp_and_its_transpose(kind, steps):
    random = np.random.default_rng(0)
    record = Traced(random.standard_normal((steps, 2)))
    count = steps + 9 if kind is SourceWarp else steps - 5
    warped = kind.of_record(Warp(1.2, steps, origin=7), record, count)
    weights = random.standard_normal(warped.shape)
    sums = {}
    vjp([(warped.node, weights)], sums)
    expected = np.sum(weights * warped.value)
    assert np.sum(sums[record.node] * record.value) == pytest.approx(expected, rel=1e-11)
