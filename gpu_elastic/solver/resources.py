"""Where a problem runs: the back end, and each rank's share of the grid."""

from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic import backends
from gpu_elastic.assembly.storage import Storage
from gpu_elastic.backends.base import host
from gpu_elastic.errors import BackendError
from gpu_elastic.grids import partition
from gpu_elastic.parallel.communicator import Communicator
from gpu_elastic.planning.problem import DiscreteProblem
from gpu_elastic.solver import memory_estimate
from gpu_elastic.solver.memory_estimate import MemoryDemand


@dataclass(frozen=True)
class Hardware:
    """The user's choices of where to run. They do not change the result beyond rounding."""

    backend: str = "auto"
    threads: int | None = None
    device: int | None = None
    cuda_aware_mpi: bool = False


class Resources:
    """The back end and the memory that a problem will use. Nothing is allocated yet.

    All ranks must construct it. It refuses a problem that the machine cannot hold.

    Attributes:
        passed_over: why each back end that would have been preferred cannot run.
        storages: the layout of each rank's state.
    """

    def __init__(
        self, problem: DiscreteProblem, hardware: Hardware, communicator: Communicator
    ) -> None:
        self.hardware = hardware
        self.communicator = communicator
        self._real_bytes = np.dtype(problem.case.grid.precision).itemsize
        threads = hardware.threads
        if threads is None and communicator.local_size > 1:
            threads = communicator.cores
        with communicator.sharing_errors():
            self.backend, self.passed_over = backends.select(
                hardware.backend, threads, hardware.device, communicator.local_rank
            )
        names = communicator.gather(self.backend.name)
        if len(set(names)) > 1:
            raise BackendError(f"the ranks found different back ends, {names}: name one")

        cuts = partition.balanced_cuts(problem.mesh, communicator.size, self.backend.cost)
        spare = int(problem.case.output.energy)
        self.storages = [Storage(slabs, spare) for slabs in partition.slabs(problem.mesh, cuts)]
        with communicator.sharing_errors():
            self._enforce_memory(problem)

    @property
    def storage(self) -> Storage:
        """This rank's."""
        return self.storages[self.communicator.rank]

    @property
    def halos_in_place(self) -> bool:
        """Whether MPI may be handed the back end's own memory."""
        return self.hardware.cuda_aware_mpi or not self.backend.on_device

    def memory(self, storage: Storage) -> int:
        """The bytes of one rank's fields and coefficients."""
        return (storage.total + storage.coefficients) * self._real_bytes

    def _enforce_memory(self, problem: DiscreteProblem) -> None:
        grid = MemoryDemand(
            f"the grid of {problem.mesh.points:,} points",
            self.memory(self.storage),
            'Lower the frequency or the resolution, set precision = "float32", '
            "or spread it over MPI ranks",
        )
        weights = memory_estimate.of_points(problem)
        weights.append(memory_estimate.of_body_forces(problem, self.storage.slabs))
        if self.backend.on_device:
            assembled = [replace(demand, size=demand.size / 4) for demand in weights]
            free = self.backend.free_memory()
            memory_estimate.enforce(problem, [grid, *assembled], "the GPU", free)
            grid = replace(grid, size=self.storage.coefficients * self._real_bytes)
        enforce_on_host(problem, [grid, *weights], self.communicator)


def enforce_on_host(
    problem: DiscreteProblem, demands: list[MemoryDemand], communicator: Communicator
) -> None:
    """Refuse demands that exceed this rank's share of the machine's free memory."""
    free = host.free_memory() // communicator.local_size
    memory_estimate.enforce(problem, demands, "this machine", free)
