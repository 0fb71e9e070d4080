"""Randomised low-rank compression of a plane wave's loads, patch by patch.

On a patch of a few wavelengths, the forces f(w) = L(w) u0(w) of all frequencies together span few
spatial patterns. A randomised range finder gets those without storing f. With S a diagonal scaling,

1. the sketch Y has, as each column, the real part of a random sum of f over the frequencies;
2. the patterns Q are the left singular vectors of S Y whose singular values pass the tolerance;
3. S f(w) ~ Q Q^T S f(w), so each pattern becomes one channel, with the spectrum Q^T S f(w).
"""

import math
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial

import numpy as np

from gpu_elastic.acquisition.channels import Channels
from gpu_elastic.arrays import Array
from gpu_elastic.backends.numpy.windows import as_slice
from gpu_elastic.grids.slab import Slab
from gpu_elastic.plane_waves.free_field import FreeField
from gpu_elastic.plane_waves.patches import LoadPatch, PatchOperator, WindowMatrices
from gpu_elastic.plane_waves.terms import OperatorTerm

TOLERANCE = 1e-5  # of the incident wave: about what the patterns left out of a patch would radiate
NEGLIGIBLE = 0.03  # of the tolerance: a single weight that is left out
FIRST_SKETCH_SIZE = 32  # random sums. Their number is doubled until it is enough
OVERSAMPLING = 6  # by how many they must outnumber the patterns
CHUNK_FREQUENCIES = 512  # evaluated at a time
CACHED_CHUNKS = 8  # for each window of a patch

# From a window's number to each chunk of frequencies, with u0 there. That is a real array, as
# (node, 2 x frequency) with real and imaginary parts in turn, so that products with it are real.
ChunkedField = Callable[[int], Iterator[tuple[slice, Array]]]


