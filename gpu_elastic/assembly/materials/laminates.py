"""A rough tile's material on its nodes. Each stands for fine layers that lie along the jump."""

from dataclasses import dataclass

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials.quadrature import Quadrature
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.model.composite import Composite
from gpu_elastic.physics.equation import Equation
from gpu_elastic.tracing import plain

FLOOR = 0.3  # of the average under a hat, below which the negative lobes may not take a quantity
TILT_STEP = 3.0  # degrees: an anisotropic material is turned once for each step of tilt that occurs
EMPTY = 1e-4  # the stiffness that a void keeps
LEVEL = 1e-6  # as if level beds changed by 6e-5 a cell: or else rounding would tilt what is uniform
LEAST_CRACK = 5.0  # cells: a body that is shorter and not slender is never taken for a crack


@dataclass(frozen=True)
class Tile:
    """Moduli, (entry, row, column), and the share of each node that is ``solid``."""

    moduli: Array
    solid: Array


def averaged(sampler: Sampler, equation: Equation, points: Quadrature, moduli: Array) -> Tile:
    """From the ``moduli`` at the points. Under an isotropic equation the result is so too."""
    void, crack = _voids(sampler, points)
    solid = (
        1 - points.mean(void)[0] if void.any() else np.ones([n.size for n in points.nodes[::-1]])
    )
    if crack.any():
        solid = _opened(solid, points.mean(crack)[0] > 0)

    def mean(values: Array, positive: int) -> Array:
        cubic = points.mean(values, cubic=True)
        # The average under a hat is at most the largest value, so a mild tile needs none.
        most = plain(values)[:positive].max(axis=(1, 2), keepdims=True)
        if (plain(cubic)[:positive] < 1.01 * FLOOR * most).any():
            cubic[:positive] = np.maximum(cubic[:positive], FLOOR * points.mean(values)[:positive])
        if not void.any():
            return cubic
        # By a wall only the solid counts, and not what the void was drawn over.
        weight = 1 - (1 - 1e-9) * void
        wall = points.mean(void, cubic=True)[0] != 0
        return np.where(wall, points.mean(values * weight) / points.mean(weight), cubic)

    own = (..., *points.own)
    if not equation.anisotropic:
        compliant = mean(equation.compliant(moduli), len(moduli))
        return Tile(equation.compliant(compliant[own]), solid[own])

    level = equation.laminar(moduli, 0.0)
    softness = points.mean(level[2 : equation.positive])
    tilt = _tilt(sampler, points, softness / softness.mean(axis=(1, 2), keepdims=True))
    tilt = tilt[own]
    if len(moduli) < 1 + len(equation.entries):
        return Tile(equation.laminate(mean(level, equation.positive)[own], tilt), solid[own])
    # Blended between the two nearest steps, so that it varies without jumps.
    steps = TILT_STEP * (np.floor(plain(tilt) / TILT_STEP) + np.arange(2)[:, None, None])
    laminar = np.empty((len(level), *steps.shape), like=moduli)
    for angle in np.unique(steps):
        turned, (_, j, i) = equation.laminar(moduli, angle), np.nonzero(steps == angle)
        laminar[:, steps == angle] = mean(turned, equation.positive)[own][:, j, i]
    both, share = equation.laminate(laminar, steps), (tilt - steps[0]) / TILT_STEP
    return Tile(both[:, 0] + share * (both[:, 1] - both[:, 0]), solid[own])


def _voids(sampler: Sampler, points: Quadrature) -> tuple[Array, Array]:
    """1 at the points in a void, and at those in one that may be a crack: (1, point, line)."""
    if not (isinstance(sampler.material, Composite) and any(b.void for b in sampler.bodies)):
        return np.zeros((1, *points.x.shape)), np.zeros(1)
    number = sampler.material.hollow(points.x, points.z)[None]
    cell = max(np.ptp(points.x) / points.nodes[0].size, np.ptp(points.z) / points.nodes[1].size)
    long = [body.slender or body.length > LEAST_CRACK * cell for body in sampler.bodies]
    return 1.0 * (number >= 0), 1.0 * np.array([*long, False])[number]


def _opened(solid: Array, touched: Array) -> Array:
    """Empty the nodes beside a crack, and give their solid to the next ones on either side.

    Where no node is wholly void, scaling by the solid's share alone would leave a bridge.
    """
    cut = touched & (_around(solid, 3).min(axis=0) > 0.02)
    takers = _around(1.0 * ~touched, 1).sum(axis=0)
    given = _around(cut * solid / np.maximum(takers, 1), 1).sum(axis=0)
    return np.where(cut, 0.0, solid + given * ~touched)


def _tilt(sampler: Sampler, points: Quadrature, fields: Array) -> Array:
    """Of the fields' level lines at each node, in degrees, from their structure tensor."""
    r, s = points.nodes
    if r.size == 1:
        return np.zeros(fields.shape[1:])
    corners = np.concatenate([sampler.places(r, s[:, None]), fields])
    along, up = np.diff(corners, axis=2), np.diff(corners, axis=1)
    along, up = along[:, 1:] + along[:, :-1], up[..., 1:] + up[..., :-1]
    (x_i, z_i), (x_j, z_j), d_i, d_j = plain(along)[:2], plain(up)[:2], along[2:], up[2:]
    area = x_i * z_j - x_j * z_i
    area = np.where(area > 0, area, np.inf)  # beyond an open end
    d_x, d_z = (z_j * d_i - z_i * d_j) / area, (x_i * d_j - x_j * d_i) / area
    tensor = np.stack([-2 * d_x * d_z, d_z * d_z - d_x * d_x]).sum(axis=1)
    for axis in (1, 2):  # from the cells onto the nodes
        tensor = np.pad(np.moveaxis(tensor, axis, 0), ((2, 2), (0, 0), (0, 0)))
        tensor = tensor[:-3] + 3 * (tensor[1:-2] + tensor[2:-1]) + tensor[3:]
        tensor = np.moveaxis(tensor, 0, axis)
    return np.degrees(np.arctan2(tensor[0], tensor[1] + LEVEL / area.min())) / 2


def _around(values: Array, reach: int) -> Array:
    """Each node's neighbours within a square, along a new first axis."""
    size = 2 * reach + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "edge"), (size, size))
    return np.moveaxis(windows.reshape(*values.shape, -1), -1, 0)
