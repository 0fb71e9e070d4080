"""A manufactured solution on the curved domain, with traction on top and Dirichlet data elsewhere.

u = (cos(x + 0.3) sin(z + 0.2) cos(t^2), sin(x + 0.2) cos(z + 0.2) sin(t)),    0 <= t <= 1.
"""

from collections.abc import Callable

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import BodyForce, Boundaries, Dirichlet, Initial, Traction
from gpu_elastic.model.materials import Lame
from gpu_elastic.model.settings import Snapshots, Time
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import curved, trial
from gpu_elastic.verify.curved import derivative
from gpu_elastic.verify.trial import Row, Scheme

END = 1.0


def rho(x: Array, z: Array) -> Array:
    return 2 + np.sin(x + 0.3) * np.sin(z - 0.2)


def mu(x: Array, z: Array) -> Array:
    return 3 + np.sin(3 * x + 0.1) * np.sin(z)


def lam(x: Array, z: Array) -> Array:
    return 21 + np.cos(x + 0.1) * np.sin(3 * z) ** 2


def displacement(x: Array, z: Array, t: float) -> Array:
    """Return the exact solution, as (component, ...)."""
    return np.stack([_shape_x(x, z) * np.cos(t * t), _shape_z(x, z) * np.sin(t)])


def stress(x: Array, z: Array, t: float) -> Array:
    """Return the exact solution's stress tensor, as (2, 2, ...)."""
    return _stress_x(x, z) * np.cos(t * t) + _stress_z(x, z) * np.sin(t)


def case(n: int, scheme: Scheme) -> Case:
    """Return the case, with n coarse points along the interface."""
    material = Lame(lam=lam, mu=mu, rho=rho)
    data = Dirichlet(displacement)
    # rho u_tt - div(stress), one term for each function of time.
    forces = [
        BodyForce(
            lambda x, z: (rho(x, z) * _shape_x(x, z), 0.0),
            lambda t: -2 * np.sin(t * t) - 4 * t * t * np.cos(t * t),
        ),
        BodyForce(lambda x, z: -_divergence(_stress_x, x, z), lambda t: np.cos(t * t)),
        BodyForce(
            lambda x, z: -_divergence(_stress_z, x, z) - [0 * x, rho(x, z) * _shape_z(x, z)], np.sin
        ),
    ]
    return Case(
        domain=curved.blocks(n, material, material),
        boundaries=Boundaries(top=Traction(_traction), bottom=data, left=data, right=data),
        body_forces=forces,
        initial=Initial(
            displacement=lambda x, z: displacement(x, z, 0.0),
            velocity=lambda x, z: (0.0, _shape_z(x, z)),
        ),
        grid=scheme.grid(),
        time=Time(end=END),
        snapshots=Snapshots(times=[END]),
    )


def measure(n: int, scheme: Scheme, hardware: Hardware) -> Row:
    """Return a row with the error at the end."""
    result = trial.solve(case(n, scheme), hardware)
    error = trial.error(result, displacement)
    return scheme.row("manufactured", n, error=error, steps=result.steps, backend=result.backend)


def _shape_x(x: Array, z: Array) -> Array:
    return np.cos(x + 0.3) * np.sin(z + 0.2)


def _shape_z(x: Array, z: Array) -> Array:
    return np.sin(x + 0.2) * np.cos(z + 0.2)


def _stress_x(x: Array, z: Array) -> Array:
    """Return the stress tensor of the displacement (shape_x, 0)."""
    return _hooke(x, z, -np.sin(x + 0.3) * np.sin(z + 0.2), 0, np.cos(x + 0.3) * np.cos(z + 0.2))


def _stress_z(x: Array, z: Array) -> Array:
    """Return the stress tensor of the displacement (0, shape_z)."""
    return _hooke(x, z, 0, -np.sin(x + 0.2) * np.sin(z + 0.2), np.cos(x + 0.2) * np.cos(z + 0.2))


def _hooke(x: Array, z: Array, xx: Array | float, zz: Array | float, shear: Array) -> Array:
    """Return the stress tensor for the strains xx and zz, and the engineering shear strain."""
    modulus = mu(x, z)
    isotropic = lam(x, z) * (xx + zz)
    xz = modulus * shear
    return np.array([[isotropic + 2 * modulus * xx, xz], [xz, isotropic + 2 * modulus * zz]])


def _divergence(stress: Callable[[Array, Array], Array], x: Array, z: Array) -> Array:
    return derivative(lambda a: stress(a, z)[0], x) + derivative(lambda b: stress(x, b)[1], z)


def _traction(x: Array, z: Array, t: float) -> Array:
    """Return the exact solution's traction on the top."""
    slope = derivative(curved.top, x / curved.WIDTH) / curved.WIDTH
    stress_x, stress_z = stress(x, z, t)
    return (stress_z - slope * stress_x) / np.hypot(1, slope)
