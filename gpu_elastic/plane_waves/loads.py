"""The loads that make a plane wave's free field solve the scheme in the absorbing layers.

They are L(w) times that field, on every node outside the box. On a patch of a few wavelengths, all
frequencies together span few shapes, so each patch gets that many channels.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, partial

import numpy as np

from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Units
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.grids.mesh import Contact
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.points import AnySource
from gpu_elastic.plane_waves import column, patches
from gpu_elastic.plane_waves.background import Background
from gpu_elastic.plane_waves.patches import Assembler, LoadPatch, Rows
from gpu_elastic.plane_waves.terms import OperatorTerm
from gpu_elastic.plane_waves.wave import Incidence, incidences
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.stepping.stepper import Stepper

TOLERANCE = 1e-5  # of the incident wave: about what the shapes left out of a patch would radiate
SKETCHES, SPARE = 32, 6  # random sums of the loads to start with, and how many must add nothing
NEGLIGIBLE = 0.03  # of the tolerance: a single weight that is left out
FREQUENCIES, KEPT_CHUNKS = 512, 8  # in a chunk, and how many of those are not worked out twice


def inject(
    channels: Channels,
    problem: DiscreteProblem,
    sources: Sequence[AnySource],
    stepper: Stepper,
    step: float,
) -> None:
    """Add this rank's loads for the plane waves among some sources. All ranks must call it."""
    communicator = stepper.communicator
    system = stepper.engine.system
    with communicator.sharing_errors():
        waves = [w for w in incidences(problem, sources, step) if w.onset(0) < math.inf]
    if not waves:
        return
    edges = [_whole(stepper, right=False)]
    if not problem.mesh.interfaces_of(Contact.PERIODIC):
        edges.append(_whole(stepper, right=True))
    pairs = zip(edges[0], edges[-1], strict=True)
    if all(
        np.allclose(left, right, 1e-9, 1e-12 * left[column.MODULI :].max()) for left, right in pairs
    ):
        del edges[1:]
    assembler = Assembler(system, stepper.couplings.members, step)
    mine = [patch for patch in patches.patches(problem, waves[0].sides) if assembler.own(patch)]
    # Each rank that shares a patch works on all of it, so that the cuts do not change the result.
    cut = [patch for patch in mine if assembler.own(patch) != patch.rows and communicator.size > 1]
    shared = communicator.gather({patch: assembler.rows(patch) for patch in cut})
    with communicator.sharing_errors():
        made = [_Loads(system.units, wave, edges) for wave in waves]
        for patch in mine:
            parts = [own[patch] for own in shared if patch in own] or [assembler.rows(patch)]
            for loads in made:
                loads.add(patch, system.medium(patch.block).slab, parts)
        for loads in made:
            loads.add_to(channels)


def _whole(stepper: Stepper, right: bool) -> list[Array]:
    """Each block's profile on an edge, from all ranks."""
    gathered = stepper.communicator.gather(column.profiles(stepper.engine.system, right))
    by_first_row = {row: table for profiles in gathered for row, table in profiles.items()}
    rows = sorted(by_first_row)
    return [
        np.hstack([by_first_row[row] for row in rows if row.block == number])
        for number in range(len(stepper.mesh.blocks))
    ]


