"""What the default absorbing layers put into a seismogram: python -m bench.absorbing

Each case runs twice with the same grid and step: as it is, and in a box so large that nothing
returns in time. The figure is the relative L2 difference over all traces.
"""

import argparse
import math
import warnings
from dataclasses import replace

import numpy as np

import gpu_elastic as ge
from bench.cases import misfit

FAST = ge.Isotropic(vp=3500.0, vs=2000.0, rho=2500.0)
SLOW = ge.Isotropic(vp=1750.0, vs=1000.0, rho=2000.0)
SOFT = ge.Isotropic(vp=1600.0, vs=500.0, rho=1800.0)
TILTED = ge.Thomsen(vp=3000.0, vs=2000.0, rho=2500.0, epsilon=0.25, delta=0.1, tilt=30.0)
RICKER = ge.Ricker(10.0)
CELL = 10.0  # of the coarsest grid at the default resolution; the large box grows by whole cells


def shot(
    layers: dict[float, ge.Isotropic | ge.Thomsen],
    wavelet: object = RICKER,
    at: tuple[float, float] = (300.0, -50.0),
    length: float = 1200.0,
    top: str = "free",
    **grid: object,
) -> ge.Case:
    """A force, and receivers all over the box and on its edges, for 1.5 s."""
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
    "half-space, order 4": shot({-700.0: FAST}, order=4),
    "half-space, 16 points per wavelength": shot({-700.0: FAST}, points_per_wavelength=16),
    "full space": shot({-700.0: FAST}, at=(300.0, -350.0), top="absorbing"),
    "source in a corner": shot({-700.0: FAST}, at=(0.0, -700.0)),
    "shallow box, grazing waves": shot({-200.0: FAST}, length=3000.0),
    "tilted anisotropy": shot({-700.0: TILTED}, spacing=CELL),
    "one 1:2 interface": shot({-200.0: SLOW, -700.0: FAST}),
    "one 1:2 interface, order 4": shot({-200.0: SLOW, -700.0: FAST}, order=4),
    "two 1:2 interfaces": shot({-60.0: SOFT, -220.0: SLOW, -700.0: FAST}, at=(300.0, -400.0)),
    "Gaussian force": shot({-700.0: FAST}, ge.Gaussian(12.5)),
    "Gaussian derivative force": shot({-700.0: FAST}, ge.GaussianDerivative(11.0), spacing=CELL),
    "tone burst": shot({-700.0: FAST}, ge.ToneBurst(15.0), spacing=CELL),
}


def reflection(case: ge.Case, backend: str) -> tuple[float, float]:
    """The error, and the share of the points that lie in the layers."""
    plan, domain = ge.check(case, backend=backend), case.domain
    across, down = plan.spacings[-1]
    fastest = 3700.0 * case.time.end / 2
    dx, dz = (h * math.ceil(fastest / h) for h in (across, down))
    *upper, lowest = domain.layers
    larger = ge.Domain(
        x=(domain.x[0] - dx, domain.x[1] + dx),
        top=dz * (case.boundaries.top == "absorbing"),
        layers=[*upper, replace(lowest, bottom=lowest.bottom - dz)],
    )
    case = replace(case, time=replace(case.time, step=plan.time_step))
    small, large = (
        ge.run(c, backend=backend).displacement for c in (case, replace(case, domain=larger))
    )
    inside = sum(nr * ns for nr, ns in plan.shapes)
    return misfit(small, large), 1 - inside / plan.grid_points


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    backend = parser.parse_args().backend
    warnings.simplefilter("ignore", ge.CaseWarning)
    print("| case | error | points in the layers |\n|---|---|---|")
    for name, case in CASES.items():
        error, share = reflection(case, backend)
        print(f"| {name} | {error:.1e} | {share:.0%} |", flush=True)


if __name__ == "__main__":
    main()
