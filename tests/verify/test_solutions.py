"""The exact solutions, checked by finite differences, and the grids that they are run on."""

import numpy as np
import pytest

import gpu_elastic as ge
from gpu_elastic.planning.planner import discretise
from gpu_elastic.verify import cfl, energy, manufactured, paper, stoneley
from gpu_elastic.verify.trial import FOURTH, SCHEMES

X = np.linspace(0.3, 6, 7)


def derivative(function, axis, h=1e-3):
    """Return a function's derivative with respect to one argument, by central differences."""

    def difference(*at):
        values = [function(*at[:axis], at[axis] + k * h, *at[axis + 1 :]) for k in (-2, -1, 1, 2)]
        return np.tensordot([1, -8, 8, -1], values, 1) / (12 * h)

    return difference


def stress(u, lam, mu):
    def tensor(x, z, t):
        g = np.array([derivative(u, axis)(x, z, t) for axis in (0, 1)])
        return lam(x, z) * np.trace(g) * np.eye(2)[..., None] + mu(x, z) * (g + g.swapaxes(0, 1))

    return tensor


def imbalance(u, rho, sigma, *at):
    """Return the force that a displacement u with stress sigma needs: rho u_tt - div sigma."""
    divergence = sum(derivative(sigma, axis)(*at)[axis] for axis in (0, 1))
    return rho * derivative(derivative(u, 2), 2)(*at) - divergence


def test_manufactured_force_balances_the_equation():
    u = manufactured.displacement
    z = X[::-1]
    t = 0.7
    sigma = stress(u, manufactured.lam, manufactured.mu)
    terms = manufactured.case(31, FOURTH).body_forces
    force = sum(np.array(np.broadcast_arrays(*f.function(X, z))) * f.wavelet(t) for f in terms)
    assert np.abs(force - imbalance(u, manufactured.rho(X, z), sigma, X, z, t)).max() < 1e-6


@pytest.mark.parametrize("mu", paper.PHASE_SPEED)
def test_phase_speed_is_the_printed_one(mu):
    assert stoneley.Wave(mu).speed == pytest.approx(paper.PHASE_SPEED[mu], abs=1e-14)


@pytest.mark.parametrize("mu", [1e-5, 0.037, 1.0, 25.0])
def test_stoneley_wave_solves_the_equation_and_the_interface_conditions(mu):
    wave = stoneley.Wave(mu)
    edges = []
    for medium in wave.media:
        sigma = stress(wave.displacement, lambda x, z, m=medium: m.lam, lambda x, z, m=medium: m.mu)
        z = np.full(X.size, 0.5 * medium.side)
        residual = imbalance(wave.displacement, medium.rho, sigma, X, z, 0.4)
        assert np.abs(residual).max() < 1e-3 * mu + 1e-7
        # The traction on the interface, extrapolated from this side alone.
        near = [sigma(X, k * z / 200, 0.4)[1] for k in (1, 2, 3, 4)]
        edges.append([wave.displacement(X, z * 1e-12, 0.4), np.tensordot([4, -6, 4, -1], near, 1)])
    for above, below in zip(*edges, strict=True):
        assert np.abs(above - below).max() < 1e-5 * np.abs(above).max()
    assert np.allclose(wave.velocity(X, X, 0.4), derivative(wave.displacement, 2)(X, X, 0.4))


@pytest.mark.parametrize("mu", [0.0, -1.0, np.nan, np.inf, 1e300])
def test_impossible_mu_is_refused(mu):
    with pytest.raises(ge.InputError, match="mu = "):
        stoneley.Wave(mu)


def test_snell_solution_solves_the_equation_and_the_interface_conditions():
    u = cfl.displacement
    edges = []
    for side, speed in ((1, 0.5), (-1, 1.0)):
        z = np.full(X.size, side * 1.0)
        xx, zz, tt = (derivative(derivative(u, axis), axis)(X, z, 0.4) for axis in range(3))
        assert np.abs(tt - speed**2 * (xx + zz)).max() < 1e-7
        edges.append([u(X, 1e-6 * z, 0.4), speed**2 * derivative(u, 1, 1e-7)(X, 1e-6 * z, 0.4)])
    assert np.abs(np.subtract(*edges)).max() < 1e-5


@pytest.mark.parametrize("scheme", SCHEMES, ids=str)
@pytest.mark.parametrize("n", [31, 50, 121])
def test_grids_are_the_papers(scheme, n):
    def shapes(case):
        return [block.geometry.shape for block in discretise(case).mesh.blocks]

    square = [(2 * n - 1,) * 2, (n, n)]
    curved = [(2 * n - 1, n), (n, (n + 1) // 2)]
    assert shapes(cfl.case(n, scheme)) == square
    assert shapes(stoneley.case(n, scheme, stoneley.Wave(1.0))) == square
    assert shapes(manufactured.case(n, scheme)) == shapes(energy.case(n, scheme)) == curved
