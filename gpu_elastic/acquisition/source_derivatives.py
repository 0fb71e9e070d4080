"""The loads of point sources, as functions of the parameters of the sources and of the media."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.acquisition.channels import Signal
from gpu_elastic.acquisition.point_sources import PointSources
from gpu_elastic.acquisition.source_map import START_ROWS, whole_table
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import field_unit, units_of
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.parameters.traced import Key, Parameters
from gpu_elastic.physics.equation import Equation
from gpu_elastic.timing.clock import Clock
from gpu_elastic.timing.warp import Warp
from gpu_elastic.timing.wavelet_samples import identity, sampled
from gpu_elastic.tracing import Traced, linear, plain

AXES = (1.0, 0.0), (0.0, 1.0)


class LinearisedSources:
    """A shot's point sources, traced. Each strength that is not always zero is a channel.

    ``numbers`` are the sources' own among the ``parameters``.

    Attributes:
        source_of: the source of each channel.
        table: (START_ROWS + step, channel), in metres for a mass of 1 in the system's units. The
            predictor's channels come first, and then the corrector's.
    """

    def __init__(
        self,
        points: PointSources,
        clock: Clock,
        warp: Warp | None,
        parameters: Parameters,
        numbers: Sequence[int],
    ) -> None:
        self.points = points
        self.parameters = parameters
        self.numbers = numbers
        self.step = points.problem.case.time.end / clock.steps
        # The channel of each strength, (VALUE/D_X/D_Z, component, source), or -1.
        self._channels = np.full((3, 2, len(points.sources)), -1)
        self.source_of = np.zeros(0, int)
        strengths = [self._open(number) for number in np.unique(points.places.block).tolist()]
        self.table: Any = Traced(np.zeros((START_ROWS + clock.total + 1, 0)))
        if self.source_of.size:
            stages = self._wavelet_tables(clock, warp)
            loads = [stage[:, self.source_of] * np.concatenate(strengths) for stage in stages]
            self.table = np.concatenate(loads, axis=1)

    def entries(self, slab: Slab) -> list[tuple[Array, Array, Array]]:
        """The weights, channels and places in a register by which the channels read a slab."""
        return list(self.points.transpose(slab, self._channels[:, : slab.components]))

    def _open(self, number: int) -> Any:
        """Make the channels of the sources in one block, and return their strengths."""
        problem = self.points.problem
        block = self.parameters.block(problem.mesh.blocks[number])
        (inside,) = np.nonzero(self.points.places.block == number)
        terms = [(k, *term) for k in inside.tolist() for term in self._unit_sources(k, block.law)]
        owners, unit_sources, amounts = map(list, zip(*terms, strict=True))
        loads = self.points.strengths(block, unit_sources, owners, self.step)

        kind, component, term = np.nonzero(plain(loads))
        index = kind, component, np.array(owners)[term]
        flat = np.ravel_multi_index(index, self._channels.shape)
        distinct, channel = np.unique(flat, return_inverse=True)
        self._channels.flat[distinct] = self.source_of.size + np.arange(distinct.size)
        self.source_of = np.append(self.source_of, distinct % len(self.points.sources))

        by_term = (loads * np.stack(amounts))[kind, component, term]
        strengths = linear(by_term, partial(np.bincount, channel), lambda x: x[channel])
        units = units_of(problem)
        inertia, _ = block.law.scales(units.density, units.speed, units.length)
        mass = inertia * units.length**2
        return strengths * (self.step**2 / mass / field_unit(problem, block))

    def _unit_sources(self, k: int, law: Equation) -> list[tuple[Force | Moment, Traced]]:
        """A source as a sum of unit sources, each times one of its parameters."""
        source = self.points.sources[k]
        key = partial(Key, "sources", self.numbers[k])
        if isinstance(source, Force):
            force = self.parameters.traced(key("force"))
            if not force.ndim:
                return [(replace(source, force=1.0), force)]
            return [(replace(source, force=axis), f) for axis, f in zip(AXES, force, strict=True)]
        names = [name for name in MOMENTS if key(name) in self.parameters.originals]
        zeros = dict.fromkeys(MOMENTS, 0.0)
        units: dict[str, Any] = law.unit_moments(names)
        return [
            (replace(source, **zeros | unit), self.parameters.traced(key(name)))
            for name, unit in units.items()
        ]

    def _wavelet_tables(self, clock: Clock, warp: Warp | None) -> list[Any]:
        """(START_ROWS + step, source) for unit strengths, for the predictor and the corrector."""
        times = self.step * np.arange(-1, clock.steps + 1)
        columns: dict[object, tuple[int, Any]] = {}
        column_of = []
        for k, source in self.points.sources.items():
            key = Key("sources", self.numbers[k], "wavelet")
            wavelet: Signal = partial(sampled, str(key), source.wavelet)
            label = identity(source.wavelet), self.points.integrated[k]
            if key in self.parameters.originals:
                wavelet = partial(
                    _spline, self.parameters.originals[key], self.parameters.traced(key)
                )
                label = key, self.points.integrated[k]
            if label not in columns:
                columns[label] = len(columns), self.points.signal(k, self.step, wavelet)(times)
            column_of.append(columns[label][0])

        values = np.concatenate([column for _, column in columns.values()], axis=1)
        return [stage[:, np.array(column_of)] for stage in whole_table(values, clock, warp)]


def _spline(wavelet: Sampled, values: Traced, times: Array) -> Any:
    """A sampled wavelet as a column. Its spline is linear in its samples, through B-splines."""
    from scipy.interpolate import BSpline  # slow to import, and often not needed
    from scipy.sparse.linalg import splu

    start, end = wavelet.times[[0, -1]]
    knots = np.concatenate([[start] * 4, wavelet.times[2:-2], [end] * 4])
    fit = splu(BSpline.design_matrix(wavelet.times, knots, 3).tocsc())
    evaluation = BSpline.design_matrix(np.clip(times, start, end), knots, 3)
    return linear(
        values,
        lambda change: evaluation @ fit.solve(np.array(change)),
        lambda weights: fit.solve(evaluation.T @ weights, "T"),
    )[:, None]
