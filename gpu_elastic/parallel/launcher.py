"""What a launcher of ranks, such as mpiexec or srun, has done to this process."""

import os
from collections.abc import Iterator
from typing import Any

from gpu_elastic.backends.base import host
from gpu_elastic.errors import InputError, require

# What the launchers of MPICH, Open MPI and Slurm tell each process.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def launched_rank() -> int:
    """This process's rank by the launcher's word, which holds even where MPI does not start."""
    for size, rank in zip(SIZE_VARIABLES, RANK_VARIABLES, strict=True):
        if size in os.environ:
            return int(os.environ.get(rank, 0))
    return 0


def launched() -> Any:
    """The world communicator, if a launcher started several of this process."""
    sizes = [os.environ[name] for name in SIZE_VARIABLES if name in os.environ]
    if not sizes or sizes[0] == "1":
        return None
    try:
        comm = require("mpi4py.MPI", "mpi", "running on several ranks").COMM_WORLD
    except RuntimeError as error:  # mpi4py is there, but finds no MPI library
        raise InputError(f"mpi4py cannot start MPI: {error}") from None
    if comm.size == 1:
        raise InputError(
            f"the launcher started {sizes[0]} processes, but MPI sees one: "
            "use the mpiexec of the MPI library that mpi4py loads"
        )
    return comm


def binding(threads: int | None, local_size: int) -> Iterator[str]:
    """A warning, if this rank is bound to fewer cores than its threads or its share of the node."""
    if not (
        any(name in os.environ for name in SIZE_VARIABLES) and hasattr(os, "sched_setaffinity")
    ):
        return
    mine = os.sched_getaffinity(0)
    try:
        os.sched_setaffinity(0, range(os.cpu_count() or 1))  # the kernel grants the job's own
        granted, unbound = len(os.sched_getaffinity(0)), host.cores()
        os.sched_setaffinity(0, mine)
    except OSError:
        return
    share = unbound if "OMP_NUM_THREADS" in os.environ else unbound // local_size
    usable = min(threads or share, granted)
    if len(mine) < usable:
        remedy = "Give srun --cpus-per-task, or the launcher its option for no binding"
        if "OMPI_COMM_WORLD_SIZE" in os.environ:
            remedy = (
                f"Open MPI does so by default: give it --bind-to none, or --map-by slot:PE={usable}"
            )
        yield (
            f"the launcher bound this rank to {len(mine)} of the {granted} cores that the job has "
            f"on its node, where it could use {usable}. {remedy}"
        )
