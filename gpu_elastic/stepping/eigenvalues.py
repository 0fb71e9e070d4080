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
RISK = 1e-5  # the chance that Lanczos iteration misses its margin
BREAKDOWN = 1e-12  # the relative length of a Lanczos vector at which the iteration has converged
POWER_ITERATIONS = 24
SEED = 20211


def step_limit(stepper: Stepper, transfer: Transfer, margin: float = MARGIN) -> float:
    """Return the limit in seconds, by Lanczos iteration. It overwrites the fields.

    The eigenvalue errs low, but by less than the fraction ``margin``.
    """
    engine = stepper.engine
    # A run applies the operator from U and V to A too, so those launches are made only once.
    previous, current, work = Register.V, Register.U, Register.A
    engine.clear(previous)
    _randomise(stepper, transfer, current)

    def inner(x: Register, y: Register) -> float:
        return stepper.dot(x, y) if stepper.symmetric_in_mass else stepper.inner(x, y, work)

    applying = {source: stepper.applying(-1.0, source, work) for source in (current, previous)}
    # The vectors are not normalised, which saves a pass over the grid in each iteration.
    lengths = [math.sqrt(inner(current, current))]
    diagonal = []
    for k in range(_lanczos_steps(2 * stepper.mesh.points, margin)):
        run(applying[current])
        following = previous  # the next vector overwrites the previous one, which at first is zero
        engine.combine(-lengths[k] / lengths[k - 1], following, 1 / lengths[k], work)
        diagonal.append(inner(following, current) / lengths[k])
        engine.combine(1.0, following, -diagonal[k] / lengths[k], current)
        lengths.append(math.sqrt(max(inner(following, following), 0.0)))
        if not lengths[-1] > BREAKDOWN * diagonal[k]:
            break
        previous, current = current, following
    return engine.system.units.time * math.sqrt(12 / _largest_eigenvalue(diagonal, lengths))


def softening(stepper: Stepper) -> float:
    """Return the softening constant c in s^2, or 0 if there is no rim.

    It follows from the largest eigenvalue of Phi M^-1 K M^-1 m Phi. That operator lives on the rim,
    so its Lanczos vectors are small and stay on the host. The result is rounded, which makes it the
    same on every back end.
    """
    engine = stepper.engine
    softener = stepper.softener
    gather = stepper.communicator.gather
    rim = softener.rim
    storage = softener.storage
    unknowns = sum(gather(rim.mass.size))
    if not unknowns:
        return 0.0
    rows, columns, weights = rim.phi
    phi = sparse.csr_array((weights, (rows, columns)), (storage.rim_size, storage.rim_size))
    mass, noise, previous = np.zeros((3, storage.rim_size))
    mass[rim.copies] = rim.mass
    noise[rim.copies] = _hashed_noise(*rim.labels) / np.sqrt(np.where(rim.mass, rim.mass, np.inf))

    def dot(x: Array, y: Array) -> float:
        return sum(gather(float((x * y * mass).sum())))

    # The launches take a vector from the DELTA copy of the rim, and leave -M^-1 K of it in RAW.
    softener.strength = 1.0
    work = Register.A
    launches = []
    if storage.strips:
        onto_grid = Entries(softener.places(Register.U), softener.places(work, DELTA), 1.0)
        launches = [
            *stepper.couplings.project(Operand(work, DELTA)).apply(),
            *assign(engine, onto_grid),
            *softener.find_delta(Register.U, work),
        ]
    engine.clear(Register.U)

    raw_start = storage.rim_copies[RAW]
    current = phi @ noise
    lengths = [math.sqrt(dot(current, current))]
    diagonal = []
    for k in range(_lanczos_steps(unknowns, 1 - 1 / SOFTENING_MARGIN)):
        current /= lengths[k]
        engine.write(work, storage.rim_copies[DELTA], current)
        run(launches)
        raw = engine.read(work, raw_start, raw_start + storage.rim_size)
        product = -(phi @ raw.astype(float))
        diagonal.append(dot(product, current))
        following = product - diagonal[k] * current - lengths[k] * previous
        lengths.append(math.sqrt(dot(following, following)))
        if not lengths[-1] > BREAKDOWN * diagonal[k]:
            break
        previous, current = current, following
    rounded = np.exp2(np.ceil(128 * np.log2(_largest_eigenvalue(diagonal, lengths))) / 128)
    return float(engine.system.units.time**2 / (SOFTENING_MARGIN * rounded))


