"""From the sources' parameters to the loads of each step, traced."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition import forcing, placement, readings
from gpu_elastic.acquisition.integral import SecondIntegral
from gpu_elastic.adjoint import warping
from gpu_elastic.adjoint.parameters import Key, Parameters
from gpu_elastic.adjoint.run import AdjointRun
from gpu_elastic.adjoint.step import MU, UNRELAXED, U
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.model.points import MOMENTS, Force, Moment
from gpu_elastic.model.wavelets import Sampled
from gpu_elastic.solver.solver import Solver
from gpu_elastic.stepping.softening import DELTA
from gpu_elastic.tracing import Traced, linear, plain

AXES = (1.0, 0.0), (0.0, 1.0)


class Driving:
    """A *channel* is one component of a source's value, or of its slope along x or along z.

    ``table`` is (step, channel), in metres for a mass of 1 in the system's units: the predictor's
    loads and then the corrector's. `Shot.start` has the first two rows. ``numbers`` are the
    sources' own among the ``parameters``.
    """

    def __init__(
        self,
        solver: Solver,
        parameters: Parameters,
        sources: Sequence[Force | Moment],
        numbers: Sequence[int],
    ) -> None:
        self.solver, self.parameters, problem = solver, parameters, solver.problem
        self.sources, self.numbers, self.places = sources, numbers, forcing.place(problem, sources)
        laws = [problem.mesh.blocks[k].law for k in self.places.block]
        self.early = np.array([law.integrates(s) for law, s in zip(laws, sources, strict=True)])
        self._channels: dict[
            int, tuple[Array, ...]
        ] = {}  # by block: first, kind, component, source
        strengths, owners = [np.zeros(0)], [np.zeros(0, int)]
        for number in np.unique(self.places.block).tolist():
            strength, *own = self._strengths(number)
            self._channels[number] = sum(map(len, owners)) + np.arange(len(strength)), *own
            strengths.append(strength)
            owners.append(own[-1])
        self.owner = np.concatenate(owners)
        self.table: Any = Traced(np.zeros((solver.clock.total + 3, 0)))
        if self.owner.size:
            parts = [part[:, self.owner] * np.concatenate(strengths) for part in self._tables()]
            self.table = np.concatenate(parts, axis=1)

    def matrix(self, sweep: AdjointRun) -> sparse.csr_array:
        """What reads each channel's multiplier from the state."""
        entries: list[tuple[Array, ...]] = [
            (np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))
        ]
        for slab in sweep.storage.slabs:
            if slab.number not in self._channels:
                continue
            channel, kind, component, source = self._channels[slab.number]
            rows = np.full((3, slab.components, len(self.sources)), -1)
            rows[kind, component, source] = channel
            for s in placement.stencils(self.places, slab):
                weights = np.stack([s.value, s.d_x, s.d_z])[:, None]
                parts = np.broadcast_arrays(weights, rows[:, :, s.point], slab.places(s.i, s.j))
                used = (parts[0] != 0) & (parts[1] >= 0)
                entries.append((parts[0][used], parts[1][used], parts[2][used]))
        weights, rows, places = map(np.concatenate, zip(*entries, strict=True))
        at, count = sweep.ops.start, self.owner.size
        late = sweep.relaxes & ~self.early[self.owner[rows]].astype(bool)
        entries = [(weights, rows, np.where(late, at(UNRELAXED), at(U)) + places)]
        entries.append((weights, count + rows, at(MU) + places))
        if sweep.softener.active:
            on, copies = sweep.system.rim.find(places)
            for first, register in ((0, U), (count, MU)):
                entries.append((weights[on], first + rows[on], at(register, DELTA) + copies))
        weights, *where = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((weights, tuple(where)), (2 * count, sweep.storage.total))

    def _strengths(self, number: int) -> tuple[Any, ...]:
        """Of a block's channels, with the kind, component and source of each."""
        solver, places = self.solver, self.places
        block = self.parameters.block(solver.problem.mesh.blocks[number])
        (mine,) = np.nonzero(places.block == number)
        parts = [(k, *part) for k in mine.tolist() for part in self._parts(k, block.law.fluid)]
        owner, units, amounts = (list(column) for column in zip(*parts, strict=True))
        site = readings.site(block, places.x[owner], places.z[owner], solver.time_step)
        loads = block.law.loads(units, site)
        used = np.nonzero(plain(loads))
        flat = np.ravel_multi_index(
            (*used[:2], np.array(owner)[used[2]]), (3, 2, len(self.sources))
        )
        channels, which = np.unique(flat, return_inverse=True)
        each = (loads * np.stack(amounts))[used]
        strength = linear(each, lambda x: np.bincount(which, x), lambda weights: weights[which])
        own = solver.engine.system.units
        mass = block.law.scales(own.density, own.speed, own.length)[0] * own.length**2
        strength = strength * (solver.time_step**2 / mass / field_unit(solver.problem, block))
        return strength, *np.unravel_index(channels, (3, 2, len(self.sources)))

    def _parts(self, k: int, fluid: bool) -> list[tuple[Force | Moment, Traced]]:
        """A source as a sum of unit sources times its parameters."""
        source, keys = self.sources[k], partial(Key, "sources", self.numbers[k])
        if isinstance(source, Force):
            force = self.parameters.traced(keys("force"))
            if not force.ndim:
                return [(replace(source, force=1.0), force)]
            return [(replace(source, force=u), f) for u, f in zip(AXES, force, strict=True)]
        names = [name for name in MOMENTS if keys(name) in self.parameters.given]
        nothing: dict[str, Any] = dict.fromkeys(MOMENTS, 0.0)
        # A fluid takes explosions alone, so xx and zz each count for half of one.
        units: dict[str, dict[str, Any]] = {name: {name: 1.0} for name in names}
        if fluid:
            units = {name: {"xx": 0.5, "zz": 0.5} for name in ("xx", "zz")}
        return [
            (replace(source, **nothing | unit), self.parameters.traced(keys(name)))
            for name, unit in units.items()
        ]

    def _tables(self) -> list[Any]:
        """(step, source), for the predictor and the corrector. It follows acquisition/inputs.py."""
        solver, dt, total = self.solver, self.solver.time_step, self.solver.clock.total
        distinct: dict[object, int] = {}
        columns: list[Any] = []
        which = []
        for k, source in enumerate(self.sources):
            key = Key("sources", self.numbers[k], "wavelet")
            varies = key in self.parameters.given
            same = key if varies else forcing.identity(source.wavelet), self.early[k]
            if same not in distinct:
                signal: Callable[[Array], Any] = partial(forcing.sampled, str(key), source.wavelet)
                if varies:
                    signal = partial(
                        _spline, self.parameters.given[key], self.parameters.traced(key)
                    )
                if self.early[k]:
                    signal = SecondIntegral(signal, dt, solver.problem.case.time.end)
                distinct[same] = len(columns)
                columns.append(signal(dt * np.arange(-1, solver.steps + 1)))
            which.append(distinct[same])
        values, excess = np.concatenate(columns, axis=1), np.zeros((total + 2, 1))
        if solver.warp:
            values, excess = warping.warped(solver.warp, values, total + 2)
        second = (values[2:] - 2 * values[1:-1] + values[:-2] + excess[1:-1]) / 12
        none = np.zeros((1, len(columns)))
        predictor = [(values[2:3] - values[:1]) / 12, -values[1:2] / 2, values[1:]]
        parts = predictor, [none, -second[:1] / 2, second, none]
        return [np.concatenate(part)[:, np.array(which)] for part in parts]


def _spline(wavelet: Sampled, values: Traced, times: Array) -> Any:
    """The wavelet as a column. Its spline is linear in its samples, through B-splines."""
    from scipy.interpolate import BSpline  # slow to import, and often not needed
    from scipy.sparse.linalg import splu

    own = wavelet.times
    knots = np.concatenate([[own[0]] * 4, own[2:-2], [own[-1]] * 4])
    fit = splu(BSpline.design_matrix(own, knots, 3).tocsc())
    read = BSpline.design_matrix(np.clip(times, own[0], own[-1]), knots, 3)
    return linear(
        values,
        lambda change: read @ fit.solve(np.array(change)),
        lambda weights: fit.solve(read.T @ weights, "T"),
    )[:, None]
