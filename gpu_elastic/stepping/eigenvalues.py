"""The stability limit dt = sqrt(12 / largest eigenvalue of M^-1 K), from the operator itself."""

import math

import numpy as np
from scipy import sparse

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.storage import Operand, Register
from gpu_elastic.backends.base.operations import Entries, assign, run
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.stepping.softening import DELTA, RAW
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.timing.clock import MARGIN

SOFTENING_MARGIN = 1.07  # softening any more than 1 would make K indefinite
RISK = 1e-5
SEED = 20211


def step_limit(stepper: Stepper, transfer: Transfer, margin: float = MARGIN) -> float:
    """The limit in seconds. Lanczos errs high, but by less than ``margin`` in the eigenvalue.

    After k steps from a random start, the chance of a larger error is at most
    1.648 sqrt(n) exp(-sqrt(margin) (2 k - 1)), whatever the spectrum (Kuczynski and Wozniakowski,
    SIAM J. Matrix Anal. Appl. 13, 1992). That sets k. The fields are left in disorder.
    """
    engine = stepper.engine
    count = _iterations(2 * stepper.mesh.points, margin)
    # A run applies the operator from these two to A too, so those launches are made only once.
    other, current, work = Register.V, Register.U, Register.A
    engine.clear(other)
    # The vectors keep their lengths, which saves a pass over the grid each time.
    _randomise(stepper, transfer, current)

    def inner(x: Register, y: Register) -> float:
        return stepper.dot(x, y) if stepper.symmetric_in_mass else stepper.inner(x, y, work)

    applying = {source: stepper.applying(-1.0, source, work) for source in (current, other)}
    lengths, diagonal = [math.sqrt(inner(current, current))], []
    for k in range(count):
        run(applying[current])
        # The last vector becomes the next.
        engine.combine(-lengths[k] / lengths[k - 1], other, 1 / lengths[k], work)
        diagonal.append(inner(other, current) / lengths[k])
        engine.combine(1.0, other, -diagonal[k] / lengths[k], current)
        lengths.append(math.sqrt(max(inner(other, other), 0.0)))
        if not lengths[-1] > 1e-12 * diagonal[k]:
            break
        other, current = current, other
    return engine.system.units.time * math.sqrt(12 / _largest(diagonal, lengths))


def softening(stepper: Stepper) -> float:
    """c in s^2, from the largest eigenvalue of Phi M^-1 K M^-1 m Phi; 0 if there is no rim.

    That operator lives on the rim, so its vectors are small and stay on the host. The result is
    rounded, which makes it the same on every back end.
    """
    engine, softener, communicator = stepper.engine, stepper.softener, stepper.communicator
    rim, storage = softener.rim, softener.storage
    count = sum(communicator.gather(rim.mass.size))
    if not count:
        return 0.0
    phi = sparse.csr_array((rim.phi[2], tuple(rim.phi[:2])), (storage.rim_size,) * 2)
    mass, current = np.zeros((2, storage.rim_size))
    mass[rim.copies] = rim.mass
    current[rim.copies] = _hashed_noise(*rim.labels) / np.sqrt(np.where(rim.mass, rim.mass, np.inf))

    def dot(x: Array, y: Array) -> float:
        return sum(communicator.gather(float((x * y * mass).sum())))

    softener.strength, work, first = 1.0, Register.A, storage.rim_copies
    launches = []
    if storage.strips:
        placing = Entries(softener.places(Register.U), softener.places(work, DELTA), 1.0)
        launches = [
            *stepper.couplings.project(Operand(work, DELTA)).apply(),
            *assign(engine, placing),
            *softener.find_delta(Register.U, work),
        ]
    engine.clear(Register.U)
    previous, current = 0 * current, phi @ current
    lengths, diagonal = [math.sqrt(dot(current, current))], []
    for k in range(_iterations(count, 1 - 1 / SOFTENING_MARGIN)):
        current /= lengths[k]
        engine.write(work, first[DELTA], current)
        run(launches)
        raw = engine.read(work, first[RAW], first[RAW] + storage.rim_size)
        new = -(phi @ raw.astype(float))
        diagonal.append(dot(new, current))
        previous, current = current, new - diagonal[k] * current - lengths[k] * previous
        lengths.append(math.sqrt(dot(current, current)))
        if not lengths[-1] > 1e-12 * diagonal[k]:
            break
    rounded = np.exp2(np.ceil(128 * np.log2(_largest(diagonal, lengths))) / 128)
    return float(engine.system.units.time**2 / (SOFTENING_MARGIN * rounded))


def _iterations(unknowns: int, margin: float) -> int:
    return math.ceil(math.log(1.648 * math.sqrt(unknowns) / RISK) / math.sqrt(margin) / 2 + 0.5)


def _largest(diagonal: list[float], lengths: list[float]) -> float:
    tridiagonal = np.diag(diagonal) + np.diag(lengths[1:-1], -1)
    return np.linalg.eigvalsh(tridiagonal)[-1] if np.isfinite(tridiagonal).all() else math.nan


def _hashed_noise(block: Array, place: Array) -> Array:
    """Gaussian noise that depends on each point's labels alone, by the SplitMix64 mixer."""
    x = (place + (block << 48) + SEED).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    high, low = ((part + 0.5) / 2**32 for part in np.divmod(x, np.uint64(2**32)))
    return np.sqrt(-2 * np.log(high)) * np.cos(2 * np.pi * low)


def stiffest_place(stepper: Stepper, transfer: Transfer) -> tuple[str, float, float]:
    """The block, x and z where the fastest mode lives, by power iteration."""
    current, new = Register.U, Register.A
    length = _randomise(stepper, transfer, current)
    for _ in range(24):
        stepper.apply(1 / length, current, new)
        length, current, new = math.sqrt(stepper.dot(new, new)), new, current
    peaks = []
    for medium, rows in transfer.local_strips():
        block, light = medium.slab.block, _lightness(medium, rows)
        square = (transfer.read(current, medium.slab, rows).astype(float) ** 2).sum(axis=0)
        energy = square / np.where(light > 0, light, np.inf)
        j, i = np.divmod(energy.argmax(), medium.slab.nr)
        x, z = block.geometry.coordinates(block.r.box_index(i), block.s.box_index(rows.start + j))
        peaks.append((float(energy.max()), block.key, float(x), float(z)))
    return max(stepper.communicator.gather(max(peaks)))[1:]


def _randomise(stepper: Stepper, transfer: Transfer, register: Register) -> float:
    """Gaussian noise, white in the mass norm, and the same however the grid is shared out."""

    def noise(medium: Medium, rows: range) -> Array:
        slab = medium.slab
        stream = np.random.PCG64([SEED, slab.number]).advance(2 * slab.nr * rows.start)
        # Box and Muller's transform takes exactly one draw a value, so the stream can be advanced.
        uniform = np.random.Generator(stream).random((len(rows), 2, slab.nr))
        radius = np.sqrt(-np.log1p(-uniform[:, 0]) * _lightness(medium, rows))
        angle = (2 * np.pi * uniform[:, 1]).astype(np.float32)
        return radius * np.stack([np.cos(angle), np.sin(angle)][: slab.components])

    transfer.fill(register, noise)
    run(stepper.couplings.project(Operand(register)).apply())
    return math.sqrt(stepper.dot(register, register))


def _lightness(medium: Medium, rows: range) -> Array:
    first = rows.start - medium.slab.rows.start
    return medium.inverse_mass(slice(first, first + len(rows)))
