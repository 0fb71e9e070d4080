"""The gradient is the derivative of the discrete run, and the Jacobian's transpose is its own."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.acquisition import low_rank_sources
from gpu_elastic.acquisition.quantities import recorded_by
from tests.adjoint.models import CASES, curved, differenced, directions, traces
from tests.cases import long, misfit

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")


def sample(*names):
    """The names of all the models, of which all but these need --long."""
    assert set(names) <= set(CASES)
    return [name if name in names else long(name) for name in CASES]


def noise(weights, case):
    """An objective whose derivative is random, and is left in ``weights``."""

    def objective(result):
        random, names = np.random.default_rng(1), recorded_by(case)
        for name, values in zip(names, traces(result, names), strict=True):
            weights[name] = random.standard_normal(values.shape) / (abs(values).max() or 1)
        return 0.0, weights

    return objective


@functools.cache
def prepared(name):
    case, weights = CASES[name](), {}
    plan = ge.check(case, backend="cpu")
    return case, plan, weights, ge.gradient(case, noise(weights, case), plan=plan, backend="cpu")


def dot_test(case, plan, weights, **options):
    changes = directions(case)
    operator = ge.jacobian(case, list(changes), list(weights), plan=plan, **options)
    x, y = (np.concatenate([np.ravel(v) for v in own.values()]) for own in (changes, weights))
    forward, backward = operator @ x, operator.T @ y
    assert abs(y @ forward - x @ backward) < 1e-11 * np.linalg.norm(y * forward)
    return backward


def flat(gradient, case):
    return np.concatenate([np.ravel(gradient[key] * v) for key, v in directions(case).items()])


def assert_exact(case, plan):
    """The gradient meets a central difference along all parameters, and the dot-product test."""
    weights, changes = {}, directions(case)
    gradient = ge.gradient(case, noise(weights, case), plan=plan, backend="cpu")
    differences = differenced(case, changes, list(weights), plan, backend="cpu")
    pairs = zip(weights.values(), differences, strict=True)
    expected = sum(np.sum(weight * difference) for weight, difference in pairs)
    assert flat(gradient, case).sum() == pytest.approx(expected, rel=1e-6)
    dot_test(case, plan, weights, backend="cpu")


def material_step(name):
    """The step of central differences, which is smaller where they converge at first order."""
    # In a rough model with a body, the kinks of the minima are close together. At exact isotropy,
    # the second derivative with respect to the anisotropy jumps.
    has_kinks = "in a model" in name or name == "isotropic thomsen"
    return 2e-6 if has_kinks else 2e-5


def assert_matches_differences(name, groups):
    """``groups`` turns the parameters' names into the lists that are to move together."""
    case, plan, weights, gradient = prepared(name)
    assert "1:2" in plan.summary or name == "closed"
    changes = directions(case)
    for keys in groups(list(changes)):
        own = {key: changes[key] for key in keys}
        for k, source in enumerate(case.sources):  # an explosion must stay one
            pair = f"sources[{k}].xx", f"sources[{k}].zz"
            if set(pair) & set(own) and source.xx == source.zz:
                own |= dict.fromkeys(pair, changes[pair[0]])
        step = 1e-4 if keys[0].startswith("sources") else material_step(name)
        found = differenced(case, own, list(weights), plan, step, backend="cpu")
        pairs = zip(weights.values(), found, strict=True)
        terms = np.concatenate([np.ravel(weight * change) for weight, change in pairs])
        exact = sum(np.sum(gradient[key] * change) for key, change in own.items())
        rounding = 1e-11 / step  # of a sum of traces that peak at 1
        assert abs(exact - terms.sum()) <= 1e-6 * np.linalg.norm(terms) + rounding, keys


@pytest.mark.parametrize("name", CASES)
def test_central_differences_of_all_parameters_together(name):
    assert_matches_differences(name, lambda keys: [keys])


@pytest.mark.parametrize(
    "name", sample("anisotropic", "lame", "lossy anisotropic sh", "lossy water", "bodies", "film")
)
def test_central_differences_of_each(name):
    assert_matches_differences(name, lambda keys: [[key] for key in keys])


@pytest.mark.parametrize("name", CASES)
def test_dot_product(name):
    case, plan, weights, gradient = prepared(name)
    backward = dot_test(case, plan, weights, backend="cpu")
    expected = np.concatenate([np.ravel(gradient[key]) for key in directions(case)])
    np.testing.assert_allclose(backward, expected, rtol=1e-9)


SAMPLES = {
    "numpy": ("sh", "anisotropic", "lossy water", "periodic water", "order 4"),
    "cuda": ("sh", "anisotropic", "lossy water", "periodic", "order 6"),
}


@pytest.mark.parametrize(
    ("name", "other"),
    [
        (name, backend) if name in names else long(name, backend)
        for backend, names in SAMPLES.items()
        for name in CASES
    ],
)
def test_every_back_end(name, other):
    case, plan, weights, gradient = prepared(name)
    backward = dot_test(case, plan, weights, backend=other)
    sizes = np.concatenate([np.ravel(change) for change in directions(case).values()])
    assert misfit(backward * sizes, flat(gradient, case)) < 1e-8


@pytest.mark.parametrize("name", sample("sh", "anisotropic", "lossy water", "periodic", "order 6"))
def test_single_precision(name):
    case, plan, *_ = prepared(name)
    single = replace(case, grid=replace(case.grid, precision="float32"))

    def energy(result):
        (values,) = traces(result, recorded_by(case)[:1])
        return (values**2).sum() / 2, {recorded_by(case)[0]: values}

    found, exact = (ge.gradient(own, energy, plan=plan, backend="cpu") for own in (single, case))
    assert misfit(flat(found, case), flat(exact, case)) < 1e-3


def test_a_plan_for_a_range_of_speeds_keeps_the_gradient_exact():
    """Such a plan averages a gridded model everywhere, so that every sample counts."""
    case = curved()
    assert_exact(case, ge.check(case, backend="cpu", speed_range=(0.8, 1.1)))


def test_moments_that_share_channels_each_have_their_derivative():
    fault = [
        ge.Moment(x=250 + 60 * s, z=-90 - 40 * s, xz=1e9, wavelet=ge.Ricker(5.0, 0.25 + s / 20))
        for s in np.linspace(0, 1, 2 * low_rank_sources.MIN_WAVELETS).tolist()
    ]
    case = curved(sources=fault)
    assert_exact(case, ge.check(case, backend="cpu"))