class CompressedLoads:
    """The loads of one plane wave on one rank, as spatial patterns times functions of time.

    ``time_unit`` is the system's unit of time, in seconds.
    """

    def __init__(self, free_field: FreeField, time_unit: float) -> None:
        self.free_field = free_field
        self.time_unit = time_unit
        self.wave = wave = free_field.wave
        omega = wave.synthesis.omega
        self._factor = cache(
            partial(OperatorTerm.factor, omega=omega, step=wave.step, time_unit=time_unit)
        )
        self._test_matrix = cache(self._make_test_matrix)
        importance = wave.synthesis.importance / (np.linalg.norm(wave.synthesis.importance) or 1.0)
        # A sheet of force radiates a displacement that falls as 1 / w.
        self._frequency_weights = importance / np.maximum(abs(omega), wave.dominant) / time_unit
        self._chunks = [
            slice(first, first + CHUNK_FREQUENCIES)
            for first in range(0, omega.size, CHUNK_FREQUENCIES)
        ]
        self._channel_count = 0
        self._splines = [np.zeros((wave.synthesis.spline_count, 0))]
        self._entries: list[tuple[Array, Array, Array]] = []  # as `Channels.add` takes them

    def add_patch(self, patch: LoadPatch, slab: Slab, operators: list[PatchOperator]) -> None:
        """Make a patch's channels, and their weights on the rows of this rank's slab.

        ``operators`` come from all the ranks that hold a part of the patch.
        """
        windows = [window for operator in operators for window in operator.windows]
        if not windows:
            return
        # S takes a force to the displacement that it radiates, times w.
        crossing_time = max(slab.block.spacing) / slab.block.slowest / self.time_unit
        inverse_mass = np.sum([operator.inverse_mass for operator in operators], axis=0)
        scale = crossing_time * inverse_mass[:, None]
        field = self._chunked_field(patch.side, windows)
        patterns, singular_values = self._find_patterns(windows, field, scale)
        rank = singular_values.size
        if not rank:
            return
        spectra = self._project(windows, field, scale * patterns)
        self._splines.append(self.wave.synthesis.splines(spectra))

        nodes = np.mgrid[: slab.components, as_slice(patch.rows), as_slice(patch.columns)]
        component, j, i = nodes.reshape(3, -1)
        significant = abs(patterns * singular_values) > NEGLIGIBLE * TOLERANCE
        in_slab = (j >= slab.rows.start) & (j < slab.rows.stop)
        node, channel = np.nonzero(significant & in_slab[:, None])
        accelerations = patterns[node, channel] / (crossing_time * self.time_unit**2)
        places = slab.index(component, i, j)[node]
        self._entries.append((accelerations, places, self._channel_count + channel))
        self._channel_count += rank

    def add_to(self, channels: Channels) -> None:
        """Open the channels of all the patches, and give them their weights."""
        signal = partial(self.wave.signals, np.hstack(self._splines))
        first = channels.open(signal, self._channel_count, relaxed=True, start=self.wave.start)
        for accelerations, places, numbers in self._entries:
            channels.add(accelerations, places, first + numbers)

    def _chunked_field(self, side: str, windows: list[WindowMatrices]) -> ChunkedField:
        """Return u0 on a patch's windows. It is evaluated only once, unless the band is long."""

        @lru_cache(len(windows) * CACHED_CHUNKS)
        def evaluate(window: int, chunk: int) -> Array:
            values = self.free_field.at(side, windows[window].window, self._chunks[chunk])
            return np.ascontiguousarray(values.reshape(-1, values.shape[-1])).view(float)

        def field(window: int) -> Iterator[tuple[slice, Array]]:
            for chunk, frequencies in enumerate(self._chunks):
                yield frequencies, evaluate(window, chunk)

        return field

    def _find_patterns(
        self, windows: list[WindowMatrices], field: ChunkedField, scale: Array
    ) -> tuple[Array, Array]:
        """Return Q as (equation, pattern), and the patterns' singular values."""
        size = FIRST_SKETCH_SIZE
        while True:
            sketch = np.zeros((len(scale), size))
            for number, (_, matrices) in enumerate(windows):
                test_matrix = self._test_matrix(tuple(matrices), size)
                sums = sum(
                    values @ test_matrix[frequencies].reshape(values.shape[1], -1)
                    for frequencies, values in field(number)
                )
                by_term = np.hsplit(sums, len(matrices))
                for matrix, term_sums in zip(matrices.values(), by_term, strict=True):
                    sketch += matrix @ term_sums
            patterns, singular_values, _ = np.linalg.svd(scale * sketch, full_matrices=False)
            rank = np.count_nonzero(singular_values > TOLERANCE)
            if rank <= size - OVERSAMPLING:
                return patterns[:, :rank], singular_values[:rank]
            size *= 2

    def _project(self, windows: list[WindowMatrices], field: ChunkedField, basis: Array) -> Array:
        """Return basis^T f(w) as (pattern, frequency), for a basis (equation, pattern)."""
        rank = basis.shape[1]
        spectra = np.zeros((rank, self._frequency_weights.size), complex)
        for number, (_, matrices) in enumerate(windows):
            projected = np.vstack([(matrix.T @ basis).T for matrix in matrices.values()])
            factors = np.array([self._factor(term) for term in matrices])[:, None]
            for frequencies, values in field(number):
                by_term = (projected @ values).view(complex).reshape(len(matrices), rank, -1)
                spectra[:, frequencies] += (by_term * factors[..., frequencies]).sum(axis=0)
        return spectra

    def _make_test_matrix(self, terms: tuple[OperatorTerm, ...], size: int) -> Array:
        """Return Gaussian weights of the frequencies, times each term's factor.

        They are (frequency, real or imaginary part, term, sum), signed so that their product with
        a `ChunkedField` is the real part of the complex one. The seed is fixed, so runs repeat.
        """
        normal = np.random.default_rng(0).standard_normal((self._frequency_weights.size, 2 * size))
        weights = normal.view(complex) * (self._frequency_weights[:, None] / math.sqrt(size))
        by_term = np.stack([self._factor(term)[:, None] * weights for term in terms], axis=1)
        return np.stack([by_term.real, -by_term.imag], axis=1)
