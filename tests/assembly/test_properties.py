"""What must hold for any mapping, material, stack of blocks and side conditions."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh, eigvalsh
from scipy.sparse.linalg import eigsh

import gpu_elastic as ge
from gpu_elastic import operators
from gpu_elastic.assembly.storage import Register
from gpu_elastic.backends.base.protocol import Update
from gpu_elastic.grids import stack
from gpu_elastic.grids.sampling.detail import Detail
from gpu_elastic.model.conditions import SIDES
from gpu_elastic.operators import narrow
from gpu_elastic.solver.shot import Shot
from tests.verify.matrices import Operator

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
NARROW, WIDE = tuple(narrow.TABLES), ((10, None),)
families = pytest.mark.parametrize("tables", [NARROW, WIDE], ids=["narrow", "wide"])
DAMPING_BOUND = 4 * np.sqrt(3) - 6


@pytest.fixture(autouse=True)
def unaveraged(monkeypatch):
    """Averaging would smooth the rough fields here, and take most of the time."""
    monkeypatch.setattr(Detail, "_search", lambda self: ())


def rough(rng, low, high):
    """A field that jumps about between grid points, since no property needs a smooth one."""
    a, b, phase = rng.uniform(0, 200, 3)
    return lambda x, z: low + (high - low) * (0.5 + 0.5 * np.sin(a * x + b * z + phase))


def isotropic(rng, rho, stiffness):
    ratio = 10 ** rng.uniform(-1, 3)
    lam, mu = rough(rng, 0, ratio * stiffness), rough(rng, 0.1 * stiffness, stiffness)
    return ge.Lame(rho=rho, lam=lam, mu=mu)


def anisotropic(rng, rho, stiffness):
    factor = rng.normal(size=(3, 3))
    c, size = stiffness * (factor @ factor.T + 0.01 * np.eye(3)), rough(rng, 0.1, 1)
    places = {
        "c11": (0, 0),
        "c13": (0, 1),
        "c15": (0, 2),
        "c33": (1, 1),
        "c35": (1, 2),
        "c55": (2, 2),
    }
    entries = {key: lambda x, z, at=at: c[at] * size(x, z) for key, at in places.items()}
    return ge.Anisotropic(rho=rho, tilt=rough(rng, -90, 90), **entries)


def scalar(rng, rho, stiffness):
    return ge.Scalar(rho=rho, speed=rough(rng, 0.3 * stiffness**0.5, stiffness**0.5))


def deformation(rng):
    """A shear of the plane after a ripple whose gradient is below 1, so that it cannot fold."""
    waves, phases = rng.uniform(-6, 6, (2, 2)), rng.uniform(0, 6, 2)
    sizes = rng.uniform(0.05, 0.4, 2) / np.hypot(*waves.T)
    shear, width = rng.uniform(-1, 1), 2 ** rng.uniform(-1.5, 1.5)

    def deform(r, y):
        dx, dz = (
            a * np.sin(k @ np.stack([r, y], -2) + p)
            for a, k, p in zip(sizes, waves, phases, strict=True)
        )
        return width * (r + dx) + shear * (y + dz), y + dz

    return lambda r, y: [c.reshape(r.shape) for c in deform(r.ravel(), y.ravel())]


@st.composite
def cases(draw, materials, sides=("free", "fixed"), blocks=3, tables=NARROW, absorbing=()):
    order, closure = draw(st.sampled_from(tables))
    table = operators.load(order, closure)
    least, ends = (
        table.min_points,
        {side: draw(st.sampled_from(sides)) for side in SIDES}
        | dict.fromkeys(absorbing, "absorbing"),
    )
    rng, material = (
        np.random.default_rng(draw(st.integers(0, 2**32))),
        draw(st.sampled_from(materials)),
    )
    across = table.coarse_points((ends["left"] != "absorbing", ends["right"] != "absorbing"))
    cells, deform = across - 1 + draw(st.integers(0, 2)), deformation(rng)
    refinements = draw(st.lists(st.sampled_from([2, 1]), min_size=2, max_size=blocks))
    refinements = refinements[: draw(st.sampled_from([blocks, blocks, 1]))]
    levels = -np.cumsum([0, *rng.uniform(0.2, 1, len(refinements))])
    domain = []
    closed = [sides.closed for sides in stack.conditions(ge.Boundaries(**ends), len(refinements))]
    for factor, (high, low), (_, down) in zip(refinements, pairwise(levels), closed, strict=True):
        fewest = 3 if order == 10 and all(down) else least  # thin blocks take Lobatto rows
        density = 10 ** rng.uniform(-2, 2)
        domain.append(
            ge.Block(
                mapping=lambda r, s, a=low, b=high: deform(r, a + (b - a) * s),
                shape=(factor * cells + 1, int(rng.integers(fewest, least + 3))),
                material=material(rng, rough(rng, density, 5 * density), 10 ** rng.uniform(-1, 1)),
            )
        )
    return ge.Case(
        domain=domain,
        boundaries=ge.Boundaries(**ends),
        grid=ge.Grid(order=order, closure=closure, absorbing_width=1e-3),  # the thinnest allowed
        output=ge.Output(energy=True),
        time=ge.Time(end=1.0),
    )


def noise(operator, seed):
    """White in the mass norm."""
    values = np.random.default_rng(seed).normal(size=operator.mass.size)
    return operator.admissible(values / np.sqrt(np.where(operator.moving, operator.mass, 1)))


def lasting(case, steps):
    """The case with about so many steps, so that rounding their number hardly shortens them."""
    limit = ge.check(case, backend="cpu", threads=1).step_limit
    return replace(case, time=ge.Time(end=steps * limit))


def started(operator):
    """A shot from noise in both the displacement and its increment."""
    shot = Shot(operator.solver)
    shot.unit = 1.0
    u, v = noise(operator, 0), noise(operator, 1)
    operator.write(Register.U, u)
    operator.write(Register.V, v)
    return shot


def for_all(tables, count, *materials, **options):
    """Runs a check at once on drawn cases. Those of order 10 are larger, so there are fewer."""
    examples = settings(max_examples=count if tables is NARROW else max(2, count // 2))
    return lambda check: examples(given(cases(materials, tables=tables, **options))(check))()


@families
def test_operator_is_symmetric_in_the_mass(backend, tables):
    @for_all(tables, 8, isotropic, sides=("free", "fixed", "absorbing"))
    def check(case):
        operator = Operator(case, backend, steps=1)
        x, y = noise(operator, 0), noise(operator, 1)
        k_x, k_y = (-operator.mass * operator.acceleration(vector) for vector in (x, y))
        assert min(x @ k_x, y @ k_y) > 0
        assert abs(x @ k_y - y @ k_x) < 1e-13 * np.sqrt((x @ k_x) * (y @ k_y))


@families
def test_whole_spectrum_is_positive_and_within_the_chosen_step(tables):
    @for_all(tables, 7, anisotropic, isotropic, scalar, blocks=2)
    def check(case):
        operator = Operator(lasting(case, 1000), "cpu")
        matrix = operator.matrix(Update.APPLY)
        (largest,) = eigsh(matrix, 1, which="LA", tol=1e-6, return_eigenvectors=False)
        assert np.abs(matrix - matrix.T).max() < 1e-13 * largest
        assert 0.97 < operator.solver.time_step / np.sqrt(12 / largest) < 1
        np.linalg.cholesky(matrix + 1e-13 * largest * np.eye(len(matrix)))  # or it is indefinite


def assert_conserves(case, backend, steps):
    shot = started(Operator(lasting(case, steps), backend))
    energies = [shot.energy()]
    while shot.done < shot.solver.steps:
        shot.advance(min(100, shot.solver.steps - shot.done))
        energies.append(shot.energy())
    assert energies[0] > 0
    assert np.ptp(energies) < 1e-12 * energies[0]


@families
def test_energy_is_conserved_on_every_back_end(backend, tables):
    for_all(tables, 3, isotropic)(lambda case: assert_conserves(case, backend, 20))


@families
def test_energy_is_conserved_at_the_chosen_step(tables):
    @for_all(tables, 12, anisotropic, isotropic, scalar, blocks=5)
    def check(case):
        assert_conserves(case, "cpu", 300)


@pytest.mark.parametrize(
    ("key", "absorbing", "material"),
    [
        ((4, None), ("left", "bottom"), isotropic),
        ((6, "full-step"), ("top",), scalar),
        ((10, None), ("left", "top"), scalar),
    ],
)
@settings(max_examples=1)
@given(data=st.data())
def test_absorbing_layers_only_remove_a_positive_energy(key, absorbing, material, data):
    """The estimate of docs/method.md, term by term, with a 1:2 interface."""
    case = data.draw(
        cases([material], blocks=2, tables=[key], absorbing=absorbing).filter(
            lambda c: len({block.shape[0] for block in c.domain}) == 2
        )
    )
    operator = Operator(lasting(case, 1000), "cpu")
    k, c = (
        operator.solver.time_step**2 * operator.matrix(Update.APPLY),
        operator.matrix(Update.PREDICT),
    )
    damping = eigvalsh(c)
    assert np.abs(c - c.T).max() < 1e-13
    assert damping[0] > -1e-13
    assert 0.1 < damping[-1] < DAMPING_BOUND

    x, modes = eigh(k, driver="evd")
    assert -1e-12 < x[0] < x[-1] < 12
    kinetic = modes / (1 - x / 12) @ modes.T - k / 4 - c / 2
    np.linalg.cholesky(kinetic)  # raises unless it is positive definite

    def state():
        u, v = (
            (operator.read(f) * np.sqrt(operator.mass))[operator.moving]
            for f in (Register.U, Register.V)
        )
        return v, v @ kinetic @ v + (u - v / 2) @ k @ (u - v / 2)

    shot = started(operator)
    v, energy = state()
    for _ in range(10):
        shot.advance(1)
        (old_v, before), (v, energy) = (v, energy), state()
        assert before - energy == pytest.approx((v + old_v) @ c @ (v + old_v) / 2, rel=1e-9)


@pytest.mark.parametrize(("factor", "stable"), [(0.999, True), (1.001, False)])
def test_the_bound_on_the_dissipation_is_sharp(factor, stable):
    """One mode, with dt^2 K = x and C = c, is multiplied each step by a root of a quadratic."""
    c = factor * DAMPING_BOUND
    roots = [
        np.roots([1, (1 - x / 12) * (x + c) - 2, 1 - (1 - x / 12) * c])
        for x in np.linspace(0.01, 11.99, 500)
    ]
    assert (np.abs(roots).max() < 1) == stable
