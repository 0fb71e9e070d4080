"""What test_mpi.py runs under mpiexec: python -m tests.stepping.ranks JOB BACKEND OUTPUT"""

import os
import signal
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from gpu_elastic.grids import partition
from gpu_elastic.solver.shot import Shot
from tests.cases import FAST, RICKER, SLOW, layers, shot

# At order 6, (block, row): next to the interface on both sides, through the moment tensor's and
# a receiver's stencils, and inside the absorbing layer.
CUTS = {2: [(0, 11)], 3: [(0, 17), (1, 22)], 4: [(0, 11), (1, 24), (1, 7)]}


def case(order):
    material = replace(SLOW, vs=lambda x, z: 1000 - z / 9)
    return shot(
        domain=layers((-400.0, material), (-950.0, FAST), top=lambda x: 15 * np.sin(x / 120)),
        sources=[ge.Moment(x=300.0, z=-230.0, xx=1e10, xz=3e10, wavelet=RICKER)],
        receivers=[ge.Receiver(x=x, z=z) for x in (90.0, 555.0) for z in (-20.0, -215.0, -690.0)],
        fibres=[ge.Fibre(points=[[600, -50], [400, -900]], gauge_length=200.0)],
        boundaries=ge.Boundaries(
            right=ge.Traction(lambda x, z, t: (1e5 * RICKER(t) * np.cos(z / 200), 0))
        ),
        output=ge.Output(quantities=["strain"], energy=True, energy_interval=0.2),
        snapshots=ge.Snapshots(interval=0.4, stride=2),
        grid=ge.Grid(order=order, spacing=None if order == 6 else 10.0, absorbing_width=300.0),
    )


def as_a_guest(comm, backend, output):
    """Inside a program whose own messages are under way, with tags that we use too."""
    other, small = 1 - comm.rank, shot(time=ge.Time(end=0.2))
    requests = [comm.isend(f"mine {tag}", other, tag) for tag in range(4)]
    ge.run(small, f"{output}.h5", backend=backend, comm=comm)
    ge.run_each_source(
        replace(small, sources=small.sources * 3), output, backend=backend, comm=comm
    )
    assert [comm.recv(source=other, tag=tag) for tag in range(4)] == [f"mine {k}" for k in range(4)]
    for request in requests:
        request.wait()
    with ThreadPoolExecutor() as pool:
        if error := pool.submit(ge.check, small, backend=backend, comm=comm).exception():
            print(error)


def main(job, backend, output):
    import mpi4py

    if job == "funneled":
        mpi4py.rc.thread_level = job
    from mpi4py.MPI import COMM_WORLD as comm

    if job in ("guest", "funneled"):
        return as_a_guest(comm, backend, output)

    if backend == "cuda":
        from tests.conftest import pytest_configure

        pytest_configure(None)
    warnings.simplefilter("ignore", ge.CaseWarning)
    if job == "cuts":
        partition.balanced_cuts = lambda problem, parts, cost: CUTS[parts]
    advance = Shot.advance

    def eventful(self, most):
        if self.done == 40 and comm.rank == 1:
            if job == "interrupt":
                os.kill(os.getpid(), signal.SIGUSR1)
            elif job == "crash":
                raise MemoryError("planted")
        return advance(self, min(most, 10 - self.done % 10))

    Shot.advance = eventful
    options = {"resume": job == "resume", "cuda_aware_mpi": job == "aware"}
    try:
        ge.run(
            case(6 if job in ("cuts", "aware") else 10),
            output,
            backend=backend,
            comm=comm,
            **options,
        )
    except SystemExit:
        sys.exit(0 if job == "interrupt" else 3)


if __name__ == "__main__":
    main(*sys.argv[1:])
