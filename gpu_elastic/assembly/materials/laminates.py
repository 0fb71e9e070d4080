"""Homogenisation of a rough tile: each node stands for a laminate that lies along the jump.

In the laminate's frame, the quantities of `Equation.laminar` average linearly (Schoenberg and
Muir, Geophysics 54, 1989). Their averages give the stiffness, which is rotated back to x and z.
"""

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.materials.quadrature import Quadrature
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.model.composite import Composite
from gpu_elastic.physics.equation import Equation
from gpu_elastic.tracing import plain

# The cubic kernel's negative lobes may not take a positive quantity below this fraction of its
# average under the hat kernel.
POSITIVITY_FLOOR = 0.3
TILT_STEP = 3.0  # degrees: an anisotropic material is rotated once for each multiple that occurs
VOID_STIFFNESS = 1e-4  # the fraction of its host's stiffness that a void keeps
# A bias towards level layers, as if they changed by 6e-5 a cell. Without it, rounding errors would
# tilt a uniform material.
LEVEL_BIAS = 1e-6
MIN_CRACK_CELLS = 5.0  # a void that is shorter and not slender is never taken for a crack


def averaged(
    sampler: Sampler, equation: Equation, points: Quadrature, moduli: Array
) -> tuple[Array, Array]:
    """Return a tile's effective moduli, (entry, row, column), and each node's solid fraction.

    ``moduli`` are the material's at the quadrature points. Under an isotropic equation the result
    is isotropic too: the mean density, and the harmonic mean of each modulus.
    """
    void, solid = _voids(sampler, points)

    def mean(values: Array, positive: int) -> Array:
        """Average onto the tile's nodes, keeping the first ``positive`` quantities positive."""
        means = points.mean(values, cubic=True)
        # The average under a hat is at most the largest value, so a mild tile needs no floor.
        largest = plain(values)[:positive].max(axis=(1, 2), keepdims=True)
        if (plain(means)[:positive] < 1.01 * POSITIVITY_FLOOR * largest).any():
            means[:positive] = np.maximum(
                means[:positive], POSITIVITY_FLOOR * points.mean(values)[:positive]
            )
        if void is not None:
            # Beside a void's wall only the solid counts, not the material that the void replaces.
            weight = 1 - (1 - 1e-9) * void
            near_wall = points.mean(void, cubic=True)[0] != 0
            means = np.where(near_wall, points.mean(values * weight) / points.mean(weight), means)
        return means[points.tile]

    if not equation.anisotropic:
        return equation.compliant(mean(equation.compliant(moduli), len(moduli))), solid

    unrotated = equation.laminar(moduli, 0.0)
    compliance = points.mean(unrotated[2 : equation.positive])
    relative_compliance = compliance / compliance.mean(axis=(1, 2), keepdims=True)
    tilt = _tilt(sampler, points, relative_compliance)[points.tile]
    if len(moduli) <= len(equation.entries):  # an isotropic material is the same in any frame
        return equation.laminate(mean(unrotated, equation.positive), tilt), solid

    # Interpolate between the two nearest multiples of the step, so that the result is continuous.
    angles = TILT_STEP * (np.floor(plain(tilt) / TILT_STEP) + np.arange(2)[:, None, None])
    means = np.empty((len(unrotated), *angles.shape), like=moduli)
    for angle in np.unique(angles):
        rotated = equation.laminar(moduli, angle)
        at_angle = angles == angle
        _, j, i = np.nonzero(at_angle)
        means[:, at_angle] = mean(rotated, equation.positive)[:, j, i]
    laminates = equation.laminate(means, angles)
    fraction = (tilt - angles[0]) / TILT_STEP
    return laminates[:, 0] + fraction * (laminates[:, 1] - laminates[:, 0]), solid


