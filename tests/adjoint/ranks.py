"""What test_ranks.py runs under mpiexec: python -m tests.adjoint.ranks BACKEND"""

import sys
import warnings
from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from tests.adjoint.models import FIBRE, SOIL, WATER, directions, lossy, marine
from tests.cases import misfit


def objective(result, shot=0):
    parts = {"stress": 1e-16 * result.stress, "fibres[0].strain": 1e6 * result.fibres[0].strain}
    return float((result.stress * parts["stress"]).sum()), parts


def main(backend):
    from mpi4py import MPI

    warnings.simplefilter("ignore", ge.CaseWarning)
    comm = MPI.COMM_WORLD
    case = marine(
        lossy(WATER),
        lossy(replace(SOIL, rho=2000.0)),
        fibres=[replace(FIBRE, points=[(100.0, -150.0), (350.0, -300.0)])],
        boundaries=ge.Boundaries(left="free"),
        grid=ge.Grid(spacing=3.9, max_frequency=10.0, absorbing_width=80.0, split=False),
        time=ge.Time(end=0.06),
    )
    case = replace(case, sources=case.sources[1:])
    changes = directions(case)
    options = {"backend": backend, "threads": 1}
    plan = ge.check(case, **options)

    def flat(g):
        return np.concatenate([np.ravel(g[key] * change) for key, change in changes.items()])

    for each in (True, False):
        alone = ge.gradient(case, objective, plan=plan, each_source=each, **options)
        shared = ge.gradient(case, objective, plan=plan, each_source=each, comm=comm, **options)
        assert abs(shared.value / alone.value - 1) < 1e-10
        assert misfit(flat(shared), flat(alone)) < 1e-9, each
    options |= {"plan": plan, "comm": comm, "memory": 1e8}
    x = np.concatenate([np.ravel(change) for change in changes.values()])
    for each in (True, False):
        operator = ge.jacobian(case, list(changes), "stress", each_source=each, **options)
        y = operator.data
        assert abs(y @ (operator @ x) / (x @ (operator.T @ y)) - 1) < 1e-10, each


if __name__ == "__main__":
    main(*sys.argv[1:])
