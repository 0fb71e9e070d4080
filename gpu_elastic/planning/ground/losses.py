"""Each block's attenuation: its range of Q, its band, and how many mechanisms it needs."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.errors import InputError, within
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.model.case import Case
from gpu_elastic.model.composite import Composite
from gpu_elastic.physics import attenuation
from gpu_elastic.physics.attenuation import Loss

BELOW_DOMINANT = 4.0  # the band starts so far below the dominant frequency
RESIDUAL = 0.01  # of the fit, at the default resolution
SOFTENED_Q = 5.0  # the least that is softened at the default resolution
LOWEST_Q = 2.0
SAMPLES = 129  # along each side of a block


def attached(case: Case, band: tuple[float, float] | None, mesh: Mesh) -> Mesh:
    """The mesh, with a `Loss` in the law of each block that has a Q."""
    if not any(block.material.lossy for block in mesh.blocks):
        return mesh
    reference = case.physics.q_frequency
    if band is None and reference is None:
        raise InputError(
            "attenuation needs a band, but no source states a frequency: "
            "give grid.max_frequency or physics.q_frequency"
        )
    dominant, highest = band or (reference or 0.0, 2.5 * (reference or 0.0))
    span = 2 * math.pi * min(dominant, highest) / BELOW_DOMINANT, 2 * math.pi * highest
    centre = 2 * math.pi * math.sqrt(0.6 * min(dominant, highest) * highest)
    stated = 2 * math.pi * (reference or dominant)
    step = _guess(case, mesh, attenuation.MAX_PHASE_PER_STEP / span[1])
    tolerance = RESIDUAL / max(surplus(mesh, highest), 1.0) ** 3
    result = []
    for block in mesh.blocks:
        with within(block.key):
            if qualities := _qualities(block):
                own, kept = Loss(span, centre, stated, qualities, 0), block.layout.kept
                loss = kept and kept.loss_for(own, reference is not None)
                loss = loss or attenuation.with_fewest_mechanisms(own, step, tolerance)
                block = replace(block, law=replace(block.law, loss=loss))
        result.append(block)
    return replace(mesh, blocks=tuple(result))


def longest_step(mesh: Mesh) -> float:
    """In seconds: the longest at which the mechanisms still fit well."""
    tops = [block.law.loss.band[1] for block in mesh.blocks if block.law.loss]
    return attenuation.MAX_PHASE_PER_STEP / max(tops) if tops else math.inf


def guessed_step(case: Case, mesh: Mesh) -> float:
    """A first time step to fit the mechanisms for, or 0 if there are none."""
    longest = longest_step(mesh)
    if longest == math.inf:
        return 0.0
    guess, end = _guess(case, mesh, longest), case.time.end
    return guess if case.time.step else end / math.ceil(end / guess)


def softening(mesh: Mesh, share: float) -> float:
    """How much of the usual softening a run may have, if a solid loses at most ``share`` at rest.

    K_Q is not softened, which leaves an error of first order that grows with the loss. So a run
    does without where that error would be the largest.
    """
    for loss in (block.law.loss for block in mesh.blocks if block.law.relaxes_stiffness):
        if loss and surplus(mesh, loss.band[1] / 2 / math.pi) ** 3 > loss.qualities[0] / SOFTENED_Q:
            return 0.0
    return 1 - math.ceil(256 * share) / 256


def _guess(case: Case, mesh: Mesh, longest: float) -> float:
    if case.time.step:
        return case.time.end / math.ceil(case.time.end / case.time.step * (1 - 1e-12))
    return min(longest, *(min(b.spacing) / b.fastest for b in mesh.blocks))


def surplus(mesh: Mesh, frequency: float) -> float:
    """How many times finer than the default the grid is, for a highest frequency in Hz."""
    return mesh.cells_per_second / frequency / mesh.operators.points_per_wavelength


def notes(mesh: Mesh, step: float) -> Iterator[tuple[str, str]]:
    """The summary's lines, for a run with this time step."""
    label = "Q"
    for k, block in enumerate(mesh.blocks):
        if fitted := block.law.mechanisms(step):
            loss, turn = fitted.loss, 2 * math.pi
            if label:
                band = f"{loss.band[0] / turn:.3g} to {loss.band[1] / turn:.3g} Hz"
                yield (
                    label,
                    f"constant from {band}; the speeds hold at {loss.reference / turn:.3g} Hz",
                )
            qualities = " to ".join(dict.fromkeys(f"{q:.3g}" for q in loss.qualities))
            label = ""
            yield (
                label,
                f"block {k}: {qualities}, within {fitted.misfit:.1%}, by {loss.count} mechanisms",
            )


