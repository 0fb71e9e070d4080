"""Receivers and fibres on a mesh: the signals that they read, and the quantities made of those."""

from collections import defaultdict
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from gpu_elastic.acquisition import placement, quantities, readings
from gpu_elastic.acquisition.fibres import Gauges
from gpu_elastic.acquisition.placement import Places
from gpu_elastic.arrays import Array
from gpu_elastic.errors import within
from gpu_elastic.model.case import Case
from gpu_elastic.model.settings import TENSORS
from gpu_elastic.parameters.traced import Parameters
from gpu_elastic.physics.equation import SIGNALS
from gpu_elastic.physics.site import SignalTerm, Site
from gpu_elastic.planning.problem import DiscreteProblem


class Receivers:
    """The receivers and fibres of a case, placed on a problem's mesh.

    At each step they read *signals*, which are linear in the field: `SIGNALS` at the receivers, and
    the strain "fibres[k]" along a fibre. A recorded quantity is a sum of signals and of their time
    derivatives. A receiver where a fluid meets a solid reads the solid's motion and the fluid's
    pressure.

    Attributes:
        places: where the receivers lie.
        gauges: the quadrature of each fibre, by the name of its signal.
        rows: which of all ``count`` rows each signal has, receiver by receiver.
    """

    def __init__(self, problem: DiscreteProblem, case: Case) -> None:
        mesh = problem.mesh
        self.problem = problem
        self.blocks = list(mesh.blocks)
        self.law = mesh.top.law
        placed = placement.place_points(problem, "receivers", case.receivers)
        self.places = placement.beside_fluid_solid(mesh, placed, in_fluid=False)
        self._hydrophones = placement.beside_fluid_solid(mesh, placed, in_fluid=True)
        self.gauges: dict[str, Gauges] = {}
        for k, fibre in enumerate(case.fibres):
            with within(f"fibres[{k}]"):
                self.gauges[f"fibres[{k}]"] = Gauges(problem, fibre)

        needed = {"displacement", *self.gauges}
        if TENSORS & set(case.output.quantities):
            needed.add("strain")
        for quantity in case.output.quantities:
            needed |= {term.signal for term in self.recipe(quantity)}
        self.count = 0
        self.rows: dict[str, slice] = {}
        for signal in (*SIGNALS[:2], *self.gauges, *SIGNALS[2:]):  # as checkpoints hold them
            if signal in needed:
                size = self._sensors(signal) * self.width(signal)
                self.rows[signal] = slice(self.count, self.count + size)
                self.count += size

    def traced(self, parameters: Parameters) -> "Receivers":
        """The same receivers, whose recipes carry their derivatives with respect to the media."""
        other = copy(self)
        other.blocks = [parameters.block(block) for block in self.blocks]
        return other

    def width(self, signal: str) -> int:
        """How many components a signal has at each receiver or channel."""
        if signal == "displacement":
            return len(self.law.motion)
        return len(self.law.strains) if signal in ("strain", "memory") else 1

    def places_of(self, name: str) -> Places:
        """Where the receivers read a signal or a quantity."""
        return self._hydrophones if name in ("potential", "pressure") else self.places

    def site(self, places: Places, block: int, step: float | None) -> Site:
        """The medium at those of some places that lie in a block."""
        inside = places.block == block
        step = step or min(min(grid.spacing) / grid.fastest for grid in self.blocks)
        return readings.site(self.blocks[block], places.x[inside], places.z[inside], step)

    def recipe(self, quantity: str, step: float | None = None) -> list[SignalTerm]:
        """The terms of a quantity at all receivers. Without a time step, only their names hold."""
        if quantities.fibre_of(quantity) is not None:
            fibre, _, name = quantity.rpartition(".")
            return [SignalTerm(fibre, quantities.FIBRE_QUANTITIES.index(name))]
        places = self.places_of(quantity)
        by_term: dict[tuple[str, int], list[tuple[Array, Any]]] = defaultdict(list)
        for number in np.unique(places.block).tolist():
            block = self.blocks[number]
            (inside,) = np.nonzero(places.block == number)
            with within(f"receivers[{inside[0]}], in {block.key}"):
                site = self.site(places, number, step)
                terms = block.law.trace_recipe(quantity, site, site.step)
            for signal, derivative, matrix in terms:
                by_term[signal, derivative].append((inside, matrix))
        return [SignalTerm(*key, _joined(places.x.size, parts)) for key, parts in by_term.items()]

    def by_sensor(self, signal: str, values: Any) -> Any:
        """Reshape a signal's (row, time) to (receiver or channel, component, time)."""
        return values.reshape(self._sensors(signal), self.width(signal), values.shape[-1])

    def quantity(self, name: str, terms: list[SignalTerm], read: Callable[[str, int], Any]) -> Any:
        """A quantity in the shape that results have, from its `recipe`.

        ``read(signal, derivative)`` gives what `by_sensor` does.
        """
        values = readings.combine(terms, read) if terms else read("displacement", 0)
        shape = self.law.shape_of(name) if quantities.fibre_of(name) is None else ()
        return values.reshape(-1, *shape, values.shape[-1])

    def _sensors(self, signal: str) -> int:
        return self.gauges[signal].mean.shape[0] if signal in self.gauges else self.places.x.size


def _joined(count: int, parts: list[tuple[Array, Any]]) -> Array | None:
    """One matrix for each of all receivers, from the receivers and matrices of each block."""
    if parts[0][1] is None:
        return None
    like = np.concatenate([matrix for _, matrix in parts])
    joined = np.zeros((count, *like.shape[1:]), like=like)
    for receivers, matrix in parts:
        joined[receivers] = matrix
    return joined
