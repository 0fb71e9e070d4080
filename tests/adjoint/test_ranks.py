"""Ranks share out a gradient's grid, or its shots."""

import sys

import pytest

from tests.cases import long
from tests.stepping.test_mpi import mpiexec, needs_mpi


@needs_mpi
@pytest.mark.parametrize(("count", "backend"), [(2, "cpu"), long(3, "numpy")])
def test_ranks_match_one_process(count, backend):
    done = mpiexec("-n", count, sys.executable, "-m", "tests.adjoint.ranks", backend)
    assert done.returncode == 0, done.stderr
