"""Finding where a block's material has a jump, or other detail that its nodes would alias.

The block is divided into tiles, in the same way however its rows are shared among ranks. Only the
tiles that are marked here pay for fine sampling, and only a block with a jump pays for anisotropy.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from scipy import fft

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.sampling.treatment import SLACK, MaterialTreatment
from gpu_elastic.grids.shapes.geometry import Sheared, row_batches
from gpu_elastic.model import scratch
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.surfaces import Profile

TILE = 16  # nodes each way
PROBES = 8  # samples in a cell, along a line that is searched
FILTER_REACH = 8 * PROBES  # samples to either side that `_high_pass` reads
EDGE_REACH = 4  # cells around a known edge within which tiles are averaged
MAX_SEARCHED_POINTS = 2**27  # a larger block is averaged throughout
# Thresholds on the strength of detail, which is about half of the relative jump in a modulus.
ROUGH_STRENGTH = 4e-3  # above this a tile is averaged
JUMP_STRENGTH = 0.08  # above this the average is anisotropic by some tenths of a percent


class Detail:
    """The result of searching a block's material for detail on the scale of a cell.

    Args:
        sampler: Reads the block's material.
        lateral: Whether the material may vary along r. If not, there is one column of tiles.
        treatment: What a stored plan fixed. Its tiles and jumps hold, and the thresholds for
            further ones are raised by `treatment.SLACK`.

    Attributes:
        rough: Which tiles must be averaged, (along s, along r).
        jumps: Whether the averages need anisotropy.
        strength: That of the sharpest detail in any field, away from the known edges.
        place: The x and z of that detail, in metres.
    """

    def __init__(
        self, sampler: Sampler, lateral: bool, treatment: MaterialTreatment | None = None
    ) -> None:
        geometry = sampler.geometry
        self.sampler = sampler
        self.lateral = lateral
        self.strength = 0.0
        self.place = (np.nan, np.nan)
        self._r, self._s = geometry.r, geometry.s

        columns = geometry.nr if lateral else TILE
        shape = math.ceil(geometry.ns / TILE), math.ceil(columns / TILE)
        has_fields = bool(sampler.models or sampler.has_functions)
        varies = has_fields or isinstance(sampler.material, Composite)
        self.jumps = varies
        self.rough = np.broadcast_to(varies, shape)
        if not varies or geometry.ns * columns > MAX_SEARCHED_POINTS:
            return

        planned = treatment.tiles(shape) if treatment and has_fields else None
        self._slack = 1.0 if planned is None else SLACK
        self.rough = np.zeros(shape, bool)
        self._mark(self.known_edges, EDGE_REACH)
        near_edge = self.rough.copy()
        if has_fields or self._r.periodic:
            for at, strength in self._search():
                self._mark(at, TILE // 2)
                strength = np.where(near_edge[self._tile_index(at)], 0.0, strength)
                if (strongest := strength.max(initial=0.0)) > self.strength:
                    self.strength = float(strongest)
                    self.place = tuple(sampler.places(*at[:, [strength.argmax()]])[:, 0])
        self.jumps = bool(near_edge.any()) or self.strength > JUMP_STRENGTH * self._slack
        if treatment and planned is not None:
            self.rough |= planned
            self.jumps = self.jumps or treatment.jumps

    @cached_property
    def known_edges(self) -> Array:
        """The known jumps: stacked r and s along the bodies' edges and the merged layers' surfaces.

        The points are at most half a cell apart.
        """
        sampler = self.sampler
        material = sampler.material
        geometry = sampler.geometry
        edges = [np.zeros((2, 0))]
        if not isinstance(material, Composite):
            return edges[0]
        _, rows = geometry.lattice(5)
        x_i, x_j, z_i, z_j = np.hstack([geometry.metric(row) for row in rows[:, None]])
        step = min(np.hypot(x_i, z_i).min(), np.hypot(x_j, z_j).min()) / 2
        window = sampler.bounding_box() + np.array([-step, step])
        edges += [sampler.positions(*body.outline(step, window)) for body in sampler.bodies]
        if isinstance(geometry, Sheared) and material.seams:
            left, right = geometry.x[[0, -1]]
            tables = [seam.points[:, 0] for seam in material.seams if isinstance(seam, Profile)]
            x = np.linspace(left, right, 2 * geometry.r.cells + 1)
            x = np.unique(np.clip(np.concatenate([x, *tables]), left, right))
            if tables:  # which may have vertical steps, so take both sides of each point
                x = np.union1d(x, np.nextafter(x[1:], -np.inf))
            for z in material.seam_heights(x):  # a steep surface needs more points than a level one
                arc = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(z))))
                even = np.arange(0, arc[-1], step) if np.ptp(z) else arc
                edges.append(sampler.positions(np.interp(even, arc, x), np.interp(even, arc, z)))
        return np.hstack(edges)

    def _tile_index(self, at: Array) -> tuple[Array, Array]:
        """Return the row and the column in `rough` of stacked positions r and s."""
        r, s = at
        rows, columns = self.rough.shape
        j = np.searchsorted(self._s.nodes, s) // TILE
        i = np.searchsorted(self._r.nodes, r) // TILE
        return np.minimum(j, rows - 1), np.minimum(i, columns - 1)

    def _mark(self, at: Array, reach: int) -> None:
        """Mark as rough the tiles within ``reach`` cells of stacked positions r and s."""
        at = self._r.with_images(at, reach)
        rows, columns = zip(self._tile_index(at - reach), self._tile_index(at + reach), strict=True)
        for j, i in product(rows, columns):
            self.rough[j, i] = True

    def _search(self) -> Iterator[tuple[Array, Array]]:
        """Yield the stacked r and s of the fields' detail, and its strength, a strip at a time."""
        if self.lateral:
            yield from self._aliased_detail(along_r=True)
        yield from self._aliased_detail(along_r=False)
        if self.sampler.has_functions:
            yield from self._function_spikes()
        for model in self.sampler.models:
            yield from self._model_kinks(model)

    def _aliased_detail(self, along_r: bool) -> Iterator[tuple[Array, Array]]:
        """Search finely along r or along s, on lines that are about a tile apart."""
        along, across = (self._r, self._s) if along_r else (self._s, self._r)
        overlap = FILTER_REACH if along.periodic else 0
        probes = (np.arange(-overlap, PROBES * along.cells + overlap) + 0.5) / PROBES
        inside = (probes > 0) & (probes < along.cells)
        count = math.ceil(across.cells / TILE) + 1 if self.lateral else 1
        lines = np.linspace(0.3, across.cells - 0.3, count)[:, None]
        for strip in row_batches(range(count), probes.size):
            at = (probes, lines[strip]) if along_r else (lines[strip], probes)
            strength = abs(_high_pass(self.sampler.signal(*at))).max(axis=0)
            yield self._above_threshold(at, np.where(inside, strength, 0.0))

    def _function_spikes(self) -> Iterator[tuple[Array, Array]]:
        """Search every cell for a function's small inclusions, which lie between those lines."""
        r = np.arange(self._r.cells) + 0.5
        s = np.arange(self._s.cells)[:, None] + 0.5
        if r.size <= 8:
            return
        for strip in row_batches(range(s.size), r.size):
            # The eighth difference, over its central weight.
            spike = abs(np.diff(self.sampler.signal(r, s[strip]), 8)).max(axis=0) / 70
            # Smooth detail that is a few cells long shows here too, so only jumps count.
            is_jump = spike > self._slack * JUMP_STRENGTH / 2
            yield self._above_threshold((r[4:-4], s[strip]), np.where(is_jump, spike, 0.0))

    def _model_kinks(self, model: Gridded) -> Iterator[tuple[Array, Array]]:
        """Search a gridded model for small inclusions, by its changes of slope along x.

        They make tiles rough, but are reported with no strength.
        """
        if model.x.size < 3 or model.z.size < 3 or not scratch.largest(model.values) > 0:
            return
        (left, right), (bottom, top) = self.sampler.bounding_box()
        gaps = np.diff(model.x)[:, None]
        length = np.minimum(np.minimum(gaps[1:], gaps[:-1]), (right - left) / self._r.cells)
        (levels,) = np.nonzero((model.z >= bottom) & (model.z <= top))
        for strip in row_batches(range(levels.size), model.x.size):
            band = slice(levels[strip[0]], levels[strip[-1]] + 1)
            values = scratch.load(model.values[:, band])
            with np.errstate(all="ignore"):
                slope = np.diff(values, axis=0) / gaps
                kink = abs(np.diff(slope, axis=0)) / abs(values).max(axis=0)
            samples = model.x[1:-1, None], model.z[band]
            places, _ = self._above_threshold(samples, kink * length / 16)
            at = self.sampler.positions(*places)
            yield at, np.zeros(at.shape[1])

    def _above_threshold(self, at: tuple[Array, Array], strength: Array) -> tuple[Array, Array]:
        """Return the stacked coordinates, and the strengths, of the points that count as rough."""
        rough = strength > ROUGH_STRENGTH * self._slack
        coordinates = [np.broadcast_to(axis, rough.shape)[rough] for axis in at]
        return np.stack(coordinates), strength[rough]


def _high_pass(signal: Array) -> Array:
    """Return the part of a signal, (value, line, probe), that the nodes would alias.

    The filter is (1 - G)^4 for a Gaussian G. It keeps 84% of a ripple one cell long, 9% of one
    two cells long, and 0.2% at four.
    """
    reach = FILTER_REACH // 4
    gaussian = np.exp(-0.5 * (np.arange(-reach, reach + 1) / (0.4 * PROBES)) ** 2)
    taps = -gaussian / gaussian.sum()
    taps[reach] += 1
    for _ in range(2):
        taps = np.convolve(taps, taps)
    padding = (0, 0), (0, 0), (FILTER_REACH, FILTER_REACH)
    padded = np.pad(signal, padding, "reflect", reflect_type="odd")
    length = padded.shape[2]
    size = fft.next_fast_len(length, real=True)
    filtered = fft.irfft(fft.rfft(padded, size) * fft.rfft(taps, size), size)
    return filtered[..., taps.size - 1 : length]
