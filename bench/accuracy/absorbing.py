"""What the absorbing layers put into a seismogram: python -m bench.absorbing

Each case runs twice with the same grid and step: as it is, and in a box so large that nothing
returns in time. The figure is the relative L2 difference over all traces.
"""

import argparse
import math
import warnings
from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from bench.problems.cases import misfit

FAST = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
SLOW = ge.Isotropic(vp=1750.0, vs=1000.0, rho=2000.0)
SOFT = ge.Isotropic(vp=1600.0, vs=500.0, rho=1800.0)
TILTED = ge.Thomsen(vp=3000.0, vs=2000.0, rho=2500.0, epsilon=0.25, delta=0.1, tilt=30.0)
RICKER = ge.Ricker(10.0)


def shot(
    layers: dict[float, ge.Isotropic | ge.Thomsen],
    wavelet: object = RICKER,
    at: tuple[float, float] = (300.0, -50.0),
    length: float = 1200.0,
    top: str = "free",
    **grid: object,
) -> ge.Case:
    """Return a case with a force, and receivers all over the box and on its edges, for 1.5 s."""
    bottom = min(layers)
    places = [(x, z) for x in np.linspace(0, length, 5) for z in (0.0, 0.6 * bottom, bottom)]
    return ge.Case(
        domain=ge.Domain(
            x=(0.0, length), layers=[ge.Layer(bottom=z, material=m) for z, m in layers.items()]
        ),
        time=ge.Time(end=1.5, interval=0.004),
        sources=[ge.Force(x=at[0], z=at[1], force=(4e8, -1e9), wavelet=wavelet)],
        receivers=[ge.Receiver(x=x, z=z) for x, z in places if math.dist((x, z), at) > 200],
        boundaries=ge.Boundaries(top=top),
        grid=ge.Grid(**grid),
    )


CASES = {
    "half-space": shot({-700.0: FAST}),
    "half-space, order 6": shot({-700.0: FAST}, order=6),
    "half-space, 8 points per wavelength": shot({-700.0: FAST}, points_per_wavelength=8),
    "full space": shot({-700.0: FAST}, at=(300.0, -350.0), top="absorbing"),
    "source in a corner": shot({-700.0: FAST}, at=(0.0, -700.0)),
    "shallow box, grazing waves": shot({-200.0: FAST}, length=3000.0),
    "tilted anisotropy": shot({-700.0: TILTED}),
    "one 1:2 interface": shot({-200.0: SLOW, -700.0: FAST}),
    "one 1:2 interface, order 6": shot({-200.0: SLOW, -700.0: FAST}, order=6),
    "two 1:2 interfaces": shot({-60.0: SOFT, -220.0: SLOW, -700.0: FAST}, at=(300.0, -400.0)),
    "Gaussian force": shot({-700.0: FAST}, ge.Gaussian(12.5)),
    "Gaussian derivative force": shot({-700.0: FAST}, ge.GaussianDerivative(11.0)),
    "tone burst": shot({-700.0: FAST}, ge.ToneBurst(15.0)),
}


def reflection(case: ge.Case, backend: str) -> tuple[float, float]:
    """Return the error, and the share of the points that lie in the layers."""
    plan = ge.check(case, backend=backend)
    domain = case.domain
    across, down = plan.spacings[-1]
    columns, rows = (math.ceil(3700.0 * case.time.end / 2 / h) for h in (across, down))
    above = rows if case.boundaries.top == "absorbing" else 0
    levels = [0.0, *(layer.bottom for layer in domain.layers)]
    levels[0] = above * down
    levels[-1] -= rows * down
    left = domain.x[0] - columns * across
    width = domain.x[1] - domain.x[0] + 2 * columns * across

    def block(k: int) -> ge.Block:
        """Return an enlarged block with the small box's cells, which a Domain would not keep."""
        nr, ns = plan.shapes[k]
        high = levels[k]
        low = levels[k + 1]
        nr += 2 * columns * (nr - 1) // (plan.shapes[-1][0] - 1)
        if k == 0:
            ns += above
        if k == len(domain.layers) - 1:
            ns += rows
        return ge.Block(
            mapping=lambda r, s: (left + width * r, low + (high - low) * s),
            shape=(nr, ns),
            material=domain.layers[k].material,
        )

    case = replace(case, time=replace(case.time, step=0.98 * plan.time_step))
    blocks = [block(k) for k in range(len(domain.layers))]
    larger = replace(case, domain=blocks, grid=ge.Grid(order=case.grid.order))
    small, large = (ge.run(c, backend=backend).displacement for c in (case, larger))
    inside = sum(nr * ns for nr, ns in plan.shapes)
    return misfit(small, large), 1 - inside / plan.grid_points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--cells", type=int, help="of the coarsest grid, in place of the default")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ge.CaseWarning)
    print("| case | error | points in the layers |\n|---|---|---|")
    for name, case in CASES.items():
        if args.cells:
            width = (args.cells - 0.5) * min(ge.check(case, backend=args.backend).spacings[-1])
            case = replace(case, grid=replace(case.grid, absorbing_width=width))
        error, share = reflection(case, args.backend)
        print(f"| {name} | {error:.1e} | {share:.0%} |", flush=True)
