"""The rank and the cores that an MPI launcher, such as mpiexec or srun, gave this process."""

import os
from collections.abc import Iterator
from typing import Any

from gpu_elastic.backends.base import host
from gpu_elastic.errors import InputError, require

# What the launchers of MPICH, Open MPI and Slurm tell each process.
SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
RANK_VARIABLES = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID")


def launched_rank() -> int:
    """Return this process's rank from the environment, which works even if MPI cannot start."""
    for size, rank in zip(SIZE_VARIABLES, RANK_VARIABLES, strict=True):
        if size in os.environ:
            return int(os.environ.get(rank, 0))
    return 0


def launched() -> Any:
    """Return MPI's world communicator if a launcher started several processes, or else None."""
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


def binding_warnings(threads: int | None, local_size: int) -> Iterator[str]:
    """Yield a warning if this rank is bound to fewer cores than it could use.

    It could use its ``threads``, or else its share of a node that has ``local_size`` ranks.
    """
    if os.environ.keys().isdisjoint(SIZE_VARIABLES) or not hasattr(os, "sched_setaffinity"):
        return
    affinity = os.sched_getaffinity(0)
    try:
        # Asked for every core, the kernel grants those of the job.
        os.sched_setaffinity(0, range(os.cpu_count() or 1))
        job_cores = len(os.sched_getaffinity(0))
        unbound_cores = host.cores()
        os.sched_setaffinity(0, affinity)
    except OSError:
        return
    share = unbound_cores if "OMP_NUM_THREADS" in os.environ else unbound_cores // local_size
    usable = min(threads or share, job_cores)
    if len(affinity) >= usable:
        return
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        remedy = (
            f"Open MPI does so by default: give it --bind-to none, or --map-by slot:PE={usable}"
        )
    else:
        remedy = "Give srun --cpus-per-task, or the launcher its option for no binding"
    yield (
        f"the launcher bound this rank to {len(affinity)} of the {job_cores} cores that the job "
        f"has on its node, where it could use {usable}. {remedy}"
    )
