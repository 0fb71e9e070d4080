"""The gradient is the derivative of the discrete run, and the Jacobian's transpose is its own."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.workflows.differentiation import quantities
from tests.adjoint.models import CASES, differenced, directions, traces
from tests.cases import misfit

pytestmark = pytest.mark.filterwarnings("ignore::gpu_elastic.CaseWarning")
IN_CI = ("quantities", "sh", "lossy water", "gridded sea", "bodies", "closed", "order 6")


def kinds(usual=IN_CI):
    return [pytest.param(n, marks=[pytest.mark.long] * (n not in usual)) for n in CASES]


def noise(weights, case):
    """An objective whose derivative is random, and is left in ``weights``."""

    def objective(result):
        random, names = np.random.default_rng(1), quantities(case)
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


@pytest.mark.parametrize("name", kinds())
def test_central_differences(name):
    case, plan, weights, gradient = prepared(name)
    assert "1:2" in plan.summary or name == "closed"
    changes = directions(case)
    groups = [[key] for key in changes]
    for k, source in enumerate(case.sources):
        if isinstance(source, ge.Moment) and source.xx and source.xx == source.zz:
            pair = [f"sources[{k}].xx", f"sources[{k}].zz"]  # an explosion must stay one
            changes[pair[1]] = changes[pair[0]]
            groups = [keys for keys in groups if keys[0] not in pair] + [pair]
    for keys in groups:
        own = {key: changes[key] for key in keys}
        # Traces are linear in a source. A minimum's kinks are close together in a rough model.
        step = 1e-2 if keys[0].startswith("sources") else 2e-6 if "in a model" in name else 2e-5
        found = differenced(case, own, list(weights), plan, step, backend="cpu")
        terms = np.concatenate(
            [np.ravel(w * d) for w, d in zip(weights.values(), found, strict=True)]
        )
        exact = sum(np.sum(gradient[key] * change) for key, change in own.items())
        scale = max(abs(exact), np.linalg.norm(terms))
        assert abs(exact - terms.sum()) <= 1e-6 * scale + 1e-7 * ("water" in name), keys


@pytest.mark.parametrize("name", kinds())
def test_dot_product(name):
    case, plan, weights, gradient = prepared(name)
    backward = dot_test(case, plan, weights, backend="cpu")
    expected = np.concatenate([np.ravel(gradient[key]) for key in directions(case)])
    np.testing.assert_allclose(backward, expected, rtol=1e-9)


@pytest.mark.parametrize("other", ["numpy", "cuda"])
@pytest.mark.parametrize("name", kinds(("lossy water",)))
def test_every_back_end(name, other):
    case, plan, weights, gradient = prepared(name)
    backward = dot_test(case, plan, weights, backend=other)
    sizes = np.concatenate([np.ravel(change) for change in directions(case).values()])
    assert misfit(backward * sizes, flat(gradient, case)) < 1e-8


@pytest.mark.parametrize("name", kinds(("sh",)))
def test_single_precision(name):
    case, plan, *_ = prepared(name)
    single = replace(case, grid=replace(case.grid, precision="float32"))

    def energy(result):
        (values,) = traces(result, quantities(case)[:1])
        return (values**2).sum() / 2, {quantities(case)[0]: values}

    found, exact = (ge.gradient(own, energy, plan=plan, backend="cpu") for own in (single, case))
    assert misfit(flat(found, case), flat(exact, case)) < 1e-3
