"""Each block's attenuation: its range of Q, its band, and how many mechanisms it needs."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite
from gpu_elastic.physics import attenuation
from gpu_elastic.physics.attenuation import Loss
from gpu_elastic.planning.sizing.frequencies import HIGHEST_OVER_DOMINANT

BELOW_DOMINANT = 4.0  # the band starts so far below the dominant frequency
RESIDUAL = 0.01  # of the fit, at the default resolution
SOFTENED_Q = 5.0  # the least that is softened at the default resolution
LOWEST_Q = 2.0
SAMPLES = 129  # along each side of a block
LEAST_GAIN = 1e-9  # a negative loss that is more than rounding


def with_attenuation(case: Case, band: tuple[float, float] | None, mesh: Mesh) -> Mesh:
    """Return the mesh with a `Loss` in the law of each block that has a Q.

    ``band`` is the case's lowest dominant frequency and its highest one, in Hz.
    """
    if not any(block.material.lossy for block in mesh.blocks):
        return mesh
    q_frequency = case.physics.q_frequency
    if band is None:
        if q_frequency is None:
            raise InputError(
                "attenuation needs a band, but no source states a frequency: "
                "give grid.max_frequency or physics.q_frequency"
            )
        band = q_frequency, HIGHEST_OVER_DOMINANT * q_frequency
    dominant, highest = band
    lowest = min(band)
    # A Loss has its frequencies in rad/s.
    loss_band = math.tau * lowest / BELOW_DOMINANT, math.tau * highest
    centre = math.tau * math.sqrt(0.6 * lowest * highest)
    reference = math.tau * (q_frequency or dominant)
    step = _likely_step(case, mesh, attenuation.MAX_PHASE_PER_STEP / loss_band[1])
    tolerance = RESIDUAL / max(_surplus(mesh, highest), 1.0) ** 3

    blocks = []
    for block in mesh.blocks:
        with within(block.key):
            if qualities := _q_range(block):
                target = Loss(loss_band, centre, reference, qualities, 0)
                plan = block.layout.kept
                planned = plan.loss_for(target, q_frequency is not None) if plan else None
                loss = planned or attenuation.with_fewest_mechanisms(target, step, tolerance)
                block = replace(block, law=replace(block.law, loss=loss))
        blocks.append(block)
    return replace(mesh, blocks=tuple(blocks))


def longest_step(mesh: Mesh) -> float:
    """Return the longest time step at which the mechanisms still fit well, in seconds."""
    highest = [block.law.loss.band[1] for block in mesh.blocks if block.law.loss]
    return attenuation.MAX_PHASE_PER_STEP / max(highest) if highest else math.inf


def guessed_step(case: Case, mesh: Mesh) -> float:
    """Return a first time step to fit the mechanisms for, or 0 if there are none."""
    if not mesh.lossy:
        return 0.0
    step = _likely_step(case, mesh, longest_step(mesh))
    return step if case.time.step else case.time.end / math.ceil(case.time.end / step)


def softening(mesh: Mesh, share: float) -> float:
    """Return the share of the usual softening that a run may have.

    ``share`` is the largest share of its stiffness that a solid loses at rest. K_Q is not softened,
    which leaves an error of first order that grows with the loss. So a run does without softening
    where that error would be the largest.
    """
    for block in mesh.blocks:
        loss = block.law.loss
        if loss and block.law.relaxes_stiffness:
            surplus = _surplus(mesh, loss.band[1] / math.tau)
            if surplus**3 > min(loss.qualities) / SOFTENED_Q:
                return 0.0
    return 1 - math.ceil(256 * share) / 256


def notes(mesh: Mesh, step: float) -> list[tuple[str, str]]:
    """Return the summary's lines on attenuation, as (label, text), for a run's time step."""
    lines: list[tuple[str, str]] = []
    for k, block in enumerate(mesh.blocks):
        if mechanisms := block.law.mechanisms(step):
            loss = mechanisms.loss
            if not lines:
                low, high, reference = np.divide([*loss.band, loss.reference], math.tau)
                band = f"constant from {low:.3g} to {high:.3g} Hz"
                lines.append(("Q", f"{band}; the speeds hold at {reference:.3g} Hz"))
            qualities = " to ".join(dict.fromkeys(f"{q:.3g}" for q in loss.qualities))
            fit = f"within {mechanisms.misfit:.1%}, by {loss.count} mechanisms"
            lines.append(("", f"block {k}: {qualities}, {fit}"))
    return lines


def warnings(mesh: Mesh) -> Iterator[str]:
    """Yield a warning for each material whose qp is so high that compression would gain energy."""
    for key, block in {block.key: block for block in mesh.blocks}.items():
        loss = _bulk_loss(block)
        if loss and (loss.in_space < -LEAST_GAIN).any():
            worst = np.argmin(loss.in_space)
            growth = ", and waves may grow" if loss.in_plane[worst] < 0 else ""
            yield (
                f"{key}: near x = {loss.x[worst]:g}, z = {loss.z[worst]:g}, qp is so high that the "
                f"bulk modulus gains energy, which no real material does{growth}. "
                "Keep qp under 0.75 qs (vp / vs)^2"
            )


def gains(block: BlockGrid) -> bool:
    """Return whether compression in the plane gains energy somewhere."""
    loss = _bulk_loss(block)
    return loss is not None and bool((loss.in_plane < -LEAST_GAIN).any())


def _likely_step(case: Case, mesh: Mesh, longest: float) -> float:
    """Return the time step that the case states, or else a cell's crossing time up to a limit."""
    if case.time.step:
        return case.time.end / math.ceil(case.time.end / case.time.step * (1 - 1e-12))
    return min(longest, *(min(block.spacing) / block.fastest for block in mesh.blocks))


