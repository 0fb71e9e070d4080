"""No growth over 100,000 steps: python -m bench.stability

Random data ring down under terrain, with vp/vs up to 10 and two 1:2 interfaces that run into the
absorbing layers. Random data hold every mode, so any unstable one would show.
"""

import argparse
import warnings
from dataclasses import replace

import numpy as np

import gpu_elastic as ge


def history(
    order: int, precision: str, steps: int, backend: str, small: bool = False
) -> np.ndarray:
    """The energy at about 100 times."""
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
    case = ge.Case(
        domain=ge.Domain(x=(0.0, length), top=lambda x: 25 * np.sin(x / 90), layers=layers),
        time=ge.Time(end=1.0),
        grid=ge.Grid(
            order=order, precision=precision, spacing=10.0, absorbing_width=400.0 if small else None
        ),
        initial=ge.Initial(velocity=lambda x, z: generator.standard_normal((2, *x.shape))),
        output=ge.Output(energy=True),
    )
    plan = ge.check(replace(case, time=ge.Time(end=1e3)), backend=backend)
    if [nr - 1 for nr, _ in plan.shapes] != [(plan.shapes[2][0] - 1) * n for n in (4, 2, 1)]:
        raise RuntimeError(f"the grids {plan.shapes} do not have two 1:2 interfaces")
    end = steps * plan.time_step
    output = ge.Output(energy=True, energy_interval=max(end / 100, 10 * plan.time_step))
    return ge.run(
        replace(case, time=ge.Time(end=end, interval=end), output=output), backend=backend
    ).energy


def growth(energy: np.ndarray) -> float:
    """The largest rise above any earlier record, relative to that record."""
    return float((energy / np.minimum.accumulate(energy)).max() - 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", default="auto")
    parser.add_argument("--steps", type=int, default=100_000)
    args = parser.parse_args()
    warnings.simplefilter("ignore", ge.CaseWarning)
    print("| order | precision | final / initial energy | largest rise |\n|---|---|---|---|")
    worst = 0.0
    for order in (4, 6):
        for precision in ("float64", "float32"):
            energy = history(order, precision, args.steps, args.backend)
            worst = max(worst, growth(energy))
            print(
                f"| {order} | {precision} | {energy[-1] / energy[0]:.1e} | {growth(energy):.1g} |",
                flush=True,
            )
    return int(worst > 1e-6)


if __name__ == "__main__":
    raise SystemExit(main())
