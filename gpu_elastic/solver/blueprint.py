"""Every decision that needs no array of the grid's size, and every refusal that follows from it."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic import backends
from gpu_elastic.acquisition import forcing
from gpu_elastic.acquisition.receivers import ReceiverMap
from gpu_elastic.assembly.storage import Storage
from gpu_elastic.backends.base import host
from gpu_elastic.errors import BackendError, InputError
from gpu_elastic.grids import partition
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver import memory_estimate
from gpu_elastic.solver.memory_estimate import MemoryDemand
from gpu_elastic.timing import clock


class TooManyRanks(InputError):
    """The grid cannot be cut so often."""


@dataclass(frozen=True)
class Hardware:
    """The user's choices of where to run. They do not change the result beyond rounding."""

    backend: str = "auto"
    threads: int | None = None
    device: int | None = None
    cuda_aware_mpi: bool = False


class Blueprint:
    """Where the points lie, which back end runs, and each rank's ``storages``. Collective."""

    def __init__(
        self, problem: DiscreteProblem, hardware: Hardware, communicator: Communicator | None = None
    ) -> None:
        self.problem, self.hardware, self.communicator = (
            problem,
            hardware,
            communicator or Communicator(),
        )
        case, communicator = problem.case, self.communicator
        with communicator.sharing_errors():
            self._points = memory_estimate.of_points(problem)
            self._enforce(
                self._points, "this machine", host.free_memory() // communicator.local_size
            )
            self.sources = forcing.place(problem, case.sources)
            self.probes = ReceiverMap(problem)
            clock.enforce_steps(
                problem, min(min(b.spacing) / b.slowest for b in problem.mesh.blocks) * 2
            )
            threads = hardware.threads
            if threads is None and communicator.local_size > 1:
                threads = communicator.cores
            self.backend, self.passed_over = backends.select(
                hardware.backend, threads, hardware.device, communicator.local_rank
            )
        if len(set(names := communicator.gather(self.backend.name))) > 1:
            raise BackendError(f"the ranks found different back ends, {names}: name one")

        try:
            cuts = partition.balanced_cuts(problem.mesh, communicator.size, self.backend.cost)
        except InputError as error:
            raise TooManyRanks(str(error)) from None
        self.storages = [
            Storage(own, case.output.energy) for own in partition.slabs(problem.mesh, cuts)
        ]
        with communicator.sharing_errors():
            self._enforce_memory(self.storages[communicator.rank])

    def of_shot(self, case: Case) -> "Blueprint":
        """The same decisions, with the sources and receivers of another case."""
        other = copy(self)
        other.problem = problem = copy(self.problem)
        sources = problem.filtered(case.sources)
        problem.case = replace(problem.case, sources=sources, receivers=case.receivers, spread=())
        with self.communicator.sharing_errors():
            other.sources = forcing.place(problem, sources)
            if problem.case.receivers != self.problem.case.receivers:
                other.probes = ReceiverMap(problem)
        return other

    def memory(self, storage: Storage) -> int:
        """The bytes of one rank's fields and coefficients."""
        real = np.dtype(self.problem.case.grid.precision).itemsize
        return (storage.total + storage.coefficients) * real

    def _enforce_memory(self, own: Storage) -> None:
        grid = MemoryDemand(
            f"the grid of {self.problem.mesh.points:,} points",
            self.memory(own),
            'Lower the frequency or the resolution, set precision = "float32", '
            "or spread it over MPI ranks",
        )
        weights = [*self._points, memory_estimate.of_body_forces(self.problem, own.slabs)]
        if self.backend.on_device:
            built = [replace(demand, size=demand.size / 4) for demand in weights]
            self._enforce([grid, *built], "the GPU", self.backend.free_memory())
            staged = own.coefficients * np.dtype(self.problem.case.grid.precision).itemsize
            grid = replace(grid, size=staged)
        self._enforce(
            [grid, *weights], "this machine", host.free_memory() // self.communicator.local_size
        )

    def _enforce(self, demands: list[MemoryDemand], where: str, free: int) -> None:
        total, most = sum(d.size for d in demands), max(demands, key=lambda d: d.size)
        if total > free:
            message = (
                f"the run needs {size_text(total)} of memory on {where}, but {size_text(free)} are "
                f"free: {size_text(most.size)} for {most.what}. {most.remedy}"
            )
            raise InputError(self.problem.explained(message))