class _Loads:
    def __init__(self, units: Units, wave: Incidence, edges: list[list[Array]]) -> None:
        self.wave, self.units, omega = wave, units, wave.synthesis.omega
        self.background = Background(wave, edges)
        self.factor = cache(
            partial(OperatorTerm.factor, omega=omega, step=wave.step, time=self.units.time)
        )
        # A sheet of force radiates a displacement that falls as 1 / w.
        shares = wave.synthesis.shares / (np.linalg.norm(wave.synthesis.shares) or 1.0)
        self.weights = shares / np.maximum(abs(omega), wave.dominant) / self.units.time
        self.chunks = [slice(k, k + FREQUENCIES) for k in range(0, omega.size, FREQUENCIES)]
        self.entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        self.splines, self.channels = [np.zeros((wave.synthesis.kept, 0))], 0
        self._mixture = cache(self._make_mixture)

    def add(self, patch: LoadPatch, slab: Slab, parts: list[Rows]) -> None:
        """A patch's channels, with their weights on the rows of one slab."""
        pieces = [piece for part in parts for piece in part.pieces]
        if not pieces:
            return
        # From a force to the displacement that it radiates, times w.
        pace = max(slab.block.spacing) / slab.block.slowest / self.units.time
        scale = pace * np.sum([part.lightness for part in parts], axis=0)[:, None]

        @lru_cache(len(pieces) * KEPT_CHUNKS)
        def field(piece: int, chunk: int) -> Array:
            """(node, frequency), with real and imaginary parts in turn."""
            values = self.background.at(patch.side, pieces[piece].window, self.chunks[chunk])
            return np.ascontiguousarray(values.reshape(-1, values.shape[-1])).view(float)

        def fields(piece: int) -> Iterator[tuple[slice, Array]]:
            return ((chunk, field(piece, n)) for n, chunk in enumerate(self.chunks))

        count, rank = SKETCHES // 2, SKETCHES
        while rank > count - SPARE:
            count, sketch = 2 * count, np.zeros((len(scale), 2 * count))
            for k, (_, matrices) in enumerate(pieces):
                mixture = self._mixture(tuple(matrices), count)
                sums = sum(f @ mixture[chunk].reshape(f.shape[1], -1) for chunk, f in fields(k))
                for matrix, own in zip(
                    matrices.values(), np.hsplit(sums, len(matrices)), strict=True
                ):
                    sketch += matrix @ own
            shapes, sizes, _ = np.linalg.svd(scale * sketch, full_matrices=False)
            rank = int((sizes > TOLERANCE).sum())
        if not rank:
            return

        shapes, responses = shapes[:, :rank], np.zeros((rank, self.weights.size), complex)
        for k, (_, matrices) in enumerate(pieces):
            reading = np.vstack([(matrix.T @ (scale * shapes)).T for matrix in matrices.values()])
            factors = np.array([self.factor(term) for term in matrices])[:, None]
            for chunk, values in fields(k):
                read = (reading @ values).view(complex).reshape(len(matrices), rank, -1)
                responses[:, chunk] += (read * factors[..., chunk]).sum(axis=0)
        self.splines.append(self.wave.synthesis.splines(responses))

        c, j, i = np.mgrid[
            : slab.components, as_slice(patch.rows), as_slice(patch.columns)
        ].reshape(3, -1)
        felt = abs(shapes * sizes[:rank]) > NEGLIGIBLE * TOLERANCE
        node, channel = np.nonzero(felt & ((j >= slab.rows.start) & (j < slab.rows.stop))[:, None])
        weights = shapes[node, channel] / (pace * self.units.time**2)
        self.entries.append((weights, slab.index(c, i, j)[node], self.channels + channel))
        self.channels += rank

    def add_to(self, channels: Channels) -> None:
        weights, places, numbers = map(np.concatenate, zip(*self.entries, strict=True))
        signal = partial(self.wave.signals, np.hstack(self.splines))
        first = channels.open(signal, self.channels, relaxed=True, start=self.wave.start)
        channels.add(weights, places, first + numbers)

    def _make_mixture(self, terms: tuple[OperatorTerm, ...], count: int) -> Array:
        """Random weights of the frequencies: (frequency, real or imaginary, term, sum)."""
        random = np.random.default_rng(0).standard_normal((self.weights.size, 2 * count))
        mixture = random.view(complex) * (self.weights[:, None] / math.sqrt(count))
        own = np.stack([self.factor(term)[:, None] * mixture for term in terms], axis=1)
        return np.stack([own.real, -own.imag], axis=1)
