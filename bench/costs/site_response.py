"""A 40 s record through a 2 km valley with vs = 300 m/s, to 10 Hz.

python -m bench.site_response [--kind sv] [--angle 0] [--threads 2]
"""

import argparse
import time

import numpy as np

import gpu_elastic as ge

SEDIMENT = ge.Isotropic(vp=700.0, vs=300.0, rho=1800.0, qp=60.0, qs=30.0)
ROCK = ge.Isotropic(vp=3000.0, vs=1600.0, rho=2400.0)
HALF_WIDTH = 1000.0
DEPTH = 200.0


def record(seconds: float = 40.0, interval: float = 0.01) -> ge.Record:
    """Return noise with a strong motion's spectrum and envelope, which peaks at 0.3 g."""
    t = np.arange(round(seconds / interval) + 1) * interval
    f = np.fft.rfftfreq(t.size, interval)
    shape = f**2 / (0.3**2 + f**2) * np.exp(-np.pi * 0.04 * f)
    noise = np.fft.irfft(np.fft.rfft(np.random.default_rng(1).normal(size=t.size)) * shape, t.size)
    values = noise * t**2 * np.exp(-12 * t / seconds)
    return ge.Record(0.3 * values / abs(values).max(), interval, "g", min_frequency=0.1)


def valley(kind: str = "sv", angle: float = 0.0, seconds: float = 40.0) -> ge.Case:
    x = np.linspace(-1.3 * HALF_WIDTH, 1.3 * HALF_WIDTH, 131)
    floor = -DEPTH * np.cos(np.pi / 2 * np.minimum(abs(x) / HALF_WIDTH, 1.0)) ** 2
    layers = [
        ge.Layer(bottom=np.column_stack([x, floor]), material=SEDIMENT),
        ge.Layer(bottom=-2 * DEPTH, material=ROCK),
    ]
    wave = {"kind": kind, "angle": angle, "motion": "outcrop", "wavelet": record(seconds)}
    return ge.Case(
        domain=ge.Domain(x=(x[0], x[-1]), top=0.0, layers=layers),
        physics=ge.Physics(motion="sh" if kind == "sh" else "psv"),
        grid=ge.Grid(max_frequency=10.0),
        time=ge.Time(end=seconds, interval=0.01),
        sources=[ge.PlaneWave(x=0.0, z=-2 * DEPTH, **wave)],
        receivers=[ge.Receiver(x=at, depth=0.0) for at in x[::2]],
        output=ge.Output(quantities=["acceleration"]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kind", default="sv", choices=["p", "sv", "sh"])
    parser.add_argument("--angle", type=float, default=0.0)
    parser.add_argument("--seconds", type=float, default=40.0)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    wall = time.perf_counter()
    cpu = time.process_time()
    case = valley(args.kind, args.angle, args.seconds)
    result = ge.run(case, backend="cpu", threads=args.threads)
    wall = time.perf_counter() - wall
    cpu = time.process_time() - cpu
    print(result.summary)
    print(f"peak       {abs(result.acceleration).max() / 9.81:.3g} g")
    print(f"seconds    {wall:.1f} in all, {result.loop_seconds:.1f} in the loop; {cpu:.1f} of CPU")
