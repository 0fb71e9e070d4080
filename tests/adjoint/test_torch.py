"""A run inside PyTorch's autograd. .ci/torch runs these, where the usual environment has none."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_elastic as ge
from tests.adjoint.models import SOIL, X, Z, antiplane
from tests.cases import misfit

torch = pytest.importorskip("torch")
run = pytest.importorskip("gpu_elastic.torch").run


def test_backward_and_forward_modes_are_the_gradients():
    falling = ge.Gridded(values=SOIL.vs.values[:, ::-1], x=X, z=Z[::-1])
    case = antiplane(replace(SOIL, vs=falling), output=ge.Output(quantities=["velocity", "stress"]))
    options = {"plan": ge.check(case, backend="cpu"), "backend": "cpu"}
    vs = torch.tensor(SOIL.vs.values[:, ::-1].copy(), requires_grad=True)
    rho = torch.tensor(2500.0, requires_grad=True)

    def loss(vs, rho):
        values = {"layers[0].vs": vs, "layers[1].rho": rho}
        velocity, stress = run(case, values, ["velocity", "stress"], **options)
        return velocity.abs().sum() + 1e-12 * stress.square().sum()

    def objective(result):
        value = abs(result.velocity).sum() + 1e-12 * (result.stress**2).sum()
        return value, {"velocity": np.sign(result.velocity), "stress": 2e-12 * result.stress}

    value = loss(vs, rho)
    g = ge.gradient(case, objective, **options)
    value.backward()
    assert value.item() == pytest.approx(g.value, rel=1e-12)
    assert misfit(vs.grad.numpy(), g.layers[0]["vs"]) < 1e-10
    assert rho.grad.dtype == torch.float32
    assert rho.grad.item() == pytest.approx(g.layers[1]["rho"], rel=1e-6)
    with torch.autograd.forward_ad.dual_level():
        dual = torch.autograd.forward_ad.make_dual(vs.detach(), torch.ones_like(vs))
        slope = torch.autograd.forward_ad.unpack_dual(loss(dual, rho.detach())).tangent
    assert slope.item() == pytest.approx(g.layers[0]["vs"].sum(), rel=1e-9)


def test_an_optimiser_finds_a_speed_from_two_shots():
    case = antiplane(replace(SOIL, vs=1000.0, rho=2000.0))
    plan = ge.check(case, backend="cpu", speed_range=(0.9, 1.1))
    options = {"plan": plan, "backend": "cpu", "each_source": True}
    observed = torch.stack(run(case, {"layers[0].vs": torch.tensor(1030.0)}, **options))
    m = torch.zeros((), dtype=torch.float64, requires_grad=True)
    optimiser = torch.optim.LBFGS([m], max_iter=6)

    def closure():
        optimiser.zero_grad()
        traces = torch.stack(run(case, {"layers[0].vs": 1000 + 20 * m}, **options))
        loss = (traces - observed).square().sum() / observed.square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert 1000 + 20 * m.item() == pytest.approx(1030, abs=0.5)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"layers[1].vs": torch.ones(3, 3)}, "give the case a Gridded"),
        ({"layers[1].vs": 2000.0}, "must be a tensor"),
        ({"layers[1].vs": torch.tensor(-1.0)}, "must be positive"),
        ({"layers[2].vs": torch.tensor(1.0)}, "but there are"),
    ],
)
def test_what_is_refused(values, message):
    with pytest.raises(ge.InputError, match=message):
        run(antiplane(), values, backend="cpu")
