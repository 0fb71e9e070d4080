"""How a split grid and a set of shots scale over two ranks: python -m bench.scaling

Ratios come from runs made in turn, with one thread for each rank. The halo traffic is counted in
the calls to MPI. The figures for many GPUs are a projection from it, not a measurement.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from shutil import which
from sysconfig import get_path
from typing import Any

import numpy as np

import gpu_elastic as ge

# Assumed for the projection: an A100 at 70% of a 1.4 TB/s copy, on a 100 Gb/s network.
GPU_BYTES_PER_SECOND = 0.7 * 1.4e12
BYTES_PER_POINT_STEP = 20 * 8  # float64, isotropic, material by point
STAGED_BYTES_PER_SECOND = 6e9  # through the host on both sides
SECONDS_PER_MESSAGE = 25e-6  # two copies and a send
PROJECTED_SIDE = 32768


def case(n: int, steps: int, shots: int = 1) -> ge.Case:
    """Return a case of about n by n points: terrain, material by point, and a 1:2 interface."""
    slow = ge.Isotropic(vp=1800.0, vs=lambda x, z: 1000 - z / n, rho=2000.0)
    fast = ge.Isotropic(vp=3600.0, vs=2100.0, rho=2500.0)
    layers = [ge.Layer(bottom=-4.7 * n, material=slow), ge.Layer(bottom=-5.9 * n, material=fast)]
    wavelet = ge.Ricker(10.0)
    return ge.Case(
        domain=ge.Domain(x=(0.0, 5.0 * n), top=lambda x: 30 * np.sin(x / 400), layers=layers),
        time=ge.Time(end=steps * 2.5e-3, step=2.5e-3),
        grid=ge.Grid(spacing=5.0),
        sources=[
            ge.Force(x=n * (1 + k / 3), depth=50.0, force=(0, 1), wavelet=wavelet)
            for k in range(shots)
        ],
        receivers=[ge.Receiver(x=x, depth=0.0) for x in np.linspace(0, 5.0 * n, 100)],
    )


class CountingCommunicator:
    """A communicator that counts the halo's sends."""

    def __init__(self, comm: Any) -> None:
        self._comm = comm
        self.messages = 0
        self.bytes = 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._comm, name)

    def Isend(self, buffer: np.ndarray, *arguments: int) -> Any:
        self.messages += 1
        self.bytes += buffer.nbytes
        return self._comm.Isend(buffer, *arguments)


def worker(job: str, n: int, backend: str, folder: Path) -> None:
    """Run one job as a rank under mpiexec. The root rank prints the figures as JSON."""
    from mpi4py.MPI import COMM_WORLD as world

    warnings.simplefilter("ignore", ge.CaseWarning)
    options = {"backend": backend, "threads": 1, "overwrite": True}
    report: dict[str, float] = {}
    if job == "shots":
        began = time.perf_counter()
        ge.run_each_source(case(n // 5, 400, shots=8), folder / "shots", comm=world, **options)
        report["seconds"] = time.perf_counter() - began
    elif job == "grid":
        result = ge.run(case(n, 30), folder / "grid.h5", comm=world, **options)
        peak = max(world.allgather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024))
        report = {"seconds": result.loop_seconds, "memory": peak, "points": result.grid_points}
    else:  # two runs that differ by ten steps
        counters = [CountingCommunicator(world), CountingCommunicator(world)]
        for steps, comm in zip((10, 20), counters, strict=True):
            ge.run(case(n // 5, steps), folder / "halo.h5", comm=comm, **options)
        report = {
            key: (getattr(counters[1], key) - getattr(counters[0], key)) / 10
            for key in ("messages", "bytes")
        }
        report["columns"] = n // 5
    if world.rank == 0:
        print(json.dumps(report))


def launch(ranks: int, job: str, args: argparse.Namespace) -> dict[str, float]:
    """Run `worker` on so many ranks, and return its figures."""
    mpiexec = which("mpiexec", path=get_path("scripts")) or "mpiexec"
    with tempfile.TemporaryDirectory() as folder:
        line = [mpiexec, "-n", str(ranks), sys.executable, "-m", "bench.scaling"]
        line += ["--worker", job, folder, "--size", str(args.size), "--backend", args.backend]
        return json.loads(subprocess.run(line, check=True, stdout=subprocess.PIPE).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="cpu")
    parser.add_argument("--size", type=int, default=3600, help="points along a side")
    parser.add_argument("--worker", nargs=2, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.worker:
        worker(args.worker[0], args.size, args.backend, Path(args.worker[1]))
        return
    one, two = (launch(ranks, "grid", args) for ranks in (1, 2))
    speedup = one["seconds"] / two["seconds"]
    print(f"one grid of {one['points']:,} points: two ranks are {speedup:.2f} times faster")
    print(f"a rank's memory: {two['memory'] / one['memory']:.0%} of {one['memory'] / 1e6:.0f} MB")
    one, two = (launch(ranks, "shots", args) for ranks in (1, 2))
    speedup = one["seconds"] / two["seconds"]
    print(f"eight shots, set-up included: two ranks are {speedup:.2f} times faster")
    halo = launch(2, "halo", args)
    print(
        f"halo of a box {halo['columns']} cells wide, each step and each way across a cut: "
        f"{halo['messages']:g} messages, {halo['bytes']:,.0f} bytes"
    )
    # An inner rank has two cuts. Counting the absorbing layers as box makes this a little high.
    volume = 2 * halo["bytes"] / halo["columns"] * PROJECTED_SIDE
    exchange = 2 * halo["messages"] * SECONDS_PER_MESSAGE + volume / STAGED_BYTES_PER_SECOND
    for gpus in (8, 64):
        compute = PROJECTED_SIDE**2 / gpus * BYTES_PER_POINT_STEP / GPU_BYTES_PER_SECOND
        print(
            f"PROJECTION for {PROJECTED_SIDE}^2 points on {gpus} GPUs: "
            f"{compute * 1e3:.1f} ms of stencils and {exchange * 1e3:.2f} ms of halo a step, "
            f"{compute / (compute + exchange):.0%} efficient with no overlap"
        )
