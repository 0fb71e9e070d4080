"""Lossy water over a lossy solid with a body.

    mpiexec -n 3 python -m tests.stepping.seas BACKEND FOLDER VARIANT...

That writes what test_mpi.py compares, for variants such as 10-open, 6-closed, 10-periodic and
10-wave, which has a plane wave and a fault.
"""

import shutil
import signal
import sys
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

import gpu_elastic as ge
from gpu_elastic.grids import partition
from gpu_elastic.solver.shot import Shot
from tests.cases import FREE, OPEN

CUTS = {1: [], 2: [(1, 21)], 3: [(0, 21), (1, 20)]}  # (block, row)


def case(variant, precision="float64"):
    """The floor is 1:2. Sources, receivers and a body lie on the cuts and at the floor."""

    def block(upper, lower, shape, material):
        def mapping(r, s):
            height = 8 * (s if variant.endswith("wave") and upper else 1)  # for a level bottom
            return 440 * r, lower + (upper - lower) * s + height * np.sin(turns * r)

        return ge.Block(mapping=mapping, shape=shape, material=material)

    order, closed = int(variant.split("-")[0]), variant.endswith("closed")
    sides, turns = replace(FREE, left="fixed") if closed else OPEN, 4.0
    if variant.endswith("periodic"):
        sides, turns = ge.Boundaries(left="periodic", right="periodic"), 2 * np.pi
    water = ge.Isotropic(vp=lambda x, z: 1480 - 0.1 * z, vs=0.0, rho=1000.0, qp=40.0)
    rock = ge.Isotropic(vp=3000.0, vs=1700.0, rho=2300.0, qp=30.0, qs=15.0)
    wavelet = ge.Ricker(12.0)
    wave = ge.PlaneWave(x=440.0, z=-600.0, kind="sv", angle=9.0, amplitude=1e-4, wavelet=wavelet)
    fault = [
        ge.Moment(
            x=90.0 + 60 * s, z=-1100 - 100 * s, xz=1e8, wavelet=ge.Ricker(12.0, 0.12 + s / 50)
        )
        for s in np.linspace(0, 1, 40).tolist()
    ]
    return ge.Case(
        domain=[block(0, -420, (45, 43), water), block(-420, -1260, (23, 43), rock)],
        bodies=[
            ge.Circle(x=250.0, z=-840.0, radius=90.0, material=replace(rock, vs=1500.0, qs=9.0))
        ],
        time=ge.Time(end=0.2, interval=0.01),
        sources=[
            ge.Moment(x=200.0, z=-215.0, xx=1e9, zz=1e9, wavelet=wavelet),
            ge.Moment(x=230.0, z=-850.0, xx=4e9, xz=9e9, wavelet=wavelet),
            ge.Force(x=150.0, z=-390.0, force=(1e7, 2e7), wavelet=wavelet),
            *[wave, *fault] * variant.endswith("wave"),
        ],
        receivers=[ge.Receiver(x=350.0, z=z) for z in (-210.0, -400.0, -450.0, -855.0)],
        boundaries=sides,
        output=ge.Output(quantities=["pressure", "stress"], energy=True, energy_interval=0.09),
        snapshots=ge.Snapshots(interval=0.09, quantity="pressure"),
        grid=ge.Grid(order=order, precision=precision, absorbing_width=None if closed else 200.0),
    )


def interrupted(case, path, **options):
    """Leave a checkpoint from just past the sources' peak."""
    advance = Shot.advance

    def eventful(self, most):
        steps = advance(self, min(most, 5 - self.done % 5))
        if self.done * self.dt > 0.13:
            signal.raise_signal(signal.SIGUSR1)
        return steps

    with patch.object(Shot, "advance", eventful), suppress(SystemExit):
        ge.run(case, path, **options)


def main(backend, folder, *variants):
    from mpi4py.MPI import COMM_WORLD as three

    if backend == "cuda":
        from tests.conftest import pytest_configure

        pytest_configure(None)
    warnings.simplefilter("ignore", ge.CaseWarning)
    partition.balanced_cuts = lambda problem, parts, cost: CUTS[parts]
    fewer = three.Split(three.rank // 2)  # two ranks, and one alone
    for variant in variants:
        sea, path = case(variant), Path(folder) / variant
        path.mkdir(exist_ok=True)
        ge.run(sea, path / f"whole_{fewer.size}.h5", backend=backend, comm=fewer)
        ge.run(sea, path / "whole_3.h5", backend=backend, comm=three)
        interrupted(sea, path / "resumed_3.h5", backend=backend, comm=three)
        if three.rank == 0:
            assert not ge.load_result(path / "resumed_3.h5").complete
            for file in list(path.glob("resumed_3*")):
                for count in "12":
                    shutil.copy(file, path / file.name.replace("_3", f"_{count}"))
        three.barrier()
        for comm in (fewer, three):
            ge.run(sea, path / f"resumed_{comm.size}.h5", backend=backend, comm=comm, resume=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
