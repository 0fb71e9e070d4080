"""The fundamental surface waves of flat layers, by propagator matrices.

A layer is (thickness, vp, vs, rho), and the last is a half-space.
"""

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq


def system(layer, speed, unit, love):
    """d/d(k depth) of the displacements and of the tractions over k ``unit``."""
    _, vp, vs, rho = layer
    mu, full, inertia = (rho * v**2 / unit for v in (vs, vp, speed))
    if love:
        return np.array([[0, 1 / mu], [mu - inertia, 0]])
    ratio = 1 - 2 * mu / full
    return np.array(
        [
            [0, 1, 1 / mu, 0],
            [-ratio, 0, 0, 1 / full],
            [4 * mu * (1 - mu / full) - inertia, 0, 0, ratio],
            [0, -inertia, -1, 0],
        ]
    )


def traction(speed, frequency, layers, love):
    """At the surface, of the waves that decay with depth. It vanishes for a mode."""
    *upper, base = layers
    unit, k = base[3] * base[2] ** 2, 2 * np.pi * frequency / speed
    rates, waves = np.linalg.eig(system(base, speed, unit, love))
    count = rates.size // 2
    waves = waves.real[:, rates.real.argsort()[:count]]
    waves = waves @ np.linalg.inv(waves[:count])
    for layer in reversed(upper):
        waves = expm(-k * layer[0] * system(layer, speed, unit, love)) @ waves
    return np.linalg.det(waves[count:])


def fundamental(frequency, layers, love=False):
    speeds = np.linspace(0.8 * min(layer[2] for layer in layers), 0.9999 * layers[-1][2], 60)
    signs = np.sign([traction(c, frequency, layers, love) for c in speeds])
    first = np.flatnonzero(np.diff(signs))[0]
    return brentq(traction, *speeds[first : first + 2], args=(frequency, layers, love))