def warnings(mesh: Mesh) -> Iterator[str]:
    """Where a qp is so high beside qs that compression would gain energy."""
    for key, block in {block.key: block for block in mesh.blocks}.items():
        x, z, planar, bulk = _compression(block)
        if (bulk < -1e-9).any():
            at = np.argmin(bulk)
            yield (
                f"{key}: near x = {x[at]:g}, z = {z[at]:g}, qp is so high that the bulk modulus "
                "gains energy, which no real material does"
                + ", and waves may grow" * bool(planar[at] < 0)
                + ". Keep qp under 0.75 qs (vp / vs)^2"
            )


def gains(block: BlockGrid) -> bool:
    """Whether compression in the plane gains energy somewhere."""
    return bool((_compression(block)[2] < -1e-9).any())


def _compression(block: BlockGrid) -> Array:
    """x and z, and the losses there of the bulk modulus in the plane and in three dimensions, as
    shares of the P modulus's. There are no places if the block has no such loss."""
    if not block.law.relaxes_stiffness or len(block.law.motion) < 2:
        return np.zeros((4, 0))
    x, z = _places(block)
    lossy, whole = (block.law.moduli(block.material, x, z, f) for f in (lambda q: 1 + 1 / q, None))
    tensor = block.law.tensor((lossy - whole)[1:])
    if (0, 1, 0, 1) not in tensor or (0, 0, 1, 1) not in tensor:  # no shear, so no bulk
        return np.zeros((4, 0))
    normal = (tensor[0, 0, 0, 0] + tensor[1, 1, 1, 1]) / 2
    planar = (normal + tensor[0, 0, 1, 1]) / 2
    shares = np.stack([planar, planar - tensor[0, 1, 0, 1] / 3]) / np.maximum(normal, 1e-30)
    return np.stack([x, z, *shares])


def _places(block: BlockGrid) -> Array:
    """Points all over a block, and in each of its bodies and beds, however small."""
    whole, geometry = block.material, block.lattice
    i, j = geometry.lattice(SAMPLES if any(map(callable, whole.parameters().values())) else 2)
    x, z = geometry.coordinates(i, j[:, None])
    points = [(x, z)]
    if isinstance(whole, Composite):
        levels = np.concatenate([z[-1:], whole.seam_heights(x[-1]), z[:1]])
        points.append((x[-1], (levels[1:] + levels[:-1]) / 2))
        for body in whole.bodies.values():
            across = np.linspace(body.box[0, 0], body.box[0, 1], 19)[1:-1]
            edges = np.nan_to_num(np.sort(body.crossings(across), axis=0), nan=body.box[1, 0])
            points.append((across, (edges[0] + edges[1]) / 2))
    x, z = np.concatenate([np.reshape(np.broadcast_arrays(*p), (2, -1)) for p in points], axis=1)
    return np.stack(geometry.confine(x, z))


def _qualities(block: BlockGrid) -> tuple[float, float] | None:
    """The lowest and the highest Q that the block's equation feels, if it feels any."""
    seen: list[float] = []

    def note(q: Array) -> Array:
        seen.extend((float(q.min()), float(q.max())))
        return np.ones(q.shape)

    x, z = _places(block)
    block.law.moduli(block.material, x, z, note)
    if seen and min(seen) < LOWEST_Q:
        raise InputError(
            f"Q = {min(seen):g} is too low: the material would have no stiffness at rest. "
            f"The least is {LOWEST_Q:g}"
        )
    return (min(seen), max(seen)) if seen else None
