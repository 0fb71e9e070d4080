"""Source injection: forces and moment tensors as loads on the nodes, and the transpose of that."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from gpu_elastic.acquisition import low_rank_sources, placement, readings
from gpu_elastic.acquisition.channels import Channels, Signal
from gpu_elastic.acquisition.integral import SecondIntegral
from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.medium import Medium
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.errors import within
from gpu_elastic.grids.block import BlockGrid
from gpu_elastic.grids.slab import Slab
from gpu_elastic.model.points import AnySource, Force, Moment, PlaneWave
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.timing.wavelet_samples import identity, sampled


class PointSources:
    """The forces and moments among a shot's sources, placed on a problem's mesh.

    A source works against the field's value and its two derivatives at its place. Its *strengths*
    are the weights of those three, for each component. Where a fluid meets a solid, an explosion
    lies in the fluid, and any other source in the solid.

    Attributes:
        sources: the point sources, by their numbers among all the sources.
        places: those of all the sources. A plane wave has its reference point, and block -1.
        integrated: whether each acts through the second integral of its wavelet.
    """

    def __init__(self, problem: DiscreteProblem, sources: Sequence[AnySource]) -> None:
        self.problem = problem
        self.sources = {k: s for k, s in enumerate(sources) if not isinstance(s, PlaneWave)}
        numbers = list(self.sources)
        points = list(self.sources.values())
        placed = placement.place_points(problem, "sources", points, numbers)
        explodes = [isinstance(s, Moment) and s.xx == s.zz and not s.xz for s in points]
        placed = placement.beside_fluid_solid(problem.mesh, placed, np.array(explodes, bool))

        self.integrated = np.zeros(len(sources), bool)
        for k, source, number in zip(numbers, points, placed.block.tolist(), strict=True):
            block = problem.mesh.blocks[number]
            self.integrated[k] = block.law.integrates(source)
            if block.law.fluid:  # which refuses a moment that has shear
                with within(f"sources[{k}], in {block.key}"):
                    block.law.load(source)

        columns = {name: np.zeros(len(sources), a.dtype) for name, a in vars(placed).items()}
        for name, values in vars(placed).items():
            columns[name][numbers] = values
        self.places = Places(**columns)
        for k, wave in enumerate(sources):
            if isinstance(wave, PlaneWave):
                x, z = placement.reference_point(problem.mesh, f"sources[{k}]", wave)
                self.places.x[k], self.places.z[k] = x, z
                self.places.block[k] = -1

    def signal(self, number: int, step: float, wavelet: Signal) -> Signal:
        """The function of time by which a source with this ``wavelet`` acts."""
        if self.integrated[number]:
            return SecondIntegral(wavelet, step, self.problem.case.time.end)
        return wavelet

    def strengths(
        self, block: BlockGrid, sources: Sequence[Force | Moment], numbers: Any, step: float
    ) -> Array:
        """(VALUE/D_X/D_Z, component, source), for some sources at the places of those numbers."""
        site = readings.site(block, self.places.x[numbers], self.places.z[numbers], step)
        return block.law.loads(sources, site)

    def inject(self, channels: Channels, media: Sequence[Medium], step: float) -> None:
        """Add the loads on one rank's slabs. Sources with one wavelet share a channel."""
        labels: dict[object, int] = {}
        wavelet_of = np.full(self.integrated.size, -1)
        for k, source in self.sources.items():
            key = identity(source.wavelet), self.integrated[k]
            wavelet_of[k] = labels.setdefault(key, len(labels))

        alone = wavelet_of >= 0
        medium_of = {medium.slab.number: medium for medium in media}
        steps = round(self.problem.case.time.end / step)
        compressible = np.where(self.integrated, -1, wavelet_of)
        for cluster in low_rank_sources.clusters(self.places, compressible, steps):
            medium = medium_of.get(self.places.block[cluster[0]])
            if medium is None or self._inject_low_rank(channels, cluster, medium, step, steps):
                alone[cluster] = False

        channel_of = np.zeros(len(labels), int)
        _, firsts = np.unique(wavelet_of[alone], return_index=True)
        for k in np.flatnonzero(alone)[firsts].tolist():
            signal = self.signal(k, step, self._wavelet(k))
            channel_of[wavelet_of[k]] = channels.open(signal, relaxed=bool(self.integrated[k]))
        for medium in media:
            (inside,) = np.nonzero(alone & (self.places.block == medium.slab.number))
            if not inside.size:
                continue
            strengths = self._scaled_strengths(inside, medium, step)
            for stencils in placement.stencils(self.places.only(inside), medium.slab):
                i, j = stencils.i, stencils.j
                loads = stencils.weigh(strengths[:, :, stencils.point])
                channel = channel_of[wavelet_of[inside[stencils.point]]]
                channels.add_on_nodes(
                    medium.slab, i, j, loads * medium.inverse_mass_at(i, j), channel
                )

    def transpose(self, slab: Slab, rows: Array) -> Iterator[tuple[Array, Array, Array]]:
        """The transpose of `inject` for unit strengths: the weights, rows and places on a slab.

        ``rows`` gives the row of each strength, (VALUE/D_X/D_Z, component, source), or -1 for none.
        """
        for stencils in placement.stencils(self.places, slab):
            weights, row, places = np.broadcast_arrays(
                np.stack([stencils.value, stencils.d_x, stencils.d_z])[:, None],
                rows[:, :, stencils.point],
                slab.places(stencils.i, stencils.j),
            )
            used = (weights != 0) & (row >= 0)
            yield weights[used], row[used], places[used]

    def _wavelet(self, number: int) -> Signal:
        return partial(sampled, f"sources[{number}].wavelet", self.sources[number].wavelet)

    def _scaled_strengths(self, numbers: Array, medium: Medium, step: float) -> Array:
        block = medium.slab.block
        sources = [self.sources[k] for k in numbers.tolist()]
        return self.strengths(block, sources, numbers, step) / field_unit(self.problem, block)

    def _inject_low_rank(
        self, channels: Channels, cluster: Array, medium: Medium, step: float, steps: int
    ) -> bool:
        """Add a cluster of sources through a few shared channels, if that saves any."""
        slab = medium.slab
        strengths = self._scaled_strengths(cluster, medium, step)
        sizes = np.array([1, *1 / np.array(slab.block.spacing)]) @ abs(strengths).sum(axis=1)
        wavelets = [self.sources[k].wavelet for k in cluster.tolist()]

        def sample(member: int, times: Array) -> Array:
            return self._wavelet(int(cluster[member]))(times)[:, 0]

        basis = low_rank_sources.basis(wavelets, sample, sizes, step, steps)
        if basis is None:
            return False
        stencils = placement.stencils(self.places.only(cluster), slab)
        i, j, loads = basis.loads(stencils, strengths, sizes)
        first = channels.open(basis.signals, len(loads))
        for channel, load in enumerate(loads * medium.inverse_mass_at(i, j), first):
            channels.add_on_nodes(slab, i, j, load, channel)
        return True
