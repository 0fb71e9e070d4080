"""The paper's curved domain: a fine block on a coarse one, 2 pi wide, with a wavy interface."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.domain import Block
from gpu_elastic.model.materials import Material
from gpu_elastic.verify.trial import Scheme

WIDTH = 2 * np.pi
Curve: TypeAlias = Callable[[Array], Array]  # a height, as a function of r = x / WIDTH


def top(r: Array) -> Array:
    return 2 * np.pi + 0.2 * np.exp(-((r - 0.5) ** 2) / 0.04)


def interface(r: Array) -> Array:
    return np.pi + 0.2 * np.sin(4 * np.pi * r)


def bottom(r: Array) -> Array:
    return 0.2 * np.exp(-((r - 0.6) ** 2) / 0.04)


def derivative(function: Curve, at: Array) -> Array:
    """Return an analytic function's derivative by a complex step, which is exact to rounding."""
    return np.imag(function(at + 1e-30j)) * 1e30


def least_points(scheme: Scheme) -> int:
    """Return the smallest n at which the coarse block has enough rows for the operators."""
    return 2 * scheme.operators.min_points - 1


def blocks(n: int, fine: Material, coarse: Material) -> list[Block]:
    """Return blocks of 2n - 1 by n points above and n by (n + 1) // 2 below, with exact metrics."""
    return [
        _between(interface, top, (2 * n - 1, n), fine),
        _between(bottom, interface, (n, (n + 1) // 2), coarse),
    ]


def _between(lower: Curve, upper: Curve, shape: tuple[int, int], material: Material) -> Block:
    """Return the block that is interpolated linearly between two curves."""

    def mapping(r: Array, s: Array) -> tuple[Array, Array]:
        return WIDTH * r, s * upper(r) + (1 - s) * lower(r)

    def jacobian(r: Array, s: Array) -> tuple[float, float, Array, Array]:
        z_r = s * derivative(upper, r) + (1 - s) * derivative(lower, r)
        return WIDTH, 0.0, z_r, upper(r) - lower(r)

    return Block(mapping=mapping, jacobian=jacobian, shape=shape, material=material)
