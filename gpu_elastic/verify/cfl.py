"""The largest stable step for u_tt = c^2 (u_xx + u_zz) across a 1:2 interface.

It is written dt = theta C h / (sqrt(2) c), so that theta = 1 is the limit of a periodic grid.
The paper's problem is turned so that its interface is level: its (x, y) is (z, x) here.
"""

import math
from dataclasses import replace

import numpy as np

from gpu_elastic.arrays import Array
from gpu_elastic.assembly.storage import Register
from gpu_elastic.model.case import Case
from gpu_elastic.model.conditions import Boundaries, Dirichlet, Initial
from gpu_elastic.model.domain import Domain, Layer
from gpu_elastic.model.materials import Scalar
from gpu_elastic.model.settings import Snapshots, Time
from gpu_elastic.planning.planner import discretise
from gpu_elastic.solver.building import build_solver
from gpu_elastic.solver.decisions import Decisions
from gpu_elastic.solver.resources import Hardware
from gpu_elastic.solver.shot import Shot
from gpu_elastic.stepping import eigenvalues
from gpu_elastic.timing.clock import Clock
from gpu_elastic.verify import trial
from gpu_elastic.verify.trial import Row, Scheme

SIDE = 10.0
END = 20.0
VON_NEUMANN = {4: 1.5, 6: 2 * math.sqrt(135 / 272)}  # C, by order
FREQUENCY = math.sqrt(2)
REFRACTED = math.sqrt(7)  # the vertical wavenumber above the interface
REFLECTED = (4 - REFRACTED) / (4 + REFRACTED)  # the reflection coefficient
FIRST_PERCENT = 105  # the theta at which the search starts
GROWTH = 2.0  # the factor on the norm that marks instability; the exact norm is nearly constant
CHECK_EVERY = 16  # steps


def displacement(x: Array, z: Array, t: float) -> Array:
    """Return a plane wave that obeys Snell's law, with c = 1 below z = 0 and c = 1/2 above.

    The second component is unused.
    """
    phase = x - FREQUENCY * t
    below = np.cos(phase + z) + REFLECTED * np.cos(phase - z)
    above = (1 + REFLECTED) * np.cos(phase + REFRACTED * z)
    return np.stack([np.where(z < 0, below, above), np.zeros(x.shape)])


def case(n: int, scheme: Scheme) -> Case:
    """Return the case, with 2n - 1 points each way above the interface and n below."""
    data = Dirichlet(displacement)
    quarter_period = np.pi / 2 / FREQUENCY
    layers = [
        Layer(bottom=0.0, material=Scalar(speed=0.5, rho=1.0)),
        Layer(bottom=-SIDE, material=Scalar(speed=1.0, rho=1.0)),
    ]
    return Case(
        domain=Domain(x=(0.0, SIDE), top=SIDE, layers=layers),
        boundaries=Boundaries(top=data, bottom=data, left=data, right=data),
        initial=Initial(
            displacement=lambda x, z: displacement(x, z, 0.0),
            velocity=lambda x, z: FREQUENCY * displacement(x, z, quarter_period),
        ),
        grid=scheme.grid(spacing=SIDE / (2 * n - 2)),
        time=Time(end=END),
        snapshots=Snapshots(times=[END]),
    )


def periodic_step(n: int, scheme: Scheme) -> float:
    """Return the step at which theta is 1."""
    return VON_NEUMANN[scheme.order] * SIDE / (n - 1) / math.sqrt(2)


def is_stable(n: int, scheme: Scheme, hardware: Hardware, theta: float) -> bool:
    """Return whether the field stays bounded. This bypasses `run`, which refuses unstable steps."""
    step = theta * periodic_step(n, scheme)
    steps = math.ceil(END / step)
    problem = discretise(replace(case(n, scheme), time=Time(end=steps * step), snapshots=None))
    shot = Shot(build_solver(problem, hardware, decisions=Decisions(clock=Clock(steps))))
    shot.start()

    def norm() -> float:
        return shot.unit * math.sqrt(shot.stepper.dot(Register.U, Register.U))

    bound = GROWTH * norm()
    while shot.done < steps:
        shot.advance(min(CHECK_EVERY, steps - shot.done))
        if not norm() < bound:
            return False
    return True


def search(n: int, scheme: Scheme, hardware: Hardware) -> float:
    """Return theta as the paper finds it, lowering it by 0.01 at a time until a run is stable."""
    thetas = (percent / 100 for percent in range(FIRST_PERCENT, 0, -1))
    return next((theta for theta in thetas if is_stable(n, scheme, hardware, theta)), 0.0)


def spectral(n: int, scheme: Scheme, hardware: Hardware) -> float:
    """Return theta from the spectral radius of the operator."""
    problem = discretise(case(n, scheme))
    solver = build_solver(problem, hardware, decisions=Decisions(clock=Clock(1)))
    limit = eigenvalues.step_limit(solver.stepper, solver.transfer, margin=1e-3)
    return limit / periodic_step(n, scheme)


def measure(n: int, scheme: Scheme, hardware: Hardware) -> Row:
    """Return both thetas, and the error at the default step with its rate from a second grid."""
    second_n = (n + 1) // 2 if n > 60 else 2 * n - 1
    results = [trial.solve(case(size, scheme), hardware) for size in (n, second_n)]
    error, second_error = (trial.error(result, displacement) for result in results)
    return scheme.row(
        "cfl",
        n,
        theta=search(n, scheme, hardware),
        theta_spectral=spectral(n, scheme, hardware),
        error=error,
        rate=math.log(second_error / error) / math.log((n - 1) / (second_n - 1)),
        backend=results[0].backend,
    )
