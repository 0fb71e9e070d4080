"""Where a block's material has a jump, or other detail that its nodes alone would misread.

The block is divided into tiles once, whoever holds its rows. Only the tiles that are marked here
pay for fine sampling, and only a block with a jump pays for anisotropy.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import fft

from gpu_elastic.arrays import Array
from gpu_elastic.grids.sampling.sampler import Sampler
from gpu_elastic.grids.sampling.treatment import SLACK, MaterialTreatment
from gpu_elastic.grids.shapes.geometry import Sheared, strips
from gpu_elastic.model import scratch
from gpu_elastic.model.composite import Composite
from gpu_elastic.model.fields import Gridded
from gpu_elastic.model.surfaces import Profile

TILE = 16  # nodes each way
PROBES = 8  # samples in a cell, along the tiles' edges
SEAM = 8  # cells that are sampled past a periodic side, for the reach of `_aliased`
MOST_POINTS = 2**27  # a larger block is not searched, but averaged throughout
# Strengths are about half of the relative jump in a modulus.
ROUGH = 4e-3  # from here on a tile is averaged
JUMP = 0.08  # and from here on that makes it anisotropic by some tenths of a percent


class Detail:
    """``rough`` marks tiles, (along s, along r). ``jumps``: whether averages need anisotropy.

    ``strength`` is that of the sharpest detail in any field, and ``place`` its x and z.
    """

    def __init__(
        self, sampler: Sampler, lateral: bool, kept: MaterialTreatment | None = None
    ) -> None:
        self.sampler, self.lateral, geometry = sampler, lateral, sampler.geometry
        self.line_grids = geometry.r, geometry.s
        shape = -(-geometry.ns // TILE), -(-geometry.nr // TILE) if lateral else 1
        self.strength, self.place = 0.0, (np.nan, np.nan)
        varies = bool(sampler.models or sampler.functions) or isinstance(
            sampler.material, Composite
        )
        self.jumps, self.rough = varies, np.broadcast_to(varies, shape)
        if not varies or geometry.ns * (geometry.nr if lateral else TILE) > MOST_POINTS:
            return
        self.rough = np.zeros(shape, bool)
        planned = kept.tiles(shape) if kept and (sampler.models or sampler.functions) else None
        self._slack = 1.0 if planned is None else SLACK
        self._mark(self.edges, 4)
        drawn = self.rough.copy()
        for at, strength in self._found():
            self._mark(at, TILE // 2)
            i, j = self._tiles(at)
            strength = np.where(drawn[j, i], 0.0, strength)
            if strength.max(initial=0.0) > self.strength:
                self.strength = float(strength.max())
                self.place = tuple(sampler.places(*at[:, [strength.argmax()]])[:, 0])
        self.jumps = bool(drawn.any()) or self.strength > JUMP * self._slack
        if kept and planned is not None:
            self.rough, self.jumps = self.rough | planned, self.jumps or kept.jumps

    @cached_property
    def edges(self) -> Array:
        """Stacked r and s along every seam and body's edge, at most half a cell apart."""
        sampler, material = self.sampler, self.sampler.material
        found = [np.zeros((2, 0))]
        if not isinstance(material, Composite):
            return found[0]
        geometry, window = sampler.geometry, sampler.window()
        rows = [geometry.metric(row) for row in geometry.lattice(5)[1][:, None]]
        cell = min(np.hypot(*np.hstack(rows)[pair]).min() for pair in ([0, 2], [1, 3]))
        window = window + cell * np.array([-0.5, 0.5])
        found += [sampler.positions(*body.outline(cell / 2, window)) for body in sampler.bodies]
        if isinstance(geometry, Sheared) and material.seams:
            tables = [s.points[:, 0] for s in material.seams if isinstance(s, Profile)]
            x = np.linspace(geometry.x[0], geometry.x[-1], 2 * geometry.r.cells + 1)
            x = np.unique(np.clip(np.concatenate([x, *tables]), x[0], x[-1]))
            x = np.union1d(x, np.nextafter(x[1:], -np.inf)) if tables else x
            for z in material.levels(x):  # a steep seam needs more points than a level one
                run = np.append(0, np.cumsum(np.hypot(np.diff(x), np.diff(z))))
                even = np.arange(0, run[-1], cell / 2) if np.ptp(z) else run
                found.append(sampler.positions(np.interp(even, run, x), np.interp(even, run, z)))
        return np.hstack(found)

    def _tiles(self, at: Array) -> tuple[Array, Array]:
        i, j = (
            np.minimum(np.searchsorted(line_grid.nodes, along) // TILE, count - 1)
            for line_grid, along, count in zip(
                self.line_grids, at, self.rough.shape[::-1], strict=True
            )
        )
        return i, j

    def _mark(self, at: Array, reach: int) -> None:
        at = self.line_grids[0].with_images(at, reach)
        low, high = self._tiles(at - reach), self._tiles(at + reach)
        for i in (low[0], high[0]):
            for j in (low[1], high[1]):
                self.rough[j, i] = True

    def _found(self) -> Iterator[tuple[Array, Array]]:
        """Positions and strengths of the fields' detail, a part at a time."""
        sampler = self.sampler
        if not (sampler.models or sampler.functions or self.line_grids[0].periodic):
            return
        for axis in (0, 1) if self.lateral else (1,):
            along, across = self.line_grids[axis].cells, self.line_grids[1 - axis].cells
            over = PROBES * SEAM * self.line_grids[axis].periodic
            fine = (np.arange(-over, PROBES * along + over) + 0.5) / PROBES
            count = -(-across // TILE) + 1 if self.lateral else 1
            lines = np.linspace(0.3, across - 0.3, count)
            for part in strips(range(count), fine.size):
                at = (fine, lines[part, None])[:: 1 - 2 * axis]
                strength = abs(_aliased(sampler.signal(*at))).max(axis=0)
                yield self._strong(at, strength * (fine > 0) * (fine < along))
        if sampler.functions:
            yield from self._spikes()
        for model in sampler.models:
            yield from self._kinks(model)

    def _spikes(self) -> Iterator[tuple[Array, Array]]:
        """A function's small inclusions, which lie between the tiles' edges."""
        r, s = (np.arange(line_grid.cells) + 0.5 for line_grid in self.line_grids)
        for part in strips(range(s.size if r.size > 8 else 0), r.size):
            spike = abs(np.diff(self.sampler.signal(r, s[part, None]), 8)).max(axis=0) / 70
            # Smooth detail that is a few cells long shows here too, so only jumps count.
            yield self._strong((r[4:-4], s[part, None]), spike * (spike > self._slack * JUMP / 2))

    def _kinks(self, model: Gridded) -> Iterator[tuple[Array, Array]]:
        """The same for a model, from the changes of slope at its own samples."""
        window, geometry = self.sampler.window(), self.sampler.geometry
        if model.x.size < 3 or model.z.size < 3 or not scratch.largest(model.values) > 0:
            return
        cell = np.ptp(window[0]) / geometry.r.cells
        gaps = np.diff(model.x)[:, None]
        (columns,) = np.nonzero((model.z >= window[1, 0]) & (model.z <= window[1, 1]))
        for part in strips(range(columns.size), model.x.size):
            values = scratch.load(model.values[:, columns[part[0]] : columns[part[-1]] + 1])
            with np.errstate(all="ignore"):
                bend = abs(np.diff(np.diff(values, axis=0) / gaps, axis=0)) / abs(values).max(0)
            strength = bend * np.minimum(np.minimum(gaps[1:], gaps[:-1]), cell) / 4
            places, _ = self._strong((model.x[1:-1, None], model.z[columns[part]]), strength / 4)
            at = self.sampler.positions(*places)
            yield at, np.zeros(at.shape[1])

    def _strong(self, at: tuple[Array, ...], strength: Array) -> tuple[Array, Array]:
        strong = strength > ROUGH * self._slack
        return np.stack([np.broadcast_to(a, strong.shape)[strong] for a in at]), strength[strong]


def _aliased(signal: Array) -> Array:
    """What is about a cell long, which nodes take for something longer: (1 - G)^4 of a Gaussian G.

    That keeps 84% of a ripple one cell long, 9% of one two cells long, and 0.2% at four.
    """
    bell = np.exp(-0.5 * (np.arange(-2 * PROBES, 2 * PROBES + 1) / (0.4 * PROBES)) ** 2)
    taps = -bell / bell.sum()
    taps[2 * PROBES] += 1
    for _ in range(2):
        taps = np.convolve(taps, taps)
    padded = np.pad(signal, [(0, 0), (0, 0), (8 * PROBES,) * 2], "reflect", reflect_type="odd")
    size = fft.next_fast_len(padded.shape[2], real=True)
    whole = fft.irfft(fft.rfft(padded, size) * fft.rfft(taps, size), size)
    return whole[..., taps.size - 1 : padded.shape[2]]
