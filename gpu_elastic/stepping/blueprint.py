"""Every decision that needs no array of the grid's size, and every refusal that follows from it."""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from gpu_elastic import backends
from gpu_elastic.assembly.points import forcing
from gpu_elastic.assembly.points.probes import Probes
from gpu_elastic.assembly.storage import Storage
from gpu_elastic.backends import host
from gpu_elastic.errors import BackendError, InputError
from gpu_elastic.grids import partition
from gpu_elastic.grids.mesh import Mesh
from gpu_elastic.limits import size_text
from gpu_elastic.model.case import Case
from gpu_elastic.stepping import footprint
from gpu_elastic.stepping.footprint import Demand
from gpu_elastic.stepping.ranks.team import Team
from gpu_elastic.stepping.timing import clock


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

    def __init__(self, mesh: Mesh, hardware: Hardware, team: Team | None = None) -> None:
        self.mesh, self.hardware, self.team = mesh, hardware, team or Team()
        case, team = mesh.case, self.team
        with team.together():
            self._points = footprint.of_points(mesh)
            self._enforce(self._points, "this machine", host.free_memory() // team.local_size)
            self.sources = forcing.place(mesh, case.sources)
            self.probes = Probes(mesh)
            clock.enforce_steps(mesh, min(min(b.spacing) / b.slowest for b in mesh.blocks) * 2)
            threads = hardware.threads
            if threads is None and team.local_size > 1:
                threads = team.cores
            self.backend, self.passed_over = backends.select(
                hardware.backend, threads, hardware.device, team.local_rank
            )
        if len(set(names := team.gather(self.backend.name))) > 1:
            raise BackendError(f"the ranks found different back ends, {names}: name one")

        try:
            cuts = partition.balanced_cuts(mesh, team.size, self.backend.cost)
        except InputError as error:
            raise TooManyRanks(str(error)) from None
        self.storages = [Storage(own, case.output.energy) for own in partition.slabs(mesh, cuts)]
        with team.together():
            self._enforce_memory(self.storages[team.rank])

    def of_shot(self, case: Case) -> "Blueprint":
        """The same decisions, with the sources and receivers of another case."""
        other = copy(self)
        other.mesh = mesh = copy(self.mesh)
        sources = mesh.filtered(case.sources)
        mesh.case = replace(mesh.case, sources=sources, receivers=case.receivers, spread=())
        with self.team.together():
            other.sources = forcing.place(mesh, sources)
            if mesh.case.receivers != self.mesh.case.receivers:
                other.probes = Probes(mesh)
        return other

    def memory(self, storage: Storage) -> int:
        """The bytes of one rank's fields and coefficients."""
        real = np.dtype(self.mesh.case.grid.precision).itemsize
        return (storage.total + storage.coefficients) * real

    def _enforce_memory(self, own: Storage) -> None:
        grid = Demand(
            f"the grid of {self.mesh.points:,} points",
            self.memory(own),
            'Lower the frequency or the resolution, set precision = "float32", '
            "or spread it over MPI ranks",
        )
        weights = [*self._points, footprint.of_body_forces(self.mesh, own.slabs)]
        if self.backend.on_device:
            built = [replace(demand, size=demand.size / 4) for demand in weights]
            self._enforce([grid, *built], "the GPU", self.backend.free_memory())
            staged = own.coefficients * np.dtype(self.mesh.case.grid.precision).itemsize
            grid = replace(grid, size=staged)
        self._enforce([grid, *weights], "this machine", host.free_memory() // self.team.local_size)

    def _enforce(self, demands: list[Demand], where: str, free: int) -> None:
        total, most = sum(d.size for d in demands), max(demands, key=lambda d: d.size)
        if total > free:
            message = (
                f"the run needs {size_text(total)} of memory on {where}, but {size_text(free)} are "
                f"free: {size_text(most.size)} for {most.what}. {most.remedy}"
            )
            raise InputError(self.mesh.explained(message))
