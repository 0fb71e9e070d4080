"""Devito's bare staggered order-4 elastic step, updated in place to spare memory traffic."""

from itertools import count
from typing import Any

import devito as dv
import numpy as np

from bench.peers.devito_memory import Shifted
from bench.peers.staggered import DERIVATIVE
from bench.problems.cases import Row


def throughput(n: int, precision: str, constant: bool, steps: int) -> Row:
    """Return the point-steps a second on an n by n grid of random fields, at best of three."""
    dtype = np.dtype(precision).type
    grid = dv.Grid(shape=(n, n), dtype=dtype)
    rng = np.random.default_rng(0)
    places = map(Shifted, count())

    def field(name: str) -> dv.TimeFunction:
        f = dv.TimeFunction(
            name=name, grid=grid, time_order=0, space_order=2, allocator=next(places)
        )
        f.data[:] = rng.random((n, n))
        return f

    def coefficient(name: str) -> dv.Constant | dv.Function:
        # Each holds the step over the spacing, for a Courant number of about 0.5.
        if constant:
            return dv.Constant(name=name, value=0.2, dtype=dtype)
        f = dv.Function(name=name, grid=grid, space_order=0, allocator=next(places))
        f.data[:] = 0.2 + 0.02 * rng.random((n, n))
        return f

    def d(f: dv.TimeFunction, axis: dv.Dimension, ahead: int) -> Any:
        return sum(
            w * (f.subs(axis, axis + ahead + k) - f.subs(axis, axis + ahead - k - 1))
            for k, w in enumerate(DERIVATIVE[4])
        )

    z, x = grid.dimensions
    vx, vz, sxx, szz, sxz = map(field, ("vx", "vz", "sxx", "szz", "sxz"))
    lame, mu, buoyancy = map(coefficient, ("lame", "mu", "buoyancy"))
    exx = d(vx, x, 0)
    ezz = d(vz, z, 0)
    rates = {
        vx: buoyancy * (d(sxx, x, 1) + d(sxz, z, 0)),
        vz: buoyancy * (d(sxz, x, 0) + d(szz, z, 1)),
        sxx: lame * (exx + ezz) + 2 * mu * exx,
        szz: lame * (exx + ezz) + 2 * mu * ezz,
        sxz: mu * (d(vx, z, 1) + d(vz, x, 1)),
    }
    operator = dv.Operator([dv.Eq(f, f + rate) for f, rate in rates.items()])
    summaries = [operator.apply(time_m=0, time_M=steps - 1) for _ in range(3)]
    seconds = min(sum(entry.time for entry in summary.values()) for summary in summaries)
    if not np.isfinite(vx.data).all():
        raise FloatingPointError("Devito's fields are not finite")
    return {"points": n * n, "rate": n * n * steps / seconds, "version": dv.__version__}
