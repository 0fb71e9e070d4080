"""Conservation of energy: random data on the curved domain, with a jump in the material."""

from functools import partial

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Boundaries, Initial
from gpu_elastic.model.materials import Lame
from gpu_elastic.model.settings import Output, Time
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.verify import curved, trial
from gpu_elastic.verify.trial import Row, Scheme

END = 100.0

FINE = Lame(
    rho=lambda x, z: 4 + np.sin(x + 0.3) * np.sin(z - 0.2),
    mu=lambda x, z: 3 + np.sin(3 * x + 0.1) * np.sin(z),
    lam=lambda x, z: 15 + np.cos(x + 0.1) * np.sin(3 * z) ** 2,
)
COARSE = Lame(
    rho=lambda x, z: 2 + np.sin(4 * x + 0.3) * np.sin(z - 0.2),
    mu=lambda x, z: 3 + np.sin(3 * x + 0.1) * np.sin(2 * z),
    lam=lambda x, z: 21 + np.cos(x + 0.1) * np.sin(3 * z) ** 2,
)


def case(n: int, scheme: Scheme, end: float = END) -> Case:
    """Return the case, whose top is free. Its initial data are uniform between 0 and 1."""
    return Case(
        domain=curved.blocks(n, FINE, COARSE),
        boundaries=Boundaries(top="free", bottom="fixed", left="fixed", right="fixed"),
        initial=Initial(displacement=partial(_noise, 0), velocity=partial(_noise, 1)),
        grid=scheme.grid(),
        time=Time(end=end),
        output=Output(energy=True),
    )


def measure(n: int, scheme: Scheme, hardware: Hardware, end: float = END) -> Row:
    """Return a row whose ``drift`` is the largest relative change of the discrete energy."""
    result = trial.solve(case(n, scheme, end), hardware)
    change = (result.energy - result.energy[0]) / result.energy[0]
    return scheme.row(
        "energy",
        n,
        drift=float(np.abs(change).max()),
        steps=result.steps,
        backend=result.backend,
        history={"time": result.energy_times.tolist(), "change": change.tolist()},
    )


def _noise(seed: int, x: Array, z: Array) -> Array:
    """Return noise seeded by the first point, so that a strip always gets the same values."""
    return np.random.default_rng([seed, round(abs(z.flat[0]) * 1e6)]).random((2, *x.shape))
