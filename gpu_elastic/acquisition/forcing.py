"""Everything that drives the field, as one sparse matrix times a vector of amplitudes in time.

A load adds dt^2 f / m to the predictor and dt^4 f'' / (12 m) to the corrector. A point with
prescribed displacement has no inverse mass, so the stencils leave it alone, and adding the second
difference of its data to the predictor makes it follow them.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gpu_elastic import checks
from gpu_elastic.acquisition import low_rank_sources, placement, readings
from gpu_elastic.acquisition.integral import SecondIntegral
from gpu_elastic.acquisition.source_positions import Points, place, point_sources
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.errors import within
from gpu_elastic.grids.shapes.geometry import area, strips
from gpu_elastic.model.conditions import BodyForce, Dirichlet, Traction
from gpu_elastic.model.points import AnySource
from gpu_elastic.model.wavelets import Wavelet
from gpu_elastic.planning.problem import DiscreteProblem


class Distributed(NamedTuple):
    """Loads that were worked out elsewhere: ``weights`` on ``places``, from ``channels``.

    ``signal`` gives all ``size`` channels at some times. They act from ``start``, which may be
    before t = 0. In a lossy fluid they relax with the rest of the acceleration.
    """

    weights: Array
    places: Array
    channels: Array
    signal: Callable[[Array], Array]
    size: int
    start: float


class Forcing:
    """``matrix`` is (target, channel); ``targets`` are distinct places in a field.

    Its entries are in m/s^2 per unit amplitude, or 1 in the channels that are ``prescribed``.
    The shot must begin ``lead`` steps before t = 0. Plane waves act through ``distributed`` alone.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        sources: Sequence[AnySource],
        media: Sequence[Medium],
        step: float,
        distributed: Sequence[Distributed] = (),
    ) -> None:
        self.places, self.step = place(problem, sources), step
        self.early: list[int] = []  # the channels that a lossy fluid relaxes
        self.lead = max((math.ceil(-loads.start / step) for loads in distributed), default=0)
        self.problem, self.channels, self._steps = problem, 0, round(problem.case.time.end / step)
        self._signals: list[tuple[Callable[[Array], Array], int]] = []
        self._prescribed = [np.zeros(0, bool)]
        self._entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        self._add_sources(sources, media)
        for k, force in enumerate(problem.case.body_forces):
            self._add_body_force(f"body_forces[{k}]", force, media)
        for medium in media:
            self._add_sides(medium)
        self._from_zero = self.channels  # so many wait for t = 0
        for loads in distributed:
            first = self._open(loads.signal, loads.size)
            self._entries.append((loads.weights, loads.places, first + loads.channels))
            self.early += range(first, self.channels)

        weights, places, channels = map(np.concatenate, zip(*self._entries, strict=True))
        self._entries.clear()
        self.targets, rows = np.unique(places, return_inverse=True)
        shape = self.targets.size, self.channels
        self.matrix = sparse.csr_array((weights, (rows, channels)), shape=shape)
        self.prescribed = np.concatenate(self._prescribed)

    def amplitudes(self, times: Array) -> Array:
        """(time, channel), at rising times."""
        values, first = np.zeros((times.size, self.channels)), 0
        for signal, count in self._signals:
            waits = self.lead and first < self._from_zero
            begun = int(np.searchsorted(times, 0)) if waits else 0
            if begun < times.size:
                values[begun:, first : first + count] = signal(times[begun:])
            first += count
        return values

    def _open(self, signal: Callable[[Array], Array], count: int, prescribed: bool = False) -> int:
        """Make channels, and return the number of the first."""
        self._signals.append((signal, count))
        self._prescribed.append(np.full(count, prescribed))
        self.channels += count
        return self.channels - count

    def _add(
        self, medium: Medium, i: Array, j: Array, weights: Array, channels: Array | int
    ) -> None:
        """Record ``weights``, (component, point), from ``channels``, which broadcasts to it."""
        places = medium.slab.places(i, j)
        used = weights != 0
        self._entries.append(
            (weights[used], places[used], np.broadcast_to(channels, used.shape)[used])
        )

    def _add_sources(self, sources: Sequence[AnySource], media: Sequence[Medium]) -> None:
        points, places = point_sources(sources), self.places
        kinds: dict[object, int] = {}
        kind, twice = np.full(len(sources), -1), np.zeros(len(sources), bool)
        for k, source in points.items():
            twice[k] = self.problem.mesh.blocks[places.block[k]].law.integrates(source)
            kind[k] = kinds.setdefault((identity(source.wavelet), twice[k]), len(kinds))
        alone, held = kind >= 0, {medium.slab.number: medium for medium in media}
        for crowd in low_rank_sources.crowds(places, np.where(twice, -1, kind), self._steps):
            medium = held.get(places.block[crowd[0]])
            alone[crowd] = medium and not self._add_crowd(points, crowd, medium)

        channel = np.zeros(len(kinds), int)
        for k in np.flatnonzero(alone)[np.unique(kind[alone], return_index=True)[1]].tolist():
            signal: Callable[[Array], Array]
            signal = partial(sampled, f"sources[{k}].wavelet", points[k].wavelet)
            if twice[k]:
                signal = SecondIntegral(signal, self.step, self.problem.case.time.end)
                self.early.append(self.channels)
            channel[kind[k]] = self._open(signal, 1)
        for medium in media:
            if (mine := np.flatnonzero(alone & (places.block == medium.slab.number))).size:
                strength = self._strengths(points, mine, medium)
                for s in placement.stencils(places.only(mine), medium.slab):
                    load = s.weigh(strength[:, :, s.point]) * medium.inverse_mass_at(s.i, s.j)
                    self._add(medium, s.i, s.j, load, channel[kind[mine[s.point]]])

    def _strengths(self, points: Points, chosen: Array, medium: Medium) -> Array:
        """(VALUE/D_X/D_Z, component, source)."""
        block = medium.slab.block
        site = readings.site(block, self.places.x[chosen], self.places.z[chosen], self.step)
        loads = block.law.loads([points[k] for k in chosen.tolist()], site)
        return loads / field_unit(self.problem, block)

    def _add_crowd(self, points: Points, crowd: Array, medium: Medium) -> bool:
        """Whether its sources could share channels."""
        strength, slab = self._strengths(points, crowd, medium), medium.slab
        sizes = np.array([1, *1 / np.array(slab.block.spacing)]) @ abs(strength).sum(axis=1)
        wavelets = [points[k].wavelet for k in crowd.tolist()]

        def sample(n: int, times: Array) -> Array:
            return sampled(f"sources[{crowd[n]}].wavelet", wavelets[n], times)[:, 0]

        if not (basis := low_rank_sources.basis(wavelets, sample, sizes, self.step, self._steps)):
            return False
        stencils = placement.stencils(self.places.only(crowd), slab)
        i, j, loads = basis.loads(stencils, strength, sizes)
        first = self._open(basis.signals, len(loads))
        for channel, load in enumerate(loads * medium.inverse_mass_at(i, j), first):
            self._add(medium, i, j, load, channel)
        return True

    def _add_body_force(self, key: str, force: BodyForce, media: Sequence[Medium]) -> None:
        if force.wavelet is not None:
            channel = self._open(partial(sampled, f"{key}.wavelet", force.wavelet), 1)
        for medium in media:
            block = medium.slab.block
            if force.layer not in (None, block.layout.layer):
                continue
            across, down = self._lengths(medium)
            for rows in strips(medium.slab.rows, medium.slab.nr):
                i, j = (a.ravel() for a in np.meshgrid(np.arange(medium.slab.nr), rows))
                cell = area(block.geometry.metric(block.s.held(rows)))
                volume = cell[j - rows[0], block.r.held(i)] * across[i] * down[j]
                weight = volume * medium.inverse_mass_at(i, j)
                if force.wavelet is None:
                    self._add_data(key, force.function, medium, i, j, weight)
                else:
                    x, z = block.geometry.coordinates(block.r.held(i), block.s.held(j))
                    names = block.equation.components
                    density = checks.evaluated_field(key, force.function(x, z), x.shape, names)
                    self._add(medium, i, j, density * weight, channel)

    def _add_sides(self, medium: Medium) -> None:
        slab, block = medium.slab, medium.slab.block
        across, down = self._lengths(medium)
        for name, side, row in zip(
            ("bottom", "top"), block.s.sides, (0, block.s.size - 1), strict=True
        ):
            if isinstance(side, Traction | Dirichlet) and row in slab.rows:
                i, j = np.arange(slab.nr), np.full(slab.nr, row)
                length = block.geometry.arc(int(block.s.held(j)[0]))[block.r.held(i)] * across
                weight = (
                    length * medium.inverse_mass_at(i, j) if isinstance(side, Traction) else None
                )
                self._add_data(f"boundaries.{name}", side.function, medium, i, j, weight)
        for name, side, column in zip(("left", "right"), block.r.sides, (0, -1), strict=True):
            if isinstance(side, Traction | Dirichlet):
                j = np.array(slab.rows)
                j = j[block.s.moving()[j] > 0]  # a prescribed top or bottom keeps its corners
                i, weight = np.full(j.size, column % slab.nr), None
                if isinstance(side, Traction):
                    parts = [
                        np.hypot(*block.geometry.metric(block.s.held(j[part]))[1::2, :, column])
                        for part in strips(range(j.size), slab.nr)
                    ]
                    weight = np.concatenate(parts) * down[j] * medium.inverse_mass_at(i, j)
                self._add_data(f"boundaries.{name}", side.function, medium, i, j, weight)

    def _add_data(
        self, key: str, function: Any, medium: Medium, i: Array, j: Array, weight: Array | None
    ) -> None:
        """A channel for each point and component. Without a ``weight`` they are displacements."""
        block = medium.slab.block
        names, count = block.equation.components, medium.slab.components * i.size
        x, z = block.geometry.coordinates(block.r.held(i), block.s.held(j))

        def signal(times: Array) -> Array:
            result = np.empty((times.size, len(names), x.size))
            for k, t in enumerate(times.tolist()):
                with within(f"{key} at t = {t:g}"):
                    given = function(x, z, t)
                    result[k] = checks.evaluated_field("the function", given, x.shape, names)
            return result.reshape(times.size, -1)

        channels = self._open(signal, count, weight is None) + np.arange(count)
        weights = np.ones((len(names), i.size)) * (1.0 if weight is None else weight)
        self._add(medium, i, j, weights, channels.reshape(weights.shape))

    def _lengths(self, medium: Medium) -> list[Array]:
        """The quadrature weights along r and along s, with the stretching."""
        axes = medium.slab.block.r, medium.slab.block.s
        return [self.problem.mesh.operators.weights(a.size, a.closed) / a.stretch() for a in axes]


def identity(wavelet: Callable[[Array], Any]) -> object:
    """A key that equal wavelets share. A user's own need not be hashable."""
    return wavelet if isinstance(wavelet, Wavelet) else id(wavelet)


def sampled(key: str, wavelet: Callable[[Array], Any], times: Array) -> Array:
    """A wavelet's values as a column, checked."""
    values = checks.evaluated(key, wavelet(times), times.shape)
    if not np.isfinite(values).all():
        bad = np.argmin(np.isfinite(values))
        checks.number(f"{key} at t = {times[bad]:g}", values[bad])
    return values[:, None]