def _voids(sampler: Sampler, points: Quadrature) -> tuple[Array | None, Array]:
    """Return the voids' indicator at the points, and the solid fraction of the tile's nodes.

    The indicator has the shape (1, point, line). It is None if no point lies in a void.
    """
    r, s = points.nodes
    if isinstance(sampler.material, Composite) and any(body.void for body in sampler.bodies):
        body_number = sampler.material.void_index(points.x, points.z)[None]  # -1 outside the voids
        void = (body_number >= 0).astype(float)
        if void.any():
            solid = 1 - points.mean(void)[0]
            cell = max(np.ptp(points.x) / r.size, np.ptp(points.z) / s.size)
            may_be_crack = [
                body.slender or body.length > MIN_CRACK_CELLS * cell for body in sampler.bodies
            ]
            crack = np.array([*may_be_crack, False], float)[body_number]
            if crack.any():
                solid = _open_cracks(solid, points.mean(crack)[0] > 0)
            return void, solid[points.tile]
    return None, np.ones((s.size, r.size))[points.tile]


def _open_cracks(solid: Array, at_crack: Array) -> Array:
    """Return the solid fractions with each crack widened, so that its nodes are wholly void.

    Otherwise the partly solid nodes would bridge the crack. Their solid moves to the next nodes
    on either side, which conserves the mass.
    """
    intact = ~at_crack
    emptied = at_crack & (_square_neighbours(solid, 3).min(axis=0) > 0.02)
    recipients = _square_neighbours(intact, 1).sum(axis=0)
    portion = np.where(emptied, solid / np.maximum(recipients, 1), 0.0)
    received = _square_neighbours(portion, 1).sum(axis=0)
    return np.where(emptied, 0.0, solid + np.where(intact, received, 0.0))


def _tilt(sampler: Sampler, points: Quadrature, fields: Array) -> Array:
    """Return the angle of the fields' contours at each node, in degrees anticlockwise of level.

    It comes from the structure tensor of the fields f, which are (field, row, column):

        tan(2 tilt) = <-2 f_x f_z> / <f_z^2 - f_x^2>

    where <.> sums over the fields and smooths over the 4 by 4 cells around the node.
    """
    r, s = points.nodes
    if r.size == 1:
        return np.zeros(fields.shape[1:])
    # Differences of x, z and the fields across each cell, summed over its two edges.
    corners = np.concatenate([sampler.places(r, s[:, None]), fields])
    along_r = np.diff(corners, axis=2)
    along_s = np.diff(corners, axis=1)
    along_r = along_r[:, 1:] + along_r[:, :-1]
    along_s = along_s[..., 1:] + along_s[..., :-1]
    x_i, z_i = plain(along_r)[:2]
    x_j, z_j = plain(along_s)[:2]
    f_i = along_r[2:]
    f_j = along_s[2:]

    jacobian = x_i * z_j - x_j * z_i
    jacobian = np.where(jacobian > 0, jacobian, np.inf)  # cells beyond an open end have no area
    f_x = (z_j * f_i - z_i * f_j) / jacobian
    f_z = (x_i * f_j - x_j * f_i) / jacobian
    tensor = np.stack([-2 * f_x * f_z, f_z * f_z - f_x * f_x]).sum(axis=1)
    for axis in (1, 2):  # from the cells onto the nodes, with the weights 1, 3, 3, 1
        tensor = np.pad(np.moveaxis(tensor, axis, 0), ((2, 2), (0, 0), (0, 0)))
        tensor = tensor[:-3] + 3 * (tensor[1:-2] + tensor[2:-1]) + tensor[3:]
        tensor = np.moveaxis(tensor, 0, axis)
    return np.degrees(np.arctan2(tensor[0], tensor[1] + LEVEL_BIAS / jacobian.min())) / 2


def _square_neighbours(values: Array, reach: int) -> Array:
    """Return each node's neighbours within a square, itself included, along a new first axis."""
    size = 2 * reach + 1
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(values, reach, "edge"), (size, size))
    return np.moveaxis(windows.reshape(*values.shape, -1), -1, 0)