def stiffest_place(stepper: Stepper, transfer: Transfer) -> tuple[str, float, float]:
    """Return the block's name, x and z where the fastest mode peaks, by power iteration."""
    current, following = Register.U, Register.A
    length = _randomise(stepper, transfer, current)
    for _ in range(POWER_ITERATIONS):
        stepper.apply(1 / length, current, following)
        length = math.sqrt(stepper.dot(following, following))
        current, following = following, current
    peaks = []
    for medium, rows in transfer.local_strips():
        block = medium.slab.block
        inverse_mass = _inverse_mass(medium, rows)
        square = (transfer.read(current, medium.slab, rows).astype(float) ** 2).sum(axis=0)
        energy = square / np.where(inverse_mass > 0, inverse_mass, np.inf)
        j, i = np.divmod(energy.argmax(), medium.slab.nr)
        x, z = block.geometry.coordinates(block.r.box_index(i), block.s.box_index(rows.start + j))
        peaks.append((float(energy.max()), block.key, float(x), float(z)))
    return max(stepper.communicator.gather(max(peaks)))[1:]


def _lanczos_steps(unknowns: int, margin: float) -> int:
    """Return how many steps find the largest eigenvalue to a relative margin, but for the RISK.

    After k steps from a random start with n unknowns, the chance of a larger error is at most
    1.648 sqrt(n) exp(-sqrt(margin) (2 k - 1)), whatever the spectrum (Kuczynski and Wozniakowski,
    SIAM J. Matrix Anal. Appl. 13, 1992).
    """
    return math.ceil(math.log(1.648 * math.sqrt(unknowns) / RISK) / math.sqrt(margin) / 2 + 0.5)


def _largest_eigenvalue(diagonal: list[float], lengths: list[float]) -> float:
    """Return the Lanczos matrix's largest eigenvalue, or NaN if the matrix is not finite."""
    tridiagonal = np.diag(diagonal) + np.diag(lengths[1:-1], -1)
    return np.linalg.eigvalsh(tridiagonal)[-1] if np.isfinite(tridiagonal).all() else math.nan


def _hashed_noise(block: Array, place: Array) -> Array:
    """Return Gaussian noise that depends on each point's labels alone, by the SplitMix64 mixer."""
    x = (place + (block << 48) + SEED).astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    high, low = ((half + 0.5) / 2**32 for half in np.divmod(x, np.uint64(2**32)))
    return np.sqrt(-2 * np.log(high)) * np.cos(2 * np.pi * low)


def _randomise(stepper: Stepper, transfer: Transfer, register: Register) -> float:
    """Fill a register with Gaussian noise, and return its norm.

    The noise is white in the mass norm, and is the same however the ranks share the grid.
    """

    def noise(medium: Medium, rows: range) -> Array:
        slab = medium.slab
        # Box and Muller's transform takes exactly one draw a value, so the stream can be advanced.
        stream = np.random.PCG64([SEED, slab.number]).advance(2 * slab.nr * rows.start)
        uniform = np.random.Generator(stream).random((len(rows), 2, slab.nr))
        radius = np.sqrt(-np.log1p(-uniform[:, 0]) * _inverse_mass(medium, rows))
        angle = (2 * np.pi * uniform[:, 1]).astype(np.float32)
        return radius * np.stack([np.cos(angle), np.sin(angle)][: slab.components])

    transfer.fill(register, noise)
    run(stepper.couplings.project(Operand(register)).apply())
    return math.sqrt(stepper.dot(register, register))


def _inverse_mass(medium: Medium, rows: range) -> Array:
    """Return the inverse mass on some rows, which are numbered as in the block."""
    first = rows.start - medium.slab.rows.start
    return medium.inverse_mass(slice(first, first + len(rows)))
