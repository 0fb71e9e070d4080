"""A blueprint, built: the arrays and the time step that any number of shots can share."""

import gc
from copy import copy
from functools import partial

import numpy as np
from scipy import sparse

from gpu_elastic.assembly.system import System
from gpu_elastic.backends.base.protocol import Engine
from gpu_elastic.model.case import Case
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.planning.ground import losses
from gpu_elastic.solver.blueprint import Blueprint
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.stepping.softening import DELTA
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.timing.clock import Clock, choose
from gpu_elastic.timing.warp import Warp

COLLECTED_BYTES = 2**24  # less is not worth the 30 ms that a collection takes


class Solver:
    """A given ``clock`` is imposed, with no check of stability. Collective."""

    engine: Engine
    stepper: Stepper
    transfer: Transfer

    def __init__(self, blueprint: Blueprint, clock: Clock | None = None) -> None:
        self.blueprint, self.problem, self.communicator = (
            blueprint,
            blueprint.problem,
            blueprint.communicator,
        )
        problem, end = self.problem, self.problem.case.time.end
        if clock:
            self._build(end / clock.steps)
            self._soften(clock.softening)
        self.clock = clock or self._measure()
        self.steps, self.time_step = self.clock.steps, problem.case.time.end / self.clock.steps
        clock = self.clock
        self.warp = Warp(clock.warp, clock.total, clock.origin) if clock.warp else None
        self._listen()

    def of_shot(self, case: Case) -> "Solver":
        """The same arrays and step, for the sources and receivers of another case."""
        other = copy(self)
        other.blueprint = self.blueprint.of_shot(case)
        other.problem = other.blueprint.problem
        if other.blueprint.probes is not self.blueprint.probes:
            other._listen()
        return other

    def _listen(self) -> None:
        with self.communicator.sharing_errors():
            probes = self.blueprint.probes.matrix(self.engine.system.storage, self.time_step)
        self._add_values(probes)

    def _build(self, step: float) -> None:
        blueprint, communicator = self.blueprint, self.communicator
        if vars(self).pop("engine", None):  # so that its memory is free for the next
            del self.stepper, self.transfer
            if blueprint.memory(blueprint.storages[communicator.rank]) > COLLECTED_BYTES:
                gc.collect()
        with communicator.sharing_errors():
            system = System(self.problem, blueprint.storages[communicator.rank], step)
            self.engine = blueprint.backend.engine(system)
        in_place = blueprint.hardware.cuda_aware_mpi or not blueprint.backend.on_device
        self.stepper = Stepper(self.engine, communicator, in_place)
        self.transfer = Transfer(self.engine, communicator, blueprint.storages)

    def _soften(self, softening: float) -> None:
        self.stepper.softener.strength = softening / self.engine.system.units.time**2

    def most_softening(self) -> float:
        """The c in s^2 that leaves K definite. `clock_for` must follow."""
        share = max((r.most for r in self.stepper.memory.solids), default=0.0)
        kept = losses.softening(self.problem.mesh.blocks, max(self.communicator.gather(share)))
        return kept and kept * eigenvalues.softening(self.stepper)

    def clock_for(self, softening: float, fewest: int = 0) -> Clock:
        """Soften by that c, and find a stable step. A stated one that is not is refused."""
        self._soften(softening)
        limit = partial(
            eigenvalues.step_limit, self.stepper, self.transfer, self.problem.mesh.points
        )
        return choose(self.problem, limit, softening, fewest)

    def _measure(self) -> Clock:
        """Build, and choose the step. Attenuation is fitted for the step that it then limits, so
        a lossy case is built again until the two agree."""
        problem, end, fewest = self.problem, self.problem.case.time.end, 0
        step = losses.guessed_step(problem.case, problem.mesh.blocks)
        while True:
            self._build(step)
            clock = self.clock_for(self.most_softening(), fewest)
            if not step or step == end / clock.steps:
                return clock
            step, fewest = end / clock.steps, clock.steps

    def _add_values(self, probes: sparse.csr_array) -> None:
        """Probes read increments. Some signals, ``with_values``, get a second row for what is to
        be added to the sum of those: what softening adds to u, or a field that has no increment."""
        system, entries = self.engine.system, probes.tocoo()
        found, copies = system.rim.find(entries.col)
        remembered = entries.col >= system.storage.stride
        signals = np.concatenate([entries.row[found], entries.row[remembered]])
        self.with_values = np.unique(np.concatenate(self.communicator.gather(signals)))
        self.probe_matrix = probes
        if self.with_values.size:
            rows = (
                entries.row[~remembered],
                probes.shape[0] + np.searchsorted(self.with_values, signals),
            )
            copies += system.storage.rim_copies[DELTA]
            columns = entries.col[~remembered], copies, entries.col[remembered]
            weights = np.concatenate(
                [entries.data[part] for part in (~remembered, found, remembered)]
            )
            places = np.concatenate(rows), np.concatenate(columns)
            shape = probes.shape[0] + self.with_values.size, probes.shape[1]
            self.probe_matrix = sparse.csr_array((weights, places), shape)
