"""No growth over 200,000 steps: python -m bench.stability

Random data ring down under terrain, with vp/vs up to 10 and two 1:2 interfaces that run into the
absorbing layers; at order 10 one layer is thin enough for Lobatto rows. Random data hold every
mode, so any unstable one would show. With --marine, lossy water lies on that terrain, and the soft
ground is lossy too.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import gpu_elastic as ge


def history(
    order: int, precision: str, steps: int, backend: str, small: bool = False, marine: bool = False
) -> np.ndarray:
    """Return the energy at about 100 times."""
    generator = np.random.default_rng(7)
    length = 600.0 if small else 2400.0
    soft = ge.Isotropic(vp=lambda x, z: 3000 - 1400 * x / length, vs=300.0, rho=1700.0)
    firm = ge.Isotropic(vp=3600.0, vs=700.0, rho=2100.0)
    rock = ge.Isotropic(vp=4200.0, vs=1500.0, rho=2600.0)
    layers = [
        ge.Layer(bottom=lambda x: -170 + 15 * np.cos(x / 140), material=soft),
        ge.Layer(bottom=lambda x: -480 + 25 * np.sin(x / 210), material=firm),
        ge.Layer(bottom=-900.0, material=rock),
    ]
    if order == 10:
        layers.insert(2, ge.Layer(bottom=lambda x: -570 + 20 * np.sin(x / 210), material=firm))
    domain = ge.Domain(x=(0.0, length), top=lambda x: 25 * np.sin(x / 90), layers=layers)
    if marine:
        water = ge.Isotropic(vp=1500.0, vs=0.0, rho=1000.0, qp=200.0)
        sea = ge.Layer(bottom=domain.top, material=water)
        mud = replace(layers[0], material=replace(soft, qp=40.0, qs=20.0))
        domain = replace(domain, top=350.0, layers=[sea, mud, *layers[1:]])
    case = ge.Case(
        domain=domain,
        time=ge.Time(end=1.0),
        grid=ge.Grid(
            order=order, precision=precision, spacing=10.0, absorbing_width=400.0 if small else None
        ),
        initial=ge.Initial(velocity=lambda x, z: generator.standard_normal((2, *x.shape))),
        output=ge.Output(energy=True),
        physics=ge.Physics(q_frequency=2.0 if marine else None),
    )
    plan = ge.check(replace(case, time=ge.Time(end=1e3)), backend=backend)
    cells = [nr - 1 for nr, _ in plan.shapes]
    if {n / cells[-1] for n in cells} != {4, 2, 1}:
        raise RuntimeError(f"the grids {plan.shapes} do not have two 1:2 interfaces")
    step = 0.97 * plan.step_limit  # which is longer than order 10 would take with no warp
    end = steps * step
    output = ge.Output(energy=True, energy_interval=max(end / 100, 10 * step))
    return ge.run(
        replace(case, time=ge.Time(end=end, interval=end, step=step), output=output),
        backend=backend,
    ).energy


def growth(energy: np.ndarray) -> float:
    """Return the largest rise above any earlier record, relative to that record."""
    return float((energy / np.minimum.accumulate(energy)).max() - 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--steps", type=int, default=200_000)
    parser.add_argument("--orders", type=int, nargs="+", default=[10, 6, 4])
    parser.add_argument("--small", action="store_true", help="a quarter of the width")
    parser.add_argument("--marine", action="store_true", help="with water and attenuation")
    args = parser.parse_args()
    warnings.simplefilter("ignore", ge.CaseWarning)
    print("| order | precision | final / initial energy | largest rise |\n|---|---|---|---|")
    worst = 0.0
    for order in args.orders:
        for precision in ("float64", "float32"):
            energy = history(order, precision, args.steps, args.backend, args.small, args.marine)
            worst = max(worst, growth(energy))
            print(
                f"| {order} | {precision} | {energy[-1] / energy[0]:.1e} | {growth(energy):.1g} |",
                flush=True,
            )
    return int(worst > 1e-6)
