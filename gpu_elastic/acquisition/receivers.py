"""What receivers and fibres read from a field: one sparse row for each recorded signal."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from gpu_elastic.acquisition import floors, placement, readings
from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register, Storage
from gpu_elastic.assembly.system import field_unit
from gpu_elastic.errors import within
from gpu_elastic.model.points import Fibre
from gpu_elastic.model.settings import TENSORS
from gpu_elastic.physics.equation import SIGNALS, TOTAL
from gpu_elastic.physics.site import SignalTerm, Site
from gpu_elastic.planning.problem import DiscreteProblem

GAUSS_POINTS = 3  # on each stretch of fibre, which is at most two cells long


class ReceiverMap:
    """A case's signals. ``groups`` has the rows of each kind, receiver by receiver.

    A receiver on a floor reads the solid's motion and the fluid's pressure.
    """

    def __init__(self, problem: DiscreteProblem) -> None:
        case, law = problem.case, problem.mesh.blocks[0].law
        self.problem, self.components, self.strains = problem, law.motion, law.strains
        placed = placement.place_points(problem, "receivers", case.receivers)
        self.receivers, self._wet = (floors.across(problem, placed, wet) for wet in (False, True))
        self._gauges = []
        for k, fibre in enumerate(case.fibres):
            with within(f"fibres[{k}]"):
                self._gauges.append(_Gauges(problem, fibre))

        needed = {"displacement", *["strain"] * bool(TENSORS & set(case.output.quantities))}
        for quantity in case.output.quantities:
            needed |= {term.signal for term in self.recipe(quantity, 0.0)}
        self.count = 0
        self.groups = {name: self._rows(name) for name in SIGNALS[:2] if name in needed}
        self.fibres = [self._rows("", fibre.channels().size) for fibre in case.fibres]
        self.groups |= {name: self._rows(name) for name in SIGNALS[2:] if name in needed}

    def width(self, signal: str) -> int:
        """How many parts it has at each receiver."""
        widths = dict.fromkeys(("strain", "memory"), len(self.strains))
        return len(self.components) if signal == "displacement" else widths.get(signal, 1)

    def recipe(self, quantity: str, step: float) -> list[SignalTerm]:
        """The terms of a quantity at all receivers, for a time step; 0 stands for any."""
        places, count = self._wet if quantity == "pressure" else self.receivers, self._wet.x.size
        parts: dict[tuple[str, int], list[tuple[Array, Any]]] = defaultdict(list)
        for k, block in enumerate(self.problem.mesh.blocks):
            (mine,) = np.nonzero(places.block == k)
            if not mine.size:
                continue
            with within(f"receivers[{mine[0]}], in {block.key}"):
                terms = block.law.recipe(quantity, self._site(places, k, step))
            if block.law.fluid:
                terms = [part for term in terms for part in _caught_up(term, step)]
            for signal, derivative, matrix in terms:
                parts[signal, derivative].append((mine, matrix))
        return [SignalTerm(*key, _joined(count, own)) for key, own in parts.items()]

    def matrix(self, storage: Storage, step: float) -> sparse.csr_array:
        """(signal, place from the start of V). Processes that share a stencil each hold a part."""
        entries = [(np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))]
        first = storage.span(Register.V).start
        size = storage.total - first

        def add(weights: Array, signals: Array, places: Array) -> None:
            used = weights != 0
            entries.append(
                (weights[used], np.broadcast_to(signals, used.shape)[used], places[used])
            )

        for slab in storage.slabs:
            equation, unit = slab.block.law, field_unit(self.problem, slab.block)
            for name, group in self.groups.items():
                places, home, shift = self._wet if name == "potential" else self.receivers, slab, 0
                if name == "memory":
                    if not equation.loss:
                        continue
                    register, home = storage.home(TOTAL, slab.number)
                    shift = storage.span(register).start - first
                (mine,) = np.nonzero(places.block == slab.number)
                parts = (
                    equation.signal(name, self._site(places, slab.number, step))
                    if mine.size
                    else None
                )
                if parts is None:
                    continue
                parts = np.broadcast_to(unit * parts, (*parts.shape[:3], mine.size))
                for s in placement.stencils(places, slab):
                    where, own = shift + home.places(s.i, s.j), np.searchsorted(mine, s.point)
                    for k, part in enumerate(parts, group.start):
                        add(s.weigh(part[..., own]), k + self.width(name) * s.point, where)
            for gauges, signals in zip(self._gauges, self.fibres, strict=True):
                for s in placement.stencils(gauges.places, slab):
                    tangent = gauges.tangent[:, s.point]
                    along = tangent[0] * s.d_x + tangent[1] * s.d_z
                    values, where = equation.fibre(tangent) * along, slab.places(s.i, s.j)
                    strain = sparse.csr_array(
                        (values.ravel(), (np.tile(s.point, slab.components), where.ravel())),
                        shape=(gauges.places.x.size, size),
                    )
                    # Over the places in use only: a product allocates by its number of columns.
                    used, compact = np.unique(strain.indices, return_inverse=True)
                    narrow = (strain.data, compact, strain.indptr)
                    mean = (
                        gauges.mean @ sparse.csr_array(narrow, (strain.shape[0], used.size))
                    ).tocoo()
                    add(mean.data, mean.row + signals.start, used[mean.col])
        weights, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((weights, (rows, columns)), shape=(self.count, size))

    def _rows(self, signal: str, count: int = 0) -> slice:
        start = self.count
        self.count += count or self.width(signal) * self.receivers.x.size
        return slice(start, self.count)

    def _site(self, places: Places, number: int, step: float) -> Site:
        mine, blocks = places.block == number, self.problem.mesh.blocks
        step = step or min(min(block.spacing) / block.fastest for block in blocks)
        return readings.site(blocks[number], places.x[mine], places.z[mine], step)


def _joined(count: int, parts: list[tuple[Array, Any]]) -> Array | None:
    """One matrix for each of all receivers, from the receivers and matrices of each block."""
    if parts[0][1] is None:
        return None
    like = np.concatenate([matrix for _, matrix in parts])
    whole = np.zeros((count, *like.shape[1:]), like=like)
    for mine, matrix in parts:
        whole[mine] = matrix
    return whole


def _caught_up(term: SignalTerm, step: float) -> list[SignalTerm]:
    """A fluid's memory is sampled a step late. This is Taylor's series for the step after."""
    if term.signal != "memory" or term.matrix is None:
        return [term]
    return [SignalTerm("memory", n, term.matrix * c) for n, c in enumerate((1, step, step**2 / 2))]


class _Gauges:
    """Quadrature along a fibre, broken at its corners and at the ends of every gauge."""

    def __init__(self, problem: DiscreteProblem, fibre: Fibre) -> None:
        corners, centres = fibre.corners(), fibre.channels()
        x, z = np.transpose(fibre.points)
        placement.place(problem, x, z, lambda k: f"points[{k}]")
        cell = min(min(block.spacing) for block in problem.mesh.blocks)
        starts, stops = centres - fibre.gauge_length / 2, centres + fibre.gauge_length / 2
        even = np.arange(0, corners[-1], 2 * cell)
        breaks = np.unique(np.concatenate([corners, starts, stops, even]))
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        half = np.diff(breaks)[:, None] / 2
        distance = (breaks[:-1, None] + half * (1 + nodes)).ravel()
        placed = placement.place(problem, *fibre.at(distance), lambda _: "the fibre")
        self.places = floors.across(problem, placed, False)
        for number in np.unique(self.places.block):  # an equation may refuse it
            problem.mesh.blocks[number].law.fibre(np.zeros((2, 0)))

        leg = np.clip(np.searchsorted(corners, distance) - 1, 0, corners.size - 2)
        steps = np.diff(fibre.points, axis=0)[leg].T
        self.tangent = steps / np.maximum(np.hypot(*steps), np.finfo(float).tiny)
        first, last = (GAUSS_POINTS * np.searchsorted(breaks, ends) for ends in (starts, stops))
        pointers = np.concatenate([[0], np.cumsum(last - first)])
        used = np.arange(pointers[-1]) + np.repeat(first - pointers[:-1], last - first)
        shares = (half * weights).ravel()[used] / fibre.gauge_length
        self.mean = sparse.csr_array((shares, used, pointers), shape=(centres.size, distance.size))