def _surplus(mesh: Mesh, frequency: float) -> float:
    """Return how many times finer than the default the grid is, for a highest frequency in Hz."""
    return mesh.cells_per_second / frequency / mesh.operators.points_per_wavelength


class _BulkLoss(NamedTuple):
    """The loss of the bulk modulus at some points, as a share of the P modulus's.

    Attributes:
        x, z: The points, in metres.
        in_plane: The loss for a compression in two dimensions.
        in_space: The loss for one in three.
    """

    x: Array
    z: Array
    in_plane: Array
    in_space: Array


def _bulk_loss(block: BlockGrid) -> _BulkLoss | None:
    """Return the bulk modulus's loss all over a block, or None unless it is a lossy P-SV solid."""
    law = block.law
    if not law.relaxes_stiffness or len(law.motion) < 2:
        return None
    x, z = _sample_points(block)
    with_loss = law.moduli(block.material, x, z, lambda q: 1 + 1 / q)
    tensor = law.tensor((with_loss - law.moduli(block.material, x, z))[1:])
    if (0, 1, 0, 1) not in tensor or (0, 0, 1, 1) not in tensor:  # no shear, so no bulk
        return None
    p_loss = (tensor[0, 0, 0, 0] + tensor[1, 1, 1, 1]) / 2
    in_plane = (p_loss + tensor[0, 0, 1, 1]) / 2
    in_space = in_plane - tensor[0, 1, 0, 1] / 3
    scale = np.maximum(p_loss, 1e-30)
    return _BulkLoss(x, z, in_plane / scale, in_space / scale)


def _sample_points(block: BlockGrid) -> tuple[Array, Array]:
    """Return x and z of points all over a block, and in each of its bodies and beds."""
    material = block.material
    geometry = block.lattice
    varies = any(map(callable, material.parameters().values()))
    i, j = geometry.lattice(SAMPLES if varies else 2)
    x, z = geometry.coordinates(i, j[:, None])
    points = [(x, z)]
    if isinstance(material, Composite):
        top_x = x[-1]
        levels = np.concatenate([z[-1:], material.seam_heights(top_x), z[:1]])
        points.append((top_x, (levels[1:] + levels[:-1]) / 2))
        for body in material.bodies.values():
            (left, right), (bottom, _) = body.box
            across = np.linspace(left, right, 19)[1:-1]
            edges = np.nan_to_num(np.sort(body.crossings(across), axis=0), nan=bottom)
            points.append((across, (edges[0] + edges[1]) / 2))
    x, z = np.hstack([np.reshape(np.broadcast_arrays(*pair), (2, -1)) for pair in points])
    return geometry.confine(x, z)


def _q_range(block: BlockGrid) -> tuple[float, float] | None:
    """Return the lowest and the highest Q that the block's equation feels, if it feels any."""
    extremes: list[float] = []

    def record(q: Array) -> Array:
        extremes.extend((float(q.min()), float(q.max())))
        return np.ones(q.shape)

    x, z = _sample_points(block)
    block.law.moduli(block.material, x, z, record)
    if not extremes:
        return None
    lowest = min(extremes)
    if lowest < LOWEST_Q:
        raise InputError(
            f"Q = {lowest:g} is too low: the material would have no stiffness at rest. "
            f"The least is {LOWEST_Q:g}"
        )
    return lowest, max(extremes)
