"""A solver: the arrays and the time step that any number of shots can share."""

from functools import lru_cache

from gpu_elastic.acquisition.acquisition import Acquisition
from gpu_elastic.acquisition.receiver_map import ReceiverMap
from gpu_elastic.acquisition.receivers import Receivers
from gpu_elastic.parallel.transfer import Transfer
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Resources
from gpu_elastic.stepping.stepper import Stepper
from gpu_elastic.timing.clock import Clock
from gpu_elastic.timing.warp import Warp


class Solver:
    """A discrete problem that is ready to run on a back end. `build_solver` makes one.

    Attributes:
        acquisition: the sources and receivers of the problem's own case.
        time_step: dt in seconds.
        scale: dt^2 in the system's units.
        warp: the time warp, if the run has one.
        receiver_map: gives the map of some `Receivers`, and keeps the last. All ranks must call it.
    """

    def __init__(
        self,
        problem: DiscreteProblem,
        acquisition: Acquisition,
        resources: Resources,
        stepper: Stepper,
        clock: Clock,
    ) -> None:
        self.problem = problem
        self.acquisition = acquisition
        self.resources = resources
        self.stepper = stepper
        self.clock = clock
        self.communicator = communicator = resources.communicator
        self.engine = engine = stepper.engine
        self.transfer = Transfer(engine, communicator, resources.storages)
        self.steps = clock.steps
        self.time_step = step = problem.case.time.end / clock.steps
        self.scale = (step / engine.system.units.time) ** 2
        self.warp = Warp(clock.warp, clock.total, clock.origin) if clock.warp else None

        @lru_cache(1)
        def receiver_map(receivers: Receivers) -> ReceiverMap:
            return ReceiverMap(receivers, engine.system, step, communicator)

        self.receiver_map = receiver_map

    @property
    def decisions(self) -> Decisions:
        """What makes this solver again, for the same case."""
        return Decisions(self.problem.mesh.layouts, self.clock)
